use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::time::Duration;

use super::Router;
use super::router::Plan;
use crate::{Message, Queue};

pub(super) type OrderKey = Box<dyn Fn(&Message) -> Option<u64> + Send + Sync>;

/// How often a message may be handled if something goes wrong.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Guarantee {
    /// It is acked after its handler succeeds, so a crash or an outage can have it handled again.
    #[default]
    AtLeastOnce,
    /// The broker has its ack before its handler starts, which costs a round trip for each. A
    /// failure parks it with no retry, and a crash loses it.
    AtMostOnce,
    /// The handler may [take the acker](super::Request::take_acker) and settle when it likes. If it
    /// does not, this is `AtLeastOnce`.
    Manual,
}

/// A queue, the router for its messages, and how they are handled.
#[must_use]
pub struct Subscription {
    pub(super) queue: Queue,
    pub(super) plan: Plan,
    pub(super) concurrency: u16,
    pub(super) prefetch: Option<u16>,
    pub(super) order_key: Option<OrderKey>,
    pub(super) guarantee: Guarantee,
    pub(super) retry_delays: Vec<Duration>,
}

impl Subscription {
    /// Handles a named queue, which the worker declares along with its retry and parking queues.
    pub fn new<S>(queue: Queue, router: Router<S>) -> Self {
        let retry_delays = [1, 10, 60].map(Duration::from_secs).into();
        Self {
            queue,
            plan: router.plan,
            concurrency: 1,
            prefetch: None,
            order_key: None,
            guarantee: Guarantee::default(),
            retry_delays,
        }
    }

    /// Sets how many messages are handled at once. The default is 1.
    pub fn concurrency(mut self, handlers: u16) -> Self {
        self.concurrency = handlers.max(1);
        self
    }

    /// Sets how many messages are fetched ahead, those being handled included. The default is 20
    /// more than twice the concurrency.
    pub fn prefetch(mut self, messages: u16) -> Self {
        self.prefetch = Some(messages.max(1));
        self
    }

    /// Handles the messages with one key one at a time and in order, and other keys in parallel.
    /// A message whose key is `None` waits for no other.
    ///
    /// A retry gives up its place: later messages with its key go ahead while it waits. The order
    /// holds within one worker, so with several use
    /// [`single_active_consumer`](Queue::single_active_consumer).
    pub fn order_by<K: Hash>(
        mut self,
        key: impl Fn(&Message) -> Option<K> + Send + Sync + 'static,
    ) -> Self {
        // Two keys with one hash only wait for each other needlessly.
        let hasher = RandomState::new();
        self.order_key =
            Some(Box::new(move |message| key(message).map(|key| hasher.hash_one(key))));
        self
    }

    /// Sets the guarantee. The default is at least once.
    pub fn guarantee(mut self, guarantee: Guarantee) -> Self {
        self.guarantee = guarantee;
        self
    }

    /// Sets the wait before each retry, of up to 100. The default is 1 s, 10 s and 60 s; with none,
    /// a failure is parked at once. Each distinct delay is a queue in the broker.
    pub fn retry_after(mut self, delays: impl IntoIterator<Item = Duration>) -> Self {
        self.retry_delays = delays.into_iter().take(super::shelf::MAX_RETRIES + 1).collect();
        self
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").field("queue", &self.queue.name()).finish_non_exhaustive()
    }
}
