use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use amqp_protocol::{ReplyCode, basic};

use super::delivery::Source;
use super::{Acker, Consume, Delivery, Returns, mode};
use crate::driver::SharedChannel;
use crate::engine::{self, CloseReason, ServerInfo, Topic, WhenDropped};
use crate::error::{Error, Result};
use crate::message::Message;
use crate::topology::QueueName;

/// A channel: where you declare, publish and consume.
///
/// Clones share it, and any number of tasks may use it at once. It stays valid across reconnects.
/// If the broker refuses a request it closes the channel, and every later call gives that reason,
/// unless the channel was told to [`reopen`](crate::OpenChannel::reopen).
///
/// Calls wait for at most [`request_timeout`](crate::Config::request_timeout), outages included.
pub struct Channel<M = mode::Plain> {
    pub(super) shared: Arc<SharedChannel>,
    pub(super) account: Account,
    mode: PhantomData<fn() -> M>,
}

/// By which the engine tells this clone's publishes from those of the others.
pub(super) struct Account(pub AtomicU64, Arc<SharedChannel>);

impl Drop for Account {
    fn drop(&mut self) {
        if let id @ 1.. = *self.0.get_mut() {
            self.1.with(|channel, _| channel.accounts.close(id));
        }
    }
}

/// A channel in confirm mode, from [`Connection::publisher`](crate::Connection::publisher).
pub type Publisher = Channel<mode::Confirms>;

/// A transactional channel, from [`Connection::tx_channel`](crate::Connection::tx_channel).
pub type TxChannel = Channel<mode::Transactions>;

impl<M> Channel<M> {
    pub(super) fn new(shared: Arc<SharedChannel>) -> Self {
        Self { account: Account(0.into(), shared.clone()), shared, mode: PhantomData }
    }

    /// Starts a consumer. Set any options on the result, then await it.
    pub fn consume(&self, queue: impl Into<QueueName>) -> Consume {
        Consume::new(self.shared.clone(), queue.into())
    }

    /// Fetches one message, or `None` if the queue is empty. A consumer is much faster.
    ///
    /// A message over [`max_message_size`](crate::Config::max_message_size) fails it and goes back,
    /// so the next call may meet the same one.
    ///
    /// Cancel-safe: a message that comes after the future is dropped is released.
    pub async fn get(&self, queue: impl Into<QueueName>) -> Result<Option<Delivery>> {
        let reply = self.shared.request(basic::Get::default().into(), Some(queue.into())).await?;
        let source = Arc::new(Source { channel: self.shared.clone(), consumer_tag: None });
        Ok(reply.fetched.map(|(message, id)| {
            Delivery::new(message, Acker::new(&source, 0, id, WhenDropped::Requeue))
        }))
    }

    /// As [`get`](Self::get), and the broker removes the message as it sends it. So it never comes
    /// twice, and is lost if the link dies or it is over the size limit.
    ///
    /// Cancel-safe for the channel, but a message that comes after the future is dropped is lost.
    pub async fn get_no_ack(&self, queue: impl Into<QueueName>) -> Result<Option<Message>> {
        let get = basic::Get { no_ack: true, ..Default::default() };
        let reply = self.shared.request(get.into(), Some(queue.into())).await?;
        Ok(reply.fetched.map(|(message, _)| message))
    }

    /// Has the broker requeue all unsettled deliveries of this channel. Settling one that you
    /// still hold then sends nothing, and says [`Stale`](crate::SettleOutcome::Stale).
    ///
    /// Cancel-safe: it happens in full or not at all.
    pub async fn recover(&self) -> Result<()> {
        self.call(basic::Recover { requeue: true, ..Default::default() }).await.map(drop)
    }

    /// See [`Connection::server_info`](crate::Connection::server_info).
    pub fn server_info(&self) -> ServerInfo {
        self.shared.with(|_, link| link.info.clone())
    }

    /// A stream of the mandatory messages that come back from now on.
    pub fn returns(&self) -> Returns {
        Returns(self.shared.with(|channel, _| channel.returns.subscribe()))
    }

    /// Flushes what was accepted, waits for outstanding confirms, and closes the channel for all
    /// its clones. Consumers end, and unsettled deliveries are [released](Delivery::release).
    ///
    /// It fails if a publish or a no-wait method may not have arrived, and neither a receipt nor
    /// `wait_for_confirms` has said so. Closing again is harmless, and gives the same answer.
    ///
    /// Cancel-safe: once polled, the closing goes on in the background.
    pub async fn close(&self) -> Result<()> {
        self.shared.close(engine::Channel::close).await
    }

    /// As [`close`](Self::close), and tells the broker why. A text over 255 bytes is refused, and
    /// the channel then stays open.
    ///
    /// Cancel-safe: once polled, the closing goes on in the background.
    pub async fn close_with(&self, code: ReplyCode, text: &str) -> Result<()> {
        let reason = CloseReason::new(code, text)?;
        self.shared.close(|channel, link| channel.close_with(reason, link)).await
    }

    /// As [`close`](Self::close), where order matters: the next consumer gets the unsettled
    /// deliveries before any later message.
    ///
    /// `close` cancels the consumers first, which can let later messages go ahead, above all with a
    /// [single active consumer](crate::Queue::single_active_consumer). This has the broker do both in
    /// one step, which counts towards a quorum queue's delivery limit.
    ///
    /// Cancel-safe: once polled, the closing goes on in the background.
    pub async fn close_keeping_order(&self) -> Result<()> {
        self.shared.close(engine::Channel::close_without_cancelling).await
    }

    /// Waits until the channel has ended for good, and returns why.
    ///
    /// Cancel-safe: it only watches.
    pub async fn closed(&self) -> Error {
        self.shared.wait(Topic::State, |channel, _| channel.ended()).await
    }
}

impl<M> Clone for Channel<M> {
    fn clone(&self) -> Self {
        Self::new(self.shared.clone())
    }
}

impl<M> fmt::Debug for Channel<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Channel").field(&self.shared).finish()
    }
}
