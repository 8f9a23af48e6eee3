use std::any::{Any, TypeId};
use std::fmt;
use std::hash::Hash;
use std::time::Duration;

use super::broker::{Access, Layout};
use super::decision::{Guarantee, Policy};
use super::error::WorkerError;
use super::ordering::{OrderKey, Ordering};
use super::request::Payload;
use super::routing::{Plan, Router};
use super::settings::Settings;
use crate::operations::{Permission, Topology};
use crate::{Binding, Exchange, Message, Queue};

const MAX_RETRIES: usize = 100;
/// For declaring, copies, handlers' publishes, replies and the crash log.
const SHARED_CHANNELS: u32 = 5;

/// A queue, the router for its messages, and how they are handled.
#[must_use]
pub struct Subscription {
    pub(super) layout: Layout,
    pub(super) plan: Plan,
    pub(super) policy: Policy,
    pub(super) ordering: Ordering,
    pub(super) concurrency: u16,
    pub(super) priority: Option<i32>,
    pub(super) breaker: Option<(u32, Duration)>,
    pub(super) stall_after: Duration,
    prefetch: Option<u16>,
}

impl Subscription {
    /// Handles a queue, which the worker declares along with its retry and parking queues.
    ///
    /// An exclusive, auto-delete or expiring queue gets none of those. Its retries wait in this
    /// process, and a parking queue is declared only when a message is parked.
    pub fn new<S>(queue: Queue, router: Router<S>) -> Self {
        let delays = [1, 10, 60].map(Duration::from_secs).into();
        let plan = router.plan;
        #[cfg(feature = "rpc")]
        let plan = plan.answering_unknown_calls();
        Self {
            layout: Layout::new(queue, plan.bindings()),
            plan,
            policy: Policy { guarantee: Guarantee::default(), delays, is_endless: false },
            ordering: Ordering::default(),
            concurrency: 1,
            priority: None,
            breaker: None,
            stall_after: Duration::from_secs(60),
            prefetch: None,
        }
    }

    /// Sets how many messages, or batches, are handled at once. The default is 1.
    pub fn concurrency(mut self, handlers: u16) -> Self {
        self.concurrency = handlers.max(1);
        self
    }

    /// Sets how many messages are fetched ahead, those being handled included. The default is 20
    /// more than twice as many as can be handled at once.
    pub fn prefetch(mut self, messages: u16) -> Self {
        self.prefetch = Some(messages.max(1));
        self
    }

    /// Sets the consumer's rank. Workers of a lower one get messages only while the higher are busy.
    pub fn priority(mut self, priority: i32) -> Self {
        self.priority = Some(priority);
        self
    }

    /// Handles the messages with one key one at a time and in order, and other keys in parallel.
    /// A message whose key is `None` waits for no other. For a key that borrows from the message,
    /// see [`OrderKey`].
    ///
    /// A retry gives up its place, unless it is [in place](super::Failure::in_place): later
    /// messages with its key go ahead while it waits. For the order to hold across workers
    /// and lost links, use [`single_active_consumer`](Queue::single_active_consumer).
    pub fn order_by<K: Hash>(
        mut self,
        key: impl Fn(&Message) -> Option<K> + Send + Sync + 'static,
    ) -> Self {
        self.ordering.by_message = Some(Box::new(move |message| key(message).map(OrderKey::of)));
        self
    }

    /// As [`order_by`](Self::order_by), with a key from the decoded body. A handler that takes a `T`
    /// gets that very value, so the body is decoded once.
    ///
    /// Call it for each type on the queue, and equal keys keep their order across the types. A
    /// message of another type goes by `order_by`, or else by the first type that it decodes as.
    pub fn order_by_payload<T: Payload, K: Hash>(
        mut self,
        key: impl Fn(&T) -> Option<K> + Send + Sync + 'static,
    ) -> Self {
        let decode = move |message: &Message, settings: &Settings| {
            let payload = T::decode(message, settings).ok()?;
            Some((key(&payload).map(OrderKey::of), Some(Box::new(payload) as Box<dyn Any + Send>)))
        };
        self.ordering.by_payload.push((TypeId::of::<T>(), Box::new(decode)));
        self
    }

