//! One token in `Q.crashes` for a whole run of redelivered messages, where the queue counts no
//! deliveries. If one is left there, a process died during such a run, and the redelivered messages
//! are suspects. If not, they come from an outage or a first crash, and cost nothing more.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, Notify};

use super::tokens::{TIME_TO_FETCH, Tokens};
use crate::Acker;

/// A run ends when no redelivered message has been handled for this long.
pub(super) const LINGER: Duration = Duration::from_millis(500);
/// Its queue's name has no further ending.
const QUEUE: &str = "";

#[derive(Default)]
pub(super) struct Marker {
    run: Mutex<Run>,
    placed: Notify,
}

#[derive(Default)]
struct Run {
    token: Option<Acker>,
    follows_death: bool,
    /// A dead worker's token is back when its messages are, so one look covers all that had arrived.
    looked_after: u64,
    /// Each message that is being handled has a clone.
    present: Arc<()>,
    has_had_visit: bool,
}

/// Keeps the marker in place while a message is handled.
pub(super) struct Presence {
    pub follows_death: bool,
    _count: Arc<()>,
}

impl Marker {
    pub async fn enter(&self, tokens: &Tokens, [arrival, latest]: [u64; 2]) -> Option<Presence> {
        let mut run = self.run.lock().await;
        if arrival > run.looked_after || run.token.is_none() {
            run.take_back_if_stale(tokens).await;
            let pause = if run.follows_death { Duration::ZERO } else { TIME_TO_FETCH };
            run.follows_death = tokens.is_left_in(QUEUE, pause).await?;
            run.looked_after = latest;
            if run.token.is_none() {
                self.placed.notify_one();
                run.token = tokens.hold(QUEUE).await;
            }
        }
        run.has_had_visit = true;
        Some(Presence { follows_death: run.follows_death, _count: run.present.clone() })
    }

    pub async fn until_placed(&self) {
        self.placed.notified().await;
    }

    /// Whether a message has been handled since the last call.
    pub async fn is_in_use(&self, tokens: &Tokens) -> bool {
        let mut run = self.run.lock().await;
        run.take_back_if_stale(tokens).await;
        std::mem::take(&mut run.has_had_visit) || Arc::strong_count(&run.present) > 1
    }

    /// The queue stays until it expires, since deleting it would take other workers' tokens along.
    pub async fn remove(&self, tokens: &Tokens) {
        let mut run = self.run.lock().await;
        if run.has_had_visit && Arc::strong_count(&run.present) > 1 {
            return self.placed.notify_one();
        }
        run.token.take().map(Acker::ack);
        // The suspects have their own tokens by now.
        if std::mem::take(&mut run.follows_death) {
            tokens.purge(QUEUE).await;
        }
    }
}

impl Run {
    /// A lost link puts the token back, where it would pass for a dead worker's.
    async fn take_back_if_stale(&mut self, tokens: &Tokens) {
        if self.token.as_ref().is_some_and(Acker::is_stale) {
            self.token = tokens.fetch(QUEUE).await;
        }
    }
}
