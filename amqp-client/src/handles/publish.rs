//! Publishing, which is what differs between the modes of a channel.

use std::collections::VecDeque;
use std::future::poll_fn;

use amqp_protocol::{AnyMethod, Method, tx};

use super::{Channel, Publisher, Receipt, TxChannel};
use crate::driver::OnDrop;
use crate::engine::{self, Envelope, Topic};
use crate::error::{Error, ErrorKind, Result};
use crate::message::Message;

/// A batch awaits its oldest receipt rather than hold more than this many.
const MAX_RECEIPTS: usize = 10_000;

impl<M> Channel<M> {
    #[inline]
    fn envelope<'a>(
        &'a self,
        exchange: &'a impl AsRef<[u8]>,
        routing_key: &'a impl AsRef<[u8]>,
        message: impl Into<Message>,
    ) -> Envelope<'a> {
        let (exchange, routing_key) = (exchange.as_ref(), routing_key.as_ref());
        Envelope { exchange, routing_key, message: message.into(), account: &self.account.0 }
    }

    /// Has the caller wait on this clone's account until the last part of the result is dropped.
    fn wait_on_account(&self) -> (u64, [u64; 3], OnDrop<impl FnMut()>) {
        let (account, start) = self.shared.with(|channel, _| {
            let account = channel.accounts.of(&self.account.0);
            (account, channel.accounts.begin_waiting(account))
        });
        (account, start, OnDrop(Some(move || self.shared.with(|c, _| c.end_waiting(account)))))
    }
}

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
        self.shared.publish(&mut self.envelope(&exchange, &routing_key, message)).await.map(drop)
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
        let number =
            self.shared.publish(&mut self.envelope(&exchange, &routing_key, message)).await?;
        Ok(Receipt::new(self.shared.clone(), number))
    }

    /// Publishes messages with their confirms pipelined, and waits for all their verdicts. Each item
    /// is an exchange, a routing key and a message.
    ///
    /// If any fails, the error is that of the first, and [`failures`](Error::failures) has them all.
    /// Other tasks' publishes play no part. Once one cannot be sent, for an outage or a closed
    /// channel, the rest are not tried, and fail in the same way. Once a confirm is overdue, they fail
    /// with [`Timeout`](ErrorKind::Timeout).
    ///
    /// Inside `tokio::spawn`, the compiler may call a closure that maps borrowed items "not general
    /// enough". Collect the items into a `Vec` first.
    ///
    /// ```
    /// # async fn example(publisher: amqp_client::Publisher, lines: Vec<String>) {
    /// let batch = lines.iter().map(|line| ("orders", "order.line", line));
    /// if let Err(error) = publisher.publish_batch(batch).await {
    ///     for (index, why) in error.failures() {
    ///         eprintln!("{:?} failed: {why}", lines[*index]);
    ///     }
    /// }
    /// # }
    /// ```
    ///
    /// Cancel-safe: each message is sent whole or not at all, as if its receipt were dropped.
    pub async fn publish_batch(
        &self,
        batch: impl IntoIterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>, impl Into<Message>)>,
    ) -> Result<()> {
        let (mut batch, mut receipts) = (batch.into_iter().fuse().enumerate(), VecDeque::new());
        let (mut failures, mut failed_receipts, mut size) = (Vec::new(), Vec::new(), 0);
        loop {
            while receipts.len() < MAX_RECEIPTS
                && let Some((index, (exchange, key, message))) = batch.next()
            {
                size = index + 1;
                match self.publish(exchange, key, message).await {
                    Ok(receipt) => receipts.push_back((index, receipt)),
                    Err(error) if is_about_the_message(&error) => failures.push((index, error)),
                    Err(error) => {
                        size += batch.by_ref().count();
                        failures.extend((index..size).map(|index| (index, error.clone())));
                    }
                }
            }
            let Some((index, mut receipt)) = receipts.pop_front() else { break };
            if let Err(error) = poll_fn(|cx| receipt.poll_verdict(cx)).await {
                // The next would only wait as long again.
                if let Some(late) = receipt.missed_deadline() {
                    let untried = size..size + batch.by_ref().count();
                    size = untried.end;
                    failures.extend(untried.map(|index| (index, late.clone())));
                }
                failures.push((index, error));
                failed_receipts.push(receipt);
            }
        }
        // Only now, since a batch that is dropped tells the user nothing.
        failed_receipts.iter().for_each(Receipt::mark_heard);
        failures.sort_by_key(|(index, _)| *index);
        Error::of_batch(size, failures).map_or(Ok(()), Err)
    }

    /// Waits until every publish on the channel so far has its verdict.
    ///
    /// It fails if a publish of this clone has failed since this clone last asked, whether its
    /// receipt was awaited or dropped. So give each task a clone of its own; tasks that share one all
    /// hear of a failure only if they wait at the same time. It also fails for another clone's
    /// failure that no `wait_for_confirms` has reported or is waiting for. The error is that of the
    /// first, with [the counts](crate::Error::unconfirmed) of all. A receipt's missed deadline is no verdict,
    /// so the broker's later one counts here.
    ///
    /// Cancel-safe: the failures are kept for the next call.
    pub async fn wait_for_confirms(&self) -> Result<()> {
        let (account, start, _waiting) = self.wait_on_account();
        let last = self.shared.with(|channel, _| channel.confirms.last_number);
        let summary = |c: &mut engine::Channel, _: &mut _| c.summary(last, account, start);
        self.shared.wait_in_time("waiting for confirms", Topic::Confirms(last), summary).await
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
        self.shared.publish(&mut self.envelope(&exchange, &routing_key, message)).await.map(drop)
    }

    /// Applies the transaction and starts the next.
    ///
    /// It fails with [`TransactionAborted`](ErrorKind::TransactionAborted) if an outage came before
    /// it or kept it from being sent, and with [`OutcomeUnknown`](ErrorKind::OutcomeUnknown) if one
    /// came during it. Either way the next transaction starts afresh. Each clone that had published
    /// in a lost transaction hears of it, at its own next commit.
    ///
    /// Cancel-safe: it happens in full or not at all. Calling it again does not tell which, as that
    /// is the commit of the next transaction.
    pub async fn commit(&self) -> Result<()> {
        let (account, start, _waiting) = self.wait_on_account();
        let was_empty = self.shared.with(|channel, _| channel.is_transaction_empty());
        let outcome = self.end_transaction(tx::Commit::default().into()).await;
        let earlier = self.shared.with(|channel, _| channel.accounts.report(account, start));
        let outcome = match (outcome, earlier) {
            // An abort would say that none of this clone's work took effect.
            (_, Err((lost, _))) if lost.kind() == ErrorKind::OutcomeUnknown => Err(lost),
            (Ok(()), Err((lost, _))) if was_empty => Err(lost),
            (Ok(()), Err((lost, _))) => {
                Err(lost.leaving_unknown("what this clone did since its last commit"))
            }
            (outcome, _) => outcome,
        };
        if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::OutcomeUnknown) {
            self.shared.with(|channel, _| channel.confirms.mark_heard(0));
        }
        outcome
    }

    /// Discards the transaction and starts the next. The deliveries settled in it are requeued.
    ///
    /// Cancel-safe: it happens in full or not at all.
    pub async fn rollback(&self) -> Result<()> {
        let (account, start, _waiting) = self.wait_on_account();
        // Even one that fails has discarded the transaction.
        let outcome = self.end_transaction(tx::Rollback::default().into()).await;
        self.shared.with(|channel, _| _ = channel.accounts.report(account, start));
        outcome
    }

    async fn end_transaction(&self, method: Method<'static>) -> Result<()> {
        let (name, is_commit) = (method.info().name, matches!(method, Method::TxCommit(_)));
        let (number, id) = self.shared.update(|channel, link| {
            (channel.transaction_number(), channel.add_request(method, None, link))
        });
        let late = match self.shared.reply(name, id).await {
            Err(late) if late.kind() == ErrorKind::Timeout => late,
            outcome => return outcome.map(drop),
        };
        // If no commit or rollback went out meanwhile, nor did this one.
        let was_unsent = self.shared.update(|channel, _| {
            (channel.transaction_number() == number).then(|| channel.discard_transaction(&late))
        });
        Err(match (is_commit, was_unsent) {
            (false, _) => late,
            (true, Some(())) => {
                late.causing(ErrorKind::TransactionAborted, "the commit was not sent")
            }
            (true, None) => late.leaving_unknown("the commit"),
        })
    }
}

/// Other messages can still be sent after such a failure.
fn is_about_the_message(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::InvalidArgument | ErrorKind::LimitExceeded)
}
