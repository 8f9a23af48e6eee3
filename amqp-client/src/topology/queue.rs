use std::time::Duration;

use amqp_protocol::{FieldValue, queue};

use super::{DeadLetterStrategy, DelayedRetry, LeaderLocator, Overflow, signed};
use crate::message::millis;

/// A queue to declare. It is durable or exclusive, the two forms that every RabbitMQ allows.
///
/// ```
/// use amqp_client::{Overflow, Queue};
///
/// let billing = Queue::quorum("billing")
///     .max_length(100_000)
///     .overflow(Overflow::RejectPublish)
///     .dead_letter_to("orders.dead");
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Queue(queue::Declare<'static>);

impl Queue {
    /// A durable queue on one node.
    ///
    /// It sends no `x-queue-type`, so it matches a queue that another client declared with none.
    /// In a virtual host with another default type, set that [`argument`](Self::argument).
    pub fn classic(name: &str) -> Self {
        Self(queue::Declare { queue: name.to_owned().into(), durable: true, ..Default::default() })
    }

    /// A durable queue replicated over the cluster.
    ///
    /// From RabbitMQ 4.0 on, it **drops** a message after 20 redeliveries, and each lost link counts
    /// as one for all that was prefetched. To keep those messages, set
    /// [`dead_letter_to`](Self::dead_letter_to) or
    /// [`unlimited_deliveries`](Self::unlimited_deliveries).
    pub fn quorum(name: &str) -> Self {
        Self::classic(name).argument("x-queue-type", "quorum")
    }

    /// A replicated log that consumers read from an [offset](crate::StreamOffset) without
    /// removing anything.
    pub fn stream(name: &str) -> Self {
        Self::classic(name).argument("x-queue-type", "stream")
    }

    /// A queue that only this connection can use, and that ends with it.
    pub fn exclusive(name: &str) -> Self {
        Self(queue::Declare { durable: false, exclusive: true, ..Self::classic(name).0 })
    }

    /// An exclusive queue that the broker names, anew after each reconnect.
    pub fn server_named() -> Self {
        Self::exclusive("")
    }

    /// The queue's name, which is empty if the broker is to pick it.
    pub fn name(&self) -> &str {
        self.0.queue.to_str().unwrap_or_default()
    }

    /// Lets the queue vanish when the broker restarts, to match a queue declared so elsewhere.
    /// RabbitMQ has deprecated this, and may be set to deny it.
    pub fn transient(mut self) -> Self {
        self.0.durable = false;
        self
    }

    /// Deletes the queue when its last consumer leaves.
    pub fn auto_delete(mut self) -> Self {
        self.0.auto_delete = true;
        self
    }

    /// Expires messages that have waited this long.
    pub fn message_ttl(self, ttl: Duration) -> Self {
        self.argument("x-message-ttl", millis(ttl))
    }

    /// Deletes the queue once it has gone unused for this long.
    pub fn expires_after(self, idle: Duration) -> Self {
        self.argument("x-expires", millis(idle))
    }

    /// Limits how many messages may wait.
    pub fn max_length(self, messages: u64) -> Self {
        self.argument("x-max-length", signed(messages))
    }

    /// Limits the total size of the bodies that wait.
    pub fn max_length_bytes(self, bytes: u64) -> Self {
        self.argument("x-max-length-bytes", signed(bytes))
    }

    /// Says what happens at those limits.
    pub fn overflow(self, overflow: Overflow) -> Self {
        let value = match overflow {
            Overflow::DropHead => "drop-head",
            Overflow::RejectPublish => "reject-publish",
            Overflow::RejectPublishDeadLetter => "reject-publish-dlx",
        };
        self.argument("x-overflow", value)
    }

    /// Makes a classic queue deliver by priority, from 0 up to this one.
    pub fn max_priority(self, priority: u8) -> Self {
        self.argument("x-max-priority", i32::from(priority))
    }

    /// Sends rejected, expired and overflowing messages to this exchange.
    pub fn dead_letter_to(self, exchange: &str) -> Self {
        self.argument("x-dead-letter-exchange", exchange)
    }

    /// Gives dead-lettered messages this routing key instead of their own.
    pub fn dead_letter_key(self, routing_key: &str) -> Self {
        self.argument("x-dead-letter-routing-key", routing_key)
    }

    /// Says how much care a quorum queue takes over its dead letters.
    ///
    /// RabbitMQ ignores `AtLeastOnce` unless the [`overflow`](Self::overflow) is `RejectPublish`, so
    /// this sets that too, if none is set.
    pub fn dead_letter_strategy(self, strategy: DeadLetterStrategy) -> Self {
        let (value, queue) = match strategy {
            DeadLetterStrategy::AtMostOnce => ("at-most-once", self),
            DeadLetterStrategy::AtLeastOnce if self.0.arguments.get("x-overflow").is_none() => {
                ("at-least-once", self.overflow(Overflow::RejectPublish))
            }
            DeadLetterStrategy::AtLeastOnce => ("at-least-once", self),
        };
        queue.argument("x-dead-letter-strategy", value)
    }

    /// Has a quorum queue drop or dead-letter a message after this many redeliveries. The default is
    /// 20 from RabbitMQ 4.0 on, and no limit before.
    pub fn delivery_limit(self, redeliveries: u32) -> Self {
        self.argument("x-delivery-limit", i64::from(redeliveries))
    }

    /// Has a quorum queue deliver a message again for as long as it is put back.
    ///
    /// It sets a limit that cannot be reached, 2^53 - 1, which means the same on every version.
    /// RabbitMQ 4's own word for no limit is -1, and 3.10 reads that as "never redeliver". To match
    /// a queue that was declared with -1, set that [`argument`](Self::argument).
    pub fn unlimited_deliveries(self) -> Self {
        self.argument("x-delivery-limit", (1i64 << 53) - 1)
    }

    /// Has a quorum queue take back a delivery that stays unsettled for this long, and end its
    /// consumer with [`AckTimeout`](crate::ErrorKind::AckTimeout). The default is 30 minutes.
    ///
    /// RabbitMQ 3.12 to 4.2 check it only once a minute, and older versions ignore it.
    pub fn consumer_timeout(self, timeout: Duration) -> Self {
        self.argument("x-consumer-timeout", millis(timeout))
    }

    /// Has a quorum queue wait before it delivers a message again. RabbitMQ ignores it before 4.3.
    pub fn delayed_retry(mut self, retry: DelayedRetry) -> Self {
        self.0.arguments.remove("x-delayed-retry-max");
        if let Some(longest) = retry.longest {
            self = self.argument("x-delayed-retry-max", millis(longest));
        }
        self.argument("x-delayed-retry-type", retry.kind)
            .argument("x-delayed-retry-min", millis(retry.step))
    }

    /// Sets how many nodes a new quorum queue or stream is replicated on, if there are that many.
    pub fn initial_group_size(self, members: u16) -> Self {
        let is_stream = self.0.arguments.get_str("x-queue-type") == Some("stream");
        let name = if is_stream { "x-initial-cluster-size" } else { "x-quorum-initial-group-size" };
        self.argument(name, i32::from(members))
    }

    /// Says which node leads the queue at first. RabbitMQ 3.10 refuses it for a classic queue.
    pub fn leader_locator(self, locator: LeaderLocator) -> Self {
        let value = match locator {
            LeaderLocator::ClientLocal => "client-local",
            LeaderLocator::Balanced => "balanced",
        };
        self.argument("x-queue-leader-locator", value)
    }

    /// Has a stream discard a segment once its newest message is this old, rounded up to a second.
    /// The stream looks when it starts a new segment, and always keeps the latest.
    pub fn max_age(self, age: Duration) -> Self {
        self.argument("x-max-age", format!("{}s", millis(age).unsigned_abs().div_ceil(1000).max(1)))
    }

    /// Sets the size of a stream's files, which is the unit that it discards. The default is 500 MB.
    pub fn max_segment_bytes(self, bytes: u64) -> Self {
        self.argument("x-stream-max-segment-size-bytes", signed(bytes))
    }

    /// Sets the size of the Bloom filter that a stream keeps for
    /// [`stream_filter`](crate::Consume::stream_filter), from 16, the default, to 255 bytes.
    pub fn filter_bytes(self, bytes: u8) -> Self {
        self.argument("x-stream-filter-size-bytes", i32::from(bytes))
    }

    /// Delivers to one consumer at a time, and keeps the others as stand-ins.
    pub fn single_active_consumer(self) -> Self {
        self.argument("x-single-active-consumer", true)
    }

    /// Sets an argument that has no setter of its own.
    pub fn argument<'v>(mut self, name: &str, value: impl Into<FieldValue<'v>>) -> Self {
        self.0.arguments.insert(name, value);
        self
    }
}

/// For [`Channel::send`](crate::Channel::send).
impl From<Queue> for queue::Declare<'static> {
    fn from(queue: Queue) -> Self {
        queue.0
    }
}
