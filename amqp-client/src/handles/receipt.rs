use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::time::Sleep;

use crate::driver::SharedChannel;
use crate::engine::ReceiptState;
use crate::error::{Error, Result};

/// The broker's verdict on one publish. Await it: `Ok` means that the broker has taken
/// responsibility for the message.
///
/// | error kind | meaning |
/// |---|---|
/// | [`Nacked`](crate::ErrorKind::Nacked) | a queue refused the message |
/// | [`Returned`](crate::ErrorKind::Returned) | it was mandatory and matched no queue |
/// | [`OutcomeUnknown`](crate::ErrorKind::OutcomeUnknown) | the link or channel went first, or the [deadline](crate::Config::request_timeout) passed |
///
/// The deadline counts from the publish. A return is matched to its publish by exchange, key and
/// content. If messages in flight look alike and only some come back, those that cannot be told apart
/// get `OutcomeUnknown`; a `message_id` for each avoids that.
///
/// Cancel-safe: dropping it does not affect the message, and
/// [`wait_for_confirms`](crate::Channel::wait_for_confirms) still reports a failure.
#[derive(Debug)]
#[must_use = "await the receipt to learn whether the message arrived"]
pub struct Receipt {
    shared: Arc<SharedChannel>,
    number: u64,
    is_confirmed: bool,
    is_overdue: bool,
    /// Made only where the channel's timer will not do: in an outage, or on another runtime.
    deadline: Option<Pin<Box<Sleep>>>,
}

impl Receipt {
    #[inline]
    pub(super) fn new(shared: Arc<SharedChannel>, number: u64) -> Self {
        Self { shared, number, is_confirmed: false, is_overdue: false, deadline: None }
    }

    /// Until [`mark_heard`](Self::mark_heard), a failure still counts as one that the user was not
    /// told of.
    #[inline]
    pub(super) fn poll_verdict(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        match self.shared.with(|channel, _| channel.poll_receipt(self.number, cx.waker())) {
            ReceiptState::Decided(verdict, _message) => {
                self.is_confirmed = verdict.is_ok();
                Poll::Ready(verdict)
            }
            ReceiptState::Watched if !self.shared.connection.is_outside_runtime() => Poll::Pending,
            _ => self.poll_deadline(cx).map(|()| {
                self.is_overdue = true;
                Err(self.timeout().leaving_unknown("the publish"))
            }),
        }
    }

    #[cold]
    fn poll_deadline(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let Self { shared, number, deadline, .. } = self;
        if deadline.is_none() {
            let (age, is_watched) = shared.update(|channel, link| {
                (channel.confirms.age_of(*number, link.now), channel.watch_deadlines(link))
            });
            // Even a timer that is due takes a tick, which adds up over many receipts.
            let left = shared.connection.request_timeout.saturating_sub(age);
            if !left.is_zero() && is_watched && !shared.connection.is_outside_runtime() {
                return Poll::Pending;
            }
            *deadline = (!left.is_zero()).then(|| shared.connection.timer(left));
        }
        deadline.as_mut().map_or(Poll::Ready(()), |timer| timer.as_mut().poll(cx))
    }

    pub(super) fn missed_deadline(&self) -> Option<Error> {
        self.is_overdue.then(|| self.timeout())
    }

    fn timeout(&self) -> Error {
        let connection = &self.shared.connection;
        connection.timed_out(connection.request_timeout, "waiting for a confirm")
    }

    pub(super) fn mark_heard(&self) {
        self.shared.with(|channel, _| channel.confirms.mark_heard(self.number));
    }
}

impl Future for Receipt {
    type Output = Result<()>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.poll_verdict(cx).map(|verdict| verdict.inspect_err(|_| self.mark_heard()))
    }
}

impl Drop for Receipt {
    #[inline]
    fn drop(&mut self) {
        if !self.is_confirmed {
            self.shared.with(|channel, link| channel.confirms.drop_receipt(self.number, link));
        }
    }
}
