//! One token in `Q.crashes` for a whole run of redelivered messages, where the queue counts no
//! deliveries. If one is left there, a process died during such a run. What it held comes back first, so
//! the next prefetch of redelivered messages are suspects. All others cost nothing more.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::{Mutex, Notify};
use tokio::time::{sleep, timeout};

use super::tokens::{TIME_TO_FETCH, Tokens};
use crate::Acker;

/// A run ends when no redelivered message has been in hand for this long.
const LINGER: Duration = Duration::from_millis(500);
/// After this long with no run, the tokens of the dead are cleared.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(600);
/// Its queue's name has no further ending.
const QUEUE: &str = "";

pub(super) struct Marker {
    prefetch: u16,
    /// The number of the latest redelivered message. Each one that is in hand has a clone.
    latest: Arc<AtomicU64>,
    arrived: Notify,
    run: Mutex<Run>,
}

#[derive(Default)]
struct Run {
    token: Option<Acker>,
    /// A dead worker's token is back when its messages are, so one look covers all that had arrived.
    looked_through: u64,
    suspects_through: u64,
    /// How many tokens were left at the latest look of this run.
    deaths: u32,
}

/// A redelivered message's place in its run, which lasts while any is in hand.
#[derive(Clone)]
pub(in crate::worker) struct Arrival {
    number: u64,
    _run: Arc<AtomicU64>,
}

impl Marker {
    pub fn new(prefetch: u16) -> Self {
        Self { prefetch, latest: Arc::default(), arrived: Notify::new(), run: Mutex::default() }
    }

    pub fn arrive(&self) -> Arrival {
        self.arrived.notify_one();
        Arrival { number: self.latest.fetch_add(1, Relaxed) + 1, _run: self.latest.clone() }
    }

    /// Sees to it that a crash leaves a token. Returns whether the message is a suspect.
    pub async fn begin(&self, tokens: &Tokens, arrival: &Arrival) -> Option<bool> {
        let mut run = self.run.lock().await;
        if arrival.number > run.looked_through {
            self.look(&mut run, tokens).await?;
        }
        if run.token.is_none() {
            run.token = tokens.hold(QUEUE).await;
        }
        Some(arrival.number <= run.suspects_through)
    }

    async fn look(&self, run: &mut Run, tokens: &Tokens) -> Option<()> {
        let latest = self.latest.load(Relaxed);
        run.take_back_if_stale(tokens).await;
        let left = tokens.count_left_in(QUEUE, run.deaths, TIME_TO_FETCH).await?;
        if left > run.deaths {
            run.suspects_through = latest + u64::from(left - run.deaths) * u64::from(self.prefetch);
        }
        (run.deaths, run.looked_through) = (left, latest);
        Some(())
    }

    /// The queue stays until it expires, since deleting it would take other workers' tokens along.
    pub async fn tend(&self, tokens: &Tokens) {
        let mut has_found_deaths = false;
        loop {
            if !has_found_deaths {
                self.arrived.notified().await;
            } else if timeout(FORGOTTEN_AFTER, self.arrived.notified()).await.is_err() {
                tokens.purge(QUEUE).await;
                has_found_deaths = false;
                continue;
            }
            loop {
                let latest = self.latest.load(Relaxed);
                sleep(LINGER).await;
                let mut run = self.run.lock().await;
                run.take_back_if_stale(tokens).await;
                if Arc::strong_count(&self.latest) == 1 && self.latest.load(Relaxed) == latest {
                    has_found_deaths |= run.deaths > 0;
                    break std::mem::take(&mut *run).end();
                }
            }
        }
    }

    pub async fn close(&self) {
        std::mem::take(&mut *self.run.lock().await).end();
    }
}

impl Run {
    fn end(self) {
        self.token.map(Acker::ack);
    }

    /// A lost link puts the token back, where it would pass for a dead worker's.
    async fn take_back_if_stale(&mut self, tokens: &Tokens) {
        if self.token.as_ref().is_some_and(Acker::is_stale) {
            self.token = tokens.fetch(QUEUE).await;
        }
    }
}