    /// Sets the guarantee. The default is at least once.
    pub fn guarantee(mut self, guarantee: Guarantee) -> Self {
        self.policy.guarantee = guarantee;
        self
    }

    /// Sets the wait before each retry, of up to 100. The default is 1 s, 10 s and 60 s; with none,
    /// a failure is parked at once. Each distinct delay is a queue in the broker.
    pub fn retry_after(mut self, delays: impl IntoIterator<Item = Duration>) -> Self {
        // The broker counts milliseconds, and a delay of zero would be a hot loop.
        let whole = |delay: Duration| delay.as_millis().clamp(1, u64::MAX.into()) as u64;
        let delays = delays.into_iter().take(MAX_RETRIES + 1);
        self.policy.delays = delays.map(whole).map(Duration::from_millis).collect();
        self
    }

    /// Repeats the last delay for as long as the handler fails, instead of parking the message.
    pub fn retry_forever(mut self) -> Self {
        self.policy.is_endless = true;
        self
    }

    /// Stops handling after this many `failures` in a row, and then tries one message after each
    /// `pause` until one succeeds.
    ///
    /// A message that is out of retries is then parked only if another has succeeded since its
    /// previous failure. Otherwise it is retried again, so an outage of a database parks nothing.
    /// It needs a schedule with at least one retry.
    pub fn circuit_breaker(mut self, failures: u32, pause: Duration) -> Self {
        self.breaker = Some((failures.max(1), pause));
        self
    }

    /// Sets how long a message may be in hand before the subscription reports a
    /// [stall](super::StallKind::Slow). The default is a minute. The handler is not stopped: for
    /// that, add a timeout [layer](Router::layer).
    pub fn stall_after(mut self, limit: Duration) -> Self {
        self.stall_after = limit;
        self
    }

    /// Adds a binding that no route makes, for the messages of a fallback or a batch handler.
    pub fn bind(mut self, exchange: &str, binding: impl Into<Binding>) -> Self {
        self.layout.bindings.push((exchange.to_owned(), binding.into()));
        self
    }

    /// Removes the binding of a route that is gone, since a binding outlives the program that made
    /// it. That of an event has the event's name as its key.
    pub fn unbind(mut self, exchange: &str, binding: impl Into<Binding>) -> Self {
        self.layout.former_bindings.push((exchange.to_owned(), binding.into()));
        self
    }

    /// Names the retry and parking queues `{prefix}.retry.1000ms`, `{prefix}.parked` and so on. The
    /// default is the queue's name. Use it to keep them out of a policy that matches the queue.
    pub fn queue_prefix(mut self, prefix: &str) -> Self {
        self.layout.prefix = Some(prefix.to_owned());
        self
    }

    /// Declares and binds nothing, for a user who may not configure. The queue, its bindings and its
    /// retry and parking queues must exist, as [`Worker::topology`](super::Worker::topology) gives them.
    /// `start` names one that is missing, if the user may look. Still describe the queue as it is.
    ///
    /// Crashes are counted in queues too, so a message that kills the process is then not parked.
    pub fn without_declaring(self) -> Self {
        self.limited_to(Access::Publish)
    }

    /// Needs nothing but the permission to read the queue. Retries wait in this process, and where it
    /// would park a message, it rejects it into the queue's own dead-letter exchange.
    ///
    /// **Without such an exchange, that drops the message.** An [audit](super::Worker::audit) checks
    /// for one. With no audit, `start` needs the queue to be described with
    /// [`dead_letter_to`](Queue::dead_letter_to), and can check only that the exchange exists.
    ///
    /// - The dead letter does not carry its error. That goes to the log and the `on_error` hook.
    /// - A waiting retry takes up a place of the prefetch, and starts again at attempt 1 after a
    ///   restart or a lost link.
    /// - Crashes are not counted and nothing is renewed. The queue's delivery limit dead-letters a
    ///   message that kills the process, along with those that were fetched ahead with it.
    /// - It cannot be at-most-once, and answering calls needs the permission to publish.
    pub fn read_only(self) -> Self {
        self.limited_to(Access::Read)
    }

