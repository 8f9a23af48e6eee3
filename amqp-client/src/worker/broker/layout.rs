//! The queues and bindings that a subscription asks for, before any connection is made.

use std::time::Duration;

use crate::operations::{NeededQueue, Permission, QueueFacts, QueueRole, QueueType, Topology};
use crate::protocol::queue::Declare;
use crate::{Binding, Connection, DeadLetterStrategy, Queue};

const MAX_NAME: usize = 255;

#[derive(Clone)]
pub(in crate::worker) struct Layout {
    pub(super) queue: Queue,
    declaration: Declare<'static>,
    pub bindings: Vec<(String, Binding)>,
    pub former_bindings: Vec<(String, Binding)>,
    pub prefix: Option<String>,
    pub access: Access,
}

/// What the worker may do in the broker.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::worker) enum Access {
    Declare,
    /// It uses the queues that it finds.
    Publish,
    Read,
}

/// Where a copy of a message goes.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::worker) enum Destination {
    Retry(Duration),
    Parking,
    /// The end of the subscription's own queue.
    Work,
}

impl Layout {
    pub fn new(queue: Queue, bindings: Vec<(String, Binding)>) -> Self {
        let (declaration, former_bindings) = (queue.clone().into(), Vec::new());
        Self {
            queue,
            declaration,
            bindings,
            former_bindings,
            prefix: None,
            access: Access::Declare,
        }
    }

    pub fn name(&self) -> &str {
        self.queue.name()
    }

    /// It goes when its consumers or its connection do.
    pub fn is_temporary(&self) -> bool {
        self.is_always_classic() || self.declaration.arguments.get("x-expires").is_some()
    }

    /// No other type can be exclusive or auto-delete, whatever the vhost's default is.
    pub(super) fn is_always_classic(&self) -> bool {
        self.declaration.exclusive || self.declaration.auto_delete
    }

    /// Whether its retry and parking queues are there from the start. If not, retries wait in memory.
    pub fn has_side_queues(&self) -> bool {
        !self.is_temporary() && self.access != Access::Read
    }

    pub fn has_single_active_consumer(&self) -> bool {
        self.declaration.arguments.get_bool("x-single-active-consumer") == Some(true)
    }

    pub fn consumer_timeout(&self) -> Duration {
        let declared = self.declaration.arguments.get_i64("x-consumer-timeout");
        declared.map_or(Duration::MAX, |millis| Duration::from_millis(millis.unsigned_abs()))
    }

    pub(super) fn dead_letter_exchange(&self) -> Option<&str> {
        self.declaration.arguments.get_str("x-dead-letter-exchange")
    }

    /// A crash takes an exclusive queue's messages with it.
    pub fn can_count_crashes(&self) -> bool {
        self.access == Access::Declare && !self.declaration.exclusive
    }

    /// What its declaration shows. A broker can be set to take "classic" for a quorum queue, so only
    /// "quorum" is believed.
    pub fn facts(&self, connection: &Connection) -> QueueFacts {
        let classic = self.is_always_classic().then_some(QueueType::Classic);
        let on_this_broker = QueueFacts::on(connection);
        let quorum = self.is_quorum().then_some(QueueType::Quorum);
        QueueFacts {
            queue_type: on_this_broker.queue_type.or(quorum).or(classic),
            arguments: Some(self.declaration.arguments.clone()),
            ..on_this_broker
        }
    }

    /// `delays` are those that have a queue.
    pub fn fault(&self, delays: &[Duration]) -> Option<String> {
        let overflow = self.declaration.arguments.get_str("x-overflow");
        let may_refuse_retries =
            !delays.is_empty() && overflow.is_some_and(|how| how != "drop-head");
        let fault = match self.queue_type() {
            _ if self.name().is_empty()
                && !(self.is_temporary() && self.access == Access::Declare) =>
            {
                "needs a name, for its retries to come back to"
            }
            _ if self.bindings.iter().any(|binding| self.former_bindings.contains(binding)) => {
                "is to be unbound from what one of its routes binds"
            }
            Some("stream") => "is a stream, where a retry would reach every reader",
            None | Some("classic") if may_refuse_retries && self.has_side_queues() => {
                "would lose the retries that come back while it is full: make it a quorum queue"
            }
            _ => return self.fault_of_length(delays),
        };
        Some(fault.to_owned())
    }

    fn fault_of_length(&self, delays: &[Duration]) -> Option<String> {
        let endings = self.side_queues(delays).into_iter().map(|to| self.name_of("", to));
        let ending = endings.max_by_key(String::len).unwrap_or_default();
        let (prefix, most) = (self.prefix_for(self.name()), MAX_NAME - ending.len());
        if self.name().len() > MAX_NAME {
            return Some(format!(
                "has a name of {} bytes, and can have {MAX_NAME}",
                self.name().len()
            ));
        }
        let what = if self.prefix.is_some() { "a queue_prefix" } else { "a name" };
        (prefix.len() > most).then(|| {
            format!(
                "has {what} of {} bytes, and can have {most}, to leave room for {ending:?}. \
                Shorten it, or set a shorter `queue_prefix`",
                prefix.len()
            )
        })
    }

