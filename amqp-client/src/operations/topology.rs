//! What a program needs from a broker, as a value.

use std::collections::BTreeSet;

use crate::protocol::{exchange, queue};
use crate::{Binding, Exchange, Queue};

/// What a worker or a delayed publisher needs from a broker. Getting it takes no connection.
///
/// ```
/// # fn main() -> Result<(), amqp_client::BoxError> {
/// use amqp_client::operations::Permission;
/// use amqp_client::worker::{Request, Router, Subscription, Worker};
/// use amqp_client::Queue;
///
/// let router = Router::new(()).topic("orders", "order.*", async |_: Request, ()| Ok(()));
/// let worker = Worker::unconnected()
///     .subscribe(Subscription::new(Queue::quorum("billing"), router))
///     .without_declaring();
/// let topology = worker.topology()?.publishing_to("invoices");
/// assert_eq!(topology.pattern(Permission::Write), r"^(amq\.default|invoices)$");
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
#[must_use]
pub struct Topology {
    /// The exchanges that the program describes. It may bind to others too.
    pub exchanges: Vec<Exchange>,
    /// Its queues, but for the exclusive ones, which nobody else can make.
    pub queues: Vec<NeededQueue>,
    /// The most connections that one process has open for it.
    pub connections: u32,
    /// The most channels that one process has open for it, over all connections.
    pub channels: u32,
    /// Each with a regular expression.
    permissions: BTreeSet<(Permission, String)>,
}

/// A queue of a [`Topology`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NeededQueue {
    /// As the program would declare it.
    pub queue: Queue,
    /// What it is for.
    pub role: QueueRole,
    /// Each with its exchange.
    pub bindings: Vec<(String, Binding)>,
}

/// What a queue is for, which says what it must never do to a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum QueueRole {
    /// A worker consumes it.
    Work,
    /// A worker consumes it, and gives up by rejecting into its dead-letter exchange.
    ReadOnly,
    /// A worker's retries wait in it.
    Retry,
    /// A worker's failed messages stay in it.
    Parking,
    /// Delayed messages wait in it.
    Delay,
}

/// One of the three patterns that RabbitMQ gives a user in a vhost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Permission {
    /// To declare and delete.
    Configure,
    /// To publish to an exchange, and to bind a queue.
    Write,
    /// To consume a queue, and to bind to an exchange.
    Read,
}

impl NeededQueue {
    /// One with no bindings.
    pub fn new(queue: Queue, role: QueueRole) -> Self {
        Self { queue, role, bindings: Vec::new() }
    }
}

impl Topology {
    /// Adds what another part of the same process needs. The two can share a connection.
    pub fn merge(mut self, other: Self) -> Self {
        self.exchanges.extend(other.exchanges);
        self.queues.extend(other.queues);
        self.permissions.extend(other.permissions);
        self.connections = self.connections.max(other.connections);
        self.channels = self.channels.saturating_add(other.channels);
        self
    }

    /// Adds the permission for an exchange that your handlers publish to, which no worker can know.
    pub fn publishing_to(mut self, exchange: &str) -> Self {
        self.allow(Permission::Write, exchange);
        self
    }

    /// The narrowest pattern that the program runs with.
    pub fn pattern(&self, permission: Permission) -> String {
        let granted = self.permissions.iter().filter(|(it, _)| *it == permission);
        match granted.map(|(_, pattern)| pattern.as_str()).collect::<Vec<_>>() {
            none if none.is_empty() => "^$".into(),
            patterns => format!("^({})$", patterns.join("|")),
        }
    }

    pub(crate) fn allow(&mut self, permission: Permission, name: &str) {
        self.allow_all(permission, if name.is_empty() { "amq.default" } else { name }, "");
    }

    /// `rest` is a regular expression.
    pub(crate) fn allow_all(&mut self, permission: Permission, start: &str, rest: &str) {
        let mut pattern = String::new();
        for character in start.chars() {
            if r"\.+*?()|[]{}^$".contains(character) {
                pattern.push('\\');
            }
            pattern.push(character);
        }
        self.permissions.insert((permission, pattern + rest));
    }

    pub(crate) fn allow_declaring(&mut self, queue: &Queue) {
        self.allow(Permission::Configure, queue.name());
        let arguments = queue::Declare::from(queue.clone()).arguments;
        self.allow_passing_on(queue.name(), arguments.get_str("x-dead-letter-exchange"));
    }

    #[cfg_attr(not(feature = "worker"), allow(dead_code))]
    pub(crate) fn allow_declaring_exchange(&mut self, exchange: &Exchange) {
        self.allow(Permission::Configure, exchange.name());
        let arguments = exchange::Declare::from(exchange.clone()).arguments;
        self.allow_passing_on(exchange.name(), arguments.get_str("alternate-exchange"));
    }

    /// RabbitMQ checks that whoever declares this could move the messages by hand.
    fn allow_passing_on(&mut self, from: &str, exchange: Option<&str>) {
        if let Some(exchange) = exchange {
            self.allow(Permission::Read, from);
            self.allow(Permission::Write, exchange);
        }
    }
}
