use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use super::thread::Thread;
use crate::{Delivery, Error, ErrorKind, Result};

/// A blocking [`Consumer`](crate::Consumer): an iterator of deliveries, which carries on across
/// reconnects. Settling a delivery never waits, so that is the same as in the async client.
#[derive(Debug)]
#[must_use = "dropping a consumer cancels it"]
pub struct Consumer {
    pub(super) inner: crate::Consumer,
    pub(super) thread: Arc<Thread>,
}

impl Consumer {
    /// As `next`, and gives a [`Timeout`](ErrorKind::Timeout) if nothing comes within `limit`. The
    /// consumer goes on after that.
    pub fn next_within(&mut self, limit: Duration) -> Option<Result<Delivery>> {
        let late =
            |_| Some(Err(Error::new(ErrorKind::Timeout, format!("no delivery came in {limit:?}"))));
        self.thread.wait(|| timeout(limit, self.inner.next())).unwrap_or_else(late)
    }

    /// Stops new deliveries. The iterator then gives those already sent, and ends.
    pub fn cancel(&self) -> Result<()> {
        self.thread.wait(|| self.inner.cancel())
    }
}

impl Iterator for Consumer {
    type Item = Result<Delivery>;

    fn next(&mut self) -> Option<Self::Item> {
        self.thread.wait(|| self.inner.next())
    }
}
