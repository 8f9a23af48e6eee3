//! The engine's side of recovery: what is due, and what came of it.

use tokio::time::Instant;

use super::{ConnectionEvent, Engine, Key, Phase};
use crate::error::Result;

/// A consumer that waits to be started again.
pub(crate) struct DueConsumer {
    channel: Key,
    serial: u64,
    pub queue: crate::topology::QueueName,
}

impl Engine {
    pub fn due_consumers(&self, now: Instant) -> Vec<DueConsumer> {
        let all = self.channels.iter().flat_map(|(channel, state)| {
            let due = state.waiting_consumers().filter(move |(_, due, _)| *due <= now);
            due.map(move |(serial, _, queue)| DueConsumer { channel, serial, queue: queue.clone() })
        });
        all.collect()
    }

    /// Given how many consumers its queue has, starts a consumer, or has it wait or give up.
    pub fn queue_probed(&mut self, consumer: &DueConsumer, found: Result<u32>, now: Instant) {
        self.link.now = now;
        if self.channels.contains(consumer.channel) {
            self.update(consumer.channel, |channel, link| {
                channel.queue_probed(consumer.serial, found, link)
            });
        }
    }

    /// Ends the replay if there is one, and opens the channels whose time has come.
    pub fn resume(&mut self, now: Instant) {
        self.link.now = now;
        if let Phase::Replaying = self.link.phase {
            self.link.phase = Phase::Up;
        }
        self.update_all(|channel, _| channel.end_rest_if_due(now));
        self.note_progress_of_recovery();
    }

    pub fn next_repair(&self) -> Option<Instant> {
        let consumers = self.channels.iter().flat_map(|(_, channel)| channel.waiting_consumers());
        let channels = self.channels.iter().filter_map(|(_, channel)| channel.rests_until());
        consumers.map(|(_, due, _)| due).chain(channels).min()
    }

    pub(super) fn note_progress_of_recovery(&mut self) {
        if self.link.outage.is_some()
            && matches!(self.link.phase, Phase::Up)
            && self.ending.is_none()
            && !self.channels.iter().any(|(_, channel)| channel.is_preparing())
        {
            self.link.outage = None;
            self.link.emit(ConnectionEvent::Recovered);
        }
    }
}
