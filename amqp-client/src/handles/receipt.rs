use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tokio::time::Sleep;

use crate::driver::Lease;
use crate::error::Result;

/// The broker's verdict on one publish. Await it: `Ok` means that the broker has taken
/// responsibility for the message.
///
/// | error kind | meaning |
/// |---|---|
/// | [`Nacked`](crate::ErrorKind::Nacked) | a queue refused the message |
/// | [`Returned`](crate::ErrorKind::Returned) | it was mandatory and matched no queue |
/// | [`OutcomeUnknown`](crate::ErrorKind::OutcomeUnknown) | the link or channel went first, or the [deadline](crate::Config::request_timeout) passed |
///
/// A return is matched to its publish by exchange, key and content. Among identical messages in
/// flight, the right number are reported as returned, but not necessarily the right ones.
///
/// Cancel-safe: dropping it does not affect the message, and
/// [`wait_for_confirms`](crate::Channel::wait_for_confirms) still reports a failure.
#[derive(Debug)]
#[must_use = "await the receipt to learn whether the message arrived"]
pub struct Receipt {
    lease: Arc<Lease>,
    number: u64,
    decided: bool,
    /// Made only if there is any waiting to do.
    deadline: Option<Pin<Box<Sleep>>>,
}

impl Receipt {
    #[inline]
    pub(super) fn new(lease: Arc<Lease>, number: u64) -> Self {
        Self { lease, number, decided: false, deadline: None }
    }
}

impl Future for Receipt {
    type Output = Result<()>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<()>> {
        let Self { lease, number, decided, deadline } = self.get_mut();
        if let Poll::Ready(verdict) =
            lease.with(|channel, _| channel.poll_receipt(*number, cx.waker()))
        {
            *decided = true;
            return Poll::Ready(verdict);
        }
        let limit = lease.shared.request_timeout;
        ready!(deadline.get_or_insert_with(|| lease.shared.timer(limit)).as_mut().poll(cx));
        let late = lease.shared.timed_out(limit, "waiting for its confirm");
        Poll::Ready(Err(late.leaving_unknown("the publish")))
    }
}

impl Drop for Receipt {
    #[inline]
    fn drop(&mut self) {
        if !self.decided {
            self.lease.with(|channel, _| channel.drop_receipt(self.number));
        }
    }
}
