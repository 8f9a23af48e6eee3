use std::fmt;
use std::sync::Arc;

use super::Consumer;
use super::thread::Thread;
use crate::{
    Binding, Consume, DeclaredQueue, Delivery, Exchange, Message, Queue, QueueName, Result, mode,
};

/// A blocking [`Channel`](crate::Channel). Clones share it, across threads too.
pub struct Channel<M = mode::Plain> {
    pub(super) inner: crate::Channel<M>,
    pub(super) thread: Arc<Thread>,
}

/// A blocking channel in confirm mode.
pub type Publisher = Channel<mode::Confirms>;

impl<M> Channel<M> {
    /// See [`Channel::declare_exchange`](crate::Channel::declare_exchange).
    pub fn declare_exchange(&self, exchange: Exchange) -> Result<()> {
        self.run(|channel| channel.declare_exchange(exchange))
    }

    /// See [`Channel::declare_queue`](crate::Channel::declare_queue).
    pub fn declare_queue(&self, queue: Queue) -> Result<DeclaredQueue> {
        self.run(|channel| channel.declare_queue(queue))
    }

    /// See [`Channel::bind_queue`](crate::Channel::bind_queue).
    pub fn bind_queue(
        &self,
        queue: impl Into<QueueName>,
        exchange: &str,
        binding: impl Into<Binding>,
    ) -> Result<()> {
        self.run(|channel| channel.bind_queue(queue, exchange, binding))
    }

    /// Starts a consumer, with a prefetch of 100.
    pub fn consume(&self, queue: impl Into<QueueName>) -> Result<Consumer> {
        self.consume_with(queue, |options| options)
    }

    /// As [`consume`](Self::consume), with options such as `|it| it.prefetch(1)`.
    pub fn consume_with(
        &self,
        queue: impl Into<QueueName>,
        options: impl FnOnce(Consume) -> Consume,
    ) -> Result<Consumer> {
        let inner = self.run(|channel| options(channel.consume(queue)))?;
        Ok(Consumer { inner, thread: self.thread.clone() })
    }

    /// Fetches one message, or `None` if the queue is empty.
    pub fn get(&self, queue: impl Into<QueueName>) -> Result<Option<Delivery>> {
        self.run(|channel| channel.get(queue))
    }

    /// See [`Channel::close`](crate::Channel::close).
    pub fn close(&self) -> Result<()> {
        self.run(|channel| channel.close())
    }

    /// Waits for any other call of the async channel, as in `run(|it| it.purge_queue("jobs"))`.
    pub fn run<'a, F: IntoFuture>(
        &'a self,
        call: impl FnOnce(&'a crate::Channel<M>) -> F,
    ) -> F::Output {
        self.thread.wait(|| call(&self.inner))
    }
}

impl Publisher {
    /// Publishes a message, and waits for its confirm. The errors are those of a
    /// [`Receipt`](crate::Receipt).
    pub fn publish(
        &self,
        exchange: impl AsRef<[u8]>,
        routing_key: impl AsRef<[u8]>,
        message: impl Into<Message>,
    ) -> Result<()> {
        self.thread.wait(async || self.inner.publish(exchange, routing_key, message).await?.await)
    }

    /// Publishes many messages at full speed. See
    /// [`Publisher::publish_batch`](crate::Channel::publish_batch).
    pub fn publish_batch(
        &self,
        batch: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>, impl Into<Message>)>,
    ) -> Result<()> {
        self.run(|channel| channel.publish_batch(batch))
    }
}

impl<M> Clone for Channel<M> {
    fn clone(&self) -> Self {
        Self { inner: self.inner.clone(), thread: self.thread.clone() }
    }
}

impl<M> fmt::Debug for Channel<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
