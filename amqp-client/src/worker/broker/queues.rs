//! A subscription's queue, its bindings, and the queues where its failed messages wait, in the broker.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use super::channels::SharedChannel;
use super::layout::{Access, Destination, Layout, classic, unlimited};
use crate::operations::{QueueFacts, QueueType};
use crate::worker::error::WorkerError;
use crate::{Channel, DeclaredQueue, DeleteIf, Queue, QueueName, ReplyCode, Result, TopologyItem};

/// A [`Layout`] that is in place.
pub(in crate::worker) struct Queues {
    pub layout: Layout,
    /// What the names of the retry and parking queues begin with.
    pub prefix: String,
    side_queues: Vec<Destination>,
    declared: Option<DeclaredQueue>,
    channel: Arc<SharedChannel>,
    has_made_classic_parking: AtomicBool,
}

impl Queues {
    /// Declares them, or else checks that they are there.
    pub async fn set_up(
        layout: Layout,
        delays: &[Duration],
        channel: Arc<SharedChannel>,
    ) -> Result<Self, WorkerError> {
        let mut queues = Self {
            side_queues: layout.side_queues(delays),
            layout,
            prefix: String::new(),
            declared: None,
            channel,
            has_made_classic_parking: AtomicBool::new(false),
        };
        if queues.layout.access == Access::Declare {
            queues.declared = Some(queues.declare(queues.layout.queue.clone()).await?);
        }
        queues.prefix = queues.layout.prefix_for(&queues.work_name());
        match queues.layout.access {
            Access::Declare => queues.declare_the_rest().await?,
            _ => queues.check_they_exist().await?,
        }
        Ok(queues)
    }

    async fn check_they_exist(&self) -> Result<(), WorkerError> {
        for name in self.side_queues.iter().map(|to| self.name_of(*to)) {
            if self.exists(&name).await? == Some(false) {
                return Err(WorkerError::Invalid(format!(
                    "the queue {name:?} is missing, and the worker may not declare it: \
                    import the definitions of `Worker::topology`"
                )));
            }
        }
        Ok(())
    }

    /// For a worker that only reads, and has had no audit. A policy may name the exchange, and AMQP
    /// shows none, so this has to take the user's word for it.
    pub async fn check_dead_letter_exchange(&self) -> Result<(), WorkerError> {
        let queue = self.layout.name();
        let invalid = |why| WorkerError::Invalid(format!("the queue {queue:?} {why}"));
        let exchange = self.layout.dead_letter_exchange().ok_or_else(|| {
            invalid(
                "is read-only, and would drop what the worker gives up on unless it has a \
                dead-letter exchange. Have `Worker::audit` check that, or name the exchange with \
                `Queue::dead_letter_to`"
                    .into(),
            )
        })?;
        let inspect = async |channel: Channel| channel.inspect_exchange(exchange).await;
        if !exchange.is_empty() && self.channel.exists(inspect).await? == Some(false) {
            return Err(invalid(format!(
                "has the dead-letter exchange {exchange:?}, which is missing"
            )));
        }
        tracing::warn!(
            ?queue,
            "what the worker gives up on is lost unless this queue dead-letters it, which only an audit can check"
        );
        Ok(())
    }

    pub async fn declare_again(&self) -> Result<()> {
        if self.layout.access != Access::Declare {
            return Ok(());
        }
        if !self.layout.name().is_empty() {
            self.declare(self.layout.queue.clone()).await?;
        }
        self.declare_the_rest().await
    }

    async fn declare_the_rest(&self) -> Result<()> {
        self.bind().await?;
        for (exchange, binding) in &self.layout.former_bindings {
            let unbind =
                async |it: Channel| it.unbind_queue(self.handle(), exchange, binding.clone()).await;
            self.channel.run(unbind).await?;
        }
        for to in self.side_queues.iter().copied() {
            // A parking queue's type and limit depend on who made it, so one that is there is used as it is.
            if to != Destination::Parking || self.exists(&self.name_of(to)).await? != Some(true) {
                self.declare_missing(to).await?;
            }
        }
        Ok(())
    }

    pub async fn bind(&self) -> Result<()> {
        for (exchange, binding) in &self.layout.bindings {
            if self.layout.access == Access::Declare {
                let bind = async |it: Channel| {
                    it.bind_queue(self.handle(), exchange, binding.clone()).await
                };
                self.channel.run(bind).await?;
            }
        }
        Ok(())
    }

    /// The subscription's own queue is left to recovery, which knows its bindings too.
    pub fn may_declare(&self, to: Destination) -> bool {
        self.layout.access == Access::Declare && to != Destination::Work
    }

    pub async fn declare_missing(&self, to: Destination) -> Result<()> {
        let queue = self.layout.queue_for(&self.prefix, to);
        if to != Destination::Parking || self.layout.is_quorum() {
            self.declare(queue).await?;
        } else if self.layout.is_always_classic() {
            self.declare(classic(queue)).await?;
            self.has_made_classic_parking.store(true, Relaxed);
        } else {
            // It may become a quorum queue unasked, which would drop a message after 20 looks at it.
            // Only such a queue takes the limit, so this is right whatever the broker is.
            match self.declare(unlimited(queue.clone())).await {
                Err(error) if error.code() == Some(ReplyCode::PRECONDITION_FAILED) => {
                    self.declare(queue).await?;
                }
                outcome => drop(outcome?),
            }
        }
        if self.layout.is_temporary() {
            self.channel.connection.forget(&TopologyItem::Queue(self.name_of(to)));
        }
        Ok(())
    }

    /// Deletes a temporary queue's parking queue if it is empty. Returns how many messages it holds.
    pub async fn delete_parking_if_empty(&self, spare: &crate::Connection) -> Result<u32> {
        let name = &self.name_of(Destination::Parking);
        let is_classic = self.has_made_classic_parking.load(Relaxed)
            || QueueFacts::probe(spare, name).await?.queue_type == Some(QueueType::Classic);
        let channel = spare.channel().await?;
        let count = channel.inspect_queue(name).await?.message_count();
        // A quorum queue cannot be deleted on a condition, and another worker may be parking.
        if count == 0 && is_classic {
            channel.delete_queue_if(name, DeleteIf::Empty).await?;
        }
        channel.close().await.map(|()| count)
    }

    /// Stops recovery from declaring them again.
    pub fn forget(&self) {
        for to in self.side_queues.iter().copied().chain([Destination::Work]) {
            self.channel.connection.forget(&TopologyItem::Queue(self.name_of(to)));
        }
    }

    pub fn handle(&self) -> QueueName {
        self.declared.as_ref().map_or_else(|| self.layout.name().into(), QueueName::from)
    }

    pub fn work_name(&self) -> String {
        self.declared.as_ref().map_or(self.layout.name().to_owned(), DeclaredQueue::name)
    }

    pub fn name_of(&self, to: Destination) -> String {
        match to {
            Destination::Work => self.work_name(),
            _ => self.layout.name_of(&self.prefix, to),
        }
    }

    async fn declare(&self, queue: Queue) -> Result<DeclaredQueue> {
        self.channel.run(async |channel: Channel| channel.declare_queue(queue).await).await
    }

    async fn exists(&self, queue: &str) -> Result<Option<bool>> {
        self.channel.exists(async |channel: Channel| channel.inspect_queue(queue).await).await
    }
}
