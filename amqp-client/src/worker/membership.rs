//! How an attempt fared in its batch. A timeout layer knows nothing of batches, so it can end an
//! attempt that is still in line, or whose batch goes on for the others.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use tokio::sync::{OwnedRwLockReadGuard, RwLock};
use tokio::time::Instant;

#[derive(Default)]
pub(super) struct Membership {
    joined: OnceLock<Instant>,
    began: OnceLock<Instant>,
    has_result: AtomicBool,
    running: Arc<RwLock<()>>,
}

/// Held for as long as the batch's handler has the message.
pub(super) type Running = OwnedRwLockReadGuard<()>;

impl Membership {
    pub fn join(&self, now: Instant) {
        self.joined.get_or_init(|| now);
    }

    pub fn begin(&self) -> Option<Running> {
        self.began.get_or_init(Instant::now);
        self.running.clone().try_read_owned().ok()
    }

    pub fn finish(&self) {
        self.has_result.store(true, Relaxed);
    }

    /// Whether it has no result of its own, and has spent most of its time in line.
    pub fn was_cut_short(&self) -> bool {
        let now = Instant::now();
        let began = self.began.get().map_or(now, |began| *began);
        !self.has_result.load(Relaxed)
            && self.joined.get().is_some_and(|joined| began - *joined > now - began)
    }

    pub async fn batch_ended(&self) {
        drop(self.running.write().await);
    }
}
