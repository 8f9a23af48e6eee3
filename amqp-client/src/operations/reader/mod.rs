//! Reads the messages that were in a queue at the start, and puts back those that are not acked.

mod held;
mod put_back;

use std::fmt;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use futures_core::Stream;
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, timeout};

use super::facts::QueueFacts;
use crate::{Channel, Connection, Consumer, Delivery, Error, ErrorKind, Message, Result};
pub use held::Held;
use held::Unacked;
pub use put_back::PutBack;

const MAX_BATCH: u64 = 2000;
const MAX_BATCH_BYTES: usize = 4 << 20;
const LONGEST_HOLD_MS: i64 = 7 * 24 * 3600 * 1000;
const MAX_OVERTAKING: u64 = 10_000;
const TIME_TO_FETCH_OVERTAKERS: Duration = Duration::from_secs(5);
/// A batch that takes longer is made smaller, and a consumer that gets nothing for this long ends.
/// The link's round trips come on top.
const PATIENCE: Duration = Duration::from_millis(500);

/// Goes once through the messages that a queue holds, for a tool that looks at them or takes some.
///
/// AMQP cannot browse, so each message is hidden from other readers until it is
/// [acked](Held::ack) or the reader is [closed](Self::close), which puts the rest back in their
/// order. The more [facts](QueueFacts) it is given, the faster it reads. Dropping it instead counts
/// as a failed delivery of all that it holds.
pub struct QueueReader {
    connection: Connection,
    channel: Channel,
    name: String,
    facts: QueueFacts,
    has_consumers: bool,
    waiting: u64,
    /// How many it is to read, and has read.
    total: u64,
    read: u64,
    batch: u64,
    patience: Duration,
    unacked: Unacked,
    /// Whether the last message is one that a quorum queue had delivered before.
    may_be_overtaken: bool,
}

impl QueueReader {
    /// Counts the messages, and fetches none yet. It cannot read a stream.
    ///
    /// Cancel-safe: it only looks.
    pub async fn open(connection: &Connection, queue: &str, facts: QueueFacts) -> Result<Self> {
        let channel = connection.channel().await?;
        let start = Instant::now();
        let found = channel.inspect_queue(queue).await?;
        let (waiting, has_consumers) = (found.message_count().into(), found.consumer_count() > 0);
        Ok(Self {
            connection: connection.clone(),
            channel,
            name: queue.to_owned(),
            unacked: Unacked::new(put_back::longest_run(
                &facts,
                may_consume(&facts, has_consumers),
            )),
            facts,
            has_consumers,
            waiting,
            total: waiting,
            read: 0,
            batch: 1,
            patience: PATIENCE + 4 * start.elapsed(),
            may_be_overtaken: false,
        })
    }

    /// Reads only this many, for a caller that will ack them.
    #[must_use]
    pub fn taking(mut self, most: u64) -> Self {
        self.total = self.waiting.min(most);
        self
    }

    /// Reads only this many, for a caller that will leave them. An older quorum queue keeps their
    /// place only if they come in one batch, however large they are.
    #[must_use]
    pub fn looking_at(mut self, most: u64) -> Self {
        if most < self.waiting && put_back::may_requeue_at_the_back(&self.facts) {
            self.batch = most.min(MAX_BATCH);
        }
        self.taking(most)
    }

    /// How many messages the queue had at the start.
    pub fn waiting(&self) -> u64 {
        self.waiting
    }

    /// Whether it had consumers then. The messages that they get are left out.
    pub fn has_consumers(&self) -> bool {
        self.has_consumers
    }

    /// The next messages, up to about 4 MiB. It is empty at the end, which comes early if messages
    /// expire or go to a consumer.
    ///
    /// It is not cancel-safe: what it had fetched would be skipped, and put back by `close`.
    pub async fn next_batch(&mut self) -> Result<Vec<(Message, Held)>> {
        let (wanted, start) =
            (self.batch.min(self.total.saturating_sub(self.read)), Instant::now());
        let mut batch = Vec::new();
        if wanted > 0 && may_consume(&self.facts, self.has_consumers) {
            self.consume(wanted, &mut batch).await?;
            if batch.is_empty()
                && self.channel.inspect_queue(&self.name).await?.message_count() == 0
            {
                return Ok(batch);
            }
        }
        if batch.is_empty() {
            let mut bytes = 0;
            while (batch.len() as u64) < wanted
                && bytes < MAX_BATCH_BYTES
                && (batch.is_empty() || start.elapsed() < self.patience)
                && let Some(next) = self.fetch().await?
            {
                bytes += weight(&next.0);
                batch.push(next);
            }
        }
        if let Some(largest) = batch.iter().map(|(message, _)| weight(message)).max() {
            let is_quick = start.elapsed() < self.patience;
            let next = if is_quick { self.batch * 4 } else { self.batch / 2 };
            self.batch = next.min((MAX_BATCH_BYTES / largest) as u64).clamp(1, MAX_BATCH);
        }
        Ok(batch)
    }

    /// One message, even past the count at the start.
    pub(crate) async fn fetch(&mut self) -> Result<Option<(Message, Held)>> {
        let delivery = self.channel.get(&self.name).await?;
        Ok(delivery.map(|delivery| self.hold(delivery)))
    }

