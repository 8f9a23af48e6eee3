//! Reads the messages that were in a queue at the start, and not one more. Those that are not acked
//! go back at the end.

use std::time::Duration;
use std::vec::IntoIter;

use amqp_client::{Channel, Connection, Delivery, ErrorKind, Message, ReplyCode};
use futures_util::FutureExt;
use tokio::task::unconstrained;
use tokio::time::{Instant, timeout};

use super::held::{Held, Last, Unacked};
use super::queue_settings::{Discovery, QueueSettings, QueueType};
use super::requeue_watch::Watch;
use super::version::Version;
use crate::failure::{Failure, Result};
use crate::{stop, terminal};

const READING_A_STREAM: &str = "Read a stream with `amqp consume --offset first --idle 1s --json`";
const MAX_BATCH: u64 = 2000;
const LONGEST_HOLD_MS: i64 = 7 * 24 * 3600 * 1000;
const MAX_OVERTAKING: u64 = 10_000;
const TIME_TO_FETCH_OVERTAKERS: Duration = Duration::from_secs(5);
/// Before RabbitMQ 4.0, a quorum queue shuffles more messages than this if they come back at once.
const LONGEST_ORDERED_RELEASE: u64 = 32;
/// RabbitMQ 4.3 releases each fetched message on its own, and a quorum queue shuffles a burst of those.
const LONGEST_FETCHED_RELEASE: u64 = 16;
const MAX_BATCH_BYTES: usize = 4 << 20;
/// A batch that takes longer is made smaller, and a consumer that gets nothing for this long ends.
/// The link's round trips come on top.
const PATIENCE: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq)]
pub enum Intent {
    Take,
    /// Refused where putting a message back counts towards a delivery limit.
    Look,
    LookAtAnyCost,
}

pub struct QueueReader {
    connection: Connection,
    channel: Channel,
    name: String,
    settings: Discovery,
    has_consumers: bool,
    waiting: u64,
    total: u64,
    left: u64,
    batch: u64,
    patience: Duration,
    unacked: Unacked,
    /// Whether the last batch ended in a message that a quorum queue had delivered before.
    may_be_overtaken: bool,
    version: Version,
}

impl QueueReader {
    pub async fn open(
        connection: Connection,
        name: &str,
        limit: Option<u64>,
        intent: Intent,
    ) -> Result<Self> {
        let channel = connection.channel().await?;
        let start = Instant::now();
        let queue = channel.inspect_queue(name).await?;
        let patience = PATIENCE + 4 * start.elapsed();
        let (waiting, has_consumers) = (queue.message_count().into(), queue.consumer_count() > 0);
        let settings = QueueSettings::discover(&connection, name).await?;
        let total = limit.unwrap_or(u64::MAX).min(waiting);
        let (name, version) = (name.to_owned(), Version::of(&connection));
        let mut reader = Self {
            connection,
            channel,
            name,
            settings,
            has_consumers,
            waiting,
            total,
            left: total,
            batch: 1,
            patience,
            unacked: Unacked::new(u64::MAX),
            version,
            may_be_overtaken: false,
        };
        if let Some(refusal) = reader.objection(intent) {
            let _ = reader.connection.close().await;
            return Err(Failure::refused(refusal));
        }
        if intent != Intent::Take && total < waiting && reader.may_requeue_at_the_back() {
            reader.batch = total.min(MAX_BATCH);
        }
        if reader.is_quorum() && reader.version.shuffles_releases() {
            reader.unacked = Unacked::new(LONGEST_ORDERED_RELEASE);
        }
        if !reader.may_consume() && reader.version.releases_uncounted() {
            reader.unacked = Unacked::new(LONGEST_FETCHED_RELEASE);
        }
        if waiting == 0 && reader.settings.is_err() {
            // A stream's count lags. This fails for one, so that it does not pass for empty.
            reader.get(1, &mut Vec::new()).await?;
        }
        if has_consumers {
            terminal::note("the queue has consumers, and the messages that they get are left out");
        }
        Ok(reader)
    }

    fn objection(&self, intent: Intent) -> Option<String> {
        let cause = match &self.settings {
            Ok(settings) if settings.queue_type == QueueType::Stream => {
                return Some(format!("{:?} is a stream. {READING_A_STREAM}", self.name));
            }
            _ if intent != Intent::Look || self.total == 0 => return None,
            Ok(settings) if settings.delivery_limit() == Some(0) => {
                let risk = "if this command were cut off, the queue would drop what it had read";
                return Some(format!(
                    "{:?} has a delivery limit of 0: {risk}. --force looks anyway",
                    self.name
                ));
            }
            _ if self.version.releases_uncounted() => return None,
            Ok(settings) if !settings.may_have_delivery_limit() => return None,
            Ok(_) => "is a quorum queue".into(),
            Err(why) => format!("may be a quorum queue ({why})"),
        };
        Some(format!(
            "{:?} {cause}. Before RabbitMQ 4.3, each look counts towards such a queue's delivery \
            limit, past which it drops the message. --force looks anyway",
            self.name
        ))
    }

