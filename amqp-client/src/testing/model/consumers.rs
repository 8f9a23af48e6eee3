//! Subscribing, delivering, fetching and settling.

use std::mem;

use super::dead_letter::Reason;
use super::publishing::REPLY_TO;
use super::queue::{Entry, Queue, Subscriber};
use super::{Address, Model, Outcome, name_of, not_modelled, refuse, require};
use crate::protocol::{Method, basic};
use crate::{Message, ReplyCode, Settlement};

/// A message that is out with a client.
pub(super) struct Held {
    pub entry: Entry,
    pub queue_id: u64,
    queue: String,
    subscriber: Option<u64>,
}

/// The message as this delivery of it looks, and whether it is a redelivery.
fn outgoing(queue: &Queue, entry: &Entry) -> (Message, bool) {
    let message = entry.message.clone();
    match entry.deliveries {
        0 => (message, false),
        earlier if queue.settings.quorum => {
            (message.header("x-delivery-count", earlier as i64), true)
        }
        _ => (message, true),
    }
}

impl Model {
    pub(super) fn consume(
        &mut self,
        at: Address,
        consume: &basic::Consume<'_>,
    ) -> Outcome<basic::ConsumeOk<'static>> {
        let (id, name) = (self.next_id(), name_of(&consume.queue));
        let tag = if consume.consumer_tag.is_empty() {
            format!("amq.ctag-{id}")
        } else {
            consume.consumer_tag.to_string_lossy().into()
        };
        let reply = basic::ConsumeOk { consumer_tag: tag.clone().into() };
        let in_use = self
            .queues
            .values()
            .flat_map(|queue| &queue.subscribers)
            .any(|s| s.at == at && s.tag == tag);
        require(!in_use, ReplyCode::NOT_ALLOWED, format!("attempt to reuse consumer tag '{tag}'"))?;
        if let Some((argument, _)) =
            consume.arguments.iter().find(|(name, _)| *name != "x-priority")
        {
            return not_modelled(format!("the consumer argument '{argument}'"));
        }
        let channel = self.channel(at)?;
        if name == REPLY_TO {
            require(
                consume.no_ack,
                ReplyCode::PRECONDITION_FAILED,
                "reply consumer cannot acknowledge",
            )?;
            require(
                channel.reply_consumer.is_none(),
                ReplyCode::PRECONDITION_FAILED,
                "reply consumer already set",
            )?;
            channel.reply_consumer = Some((tag, format!("{REPLY_TO}.{id}")));
            return Ok(reply);
        }
        let (prefetch, basic::Consume { no_ack, exclusive, .. }) = (channel.prefetch, consume);
        let subscribers = &mut self.queue_for(at, &name)?.subscribers;
        let clash = subscribers.iter().any(|other| other.exclusive || *exclusive);
        require(
            !clash,
            ReplyCode::ACCESS_REFUSED,
            format!("queue '{name}' in vhost '/' in exclusive use"),
        )?;
        let priority = consume.arguments.get_i64("x-priority").unwrap_or(0);
        subscribers.push_back(Subscriber {
            at,
            tag,
            no_ack: *no_ack,
            exclusive: *exclusive,
            priority,
            prefetch,
            held: 0,
            id,
        });
        self.stirred.insert(name);
        Ok(reply)
    }

    pub(super) fn cancel(
        &mut self,
        at: Address,
        cancel: &basic::Cancel<'_>,
    ) -> Outcome<basic::CancelOk<'static>> {
        self.channel(at)?.reply_consumer.take_if(|(tag, _)| cancel.consumer_tag == **tag);
        self.remove_subscribers(|subscriber| {
            subscriber.at == at && cancel.consumer_tag == *subscriber.tag
        });
        Ok(basic::CancelOk { consumer_tag: cancel.consumer_tag.clone().into_owned() })
    }

    pub(super) fn remove_subscribers(&mut self, doomed: impl Fn(&Subscriber) -> bool) {
        let mut deserted = Vec::new();
        for (name, queue) in
            self.queues.iter_mut().filter(|(_, queue)| queue.subscribers.iter().any(&doomed))
        {
            queue.subscribers.retain(|subscriber| !doomed(subscriber));
            queue.last_used = self.now;
            deserted
                .extend((queue.auto_delete && queue.subscribers.is_empty()).then_some(queue.id));
            self.stirred.insert(name.clone());
        }
        self.delete_queues_where(|queue| deserted.contains(&queue.id));
    }

    pub(super) fn deliver_head(&mut self, name: &str, place: usize) {
        let Some(queue) = self.queues.get_mut(name) else { return };
        let (Some(entry), Some(mut subscriber)) = (queue.take(), queue.subscribers.remove(place))
        else {
            return;
        };
        let (message, redelivered) = outgoing(queue, &entry);
        let (at, tag, no_ack) = (subscriber.at, subscriber.tag.clone(), subscriber.no_ack);
        let held = Held {
            entry,
            queue_id: queue.id,
            queue: name.to_owned(),
            subscriber: Some(subscriber.id),
        };
        subscriber.held = subscriber.held.saturating_add(1);
        queue.subscribers.insert(
            if queue.settings.single_active { 0 } else { queue.subscribers.len() },
            subscriber,
        );
        self.deliver(at, &tag, &message, redelivered);
        if let (false, Ok(channel)) = (no_ack, self.channel(at)) {
            channel.unsettled.insert(channel.last_tag, held);
        }
    }

    pub(super) fn deliver(&mut self, at: Address, tag: &str, message: &Message, redelivered: bool) {
        let Ok(channel) = self.channel(at) else { return };
        channel.last_tag += 1;
        let (delivery_tag, exchange, routing_key) =
            (channel.last_tag, message.exchange(), message.routing_key());
        self.send_message(
            at,
            basic::Deliver {
                consumer_tag: tag.into(),
                delivery_tag,
                redelivered,
                exchange,
                routing_key,
            },
            message,
        );
    }

    pub(super) fn get(
        &mut self,
        at: Address,
        get: &basic::Get<'_>,
    ) -> Outcome<Option<Method<'static>>> {
        let (name, now) = (name_of(&get.queue), self.now);
        let queue = self.queue_for(at, &name)?;
        queue.last_used = now;
        let Some(entry) = queue.take() else { return Ok(Some(basic::GetEmpty.into())) };
        let ((message, redelivered), message_count) =
            (outgoing(queue, &entry), queue.ready.len() as u32);
        let held = Held { entry, queue_id: queue.id, queue: name.clone(), subscriber: None };
        self.stirred.insert(name);
        let channel = self.channel(at)?;
        channel.last_tag += 1;
        let (delivery_tag, exchange, routing_key) =
            (channel.last_tag, message.exchange(), message.routing_key());
        channel.unsettled.extend((!get.no_ack).then_some((delivery_tag, held)));
        self.send_message(
            at,
            basic::GetOk { delivery_tag, redelivered, exchange, routing_key, message_count },
            &message,
        );
        Ok(None)
    }

    pub(super) fn settle(
        &mut self,
        at: Address,
        tag: u64,
        multiple: bool,
        settlement: Settlement,
    ) -> Outcome {
        let channel = self.channel(at)?;
        let covered = match (tag, multiple) {
            (0, true) => 0..=u64::MAX,
            _ if !channel.unsettled.contains_key(&tag) => {
                return refuse(
                    ReplyCode::PRECONDITION_FAILED,
                    format!("unknown delivery tag {tag}"),
                );
            }
            (_, true) => 0..=tag,
            (_, false) => tag..=tag,
        };
        let tags: Vec<u64> = channel.unsettled.range(covered).map(|(tag, _)| *tag).collect();
        let settled: Vec<_> = tags
            .into_iter()
            .filter_map(|tag| Some((tag, channel.unsettled.remove(&tag)?, settlement)))
            .collect();
        match &mut channel.transaction {
            Some(transaction) => transaction.settlements.extend(settled),
            None => settled.into_iter().for_each(|(_, held, _)| self.apply(held, settlement)),
        }
        Ok(())
    }

    pub(super) fn requeue_all(&mut self, at: Address) -> Outcome {
        mem::take(&mut self.channel(at)?.unsettled)
            .into_values()
            .for_each(|held| self.apply(held, Settlement::Requeue));
        Ok(())
    }

    pub(super) fn apply(
        &mut self,
        Held { mut entry, queue_id, queue: name, subscriber }: Held,
        settlement: Settlement,
    ) {
        let Some(queue) = self.queues.get_mut(&name).filter(|queue| queue.id == queue_id) else {
            return;
        };
        if let Some(subscriber) = queue.subscribers.iter_mut().find(|s| Some(s.id) == subscriber) {
            subscriber.held = subscriber.held.saturating_sub(1);
        }
        entry.deliveries += 1;
        match settlement {
            Settlement::Reject => self.dead_letter(&name, entry, Reason::Rejected),
            Settlement::Requeue
                if queue.settings.delivery_limit.is_some_and(|limit| entry.deliveries > limit) =>
            {
                self.dead_letter(&name, entry, Reason::DeliveryLimit);
            }
            Settlement::Requeue => queue.put(entry),
            _ => {}
        }
        self.stirred.insert(name);
    }
}
