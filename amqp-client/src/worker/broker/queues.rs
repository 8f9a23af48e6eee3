//! A subscription's queue, its bindings, and the queues where its failed messages wait.

use std::time::Duration;

use crate::protocol::queue::Declare;
use crate::{
    Binding, Connection, DeadLetterStrategy, DeclaredQueue, DeleteIf, Queue, QueueName, ReplyCode,
    Result, TopologyItem,
};

/// That of a quorum queue from RabbitMQ 4.0 on.
pub(super) const DEFAULT_DELIVERY_LIMIT: u64 = 20;

/// What a subscription asks for.
pub(in crate::worker) struct Topology {
    queue: Queue,
    declaration: Declare<'static>,
    pub bindings: Vec<(String, Binding)>,
    pub former_bindings: Vec<(String, Binding)>,
    pub prefix: Option<String>,
    pub is_declared_by_us: bool,
}

/// A [`Topology`] that is in place.
pub(in crate::worker) struct Queues {
    pub topology: Topology,
    /// What the names of the retry and parking queues begin with.
    pub prefix: String,
    delays: Vec<Duration>,
    declared: Option<DeclaredQueue>,
    /// A queue that names no type may become a quorum queue here.
    may_default_to_quorum: bool,
}

/// Where a copy of a message goes.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::worker) enum Destination {
    Retry(Duration),
    Parking,
    /// The end of the subscription's own queue.
    Work,
}

impl Topology {
    pub fn new(queue: Queue, bindings: Vec<(String, Binding)>) -> Self {
        let (declaration, former_bindings) = (queue.clone().into(), Vec::new());
        Self {
            queue,
            declaration,
            bindings,
            former_bindings,
            prefix: None,
            is_declared_by_us: true,
        }
    }

    pub fn name(&self) -> &str {
        self.queue.name()
    }

    /// It goes when its consumers or its connection do.
    pub fn is_temporary(&self) -> bool {
        let Declare { exclusive, auto_delete, arguments, .. } = &self.declaration;
        *exclusive || *auto_delete || arguments.get("x-expires").is_some()
    }

    pub fn has_single_active_consumer(&self) -> bool {
        self.declaration.arguments.get_bool("x-single-active-consumer") == Some(true)
    }

    /// It matters only for messages with a delivery count, which only a quorum queue gives them.
    pub fn delivery_limit(&self) -> Option<u64> {
        let declared = self.declaration.arguments.get_i64("x-delivery-limit");
        declared.map_or(Some(DEFAULT_DELIVERY_LIMIT), |limit| limit.try_into().ok())
    }

    pub fn consumer_timeout(&self) -> Duration {
        let declared = self.declaration.arguments.get_i64("x-consumer-timeout");
        declared.map_or(Duration::MAX, |millis| Duration::from_millis(millis.unsigned_abs()))
    }

    /// A crash takes an exclusive queue's messages with it.
    pub fn can_count_crashes(&self) -> bool {
        self.is_declared_by_us && !self.declaration.exclusive
    }

    pub fn fault(&self, has_retries: bool) -> Option<&'static str> {
        let overflow = self.declaration.arguments.get_str("x-overflow");
        let may_refuse_retries = has_retries && overflow.is_some_and(|how| how != "drop-head");
        Some(match self.queue_type() {
            _ if self.name().is_empty() && !(self.is_temporary() && self.is_declared_by_us) => {
                "needs a name, for its retries to come back to"
            }
            _ if self.bindings.iter().any(|binding| self.former_bindings.contains(binding)) => {
                "is to be unbound from what one of its routes binds"
            }
            Some("stream") => "is a stream, where a retry would reach every reader",
            None | Some("classic") if may_refuse_retries && !self.is_temporary() => {
                "would lose the retries that come back while it is full: make it a quorum queue"
            }
            _ => return None,
        })
    }

    pub fn is_quorum(&self) -> bool {
        self.queue_type() == Some("quorum")
    }

    fn queue_type(&self) -> Option<&str> {
        self.declaration.arguments.get_str("x-queue-type")
    }
}

impl Queues {
    pub async fn declare(
        topology: Topology,
        mut delays: Vec<Duration>,
        connection: &Connection,
    ) -> Result<Self> {
        delays.sort();
        delays.dedup();
        let mut declared = None;
        if topology.is_declared_by_us {
            declared =
                Some(connection.channel().await?.declare_queue(topology.queue.clone()).await?);
        }
        let name = declared.as_ref().map_or(topology.name().to_owned(), DeclaredQueue::name);
        let prefix = topology.prefix.clone().unwrap_or_else(|| default_prefix(&name).to_owned());
        let mut queues = Self { topology, prefix, delays, declared, may_default_to_quorum: false };
        queues.may_default_to_quorum = queues.probe_default_type(connection).await?;
        queues.declare_the_rest(connection).await?;
        Ok(queues)
    }

    pub async fn declare_again(&self, connection: &Connection) -> Result<()> {
        if self.topology.is_declared_by_us && !self.topology.name().is_empty() {
            connection.channel().await?.declare_queue(self.topology.queue.clone()).await?;
        }
        self.declare_the_rest(connection).await
    }

    async fn declare_the_rest(&self, connection: &Connection) -> Result<()> {
        if !self.topology.is_declared_by_us {
            return Ok(());
        }
        self.bind(connection).await?;
        let channel = connection.channel().await?;
        for (exchange, binding) in &self.topology.former_bindings {
            channel.unbind_queue(self.handle(), exchange, binding.clone()).await?;
        }
        if self.topology.is_temporary() {
            return Ok(());
        }
        for delay in &self.delays {
            channel.declare_queue(self.queue(Destination::Retry(*delay))).await?;
        }
        self.declare_parking(connection).await
    }

