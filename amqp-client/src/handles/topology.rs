//! Declaring, binding and deleting.

use amqp_protocol::{Method, Request, exchange, queue};

use super::Channel;
use crate::error::Result;
use crate::topology::{Binding, DeclaredQueue, DeleteIf, Exchange, Queue, QueueName};

/// What is declared or bound here is restored after a reconnect, until it is deleted or unbound.
impl<M> Channel<M> {
    /// Creates an exchange, or checks that it exists with the same settings.
    ///
    /// Cancel-safe: it happens in full or not at all.
    pub async fn declare_exchange(&self, exchange: Exchange) -> Result<()> {
        self.call(exchange::Declare::from(exchange)).await.map(drop)
    }

    /// Checks that an exchange exists. If not, the broker closes the channel with 404.
    ///
    /// Cancel-safe: it changes nothing.
    #[doc(alias = "passive")]
    pub async fn inspect_exchange(&self, name: &str) -> Result<()> {
        self.call(exchange::Declare { exchange: name.into(), passive: true, ..Default::default() })
            .await
            .map(drop)
    }

    /// Deletes an exchange and its bindings.
    ///
    /// Cancel-safe: it happens in full or not at all.
    pub async fn delete_exchange(&self, name: &str) -> Result<()> {
        self.call(exchange::Delete { exchange: name.into(), ..Default::default() }).await.map(drop)
    }

    /// Deletes an exchange that nothing is bound to. Otherwise the broker closes the channel with
    /// 406.
    ///
    /// Cancel-safe: it happens in full or not at all.
    pub async fn delete_exchange_if_unused(&self, name: &str) -> Result<()> {
        self.call(exchange::Delete {
            exchange: name.into(),
            if_unused: true,
            no_wait: false,
            ..Default::default()
        })
        .await
        .map(drop)
    }

    /// Routes the matching messages of `source` into `destination`.
    ///
    /// Cancel-safe: it happens in full or not at all.
    pub async fn bind_exchange(
        &self,
        destination: &str,
        source: &str,
        binding: impl Into<Binding>,
    ) -> Result<()> {
        let Binding { key: routing_key, arguments } = binding.into();
        let (destination, source) = (destination.into(), source.into());
        self.call(exchange::Bind {
            destination,
            source,
            routing_key,
            no_wait: false,
            arguments,
            ..Default::default()
        })
        .await
        .map(drop)
    }

    /// Undoes [`bind_exchange`](Self::bind_exchange).
    ///
    /// Cancel-safe: it happens in full or not at all.
    pub async fn unbind_exchange(
        &self,
        destination: &str,
        source: &str,
        binding: impl Into<Binding>,
    ) -> Result<()> {
        let Binding { key: routing_key, arguments } = binding.into();
        let (destination, source) = (destination.into(), source.into());
        self.call(exchange::Unbind {
            destination,
            source,
            routing_key,
            no_wait: false,
            arguments,
            ..Default::default()
        })
        .await
        .map(drop)
    }

    /// Creates a queue, or checks that it exists with the same settings.
    ///
    /// Cancel-safe: it happens in full or not at all.
    pub async fn declare_queue(&self, queue: Queue) -> Result<DeclaredQueue> {
        Ok(self.declared(self.call(queue::Declare::from(queue)).await?))
    }

    /// Looks at an existing queue. If there is none, the broker closes the channel with 404.
    ///
    /// Cancel-safe: it changes nothing.
    #[doc(alias = "passive")]
    pub async fn inspect_queue(&self, queue: impl Into<QueueName>) -> Result<DeclaredQueue> {
        let passive = queue::Declare { passive: true, ..Default::default() };
        Ok(self.declared(self.on_queue(queue, passive).await?))
    }

    /// Routes the matching messages of an exchange into a queue.
    ///
    /// Cancel-safe: it happens in full or not at all.
    pub async fn bind_queue(
        &self,
        queue: impl Into<QueueName>,
        exchange: &str,
        binding: impl Into<Binding>,
    ) -> Result<()> {
        let Binding { key: routing_key, arguments } = binding.into();
        let exchange = exchange.to_owned().into();
        let bind = queue::Bind { exchange, routing_key, arguments, ..Default::default() };
        self.on_queue(queue, bind).await.map(drop)
    }

    /// Undoes [`bind_queue`](Self::bind_queue).
    ///
    /// Cancel-safe: it happens in full or not at all.
    pub async fn unbind_queue(
        &self,
        queue: impl Into<QueueName>,
        exchange: &str,
        binding: impl Into<Binding>,
    ) -> Result<()> {
        let Binding { key: routing_key, arguments } = binding.into();
        let exchange = exchange.to_owned().into();
        let unbind = queue::Unbind { exchange, routing_key, arguments, ..Default::default() };
        self.on_queue(queue, unbind).await.map(drop)
    }

    /// Discards the messages that wait in a queue, and returns how many there were.
    ///
    /// Cancel-safe: it happens in full or not at all.
    pub async fn purge_queue(&self, queue: impl Into<QueueName>) -> Result<u32> {
        Ok(self.on_queue(queue, queue::Purge::default()).await?.message_count)
    }

    /// Deletes a queue, and returns how many messages went with it.
    ///
    /// Cancel-safe: it happens in full or not at all.
    pub async fn delete_queue(&self, queue: impl Into<QueueName>) -> Result<u32> {
        Ok(self.on_queue(queue, queue::Delete::default()).await?.message_count)
    }

    /// As [`delete_queue`](Self::delete_queue), if a condition holds. If it does not, the broker
    /// closes the channel with 406.
    ///
    /// Only classic queues can do this. For a quorum queue or a stream that this connection
    /// declared, it fails with [`InvalidArgument`](crate::ErrorKind::InvalidArgument) and sends
    /// nothing. The client cannot know the type of any other queue: RabbitMQ then closes the
    /// connection with 540 for a quorum queue, and deletes a stream whatever the condition.
    ///
    /// Cancel-safe: it happens in full or not at all.
    pub async fn delete_queue_if(
        &self,
        queue: impl Into<QueueName>,
        condition: DeleteIf,
    ) -> Result<u32> {
        let (if_unused, if_empty) = (condition != DeleteIf::Empty, condition != DeleteIf::Unused);
        let delete = queue::Delete { if_unused, if_empty, ..Default::default() };
        Ok(self.on_queue(queue, delete).await?.message_count)
    }

    async fn on_queue<R: Request + Into<Method<'static>>>(
        &self,
        queue: impl Into<QueueName>,
        request: R,
    ) -> Result<R::Reply> {
        self.request::<R>(request.into(), Some(queue.into())).await
    }

    fn declared(&self, reply: queue::DeclareOk<'_>) -> DeclaredQueue {
        let name = self.shared.with(|_, link| link.topology.handle(&reply.queue.to_string_lossy()));
        DeclaredQueue {
            name,
            message_count: reply.message_count,
            consumer_count: reply.consumer_count,
        }
    }
}
