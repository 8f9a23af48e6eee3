//! Publishing after a fixed delay, with no broker plugin. Needs the `delay` feature.
//!
//! ```
//! # async fn example(connection: amqp_client::Connection) -> amqp_client::Result<()> {
//! use std::time::Duration;
//! use amqp_client::delay::DelayedPublisher;
//!
//! let hour = Duration::from_secs(3600);
//! let reminders = DelayedPublisher::new(&connection, "orders", "order.unpaid", hour).await?;
//! reminders.publish("order 42").await?;
//! # Ok(()) }
//! ```

use std::time::Duration;

use crate::operations::{NeededQueue, Permission, QueueRole, Topology};
use crate::{
    Connection, DeadLetterStrategy, Error, ErrorKind, Message, Publisher, Queue, Result, context,
};

const MAX_NAME: usize = 255;

/// Publishes to one exchange with one routing key, after one delay. Clones share a channel.
///
/// The messages wait in a quorum queue, which keeps each until some queue has taken it. Every
/// destination has its own, since messages that nothing takes would hold up all others in it.
#[derive(Clone, Debug)]
pub struct DelayedPublisher {
    publisher: Publisher,
    queue: Queue,
}

impl DelayedPublisher {
    /// Declares the queue where the messages wait. The exchange need not exist yet. The delay is
    /// rounded up to a millisecond, and RabbitMQ allows ten years.
    ///
    /// Cancel-safe: nothing is left open if the future is dropped, though the queue may stay.
    pub async fn new(
        connection: &Connection,
        exchange: &str,
        routing_key: &str,
        delay: Duration,
    ) -> Result<Self> {
        let queue = queue_for(exchange, routing_key, delay)?;
        let publisher = connection.publisher().reopen().await?;
        publisher.declare_queue(queue.clone()).await?;
        Ok(Self { publisher, queue })
    }

    /// What [`new`](Self::new) needs from the broker, with the same arguments. It takes no connection.
    pub fn topology(exchange: &str, routing_key: &str, delay: Duration) -> Result<Topology> {
        let (queue, mut topology) = (queue_for(exchange, routing_key, delay)?, Topology::default());
        topology.allow_declaring(&queue);
        topology.allow(Permission::Write, "");
        topology.queues.push(NeededQueue::new(queue, QueueRole::Delay));
        (topology.connections, topology.channels) = (1, 1);
        Ok(topology)
    }

    /// The name of the queue where the messages wait.
    pub fn queue(&self) -> &str {
        self.queue.name()
    }

    /// Makes a message persistent, and returns once the broker has it. The delay starts then.
    ///
    /// It refuses a message with a TTL, `CC` or `BCC`, which would act during the wait.
    ///
    /// Cancel-safe: the message is sent whole or not at all.
    pub async fn publish(&self, message: impl Into<Message>) -> Result<()> {
        let message = prepare(message.into())?;
        match context::publish(&self.publisher, "", self.queue(), message.clone()).await {
            Err(error) if error.kind() == ErrorKind::Returned => {
                self.publisher.declare_queue(self.queue.clone()).await?;
                context::publish(&self.publisher, "", self.queue(), message).await
            }
            outcome => outcome,
        }
    }
}

fn queue_for(exchange: &str, routing_key: &str, delay: Duration) -> Result<Queue> {
    let start = format!("delay.{}ms.", delay.as_nanos().div_ceil(1_000_000));
    let destination = format!("{}:{}", escape(exchange), escape(routing_key));
    if start.len() + destination.len() > MAX_NAME {
        let (size, most) = (destination.len() - 1, MAX_NAME - start.len() - 1);
        let text = format!(
            "the exchange {exchange:?} and the key {routing_key:?} take {size} bytes in the name \
            of their delay queue, and can have {most} together"
        );
        return Err(Error::new(ErrorKind::InvalidArgument, text));
    }
    Ok(Queue::quorum(&(start + &destination))
        .message_ttl(delay)
        .dead_letter_to(exchange)
        .dead_letter_key(routing_key)
        .dead_letter_strategy(DeadLetterStrategy::AtLeastOnce))
}

fn prepare(mut message: Message) -> Result<Message> {
    let refuse = |what| {
        Error::new(ErrorKind::InvalidArgument, format!("a delayed message cannot have {what}"))
    };
    if message.properties_error().is_some() {
        return Err(refuse("properties that cannot be read"));
    }
    let properties = message.properties_mut();
    if properties.expiration.is_some() {
        return Err(refuse("a TTL, which would cut its wait short"));
    }
    if let Some(headers) = &mut properties.headers {
        if headers.get("CC").is_some() || headers.get("BCC").is_some() {
            return Err(refuse("CC or BCC, which would route it at once"));
        }
        // The broker would take one that has waited before for a loop, and never deliver it.
        headers.remove("x-death");
    }
    Ok(message.persistent().mandatory())
}

/// No two destinations may share a name, and RabbitMQ takes line ends out of one.
fn escape(part: &str) -> String {
    crate::percent::encode(part, |byte| b"%:\r\n".contains(&byte))
}