    /// What the names of the other queues begin with. `name` is the queue's, once the broker has said.
    pub fn prefix_for(&self, name: &str) -> String {
        self.prefix.clone().unwrap_or_else(|| default_prefix(name).to_owned())
    }

    pub(super) fn side_queues(&self, delays: &[Duration]) -> Vec<Destination> {
        let mut delays = delays.to_vec();
        delays.sort();
        delays.dedup();
        let all = delays.into_iter().map(Destination::Retry).chain([Destination::Parking]);
        all.filter(|_| self.has_side_queues()).collect()
    }

    pub(super) fn name_of(&self, prefix: &str, to: Destination) -> String {
        match to {
            Destination::Retry(delay) => format!("{prefix}.retry.{}ms", delay.as_millis()),
            Destination::Parking => parking_name(prefix),
            Destination::Work => self.name().to_owned(),
        }
    }

    /// Beside a queue that is not declared as a quorum queue, these name no type.
    pub(super) fn queue_for(&self, prefix: &str, to: Destination) -> Queue {
        let name = self.name_of(prefix, to);
        let queue = if self.is_quorum() { Queue::quorum(&name) } else { Queue::classic(&name) };
        match to {
            Destination::Work => self.queue.clone(),
            Destination::Parking if self.is_quorum() => unlimited(queue),
            Destination::Parking => queue,
            Destination::Retry(delay) => {
                let queue = match self.is_quorum() {
                    true => queue.dead_letter_strategy(DeadLetterStrategy::AtLeastOnce),
                    false => queue,
                };
                queue.message_ttl(delay).dead_letter_to("").dead_letter_key(self.name())
            }
        }
    }

    /// Adds its queues, and the permissions to use them.
    pub fn describe(&self, delays: &[Duration], counts_crashes: bool, topology: &mut Topology) {
        let prefix = self.prefix_for(self.name());
        let role = if self.access == Access::Read { QueueRole::ReadOnly } else { QueueRole::Work };
        if !self.declaration.exclusive {
            let bindings = self.bindings.clone();
            topology.queues.push(NeededQueue { queue: self.queue.clone(), role, bindings });
        }
        for to in self.side_queues(delays) {
            let queue = self.queue_for(&prefix, to);
            if self.access == Access::Declare {
                topology.allow_declaring(&queue);
            }
            topology.queues.push(match to {
                Destination::Retry(_) => NeededQueue::new(queue, QueueRole::Retry),
                _ if self.is_quorum() => NeededQueue::new(queue, QueueRole::Parking),
                // With no type, it could get the default delivery limit of a quorum queue.
                _ => NeededQueue::new(classic(queue), QueueRole::Parking),
            });
        }
        self.describe_permissions(&prefix, counts_crashes, topology);
    }

    fn describe_permissions(&self, prefix: &str, counts_crashes: bool, topology: &mut Topology) {
        use Permission::*;
        let (name, rest) =
            if self.name().is_empty() { ("amq.gen", ".*") } else { (self.name(), "") };
        topology.allow_all(Read, name, rest);
        if self.access != Access::Declare {
            return;
        }
        topology.allow_all(Configure, name, rest);
        if let Some(exchange) = self.dead_letter_exchange() {
            topology.allow(Write, exchange);
        }
        for (exchange, _) in self.bindings.iter().chain(&self.former_bindings) {
            topology.allow_all(Write, name, rest);
            topology.allow(Read, exchange);
        }
        let (prefix, rest) = if prefix.is_empty() { ("gen", rest) } else { (prefix, "") };
        if self.is_temporary() {
            topology.allow_all(Configure, prefix, &format!(r"{rest}\.parked"));
        }
        for permission in [Configure, Read].into_iter().filter(|_| counts_crashes) {
            topology.allow_all(permission, prefix, r"\.crashes(\..*)?");
        }
    }

    pub(super) fn is_quorum(&self) -> bool {
        self.queue_type() == Some("quorum")
    }

    fn queue_type(&self) -> Option<&str> {
        self.declaration.arguments.get_str("x-queue-type")
    }
}

/// Only the broker may begin a name with `amq.`.
pub(super) fn default_prefix(queue: &str) -> &str {
    queue.strip_prefix("amq.").unwrap_or(queue)
}

pub(super) fn parking_name(prefix: &str) -> String {
    format!("{prefix}.parked")
}

pub(super) fn unlimited(parking: Queue) -> Queue {
    parking.delivery_limit(i32::MAX as u32)
}

pub(super) fn classic(queue: Queue) -> Queue {
    queue.argument("x-queue-type", "classic")
}
