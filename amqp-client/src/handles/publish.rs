//! Publishing, which is what differs between the modes of a channel.

use amqp_protocol::tx;

use super::{Channel, Publisher, Receipt, TxChannel};
use crate::engine::Envelope;
use crate::error::{ErrorKind, Result};
use crate::message::Message;

impl Channel {
    /// Hands a message to an exchange. The exchange `""` routes to the queue named by the key.
    ///
    /// It waits only for room in the write buffer. Nothing says whether the message arrived, and
    /// one that is on its way when the link dies is lost: use a [`Publisher`] where that matters.
    ///
    /// Cancel-safe: if the future is dropped before it completes, nothing was sent.
    #[inline]
    pub async fn publish(
        &self,
        exchange: impl AsRef<[u8]>,
        routing_key: impl AsRef<[u8]>,
        message: impl Into<Message>,
    ) -> Result<()> {
        self.lease.publish(Envelope::new(&exchange, &routing_key, message)).await.map(drop)
    }
}

impl Publisher {
    /// Hands a message to an exchange, and returns a receipt to await for the broker's verdict.
    ///
    /// It waits only for room, so publish many and then await their receipts, or
    /// [`wait_for_confirms`](Self::wait_for_confirms). If it fails, nothing was sent.
    ///
    /// ```
    /// # async fn example(publisher: amqp_client::Publisher) -> amqp_client::Result<()> {
    /// use amqp_client::Message;
    ///
    /// let message = Message::new("order 42").persistent().mandatory();
    /// let receipt = publisher.publish("orders", "order.created", message).await?;
    /// receipt.await?;
    /// # Ok(()) }
    /// ```
    ///
    /// Cancel-safe: if the future is dropped before it completes, nothing was sent.
    #[inline]
    pub async fn publish(
        &self,
        exchange: impl AsRef<[u8]>,
        routing_key: impl AsRef<[u8]>,
        message: impl Into<Message>,
    ) -> Result<Receipt> {
        let number = self.lease.publish(Envelope::new(&exchange, &routing_key, message)).await?;
        Ok(Receipt::new(self.lease.clone(), number))
    }

    /// Waits until every publish so far has its verdict.
    ///
    /// It fails if any publish has failed since the last call, whether its receipt was awaited or
    /// dropped. The error is that of the first, with [the counts](crate::Error::unconfirmed) of
    /// all.
    ///
    /// Cancel-safe: the failures are kept for the next call.
    pub async fn wait_for_confirms(&self) -> Result<()> {
        let last = self.lease.with(|channel, _| channel.last_receipt());
        self.lease
            .in_time(
                "waiting for confirms",
                self.lease.wait(|channel, _| channel.confirmed_through(last)),
            )
            .await
    }
}

/// A transaction is always open, and is shared by the channel's clones. It covers publishes and
/// the settling of this channel's deliveries.
impl TxChannel {
    /// Adds a message to the transaction.
    ///
    /// After an outage has taken part of the transaction, this fails with
    /// [`TransactionAborted`](ErrorKind::TransactionAborted) until the next commit or rollback.
    ///
    /// Cancel-safe: if the future is dropped before it completes, nothing was sent.
    pub async fn publish(
        &self,
        exchange: impl AsRef<[u8]>,
        routing_key: impl AsRef<[u8]>,
        message: impl Into<Message>,
    ) -> Result<()> {
        self.lease.publish(Envelope::new(&exchange, &routing_key, message)).await.map(drop)
    }

    /// Applies the transaction and starts the next.
    ///
    /// It fails with [`TransactionAborted`](ErrorKind::TransactionAborted) if an outage came before
    /// it, and with [`OutcomeUnknown`](ErrorKind::OutcomeUnknown) if one came during it.
    ///
    /// Cancel-safe: it happens in full or not at all.
    pub async fn commit(&self) -> Result<()> {
        match self.lease.request(|| tx::Commit.into()).await {
            Err(late) if late.kind() == ErrorKind::Timeout => {
                Err(late.leaving_unknown("the commit"))
            }
            outcome => outcome.map(drop),
        }
    }

    /// Discards the transaction and starts the next. The deliveries settled in it are requeued.
    ///
    /// Cancel-safe: it happens in full or not at all.
    pub async fn rollback(&self) -> Result<()> {
        self.lease.request(|| tx::Rollback.into()).await.map(drop)
    }
}
