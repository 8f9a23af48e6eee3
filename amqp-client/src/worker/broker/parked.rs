//! Looking at parked messages, and sending them back or discarding them.

use std::fmt;
use std::ops::{ControlFlow, Deref};
use std::sync::Arc;

use super::envelope::{self, Envelope, ParkReason};
use super::layout::{default_prefix, parking_name};
use super::visit::{MAX_UNCONFIRMED, Visit};
use crate::operations::{QueueFacts, QueueReader};
use crate::worker::error::WorkerError;
use crate::{Connection, ErrorKind, Message, ReplyCode};

/// The messages that workers have parked from one queue. It needs no running worker.
///
/// Each call looks at the messages that were there when it began, oldest first, and hides them from
/// other readers until it ends. If it fails or is dropped, what it has not finished with stays parked.
///
/// It holds every message that stays until it ends, so it fails if it outlasts the broker's consumer
/// timeout. A filter is slow on a large classic queue: taking a third of 20,000 takes about 30 s.
///
/// What stays keeps its order in a classic queue, and from RabbitMQ 4.3 on in a quorum queue too, unless:
///
/// - a call is dropped or cut off, two run at once, or the queue has delayed retries;
/// - a call ends early, and cannot read on within five seconds through those looked at before;
/// - a message has ten failed deliveries. It is then published anew, at the back.
///
/// A message whose headers are over the connection's `frame_max` cannot be sent again. It stays
/// parked, and a replay goes on with the others and then fails. Before RabbitMQ 4.3, so does every call
/// once it has been looked at ten times in a quorum queue. Only a discard removes it.
///
/// A worker declares its parking queue with no delivery limit. If yours has one, lift it. A call renews
/// a message after ten failed deliveries, but cannot if it is cut off before the broker has the copy.
///
/// ```
/// # async fn example(connection: amqp_client::Connection) -> Result<(), amqp_client::BoxError> {
/// use amqp_client::worker::{ParkReason, ParkingQueue};
///
/// let parked = ParkingQueue::new(&connection, "billing");
/// for message in parked.list(20, |_| true).await? {
///     println!("{}: {:?}", message.reason, message.error);
/// }
/// let replayed = parked.replay(|message| message.reason == ParkReason::Exhausted).await?;
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct ParkingQueue {
    connection: Connection,
    queue: String,
    prefix: String,
    stop: Option<StopCondition>,
}

#[derive(Clone)]
struct StopCondition(Arc<dyn Fn() -> bool + Send + Sync>);

impl fmt::Debug for StopCondition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

/// A parked message. It dereferences to the [`Message`] as its handler saw it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ParkedMessage {
    /// The message, with its original exchange and routing key.
    pub message: Message,
    /// Why it was parked.
    pub reason: ParkReason,
    /// Its last error, cut to 500 characters.
    pub error: String,
    /// How many attempts had failed.
    pub attempts: u32,
}

#[derive(Clone, Copy)]
enum Fate {
    Keep,
    Replay,
    Discard,
}

impl ParkingQueue {
    /// That of the worker's queue with this name.
    pub fn new(connection: &Connection, queue: &str) -> Self {
        let prefix = default_prefix(queue).to_owned();
        Self { connection: connection.clone(), queue: queue.to_owned(), prefix, stop: None }
    }

    /// Set it if the subscription has a [`queue_prefix`](crate::worker::Subscription::queue_prefix).
    /// What another queue has parked under the same prefix is left alone.
    pub fn queue_prefix(mut self, prefix: &str) -> Self {
        self.prefix = prefix.to_owned();
        self
    }

    /// Ends a call early, once `is_time` returns true. It is asked before each message.
    ///
    /// The call then finishes what it has begun, and returns as usual. On a quorum queue it first reads
    /// on for up to five seconds, to keep the order. A replay that you drop instead can leave 100
    /// messages in both queues.
    pub fn stop_when(mut self, is_time: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        self.stop = Some(StopCondition(Arc::new(is_time)));
        self
    }

