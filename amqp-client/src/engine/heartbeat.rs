use std::time::Duration;

use tokio::time::Instant;

/// When a heartbeat is owed, and when the peer counts as gone.
pub(crate) struct Heartbeat {
    interval: Option<Duration>,
    pub last_heard: Instant,
    pub last_spoke: Instant,
}

pub(crate) enum Pulse {
    Fine,
    Owed,
    SilentFor(Duration),
}

impl Heartbeat {
    pub fn new(interval: Option<Duration>, now: Instant) -> Self {
        Self { interval, last_heard: now, last_spoke: now }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.interval
            .map(|interval| (self.last_spoke + interval / 2).min(self.last_heard + interval * 2))
    }

    pub fn check(&mut self, now: Instant) -> Pulse {
        match self.interval {
            Some(interval) if now >= self.last_heard + interval * 2 => {
                Pulse::SilentFor(interval * 2)
            }
            Some(interval) if now >= self.last_spoke + interval / 2 => {
                self.last_spoke = now;
                Pulse::Owed
            }
            _ => Pulse::Fine,
        }
    }
}
