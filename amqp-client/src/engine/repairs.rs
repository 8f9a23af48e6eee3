//! The engine's side of recovery: what is due, and what came of it.

use tokio::time::Instant;

use super::{ConnectionEvent, Engine, Key, Phase};
use crate::error::Result;

/// A look for a consumer's queue.
pub(crate) struct Probe {
    pub(super) channel: Key,
    pub(super) serial: u64,
    pub queue: crate::topology::QueueName,
    pub kind: ProbeKind,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ProbeKind {
    /// Only whether it is there.
    Look,
    /// The consumer is to start again, so a queue of ours is declared again if it is gone.
    Restore,
    /// The same, and no other consumer may be in the way.
    RestoreExclusive,
}

impl Engine {
    pub fn due_probes(&self, now: Instant) -> Vec<Probe> {
        let all = self.channels.iter().flat_map(|(_, channel)| channel.waiting_consumers());
        all.filter(|(due, _)| *due <= now).map(|(_, probe)| probe).collect()
    }

    /// Starts the consumer, or has it wait or give up.
    pub fn queue_probed(&mut self, probe: &Probe, found: Result<u32>, now: Instant) {
        self.link.now = now;
        if self.channels.contains(probe.channel) {
            self.update(probe.channel, |channel, link| channel.queue_probed(probe, found, link));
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
        consumers.map(|(due, _)| due).chain(channels).min()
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
