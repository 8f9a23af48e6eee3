//! Holds messages back while everything fails.

use std::sync::Mutex;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tokio::sync::Notify;
use tokio::time::Instant;

use crate::worker::wait::{lock, race, until};

pub(super) struct Breaker {
    limit: u32,
    pause: Duration,
    state: Mutex<State>,
    closed: Notify,
}

#[derive(Default)]
struct State {
    failures_in_a_row: u32,
    /// While it is open.
    next_probe: Option<Instant>,
    /// When the latest attempt that succeeded began.
    last_success: i64,
}

/// The time as other processes can compare it, since a retry may come back to any of them.
pub(super) fn now() -> i64 {
    static LATEST: AtomicI64 = AtomicI64::new(0);
    let now =
        SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_micros() as i64);
    // Within this process it always goes forward.
    LATEST.fetch_max(now, Relaxed);
    LATEST.fetch_add(1, Relaxed)
}

impl Breaker {
    pub fn new(limit: u32, pause: Duration) -> Self {
        // As good as for ever, and safe to add to an `Instant`.
        let pause = pause.min(Duration::from_secs(10 * 365 * 86_400));
        Self { limit, pause, state: Mutex::default(), closed: Notify::new() }
    }

    /// Returns at once while it is closed. While it is open, one caller returns after each pause.
    pub async fn admit(&self) {
        loop {
            let closed = self.closed.notified();
            let due = match &mut lock(&self.state).next_probe {
                None => return,
                Some(due) if *due <= Instant::now() => return *due = Instant::now() + self.pause,
                Some(due) => *due,
            };
            race(closed, until(Some(due))).await;
        }
    }

    /// The message that was admitted did not run after all, so another may.
    pub fn on_unattempted(&self) {
        if let Some(due) = &mut lock(&self.state).next_probe {
            *due = Instant::now();
        }
    }

    pub fn on_success(&self, began_at: i64) {
        let mut state = lock(&self.state);
        (state.failures_in_a_row, state.last_success) = (0, state.last_success.max(began_at));
        if state.next_probe.take().is_some() {
            self.closed.notify_waiters();
        }
    }

    pub fn on_failure(&self) {
        let mut state = lock(&self.state);
        state.failures_in_a_row = state.failures_in_a_row.saturating_add(1);
        if state.failures_in_a_row >= self.limit {
            state.next_probe.get_or_insert(Instant::now() + self.pause);
        }
    }

    /// How many attempts in a row have failed, if that has opened it.
    pub fn opened_after(&self) -> Option<u32> {
        let state = lock(&self.state);
        state.next_probe.map(|_| state.failures_in_a_row)
    }

    /// Whether all is well but for a message that last failed at this time.
    pub fn has_seen_success_since(&self, failed_at: Option<i64>) -> bool {
        let state = lock(&self.state);
        state.next_probe.is_none() && failed_at.is_some_and(|time| state.last_success > time)
    }
}
