use std::time::Duration;

use tokio::time::Instant;

/// When a heartbeat is owed, and when the peer counts as gone.
pub(crate) struct Heartbeat {
    interval: Option<Duration>,
    pub last_read: Instant,
    pub last_write: Instant,
}

pub(crate) enum HeartbeatStatus {
    Fine,
    Due,
    SilentFor(Duration),
}

impl Heartbeat {
    pub fn new(interval: Option<Duration>, now: Instant) -> Self {
        Self { interval, last_read: now, last_write: now }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.interval
            .map(|interval| (self.last_write + interval / 2).min(self.last_read + interval * 2))
    }

    pub fn check(&mut self, now: Instant) -> HeartbeatStatus {
        match self.interval {
            Some(interval) if now >= self.last_read + interval * 2 => {
                HeartbeatStatus::SilentFor(interval * 2)
            }
            Some(interval) if now >= self.last_write + interval / 2 => {
                self.last_write = now;
                HeartbeatStatus::Due
            }
            _ => HeartbeatStatus::Fine,
        }
    }
}
