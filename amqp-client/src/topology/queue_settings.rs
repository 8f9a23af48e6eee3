//! The values of a queue's settings.

use std::time::Duration;

/// What a full queue does with another message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Overflow {
    /// Drops or dead-letters its oldest message. This is the broker's default.
    DropHead,
    /// Nacks the new message.
    RejectPublish,
    /// Nacks and dead-letters the new message. Classic queues only.
    RejectPublishDeadLetter,
}

/// How much care a quorum queue takes over its dead letters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeadLetterStrategy {
    /// It publishes each once, and one that no queue takes is lost. This is the broker's default.
    AtMostOnce,
    /// It keeps each until a queue has confirmed it.
    AtLeastOnce,
}

/// Which node of a cluster leads a new queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LeaderLocator {
    /// The node that this connection is on. This is the broker's default.
    ClientLocal,
    /// The node that leads the fewest queues.
    Balanced,
}

/// Which messages a quorum queue holds back for a while when they are put back, and for how long.
///
/// The wait is `step` times the message's [`delivery_count`](crate::Message::delivery_count), and at
/// least `step`. It grows only up to [`up_to`](Self::up_to), which is `step` unless it is set.
///
/// ```
/// use std::time::Duration;
/// use amqp_client::{DelayedRetry, Queue};
///
/// let backoff = DelayedRetry::failed(Duration::from_secs(1)).up_to(Duration::from_secs(30));
/// let jobs = Queue::quorum("jobs").delayed_retry(backoff).dead_letter_to("jobs.dead");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct DelayedRetry {
    pub(super) kind: &'static str,
    pub(super) step: Duration,
    pub(super) longest: Option<Duration>,
}

impl DelayedRetry {
    /// Delays the messages whose return counts as a failure: those that were
    /// [requeued](crate::Delivery::requeue), dropped, or lost with their channel.
    pub fn failed(step: Duration) -> Self {
        Self { kind: "failed", step, longest: None }
    }

    /// Delays the other returns: messages that were [released](crate::Delivery::release) or timed
    /// out.
    pub fn returned(step: Duration) -> Self {
        Self { kind: "returned", step, longest: None }
    }

    /// Delays both kinds.
    pub fn all(step: Duration) -> Self {
        Self { kind: "all", step, longest: None }
    }

    /// Lets the wait grow with each failure, up to this long.
    pub fn up_to(mut self, longest: Duration) -> Self {
        self.longest = Some(longest);
        self
    }
}