    /// The first `limit` messages that pass the filter. They stay parked.
    pub async fn list(
        &self,
        limit: usize,
        mut filter: impl FnMut(&ParkedMessage) -> bool,
    ) -> Result<Vec<ParkedMessage>, WorkerError> {
        let mut found = Vec::new();
        self.visit(|parked| {
            if found.len() >= limit {
                return ControlFlow::Break(());
            }
            found.extend(filter(&parked).then_some(parked));
            ControlFlow::Continue(Fate::Keep)
        })
        .await?;
        Ok(found)
    }

    /// Sends the messages that pass the filter back to the worker's queue, and to no other. They
    /// start afresh, at attempt 1. Returns how many they were.
    ///
    /// Each leaves the parking queue only once its copy is confirmed, so after a failure one can be
    /// in both.
    ///
    /// A worker's queue at its length limit confirms each copy and **drops its oldest message**,
    /// unless it has [`Overflow::RejectPublish`](crate::Overflow::RejectPublish).
    pub async fn replay(
        &self,
        filter: impl FnMut(&ParkedMessage) -> bool,
    ) -> Result<u64, WorkerError> {
        self.visit(those_that(filter, Fate::Replay)).await
    }

    /// Deletes the messages that pass the filter, and returns how many they were.
    pub async fn discard(
        &self,
        filter: impl FnMut(&ParkedMessage) -> bool,
    ) -> Result<u64, WorkerError> {
        self.visit(those_that(filter, Fate::Discard)).await
    }

    /// Returns how many it did not keep.
    async fn visit(
        &self,
        judge: impl FnMut(ParkedMessage) -> ControlFlow<(), Fate>,
    ) -> Result<u64, WorkerError> {
        let (facts, name) = (QueueFacts::on(&self.connection), parking_name(&self.prefix));
        let reader = match QueueReader::open(&self.connection, &name, facts).await {
            // A temporary queue has none until a message is parked.
            Err(error) if error.code() == Some(ReplyCode::NOT_FOUND) => {
                self.connection.channel().await?.inspect_queue(&self.queue).await?;
                return Ok(0);
            }
            opened => opened?,
        };
        let mut visit = Visit::new(&self.connection, reader, &self.queue, &name);
        let outcome = self.go_through(&mut visit, judge).await;
        let outcome = outcome.and(visit.await_replays(0).await);
        // After any other failure the broker may not answer.
        let may_wait = outcome.as_ref().err().is_none_or(is_refusal);
        let closed = visit.close(may_wait).await;
        outcome.and(closed)
    }

    async fn go_through(
        &self,
        visit: &mut Visit<'_>,
        mut judge: impl FnMut(ParkedMessage) -> ControlFlow<(), Fate>,
    ) -> Result<(), WorkerError> {
        while !self.stop.as_ref().is_some_and(|StopCondition(is_time)| is_time())
            && let Some((stored, held)) = visit.next().await?
        {
            let verdict = match envelope::is_of_another_queue(&stored, &self.queue) {
                true => ControlFlow::Continue(Fate::Keep),
                false => judge(self.open(&stored)),
            };
            match verdict {
                ControlFlow::Break(()) => return visit.keep(&stored, held).await,
                ControlFlow::Continue(Fate::Keep) => visit.keep(&stored, held).await?,
                ControlFlow::Continue(Fate::Replay) => visit.replay(&stored, held).await?,
                ControlFlow::Continue(Fate::Discard) => visit.remove(held)?,
            }
            visit.await_replays(MAX_UNCONFIRMED).await?;
        }
        Ok(())
    }

    fn open(&self, stored: &Message) -> ParkedMessage {
        let ((reason, error, attempts), mut message) =
            (envelope::cause_of_parking(stored), stored.clone());
        Envelope { queue: &self.queue, prefix: &self.prefix }.open(&mut message, false);
        ParkedMessage { message, reason, error, attempts }
    }
}

fn is_refusal(error: &WorkerError) -> bool {
    matches!(error, WorkerError::Client(it) if matches!(it.kind(), ErrorKind::Nacked | ErrorKind::Returned))
}

fn those_that(
    mut filter: impl FnMut(&ParkedMessage) -> bool,
    fate: Fate,
) -> impl FnMut(ParkedMessage) -> ControlFlow<(), Fate> {
    move |parked| ControlFlow::Continue(if filter(&parked) { fate } else { Fate::Keep })
}

impl Deref for ParkedMessage {
    type Target = Message;

    fn deref(&self) -> &Message {
        &self.message
    }
}