    /// How many messages the queue had at the start.
    pub fn waiting(&self) -> u64 {
        self.waiting
    }

    /// How many it will read, unless they expire or go to a consumer first.
    pub fn total(&self) -> u64 {
        self.total
    }

    pub async fn next_batch(&mut self) -> Result<Option<Vec<(Message, Held)>>> {
        if self.left == 0 {
            return Ok(None);
        }
        self.may_be_overtaken = false;
        stop::check()?;
        let (wanted, start, mut batch) = (self.batch.min(self.left), Instant::now(), Vec::new());
        if self.may_consume() {
            self.consume(wanted, &mut batch).await?;
            if batch.is_empty() && self.ready().await? == 0 {
                return Ok(None);
            }
        }
        if batch.is_empty() {
            self.get(wanted, &mut batch).await?;
        }
        let Some(largest) = batch.iter().map(|(message, _)| weight(message)).max() else {
            return Ok(None);
        };
        self.left -= batch.len() as u64;
        self.may_be_overtaken = batch.last().is_some_and(|(last, _)| {
            last.is_redelivered()
                && (self.is_quorum() || self.settings.is_err() && has_delivery_counts(last))
        });
        let next = if start.elapsed() < self.patience { self.batch * 4 } else { self.batch / 2 };
        self.batch = next.min((MAX_BATCH_BYTES / largest) as u64).clamp(1, MAX_BATCH);
        Ok(Some(batch))
    }

    /// A consumer is much faster than `get`. But its end would delete an auto-delete queue, and
    /// beside other consumers it may get nothing.
    fn may_consume(&self) -> bool {
        self.settings.as_ref().is_ok_and(|settings| !settings.is_auto_delete) && !self.has_consumers
    }

    /// Nothing is acked before the cancel, so the prefetch is all that this consumer ever gets.
    async fn consume(&self, wanted: u64, batch: &mut Vec<(Message, Held)>) -> Result {
        let mut consume = self.channel.consume(&self.name).prefetch(wanted as u16);
        if self.is_quorum() && self.version.has_timeouts_by_consumer() {
            // The queue's own timeout would close the channel, which counts as a failed delivery.
            consume = consume.argument("x-consumer-timeout", LONGEST_HOLD_MS);
        }
        let mut consumer = consume.await?;
        let mut bytes = 0;
        while (batch.len() as u64) < wanted
            && bytes < MAX_BATCH_BYTES
            && let Ok(Some(delivery)) = timeout(self.patience, consumer.next()).await
        {
            bytes += self.keep(delivery?, batch);
        }
        // The reply comes behind the whole batch, which a slow link may not carry in one timeout.
        while let Err(error) = consumer.cancel().await {
            let before = batch.len();
            while let Some(Some(delivery)) = unconstrained(consumer.next()).now_or_never() {
                self.keep(delivery?, batch);
            }
            if error.kind() != ErrorKind::Timeout || batch.len() == before {
                return Err(error.into());
            }
        }
        while let Some(delivery) = consumer.next().await {
            self.keep(delivery?, batch);
        }
        Ok(())
    }

    async fn get(&self, wanted: u64, batch: &mut Vec<(Message, Held)>) -> Result {
        let (start, mut bytes) = (Instant::now(), 0);
        while (batch.len() as u64) < wanted
            && bytes < MAX_BATCH_BYTES
            && (batch.is_empty() || start.elapsed() < self.patience)
            && let Some(delivery) =
                self.channel.get(&self.name).await.map_err(explain_refused_get)?
        {
            bytes += self.keep(delivery, batch);
        }
        Ok(())
    }

    /// Returns the message's weight.
    fn keep(&self, delivery: Delivery, batch: &mut Vec<(Message, Held)>) -> usize {
        let (mut message, acker) = delivery.split();
        if self.is_quorum() {
            remove_delivery_counts(&mut message);
        }
        let weight = weight(&message);
        batch.push((message, self.unacked.hold(acker)));
        weight
    }

    async fn ready(&self) -> Result<u64> {
        Ok(self.channel.inspect_queue(&self.name).await?.message_count().into())
    }

    /// A quorum queue would put what we hold behind the other messages that have been delivered
    /// before, so this takes hold of those too.
    async fn hold_those_that_would_overtake(&mut self) -> Result {
        if self.unacked.is_empty() || !self.version.releases_uncounted() || self.has_consumers {
            return Ok(());
        }
        self.left = (self.left + self.waiting - self.total).min(MAX_OVERTAKING);
        let start = Instant::now();
        while self.may_be_overtaken
            && (self.may_consume() || start.elapsed() < TIME_TO_FETCH_OVERTAKERS)
            && self.next_batch().await?.is_some()
        {}
        Ok(())
    }

