use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_core::Stream;
use tokio::task::coop;

use super::delivery::Source;
use super::{Acker, Delivery};
use crate::driver::SharedChannel;
use crate::engine::{self, ConsumeOptions, Received, Topic, WhenDropped};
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
/// A message over [`max_message_size`](crate::Config::max_message_size) yields
/// [`LimitExceeded`](crate::ErrorKind::LimitExceeded), and the stream goes on. That message stays in
/// its queue, and takes up a place of the prefetch until the consumer ends. With
/// [`no_ack`](crate::Consume::no_ack) it is discarded.
///
/// It keeps its channel and connection open. Dropping it cancels it, and
/// [releases](Delivery::release) the deliveries that were not taken.
#[derive(Debug)]
#[must_use = "dropping a consumer cancels it"]
pub struct Consumer {
    source: Arc<Source>,
    id: u64,
    taken: u8,
    keep_on_drop: bool,
}

impl Consumer {
    pub(super) async fn start(
        shared: Arc<SharedChannel>,
        options: ConsumeOptions,
        keep_on_drop: bool,
    ) -> Result<Self> {
        let connection = shared.connection.clone();
        let starting = async {
            let needs_acks = options.is_acked_by_client();
            let shared = if needs_acks { shared.outside_transactions().await? } else { shared };
            let (id, tag) = shared.update(|channel, link| channel.add_consumer(options, link))?;
            let source = Arc::new(Source { channel: shared, consumer_tag: Some(tag.into()) });
            let consumer = Self { source, id, taken: 0, keep_on_drop };
            consumer
                .source
                .channel
                .wait(Topic::Id(id), |channel, _| channel.consumer_started(id))
                .await?;
            Ok(consumer)
        };
        connection.within(connection.request_timeout, "starting a consumer", starting).await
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
        self.source.channel.update(|channel, link| channel.cancel_consumer(self.id, link));
        let stopped = |channel: &mut engine::Channel, link: &mut engine::Link| {
            channel.consumer_stopped(self.id, link).then_some(Ok(()))
        };
        self.source.channel.wait_in_time("cancelling a consumer", Topic::Id(self.id), stopped).await
    }

    /// Whether the broker is delivering to it now. It is not during an outage, or once it has
    /// ended.
    pub fn is_active(&self) -> bool {
        self.source.channel.with(|channel, _| channel.consumer_is_active(self.id))
    }

    /// The consumer's tag.
    pub fn tag(&self) -> &str {
        self.source.consumer_tag.as_deref().map_or("", String::as_str)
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
        let next = ready!(self.source.channel.with(|channel, link| channel.poll_consumer(
            self.id,
            cx.waker(),
            link
        )));
        budget.inspect(|budget| budget.made_progress());
        Poll::Ready(next.map(|Received { message, tag, id, .. }| {
            let message = message?;
            let then =
                if self.keep_on_drop { WhenDropped::Keep } else { WhenDropped::of(&message) };
            Ok(Delivery::new(message, Acker::new(&self.source, tag, id, then)))
        }))
    }
}

impl Drop for Consumer {
    fn drop(&mut self) {
        self.source.channel.update(|channel, link| channel.abandon_consumer(self.id, link));
    }
}
