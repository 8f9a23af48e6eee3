//! Messages that stay hidden in their queue until they are acked, or all are put back together.
//! One that went back at once would be read again.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{Acker, Result, SettleOutcome, Settlement};

/// A message's place in its queue. If this is dropped, the message goes back when its
/// [reader](super::QueueReader) is closed.
pub struct Held {
    acker: Option<Acker>,
    unacked: Unacked,
}

#[derive(Clone)]
pub(super) struct Unacked(Arc<Mutex<Runs>>);

struct Runs {
    /// By their number and their consumer's tag.
    all: BTreeMap<(u64, Option<String>), Run>,
    longest: u64,
    acked: u64,
}

/// Deliveries that go back in one step, since the last can settle the earlier ones.
#[derive(Default)]
pub(super) struct Run {
    last: Option<Acker>,
    /// Dropping these would requeue them. A consumer's are dropped, so a million take no memory.
    fetched: Vec<Acker>,
    pub length: u64,
}

impl Held {
    /// Takes the message out of the queue.
    pub fn ack(mut self) -> Result<SettleOutcome> {
        self.unacked.runs().acked += 1;
        self.acker.take().map_or(Ok(SettleOutcome::Already), Acker::ack)
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        let Some(mut acker) = self.acker.take() else { return };
        let mut runs = self.unacked.runs();
        // The first delivery is a run of its own.
        let earlier = acker.delivery_tag().unwrap_or_default().saturating_sub(1);
        let key = (earlier.div_ceil(runs.longest), acker.consumer_tag().map(str::to_owned));
        let run = runs.all.entry(key).or_default();
        run.length += 1;
        let Some(last) = &mut run.last else { return run.last = Some(acker) };
        if acker.delivery_tag() > last.delivery_tag() {
            std::mem::swap(last, &mut acker);
        }
        if acker.consumer_tag().is_none() {
            run.fetched.push(acker);
        }
    }
}

impl fmt::Debug for Held {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Held").field(&self.acker).finish()
    }
}

impl Unacked {
    pub fn new(longest_run: u64) -> Self {
        Self(Arc::new(Mutex::new(Runs { all: BTreeMap::new(), longest: longest_run, acked: 0 })))
    }

    pub fn hold(&self, acker: Acker) -> Held {
        Held { acker: Some(acker), unacked: self.clone() }
    }

    pub fn is_empty(&self) -> bool {
        self.runs().all.is_empty()
    }

    pub fn is_stale(&self) -> bool {
        self.runs().all.values().next().is_some_and(Run::is_stale)
    }

    pub fn acked(&self) -> u64 {
        self.runs().acked
    }

    /// Of those whose `Held` was dropped, oldest first.
    pub fn take_runs(&self) -> Vec<Run> {
        let mut all: Vec<_> = std::mem::take(&mut self.runs().all).into_values().collect();
        all.sort_by_key(|run| run.last.as_ref().and_then(Acker::delivery_tag));
        all
    }

    fn runs(&self) -> MutexGuard<'_, Runs> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Run {
    /// `None` if they were fetched with `get`.
    pub fn consumer(&self) -> Option<&str> {
        self.last.as_ref()?.consumer_tag()
    }

    pub fn is_stale(&self) -> bool {
        self.last.as_ref().is_some_and(Acker::is_stale)
    }

    pub fn release(&mut self) -> Result<()> {
        self.last.take().map(|last| last.settle_through(Settlement::Release)).transpose().map(drop)
    }
}
