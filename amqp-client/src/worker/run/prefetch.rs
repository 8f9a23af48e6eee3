//! Fetches less ahead while the link keeps failing.
//!
//! Each lost link counts towards the delivery limit of all that the broker had sent. On a slow link
//! much of that never arrives, so the worker cannot renew it, and the broker would drop it.

use std::time::Duration;

use tokio::time::Instant;

use crate::worker::wait::{unless, until};
use crate::{Connection, ConnectionEvent, ConnectionEvents};

/// A link that lasts this long gets the full prefetch again.
const CALM: Duration = Duration::from_secs(60);

pub(super) struct Prefetch {
    pub current: u16,
    full: u16,
    /// How many lost links in a row change nothing.
    tolerated: u64,
    losses: u64,
    calm_at: Option<Instant>,
    events: ConnectionEvents,
}

impl Prefetch {
    pub fn new(full: u16, delivery_limit: Option<u64>, connection: &Connection) -> Self {
        let tolerated = delivery_limit.map_or(u64::MAX, |limit| limit / 5);
        Self {
            current: full,
            full,
            tolerated,
            losses: 0,
            calm_at: None,
            events: connection.events(),
        }
    }

    /// Cancel-safe.
    pub async fn changed(&mut self) {
        let before = self.current;
        while self.current == before {
            match unless(until(self.calm_at), self.events.next()).await {
                None => (self.current, self.losses, self.calm_at) = (self.full, 0, None),
                Some(Some(ConnectionEvent::Lost { .. })) => {
                    (self.losses, self.calm_at) = (self.losses + 1, None);
                    if self.losses > self.tolerated {
                        self.current = self.current.div_ceil(8);
                    }
                }
                Some(Some(ConnectionEvent::Recovered)) => {
                    self.calm_at = Some(Instant::now() + CALM)
                }
                Some(Some(_)) => {}
                Some(None) => std::future::pending().await,
            }
        }
    }
}