    fn is_quorum(&self) -> bool {
        self.settings.as_ref().is_ok_and(|settings| settings.queue_type == QueueType::Quorum)
    }

    /// Sends the acks, puts the other messages back in their order, and closes the connection.
    pub async fn close(mut self) -> Result {
        let held = self.hold_those_that_would_overtake().await;
        let put_back = self.put_back().await;
        if put_back.is_err() && self.version.releases_uncounted() {
            self.warn_of_delivery_limit();
        }
        held.and(put_back).and(self.connection.close().await.map_err(Into::into))
    }

    async fn put_back(&self) -> Result {
        let closes = self.may_requeue_at_the_back() && self.unacked.has_one_consumer();
        let any_was_fetched = self.unacked.any_was_fetched();
        let mut runs = self.unacked.take_last_of_each_run().into_iter();
        if runs.len() == 0 {
            return Ok(());
        }
        if !self.version.releases_uncounted() {
            self.warn_of_delivery_limit();
        }
        let mut watch = Watch::new(self.connection.channel().await?, &self.name).await?;
        watch.count.take_if(|_| self.has_consumers);
        if closes {
            self.channel.close().await?;
            return watch.await_growth(1).await;
        }
        // A classic queue takes quadratic time over many releases, but not over a close.
        if self.is_classic(&mut runs, &mut watch).await? {
            self.channel.close_keeping_order().await?;
            return watch.await_growth(1).await;
        }
        for last in runs {
            // A consumer's messages come back in one step.
            let steps = if any_was_fetched { last.length } else { 1 };
            last.release_with_earlier()?;
            watch.await_growth(steps).await?;
        }
        Ok(())
    }

    /// If the type is unknown, it releases the first run and fetches that again. Only a quorum queue
    /// counts the deliveries.
    async fn is_classic(&self, runs: &mut IntoIter<Last>, watch: &mut Watch<'_>) -> Result<bool> {
        if self.settings.is_ok() || runs.len() < 3 {
            return Ok(self.settings.is_ok() && !self.is_quorum());
        }
        let Some(first) = runs.next() else { return Ok(false) };
        let (length, mut again) = (first.length, Vec::new());
        first.release_with_earlier()?;
        watch.await_growth(length).await?;
        // All of it, since one alone would go back behind the others.
        for _ in 0..length.min(LONGEST_FETCHED_RELEASE as u32) {
            again.extend(self.channel.get(&self.name).await?);
        }
        let is_classic = again
            .first()
            .is_some_and(|first| first.is_redelivered() && !has_delivery_counts(first));
        let count = again.len() as u32;
        watch.count = watch.count.map(|ready| ready.saturating_sub(count));
        again.into_iter().try_for_each(|delivery| delivery.release().map(drop))?;
        watch.await_growth(count).await?;
        Ok(is_classic)
    }

    fn warn_of_delivery_limit(&self) {
        if self.settings.as_ref().map_or(true, QueueSettings::may_have_delivery_limit) {
            terminal::note(
                "warning: a quorum queue counts this as a failed delivery of what goes back, and \
                drops a message that is at its delivery limit",
            );
        }
    }

    /// Such a queue keeps its order if all its messages are released in turn, or if one consumer held
    /// them when its channel closed.
    fn may_requeue_at_the_back(&self) -> bool {
        !self.version.releases_uncounted() && (self.is_quorum() || self.settings.is_err())
    }
}

fn explain_refused_get(error: amqp_client::Error) -> Failure {
    match error.code() {
        Some(ReplyCode::RESOURCE_LOCKED) => {
            Failure::from(error).then("Stop the queue's consumers first")
        }
        Some(ReplyCode::NOT_IMPLEMENTED) => Failure::from(error).then(READING_A_STREAM),
        _ => error.into(),
    }
}

fn weight(message: &Message) -> usize {
    size_of::<Message>() + message.body().len() + message.headers().as_bytes().len()
}

fn has_delivery_counts(message: &Message) -> bool {
    message.delivery_count().or(message.acquired_count()).is_some()
}

/// A quorum queue adds these to a delivery. They are no part of the message.
fn remove_delivery_counts(message: &mut Message) {
    if has_delivery_counts(message) {
        let headers = &mut message.properties_mut().headers;
        for name in ["x-delivery-count", "x-acquired-count"] {
            headers.as_mut().map(|headers| headers.remove(name));
        }
        headers.take_if(|headers| headers.is_empty());
    }
}
