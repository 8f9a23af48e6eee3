use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_core::Stream;
use tokio::task::coop;

use super::{Acker, Delivery};
use crate::driver::Lease;
use crate::engine::{ConsumeOptions, Received};
use crate::error::Result;

/// Each yield costs a write and a wake-up, so a loop that never waits yields after 512 deliveries
/// instead of tokio's 128.
const DELIVERIES_PER_BUDGET: u8 = 4;

/// A stream of deliveries, which carries on across reconnects.
///
/// It ends with `None` after a [`cancel`](Self::cancel) or a close. If it ends for any other
/// reason, it first yields an error that says why, such as
/// [`ConsumerCancelled`](crate::ErrorKind::ConsumerCancelled).
///
/// It keeps its channel and connection open. Dropping it cancels it, and
/// [releases](Delivery::release) the deliveries that were not taken.
#[derive(Debug)]
#[must_use = "dropping a consumer cancels it"]
pub struct Consumer {
    lease: Arc<Lease>,
    serial: u64,
    tag: String,
    no_ack: bool,
    taken: u8,
}

impl Consumer {
    pub(super) async fn start(lease: Arc<Lease>, options: ConsumeOptions) -> Result<Self> {
        let no_ack = options.no_ack;
        let (serial, tag) = lease.update(|channel, link| channel.add_consumer(options, link))?;
        let consumer = Self { lease, serial, tag, no_ack, taken: 0 };
        let started = consumer.lease.wait(|channel, _| channel.consumer_started(serial));
        consumer.lease.in_time("starting a consumer", started).await?;
        Ok(consumer)
    }

    /// Waits for the next delivery.
    ///
    /// Cancel-safe: no delivery is lost if the future is dropped.
    #[inline]
    pub async fn next(&mut self) -> Option<Result<Delivery>> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }

    /// Stops new deliveries. Go on calling [`next`](Self::next) to drain those already sent.
    ///
    /// Cancel-safe: once polled, the cancelling goes on in the background.
    pub async fn cancel(&self) -> Result<()> {
        self.lease.update(|channel, link| channel.cancel_consumer(self.serial, link));
        let stopped = self
            .lease
            .wait(|channel, link| channel.consumer_stopped(self.serial, link).then_some(Ok(())));
        self.lease.in_time("cancelling a consumer", stopped).await
    }

    /// Whether the broker is delivering to it now. It is not during an outage, or once it has
    /// ended.
    pub fn is_active(&self) -> bool {
        self.lease.with(|channel, _| channel.consumer_is_active(self.serial))
    }

    /// The consumer's tag.
    pub fn tag(&self) -> &str {
        &self.tag
    }
}

impl Stream for Consumer {
    type Item = Result<Delivery>;

    #[inline]
    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.taken = self.taken.wrapping_add(1);
        let budget = if self.taken.is_multiple_of(DELIVERIES_PER_BUDGET) {
            Some(ready!(coop::poll_proceed(cx)))
        } else {
            None
        };
        let next = ready!(self.lease.with(|channel, link| channel.poll_consumer(
            self.serial,
            cx.waker(),
            link
        )));
        budget.inspect(|budget| budget.made_progress());
        let deliver = |Received { message, ticket, .. }| {
            Delivery::new(
                message,
                if self.no_ack { Acker::spent() } else { Acker::live(self.lease.clone(), ticket) },
            )
        };
        Poll::Ready(next.map(|received| received.map(deliver)))
    }
}

impl Drop for Consumer {
    fn drop(&mut self) {
        self.lease.update(|channel, link| channel.abandon_consumer(self.serial, link));
    }
}