    pub async fn bind(&self, connection: &Connection) -> Result<()> {
        if !self.topology.is_declared_by_us || self.topology.bindings.is_empty() {
            return Ok(());
        }
        let channel = connection.channel().await?;
        for (exchange, binding) in &self.topology.bindings {
            channel.bind_queue(self.handle(), exchange, binding.clone()).await?;
        }
        Ok(())
    }

    /// The subscription's own queue is left to recovery, which knows its bindings too.
    pub fn may_declare(&self, to: Destination) -> bool {
        self.topology.is_declared_by_us && to != Destination::Work
    }

    /// Declares a queue that a copy did not find.
    pub async fn declare_missing(&self, to: Destination, spare: &Connection) -> Result<()> {
        match to {
            Destination::Parking => self.declare_parking(spare).await?,
            _ => drop(spare.channel().await?.declare_queue(self.queue(to)).await?),
        }
        spare.forget(&TopologyItem::Queue(self.name_of(to)));
        Ok(())
    }

    /// One that becomes a quorum queue unasked would drop a message after 20 looks at it. The broker
    /// refuses the limit for a classic queue, and for one that exists without it.
    async fn declare_parking(&self, connection: &Connection) -> Result<()> {
        let plain = self.queue(Destination::Parking);
        if self.may_default_to_quorum && accepts(connection, unlimited(plain.clone())).await? {
            return Ok(());
        }
        connection.channel().await?.declare_queue(plain).await.map(drop)
    }

    /// Declares a queue of ours that names no type again as a classic one, which costs no error in
    /// the broker's log where it is one.
    async fn probe_default_type(&self, connection: &Connection) -> Result<bool> {
        let about = connection.server_info().properties;
        let has_default_limit = about.get_str("product") == Some("RabbitMQ")
            && about.get_str("version").is_some_and(|version| !version.starts_with("3."));
        let Topology { queue, is_declared_by_us, .. } = &self.topology;
        if !has_default_limit || !is_declared_by_us || self.topology.is_quorum() {
            return Ok(false);
        }
        let untyped = match (self.topology.queue_type(), self.delays.first()) {
            _ if self.topology.is_temporary() => return Ok(true),
            (None, _) => queue.clone(),
            (Some(_), Some(delay)) => self.queue(Destination::Retry(*delay)),
            (Some(_), None) => return Ok(true),
        };
        connection.channel().await?.declare_queue(untyped.clone()).await?;
        Ok(!accepts(connection, untyped.argument("x-queue-type", "classic")).await?)
    }

    /// Deletes a temporary queue's parking queue if it is empty. Returns how many messages it holds.
    pub async fn delete_parking_if_empty(&self, connection: &Connection) -> Result<u32> {
        let (channel, name) = (connection.channel().await?, self.name_of(Destination::Parking));
        let count = channel.inspect_queue(&name).await?.message_count();
        // A quorum queue cannot be deleted on a condition, and another worker may be parking.
        let classic = self.queue(Destination::Parking).argument("x-queue-type", "classic");
        if count == 0
            && !self.topology.is_quorum()
            && (!self.may_default_to_quorum || accepts(connection, classic).await?)
        {
            channel.delete_queue_if(&name, DeleteIf::Empty).await?;
        }
        Ok(count)
    }

    /// Stops recovery from declaring them again.
    pub fn forget(&self, connection: &Connection) {
        let retries = self.delays.iter().map(|delay| Destination::Retry(*delay));
        for to in retries.chain([Destination::Parking, Destination::Work]) {
            connection.forget(&TopologyItem::Queue(self.name_of(to)));
        }
    }

    pub fn handle(&self) -> QueueName {
        self.declared.as_ref().map_or_else(|| self.topology.name().into(), QueueName::from)
    }

    pub fn work_name(&self) -> String {
        self.declared.as_ref().map_or(self.topology.name().to_owned(), DeclaredQueue::name)
    }

    pub fn name_of(&self, to: Destination) -> String {
        match to {
            Destination::Retry(delay) => format!("{}.retry.{}ms", self.prefix, delay.as_millis()),
            Destination::Parking => parking_name(&self.prefix),
            Destination::Work => self.work_name(),
        }
    }

    fn queue(&self, to: Destination) -> Queue {
        let name = self.name_of(to);
        match (to, self.topology.is_quorum()) {
            (Destination::Work, _) => self.topology.queue.clone(),
            (Destination::Parking, true) => unlimited(Queue::quorum(&name)),
            (Destination::Parking, false) => Queue::classic(&name),
            (Destination::Retry(delay), is_quorum) => {
                let queue = match is_quorum {
                    true => {
                        Queue::quorum(&name).dead_letter_strategy(DeadLetterStrategy::AtLeastOnce)
                    }
                    false => Queue::classic(&name),
                };
                queue.message_ttl(delay).dead_letter_to("").dead_letter_key(self.topology.name())
            }
        }
    }
}

/// Only the broker may begin a name with `amq.`.
pub(super) fn default_prefix(queue: &str) -> &str {
    queue.strip_prefix("amq.").unwrap_or(queue)
}

pub(super) fn parking_name(prefix: &str) -> String {
    format!("{prefix}.parked")
}

fn unlimited(parking: Queue) -> Queue {
    parking.delivery_limit(i32::MAX as u32)
}

async fn accepts(connection: &Connection, queue: Queue) -> Result<bool> {
    match connection.channel().await?.declare_queue(queue).await {
        Err(error) if error.code() == Some(ReplyCode::PRECONDITION_FAILED) => Ok(false),
        outcome => outcome.map(|_| true),
    }
}
