//! Publishes with many confirms outstanding, and acks each original once its copy is confirmed.

use std::collections::{HashSet, VecDeque};

use amqp_client::{Message, Publisher, Receipt};
use futures_util::FutureExt;

use super::held::Held;
use crate::failure::Result;

const MAX_UNCONFIRMED: usize = 2000;
const MAX_UNCONFIRMED_BYTES: usize = 8 << 20;
/// No broker's size limit is lower.
const SMALL_BODY: usize = 4096;
const MAX_KNOWN_USERS: usize = 1000;

pub struct Outbox {
    publisher: Publisher,
    unconfirmed: VecDeque<Unconfirmed>,
    bytes: usize,
    /// The largest body and the user ids that the broker has been given.
    largest: Option<usize>,
    users: HashSet<Vec<u8>>,
    confirmed: u64,
    /// How many had been confirmed when the first failed.
    before_failure: Option<u64>,
}

struct Unconfirmed {
    receipt: Receipt,
    bytes: usize,
    original: Option<Held>,
}

impl Outbox {
    pub fn new(publisher: Publisher) -> Self {
        let (unconfirmed, bytes, largest, users, confirmed, before_failure) = Default::default();
        Self { publisher, unconfirmed, bytes, largest, users, confirmed, before_failure }
    }

    pub fn confirmed(&self) -> u64 {
        self.confirmed
    }

    /// How many were confirmed from the first on, with none missing between them.
    pub fn confirmed_in_a_row(&self) -> u64 {
        self.before_failure.unwrap_or(self.confirmed)
    }

    /// After an error, call [`finish`](Self::finish) and send no more.
    pub async fn send(
        &mut self,
        (exchange, key): (&str, &[u8]),
        message: Message,
        original: Option<Held>,
    ) -> Result {
        // A refusal closes the channel, and leaves the fate of all unconfirmed messages unknown.
        let goes_alone = self.may_be_refused(&message);
        while self.unconfirmed.len() >= if goes_alone { 1 } else { MAX_UNCONFIRMED }
            || self.bytes > MAX_UNCONFIRMED_BYTES
        {
            self.settle_oldest().await?;
        }
        let bytes = message.body().len() + message.headers().as_bytes().len();
        let has_original = original.is_some();
        let receipt = self.publisher.publish(exchange, key, message).await?;
        self.bytes += bytes;
        self.unconfirmed.push_back(Unconfirmed { receipt, bytes, original });
        if goes_alone {
            return self.settle_oldest().await;
        }
        // An early ack leaves fewer messages in both queues if this process is killed.
        while has_original && !self.unconfirmed.is_empty() {
            let Some(outcome) = self.settle_oldest().now_or_never() else { break };
            outcome?;
        }
        Ok(())
    }

    /// Whether the broker has yet to accept a message like this one.
    fn may_be_refused(&mut self, message: &Message) -> bool {
        let size = message.body().len().max(SMALL_BODY);
        let is_largest = Some(size) > self.largest;
        self.largest = self.largest.max(Some(size));
        if self.users.len() > MAX_KNOWN_USERS {
            self.users.clear();
        }
        let user = message.properties().user_id;
        user.is_some_and(|user| self.users.insert(user.to_vec())) || is_largest
    }

    /// Waits for a failure, while there is nothing to send. Cancel-safe.
    pub async fn watch(&mut self) -> Result<std::convert::Infallible> {
        while !self.unconfirmed.is_empty() {
            self.settle_oldest().await?;
        }
        Err(self.publisher.closed().await.into())
    }

    /// Waits for every verdict, even after a failure, so that no confirmed copy keeps its original.
    pub async fn finish(&mut self) -> Result {
        let mut outcome = Ok(());
        while !self.unconfirmed.is_empty() {
            outcome = outcome.and(self.settle_oldest().await);
        }
        outcome
    }

    /// Cancel-safe.
    async fn settle_oldest(&mut self) -> Result {
        let Some(oldest) = self.unconfirmed.front_mut() else { return Ok(()) };
        let verdict = (&mut oldest.receipt).await;
        self.bytes -= oldest.bytes;
        let original = self.unconfirmed.pop_front().and_then(|oldest| oldest.original);
        verdict.inspect_err(|_| _ = self.before_failure.get_or_insert(self.confirmed))?;
        self.confirmed += 1;
        original.map_or(Ok(()), Held::ack)
    }
}
