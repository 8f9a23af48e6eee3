//! Lets a message that may crash the process run while no other of the worker does, so that a crash
//! counts against that message alone.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tokio::sync::{OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock};

#[derive(Default)]
pub(in crate::worker) struct Isolation {
    lock: Arc<RwLock<()>>,
    waiting: AtomicUsize,
}

/// The right to run a handler. A task keeps a shared one from message to message, until it has to
/// wait or another wants to be alone.
pub(super) enum Turn {
    Shared { _guard: OwnedRwLockReadGuard<()> },
    Alone { _guard: OwnedRwLockWriteGuard<()> },
}

struct Waiting<'a>(&'a AtomicUsize);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

impl Isolation {
    /// Keeps or gets a shared turn, if that needs no waiting.
    #[inline]
    pub(super) fn renew(&self, turn: &mut Option<Turn>) -> bool {
        if self.waiting.load(Relaxed) > 0 || !matches!(turn, Some(Turn::Shared { .. })) {
            *turn = None;
            *turn = self.lock.clone().try_read_owned().ok().map(|_guard| Turn::Shared { _guard });
        }
        turn.is_some()
    }

    /// Whether a message waits to run alone, so that no other begins.
    pub(super) fn is_wanted(&self) -> bool {
        self.waiting.load(Relaxed) > 0
    }

    pub(super) async fn shared(&self) -> Turn {
        Turn::Shared { _guard: self.lock.clone().read_owned().await }
    }

    pub(super) async fn alone(&self) -> Turn {
        self.waiting.fetch_add(1, Relaxed);
        let _waiting = Waiting(&self.waiting);
        Turn::Alone { _guard: self.lock.clone().write_owned().await }
    }
}
