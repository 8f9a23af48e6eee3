//! What a worker tells about itself.

use std::fmt;
use std::time::{Duration, SystemTime};

use super::failure::Failure;

/// A worker's state at one moment, over all its subscriptions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WorkerStatus {
    /// The link to the broker is up.
    pub connected: bool,
    /// Every subscription is being delivered to, and can settle what it gets. For a health check,
    /// [`health`](super::RunningWorker::health) says more.
    pub consuming: bool,
    /// The messages being handled now.
    pub in_flight: u64,
    /// The attempts that succeeded.
    pub handled: u64,
    /// The attempts that failed.
    pub failed: u64,
    /// The time that all those attempts took together.
    pub handling_time: Duration,
}

/// One subscription's state at one moment. The counts are those of this process.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SubscriptionStatus {
    /// Its queue.
    pub queue: String,
    /// It was [paused](super::RunningWorker::pause), which is no stall.
    pub paused: bool,
    /// The messages that were fetched ahead and not begun. Those in the broker are not counted.
    pub waiting: u64,
    /// The messages that were begun and are not settled yet.
    pub in_flight: u64,
    /// The attempts that succeeded.
    pub handled: u64,
    /// The attempts that failed.
    pub failed: u64,
    /// The retries that were scheduled.
    pub retried: u64,
    /// The messages that were parked.
    pub parked: u64,
    /// The time that all attempts took together.
    pub handling_time: Duration,
    /// The latest failure.
    pub last_error: Option<Failure>,
    /// When the latest message arrived.
    pub last_message: Option<SystemTime>,
    /// Why it is not making progress, if it is not.
    pub stall: Option<Stall>,
}

/// Why a subscription is not making progress. `Display` gives one line for a log or a probe.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stall {
    /// The subscription's queue.
    pub queue: String,
    /// The cause, to match on.
    pub kind: StallKind,
    /// The cause in words.
    pub detail: String,
}

/// The cause of a [`Stall`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StallKind {
    /// It was shut down, its connection has ended, or a layer has failed.
    Stopped,
    /// A link to the broker is down and is being restored, or was lost three times in the last minute.
    Disconnected,
    /// Its consumer or one of its bindings is missing, and is being restored.
    NotConsuming,
    /// The broker is short of memory or disk, so a retry, a reply or a handler's publish waits.
    /// Other messages are still handled.
    Blocked,
    /// The broker refuses a message's copy for a retry or for parking.
    CopyRefused,
    /// The [circuit breaker](super::Subscription::circuit_breaker) is open.
    CircuitOpen,
    /// A message has been in hand for longer than [`stall_after`](super::Subscription::stall_after),
    /// or for that long every message has gone back to its queue.
    Slow,
}

impl fmt::Display for Stall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the subscription to {:?} is stalled: {}", self.queue, self.detail)
    }
}

impl std::error::Error for Stall {}
