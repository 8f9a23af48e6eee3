use std::time::Duration;

use amqp_protocol::{FieldValue, queue};

use super::signed;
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

impl Queue {
    /// A durable queue on one node.
    ///
    /// It sends no `x-queue-type`, so it matches a queue that another client declared with none.
    /// In a virtual host with another default type, set that [`argument`](Self::argument).
    pub fn classic(name: &str) -> Self {
        Self(queue::Declare { queue: name.to_owned().into(), durable: true, ..Default::default() })
    }

    /// A durable queue replicated over the cluster.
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
    /// RabbitMQ 4.3 denies this by default.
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

    /// Has a quorum queue drop or dead-letter a message after this many redeliveries.
    pub fn delivery_limit(self, redeliveries: u32) -> Self {
        self.argument("x-delivery-limit", i64::from(redeliveries))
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
