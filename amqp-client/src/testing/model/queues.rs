//! Declaring and deleting queues, and moving their messages along.

use super::dead_letter::Reason;
use super::exchanges::{equivalent, not_reserved};
use super::publishing::REPLY_TO;
use super::queue::{Entry, Envelope, Queue};
use super::settings::Settings;
use super::{Address, Model, Outcome, name_of, policy, refuse, require};
use crate::protocol::{Method, basic, queue};
use crate::{Message, Overflow, ReplyCode};

fn locked<T>(name: &str) -> Outcome<T> {
    refuse(
        ReplyCode::RESOURCE_LOCKED,
        format!("cannot obtain exclusive access to locked queue '{name}' in vhost '/'"),
    )
}

impl Model {
    pub(super) fn queue_for(&mut self, at: Address, name: &str) -> Outcome<&mut Queue> {
        match self.queues.get_mut(name) {
            None => refuse(ReplyCode::NOT_FOUND, format!("no queue '{name}' in vhost '/'")),
            Some(queue) if queue.owner.is_some_and(|owner| owner != at.0) => locked(name),
            Some(queue) => Ok(queue),
        }
    }

    pub(super) fn declare_queue(
        &mut self,
        at: Address,
        declare: &queue::Declare<'_>,
    ) -> Outcome<queue::DeclareOk<'static>> {
        let mut name = name_of(&declare.queue);
        if name == REPLY_TO || self.reply_consumer(name.as_bytes()).is_some() {
            return Ok(queue::DeclareOk {
                queue: name.into(),
                message_count: 0,
                consumer_count: 1,
                ..Default::default()
            });
        }
        if !declare.passive {
            not_reserved(&name)?;
            if name.is_empty() {
                name = format!("amq.gen-{}", self.next_id());
            }
            self.create_or_compare(at, &name, declare)?;
        }
        let now = self.now;
        let queue = self.queue_for(at, &name)?;
        queue.last_used = now;
        let (message_count, consumer_count) =
            (queue.ready.len() as u32, queue.subscribers.len() as u32);
        Ok(queue::DeclareOk {
            queue: name.into(),
            message_count,
            consumer_count,
            ..Default::default()
        })
    }

    fn create_or_compare(
        &mut self,
        at: Address,
        name: &str,
        declare: &queue::Declare<'_>,
    ) -> Outcome {
        let declared = Settings::parse(&declare.arguments)?;
        let settings = policy::in_effect(&self.policy, name, &declared)?;
        let (durable, auto_delete) = (declare.durable && !declare.exclusive, declare.auto_delete);
        let owner = declare.exclusive.then_some(at.0);
        match self.queues.get(name) {
            Some(old) if old.owner != owner => locked(name),
            Some(old) => {
                let checks = [
                    ("durable", old.durable == durable),
                    ("auto_delete", old.auto_delete == auto_delete),
                    ("arguments", old.declared == declared),
                ];
                equivalent("queue", name, checks)
            }
            None => {
                let allowed = !settings.quorum || (durable && !auto_delete);
                require(
                    allowed,
                    ReplyCode::PRECONDITION_FAILED,
                    "a quorum queue must be durable, and neither exclusive nor auto-delete",
                )?;
                let (id, last_used, (subscribers, ready, delayed)) =
                    (self.next_id(), self.now, Default::default());
                let queue = Queue {
                    id,
                    declared,
                    settings,
                    durable,
                    auto_delete,
                    owner,
                    subscribers,
                    last_used,
                    ready,
                    delayed,
                    bytes: 0,
                };
                self.queues.insert(name.to_owned(), queue);
                Ok(())
            }
        }
    }

    pub(super) fn delete_queue(
        &mut self,
        at: Address,
        delete: &queue::Delete<'_>,
    ) -> Outcome<Method<'static>> {
        let name = name_of(&delete.queue);
        if !self.queues.contains_key(&name) {
            return Ok(queue::DeleteOk::default().into());
        }
        let queue = self.queue_for(at, &name)?;
        require(
            !(queue.settings.quorum && (delete.if_empty || delete.if_unused)),
            ReplyCode::NOT_IMPLEMENTED,
            format!("cannot delete queue '{name}' on a condition: not supported by quorum queues"),
        )?;
        let failed = ReplyCode::PRECONDITION_FAILED;
        require(
            !delete.if_empty || queue.ready.is_empty(),
            failed,
            format!("queue '{name}' in vhost '/' not empty"),
        )?;
        require(
            !delete.if_unused || queue.subscribers.is_empty(),
            failed,
            format!("queue '{name}' in vhost '/' in use"),
        )?;
        let (id, message_count) = (queue.id, queue.ready.len() as u32);
        self.delete_queues_where(|queue| queue.id == id);
        Ok(queue::DeleteOk { message_count, ..Default::default() }.into())
    }

    pub(super) fn delete_queues_where(&mut self, doomed: impl Fn(&Queue) -> bool) {
        let names: Vec<String> =
            self.queues.iter().filter(|(_, q)| doomed(q)).map(|(name, _)| name.clone()).collect();
        for name in &names {
            for subscriber in
                self.queues.remove(name).into_iter().flat_map(|queue| queue.subscribers)
            {
                self.send(
                    subscriber.at,
                    basic::Cancel {
                        consumer_tag: subscriber.tag.into(),
                        no_wait: true,
                        ..Default::default()
                    },
                );
            }
        }
        if !names.is_empty() {
            self.drop_dangling_bindings();
        }
    }

    pub(super) fn expire_queues(&mut self) {
        let now = self.now;
        self.delete_queues_where(|queue| queue.expires().is_some_and(|due| due <= now));
        for (name, queue) in &mut self.queues {
            if queue.deadline().is_some_and(|due| due <= now) {
                queue.end_delays(now);
                self.stirred.insert(name.clone());
            }
        }
    }

    /// Returns whether the queue took the message.
    pub(super) fn enqueue(&mut self, name: &str, envelope: Envelope) -> bool {
        let serial = self.next_id();
        let Some(queue) = self.queues.get_mut(name) else { return true };
        let entry = queue.entry(envelope, serial, self.now);
        // A quorum queue refuses only once it is over its limit, so it takes one too many.
        let is_full = if queue.settings.quorum {
            queue.is_over(0, 0)
        } else {
            queue.is_over(1, entry.size())
        };
        match is_full.then(|| queue.settings.overflow()) {
            Some(Overflow::RejectPublish) => false,
            Some(Overflow::RejectPublishDeadLetter) => {
                self.dead_letter(name, entry, Reason::MaxLength);
                false
            }
            _ => {
                queue.put(entry);
                self.stirred.insert(name.to_owned());
                true
            }
        }
    }

    /// Expires, delivers and drops from the head until there is nothing more to do.
    pub(super) fn run_queue(&mut self, name: &str) {
        while let Some(queue) = self.queues.get_mut(name).filter(|queue| !queue.ready.is_empty()) {
            let expiry = queue.head_expires();
            let drops_head = queue.settings.overflow() == Overflow::DropHead;
            // A message with no time to live still reaches a consumer that is ready for it.
            let reason = match queue.next_subscriber() {
                Some(place) if expiry.is_none_or(|due| due >= self.now) => {
                    self.deliver_head(name, place);
                    continue;
                }
                _ if expiry.is_some_and(|due| due <= self.now) => Reason::Expired,
                _ if drops_head && queue.is_over(0, 0) => Reason::MaxLength,
                _ => return,
            };
            if let Some(entry) = queue.take() {
                self.dead_letter(name, entry, reason);
            }
        }
    }

    pub fn queue_names(&self) -> Vec<String> {
        self.queues.keys().cloned().collect()
    }

    /// A queue's ready messages, its unsettled ones, and its number of consumers.
    /// Whether the queue holds a message, or another holds one that will expire into it.
    #[cfg(feature = "worker")]
    pub fn has_work_for(&self, name: &str) -> bool {
        let feeds_it = |queue: &Queue| {
            queue.settings.dead_letter_key.as_deref() == Some(name)
                && queue.head_expires().is_some()
        };
        let holds_any =
            |(ready, unsettled, _): (Vec<_>, Vec<_>, _)| ready.len() + unsettled.len() > 0;
        self.queues.get(name).is_some_and(|queue| !queue.ready.is_empty())
            || self.contents(name).is_some_and(holds_any)
            || self.queues.values().any(feeds_it)
    }

    pub fn contents(&self, name: &str) -> Option<(Vec<Message>, Vec<Message>, usize)> {
        let queue = self.queues.get(name)?;
        let channels =
            self.connections.values().flat_map(|connection| connection.channels.values());
        let held = channels
            .flat_map(|channel| channel.unsettled.values())
            .filter(|held| held.queue_id == queue.id && !held.taken_back);
        let message = |entry: &Entry| entry.envelope.message.clone();
        let ready = queue.ready.values().chain(queue.delayed.values()).map(message).collect();
        Some((ready, held.map(|held| message(&held.entry)).collect(), queue.subscribers.len()))
    }
}
