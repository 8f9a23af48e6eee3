//! Publishes with many confirms outstanding, and acks each original once its copy is confirmed.

use std::collections::{HashSet, VecDeque};
use std::time::Instant;

use amqp_client::operations::Held;
use amqp_client::{Message, Publisher, Receipt};
use futures_util::FutureExt;

use super::window::Window;
use crate::failure::{Failure, Result};
use crate::options::Options;

const MAX_UNCONFIRMED: usize = 2000;
/// About what a message's frames, names and properties take.
const OVERHEAD: usize = 128;
/// No broker's size limit is lower.
const SMALL_BODY: usize = 4096;
const MAX_KNOWN_USERS: usize = 1000;

pub struct Outbox {
    publisher: Publisher,
    unconfirmed: VecDeque<Unconfirmed>,
    bytes: usize,
    window: Window,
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
    /// With those before it, when it was sent.
    bytes_in_flight: usize,
    sent: Instant,
    original: Option<Held>,
}

impl Outbox {
    pub fn new(publisher: Publisher, options: &Options) -> Self {
        let (unconfirmed, bytes, largest, users, confirmed, before_failure) = Default::default();
        let window = Window::new(options);
        Self { publisher, unconfirmed, bytes, window, largest, users, confirmed, before_failure }
    }

    pub fn confirmed(&self) -> u64 {
        self.confirmed
    }

    /// How many were confirmed from the first on, with none missing between them.
    pub fn confirmed_in_a_row(&self) -> u64 {
        self.before_failure.unwrap_or(self.confirmed)
    }

    /// Tells whoever goes on after the first failure what they would send twice.
    pub fn warn_of_repeats(&self, failure: Failure) -> Failure {
        match self.confirmed - self.confirmed_in_a_row() {
            0 => failure,
            later => failure.then(format_args!(
                "The broker also confirmed {later} of those after the one that failed, \
                and another run would repeat them"
            )),
        }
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
        let bytes = OVERHEAD + message.body().len() + message.headers().as_bytes().len();
        while !self.unconfirmed.is_empty() && (goes_alone || !self.has_room_for(bytes)) {
            self.settle_oldest().await?;
        }
        let has_original = original.is_some();
        let receipt = self.publisher.publish(exchange, key, message).await?;
        self.bytes += bytes;
        let (bytes_in_flight, sent) = (self.bytes, Instant::now());
        self.unconfirmed.push_back(Unconfirmed { receipt, bytes, bytes_in_flight, sent, original });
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

    fn has_room_for(&self, bytes: usize) -> bool {
        self.unconfirmed.len() < MAX_UNCONFIRMED && self.window.fits(self.bytes + bytes)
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
        self.window.on_confirm(oldest.bytes_in_flight, oldest.sent.elapsed());
        let original = self.unconfirmed.pop_front().and_then(|oldest| oldest.original);
        verdict.inspect_err(|_| _ = self.before_failure.get_or_insert(self.confirmed))?;
        self.confirmed += 1;
        original.map(Held::ack).transpose()?;
        Ok(())
    }
}