    /// After a lost link, what it held is back in the queue, and would be seen a second time.
    pub(crate) fn has_lost_its_place(&self) -> bool {
        self.unacked.is_stale()
    }

    /// The broker's reason, if it has closed the channel.
    pub(crate) fn why_ended(&self) -> Option<Error> {
        match pin!(self.channel.closed()).poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(cause) => Some(cause),
            Poll::Pending => None,
        }
    }

    /// Releases what it holds in one go, for when the broker may not answer.
    pub(crate) async fn abandon(self) -> Result<()> {
        self.channel.close().await
    }

    /// Nothing is acked before the cancel, so the prefetch is all that this consumer ever gets.
    async fn consume(&mut self, wanted: u64, batch: &mut Vec<(Message, Held)>) -> Result<()> {
        let mut consume = self.channel.consume(&self.name).prefetch(wanted as u16).keep_on_drop();
        if self.facts.is_quorum() && self.facts.rabbitmq >= Some((4, 3)) {
            // The queue's own timeout would close the channel, which counts as a failed delivery.
            consume = consume.argument("x-consumer-timeout", LONGEST_HOLD_MS);
        }
        let (mut consumer, mut bytes) = (consume.await?, 0);
        while (batch.len() as u64) < wanted
            && bytes < MAX_BATCH_BYTES
            && let Ok(Some(delivery)) = timeout(self.patience, consumer.next()).await
        {
            let delivery = delivery?;
            bytes += weight(&delivery);
            batch.push(self.hold(delivery));
        }
        // The reply comes behind the whole batch, which a slow link may not carry in one timeout.
        while let Err(error) = consumer.cancel().await {
            let before = batch.len();
            while let Some(delivery) = arrived(&mut consumer).await {
                batch.push(self.hold(delivery?));
            }
            if error.kind() != ErrorKind::Timeout || batch.len() == before {
                return Err(error);
            }
        }
        while let Some(delivery) = consumer.next().await {
            batch.push(self.hold(delivery?));
        }
        Ok(())
    }

    fn hold(&mut self, delivery: Delivery) -> (Message, Held) {
        let (mut message, acker) = delivery.split();
        let is_counted = self.facts.is_quorum() || has_delivery_counts(&message);
        self.may_be_overtaken =
            message.is_redelivered() && self.facts.may_be_quorum() && is_counted;
        if self.facts.is_quorum() {
            remove_delivery_counts(&mut message);
        }
        self.read += 1;
        (message, self.unacked.hold(acker))
    }

    /// Sends the acks, puts the other messages back in their order, and waits until they are ready
    /// again. Drop every [`Held`] first.
    ///
    /// A quorum queue puts what comes back behind its other messages that were delivered before. So
    /// a reader that ends early first reads on through those, up to 10,000 or for five seconds.
    pub async fn close(mut self) -> Result<PutBack> {
        let overtakers = self.hold_those_that_would_overtake().await;
        let Self { connection, channel, name, facts, has_consumers, unacked, .. } = &self;
        let queue = put_back::Queue { connection, channel, name, facts };
        overtakers.and(queue.put_back(unacked, *has_consumers).await)
    }

    async fn hold_those_that_would_overtake(&mut self) -> Result<()> {
        if self.unacked.is_empty() || self.facts.counts_releases() || self.has_consumers {
            return Ok(());
        }
        self.total = self.waiting.min(self.read + MAX_OVERTAKING);
        let (start, is_quick) = (Instant::now(), may_consume(&self.facts, false));
        while self.may_be_overtaken
            && (is_quick || start.elapsed() < TIME_TO_FETCH_OVERTAKERS)
            && !self.next_batch().await?.is_empty()
        {}
        Ok(())
    }
}

impl fmt::Debug for QueueReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("QueueReader").field("queue", &self.name).finish_non_exhaustive()
    }
}

/// A consumer is much faster than `get`. But its end would delete an auto-delete queue, and beside
/// other consumers it may get nothing.
fn may_consume(facts: &QueueFacts, has_consumers: bool) -> bool {
    facts.is_auto_delete == Some(false) && !has_consumers
}

/// The next delivery, if that takes no waiting.
async fn arrived(consumer: &mut Consumer) -> Option<Result<Delivery>> {
    unconstrained(poll_fn(|cx| match Pin::new(&mut *consumer).poll_next(cx) {
        Poll::Pending => Poll::Ready(None),
        ready => ready,
    }))
    .await
}

fn weight(message: &Message) -> usize {
    size_of::<Message>() + message.body().len() + message.headers().as_bytes().len()
}

/// Only a quorum queue adds them.
fn has_delivery_counts(message: &Message) -> bool {
    message.delivery_count().or(message.acquired_count()).is_some()
}

/// They belong to the delivery, and are no part of the message.
fn remove_delivery_counts(message: &mut Message) {
    if has_delivery_counts(message) {
        let headers = &mut message.properties_mut().headers;
        for name in ["x-delivery-count", "x-acquired-count"] {
            headers.as_mut().map(|headers| headers.remove(name));
        }
        headers.take_if(|headers| headers.is_empty());
    }
}