    pub(super) fn limited_to(mut self, access: Access) -> Self {
        self.layout.access = self.layout.access.max(access);
        self
    }

    /// Whether it needs the default exchange.
    pub(super) fn publishes(&self) -> bool {
        self.layout.access != Access::Read || self.plan.has_calls()
    }

    pub(super) fn counts_crashes(&self) -> bool {
        self.layout.can_count_crashes() && self.policy.guarantee != Guarantee::AtMostOnce
    }

    /// Under at-most-once only a message with no route is retried, so those queues wait for one.
    pub(super) fn queued_delays(&self) -> &[Duration] {
        if self.policy.guarantee == Guarantee::AtMostOnce { &[] } else { &self.policy.delays }
    }

    /// How many messages can be in handlers at once.
    pub(super) fn places(&self) -> u16 {
        let batch = self.plan.batching.as_ref().map_or(1, |batching| batching.size);
        self.concurrency.saturating_mul(batch)
    }

    pub(super) fn effective_prefetch(&self) -> u16 {
        self.prefetch.unwrap_or(self.places().saturating_mul(2).saturating_add(20))
    }

    fn check(&self) -> Result<(), WorkerError> {
        let invalid =
            |fault| WorkerError::Invalid(format!("the queue {:?} {fault}", self.layout.name()));
        let fault =
            self.fault().map(str::to_owned).or_else(|| self.layout.fault(&self.policy.delays));
        fault.map(invalid).map_or(Ok(()), Err)
    }

    fn fault(&self) -> Option<&'static str> {
        let Policy { guarantee, delays, is_endless } = &self.policy;
        let retries = !delays.is_empty();
        Some(match &self.plan.batching {
            _ if delays.len() > MAX_RETRIES => "has more than 100 retries",
            _ if *guarantee == Guarantee::AtMostOnce && (*is_endless || self.breaker.is_some()) => {
                "is at-most-once, and retrying for ever or a circuit breaker needs retries"
            }
            _ if *guarantee == Guarantee::AtMostOnce && self.layout.access == Access::Read => {
                "is at-most-once and read-only, so a message that fails could not be kept"
            }
            _ if self.plan.has_two_senders() => {
                "has `only_from` twice on a route: add a route for each application"
            }
            _ if *is_endless && !retries => "is to retry for ever, and has no retries",
            _ if self.breaker.is_some() && !retries => "has a circuit breaker, which needs retries",
            Some(batching) if batching.size > self.effective_prefetch() => {
                "has a batch that is larger than its prefetch, and so could never fill"
            }
            Some(_) if self.plan.has_several_handlers() => {
                "has a batch handler beside another route"
            }
            _ => return None,
        })
    }
}

/// It fails for a subscription that cannot work. `access` is that to the exchanges.
pub(super) fn topology_of(
    exchanges: &[Exchange],
    subscriptions: &[Subscription],
    access: Access,
) -> Result<Topology, WorkerError> {
    let mut topology = Topology::default();
    topology.exchanges = exchanges.to_vec();
    topology.connections = 2;
    topology.channels = SHARED_CHANNELS.saturating_add(subscriptions.len() as u32);
    for exchange in exchanges.iter().filter(|_| access == Access::Declare) {
        topology.allow_declaring_exchange(exchange);
    }
    for it in subscriptions {
        it.check()?;
        it.layout.describe(it.queued_delays(), it.counts_crashes(), &mut topology);
        if it.publishes() {
            topology.allow(Permission::Write, "");
        }
    }
    Ok(topology)
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").field("queue", &self.layout.name()).finish_non_exhaustive()
    }
}
