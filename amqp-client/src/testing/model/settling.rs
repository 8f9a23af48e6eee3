//! Deliveries that are out with a client: settling them, and timing them out.

use std::mem;
use std::time::Duration;

use tokio::time::Instant;

use super::dead_letter::Reason;
use super::queue::{Entry, Subscriber};
use super::{Address, Model, Outcome, refuse};
use crate::protocol::basic;
use crate::{ReplyCode, Settlement};

/// When a delivery times out, with its channel and tag.
pub(super) type Timeout = (Instant, Address, u64);

/// A message that is out with a client.
#[derive(Clone)]
pub(super) struct Held {
    pub entry: Entry,
    pub queue_id: u64,
    /// It timed out. Its tag is still known, and settling it changes nothing in the queue.
    pub taken_back: bool,
    queue: String,
    subscriber: Option<u64>,
    timeout: Option<Timeout>,
}

impl Held {
    pub fn new(entry: Entry, queue: &str, queue_id: u64, subscriber: Option<u64>) -> Self {
        Self {
            entry,
            queue_id,
            taken_back: false,
            queue: queue.to_owned(),
            subscriber,
            timeout: None,
        }
    }
}

impl Model {
    /// Notes the channel's latest delivery as unsettled.
    pub(super) fn hold(&mut self, at: Address, mut held: Held, timeout: Option<Duration>) {
        let due = timeout.map(|timeout| self.now + timeout);
        let Ok(channel) = self.channel(at) else { return };
        let timeout = due.map(|due| (due, at, channel.last_tag));
        held.timeout = timeout;
        channel.unsettled.insert(channel.last_tag, held);
        self.timeouts.extend(timeout);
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

    pub(super) fn put_all_back(&mut self, at: Address, how: Settlement) -> Outcome {
        let all = mem::take(&mut self.channel(at)?.unsettled);
        all.into_values().for_each(|held| self.apply(held, how));
        Ok(())
    }

    pub(super) fn apply(&mut self, held: Held, settlement: Settlement) {
        held.timeout.inspect(|timeout| _ = self.timeouts.remove(timeout));
        if let Some(subscriber) = self.subscriber_of(&held) {
            match held.taken_back {
                true => subscriber.timed_out = subscriber.timed_out.saturating_sub(1),
                false => subscriber.held = subscriber.held.saturating_sub(1),
            }
        }
        let (Held { mut entry, queue: name, .. }, serial) = (held.clone(), self.next_id());
        let Some(queue) = self.queues.get_mut(&name).filter(|queue| queue.id == held.queue_id)
        else {
            return;
        };
        let failed = settlement == Settlement::Requeue;
        (entry.returns, entry.failures) = (entry.returns + 1, entry.failures + u64::from(failed));
        match settlement {
            _ if held.taken_back => {}
            Settlement::Ack => {}
            Settlement::Reject => self.dead_letter(&name, entry, Reason::Rejected),
            _ if queue.settings.delivery_limit().is_some_and(|limit| entry.failures > limit) => {
                self.dead_letter(&name, entry, Reason::DeliveryLimit);
            }
            _ => {
                let delay = queue.settings.retry_delay(failed, entry.failures);
                queue.put_back(entry, delay, serial, self.now);
            }
        }
        self.stirred.insert(name);
    }

    /// Takes back what is overdue. Its consumer is cancelled, or else its channel is closed.
    pub(super) fn time_out_deliveries(&mut self) {
        while let Some(&(_, at, tag)) = self.timeouts.first().filter(|(due, ..)| *due <= self.now) {
            self.timeouts.pop_first();
            let Some(held) = self.channel(at).ok().and_then(|channel| channel.held(tag)) else {
                continue;
            };
            let overdue = held.clone();
            held.taken_back = true;
            let is_there =
                self.queues.get(&overdue.queue).is_some_and(|q| q.id == overdue.queue_id);
            self.apply(overdue.clone(), Settlement::Release);
            match self.subscriber_of(&overdue) {
                Some(subscriber) => {
                    subscriber.timed_out += 1;
                    if subscriber.timed_out == 1 {
                        let consumer_tag = subscriber.tag.clone().into();
                        self.send(
                            at,
                            basic::Cancel { consumer_tag, no_wait: true, ..Default::default() },
                        );
                    }
                }
                None if is_there => {
                    let detail = format!("delivery acknowledgement on channel {} timed out", at.1);
                    self.force_close(at, ReplyCode::PRECONDITION_FAILED, detail);
                }
                None => {}
            }
        }
    }

    fn subscriber_of(&mut self, held: &Held) -> Option<&mut Subscriber> {
        let subscribers = &mut self.queues.get_mut(&held.queue)?.subscribers;
        subscribers.iter_mut().find(|subscriber| Some(subscriber.id) == held.subscriber)
    }
}
