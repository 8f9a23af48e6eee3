//! One token in `Q.crashes` for a whole run of redelivered messages, where the queue counts no
//! deliveries. If one is left there, a process died during such a run, and the redelivered messages
//! are suspects. If not, they come from an outage or a first crash, and cost nothing more.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::{Mutex, Notify};
use tokio::time::sleep;

use super::tokens::{TIME_TO_FETCH, Tokens};
use crate::Acker;

/// A run ends when no redelivered message has been in hand for this long.
const LINGER: Duration = Duration::from_millis(500);
/// Its queue's name has no further ending.
const QUEUE: &str = "";

#[derive(Default)]
pub(super) struct Marker {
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
    purged_through: u64,
}

/// A redelivered message's place in its run, which lasts while any is in hand.
#[derive(Clone)]
pub(in crate::worker) struct Arrival {
    number: u64,
    _run: Arc<AtomicU64>,
}

impl Marker {
    pub fn arrive(&self) -> Arrival {
        self.arrived.notify_one();
        Arrival { number: self.latest.fetch_add(1, Relaxed) + 1, _run: self.latest.clone() }
    }

    /// Sees to it that a crash leaves a token. Returns whether the message is a suspect.
    pub async fn begin(&self, tokens: &Tokens, arrival: &Arrival) -> Option<bool> {
        let mut run = self.run.lock().await;
        if arrival.number > run.looked_through {
            run.look(tokens, self.latest.load(Relaxed)).await?;
        }
        if run.token.is_none() {
            run.token = tokens.hold(QUEUE).await;
        }
        Some(arrival.number <= run.suspects_through)
    }

    /// It looks as soon as messages arrive, since another worker may clear the queue before they begin.
    pub async fn tend(&self, tokens: &Tokens) {
        loop {
            self.arrived.notified().await;
            loop {
                let latest = self.latest.load(Relaxed);
                {
                    let mut run = self.run.lock().await;
                    run.take_back_if_stale(tokens).await;
                    if latest > run.looked_through {
                        run.look(tokens, latest).await;
                    }
                }
                sleep(LINGER).await;
                if Arc::strong_count(&self.latest) == 1 && self.latest.load(Relaxed) == latest {
                    break;
                }
            }
            self.end_run(tokens).await;
        }
    }

    /// The queue stays until it expires, since deleting it would take other workers' tokens along.
    async fn end_run(&self, tokens: &Tokens) {
        let mut run = self.run.lock().await;
        if Arc::strong_count(&self.latest) > 1 {
            return;
        }
        run.token.take().map(Acker::ack);
        // Each suspect has been handled or parked by now, or has a token of its own.
        if run.suspects_through > run.purged_through {
            run.purged_through = run.suspects_through;
            tokens.purge(QUEUE).await;
        }
    }

    /// At a shutdown. Suspects that go back unhandled stay suspects.
    pub async fn close(&self) {
        self.run.lock().await.token.take().map(Acker::ack);
    }
}

impl Run {
    async fn look(&mut self, tokens: &Tokens, latest: u64) -> Option<()> {
        self.take_back_if_stale(tokens).await;
        let was_there = self.suspects_through == self.looked_through
            && self.suspects_through > self.purged_through;
        if tokens.is_left_in(QUEUE, if was_there { Duration::ZERO } else { TIME_TO_FETCH }).await? {
            self.suspects_through = latest;
        }
        self.looked_through = latest;
        Some(())
    }

    /// A lost link puts the token back, where it would pass for a dead worker's.
    async fn take_back_if_stale(&mut self, tokens: &Tokens) {
        if self.token.as_ref().is_some_and(Acker::is_stale) {
            self.token = tokens.fetch(QUEUE).await;
        }
    }
}
