//! What one call holds while it goes through a parking queue, and how it settles each message.

use std::collections::{HashMap, VecDeque};
use std::future::ready;

use super::envelope;
use super::fingerprint::fingerprint;
use crate::operations::{Held, QueueFacts, QueueReader};
use crate::worker::decision::{USUAL_DELIVERY_LIMIT, is_near};
use crate::worker::error::WorkerError;
use crate::worker::wait::race;
use crate::{Connection, Error, Message, Publisher, Receipt, SettleOutcome};

pub(super) const MAX_UNCONFIRMED: usize = 100;

/// A message stays parked if its [`Held`] is dropped.
pub(super) struct Visit<'a> {
    reader: QueueReader,
    unread: u64,
    connection: &'a Connection,
    /// It opens for the first copy.
    publisher: Option<Publisher>,
    /// How many were replayed or discarded.
    removed: u64,
    work_queue: &'a str,
    parking_queue: &'a str,
    /// Each with its original.
    replays: VecDeque<(Receipt, Held)>,
    /// How many renewed copies have each fingerprint.
    renewed: HashMap<u64, u32>,
    too_large: Option<Error>,
}

impl<'a> Visit<'a> {
    pub fn new(
        connection: &'a Connection,
        reader: QueueReader,
        work_queue: &'a str,
        parking_queue: &'a str,
    ) -> Self {
        Self {
            unread: reader.waiting(),
            reader,
            connection,
            publisher: None,
            removed: 0,
            work_queue,
            parking_queue,
            replays: VecDeque::new(),
            renewed: HashMap::new(),
            too_large: None,
        }
    }

    /// The next of those that were there at the start. A priority can bring this call's own copies
    /// to the front, and it passes over those.
    pub async fn next(&mut self) -> Result<Option<(Message, Held)>, WorkerError> {
        while self.unread > 0
            && let Some((stored, held)) = self.reader.fetch().await?
        {
            let may_be_own = !self.renewed.is_empty() && !stored.is_redelivered();
            match may_be_own.then(|| self.renewed.get_mut(&fingerprint(&stored, 0))).flatten() {
                _ if self.reader.has_lost_its_place() => {
                    return Err(self.reader.why_ended().map_or_else(link_lost, Into::into));
                }
                Some(copies @ 1..) => *copies -= 1,
                _ => {
                    self.unread -= 1;
                    return Ok(Some((stored, held)));
                }
            }
        }
        Ok(None)
    }

    /// Returns how many it has removed. It is quick, and does not keep the order, unless it `may_wait`.
    pub async fn close(mut self, may_wait: bool) -> Result<u64, WorkerError> {
        let too_large = self.check_none_was_too_large();
        let closed = match may_wait {
            true => self.reader.close().await.map(drop),
            false => self.reader.abandon().await,
        };
        too_large.and(closed.map_err(Into::into)).map(|()| self.removed)
    }

    pub async fn keep(&mut self, stored: &Message, held: Held) -> Result<(), WorkerError> {
        if !is_near_limit(stored) {
            return Ok(());
        }
        let copy = envelope::copy_of_parked(stored, self.work_queue);
        // One at a time, since a call that is dropped repeats all that are unconfirmed.
        match self.publish_confirmed(self.parking_queue, copy, stored).await {
            Ok(copy) => {
                let as_delivered = copy.with_origin("", self.parking_queue);
                *self.renewed.entry(fingerprint(&as_delivered, 0)).or_default() += 1;
                ack(held)
            }
            Err(error)
                if envelope::is_too_large(&error)
                    && !QueueFacts::on(self.connection).counts_releases() =>
            {
                Ok(())
            }
            Err(error) => self.keep_unsent(error),
        }
    }

    pub fn remove(&mut self, held: Held) -> Result<(), WorkerError> {
        self.removed += 1;
        ack(held)
    }

    pub async fn replay(&mut self, stored: &Message, held: Held) -> Result<(), WorkerError> {
        let copy = envelope::for_replay(stored, self.work_queue);
        if !is_near_limit(stored) {
            return match self.publish(self.work_queue, copy, stored).await {
                Ok((receipt, _)) => {
                    self.replays.push_back((receipt, held));
                    Ok(())
                }
                Err(error) => self.keep_unsent(error),
            };
        }
        match self.publish_confirmed(self.work_queue, copy, stored).await {
            Ok(_) => self.remove(held),
            Err(error) if envelope::is_too_large(&error) => self.keep_unsent(error),
            // Replays that keep being refused would otherwise use up its deliveries.
            Err(refusal) => self.keep(stored, held).await.and(Err(refusal.into())),
        }
    }

    fn check_none_was_too_large(&mut self) -> Result<(), WorkerError> {
        let Some(cause) = self.too_large.take() else { return Ok(()) };
        let text = format!(
            "a message stays parked, as it is too large to publish again: {cause}. \
            If {:?} has a delivery limit, lift it before the next call",
            self.parking_queue
        );
        Err(Error::new(cause.kind(), text).into())
    }

    /// Acks the replays that are confirmed, and waits until at most `left` are not. After a failure
    /// it waits for all, so that no message that was moved also stays.
    pub async fn await_replays(&mut self, left: usize) -> Result<(), WorkerError> {
        let mut outcome = Ok(());
        while let Some((mut receipt, held)) = self.replays.pop_front() {
            let verdict = match self.replays.len() >= left || outcome.is_err() {
                true => Some((&mut receipt).await),
                false => race(async { Some((&mut receipt).await) }, ready(None)).await,
            };
            let Some(verdict) = verdict else {
                self.replays.push_front((receipt, held));
                break;
            };
            outcome = outcome.and(match verdict {
                Ok(()) => self.remove(held),
                Err(error) => self.keep_unsent(error),
            });
        }
        outcome
    }

    /// Returns the copy that it sent: a bare one, if our headers do not fit in a frame.
    async fn publish(
        &mut self,
        queue: &str,
        copy: Message,
        stored: &Message,
    ) -> crate::Result<(Receipt, Message)> {
        let publisher = match &self.publisher {
            Some(publisher) => publisher,
            None => self.publisher.insert(self.connection.publisher().await?),
        };
        let send =
            async |copy: Message| Ok((publisher.publish("", queue, copy.clone()).await?, copy));
        match send(copy).await {
            Err(error) if envelope::is_too_large(&error) => send(envelope::bare_copy(stored)).await,
            sent => sent,
        }
    }

    async fn publish_confirmed(
        &mut self,
        queue: &str,
        copy: Message,
        stored: &Message,
    ) -> crate::Result<Message> {
        let (receipt, copy) = self.publish(queue, copy, stored).await?;
        receipt.await.map(|()| copy)
    }

    /// A message that is too large does not hold up those behind it, and is reported at the end.
    fn keep_unsent(&mut self, error: Error) -> Result<(), WorkerError> {
        if !envelope::is_too_large(&error) {
            return Err(error.into());
        }
        self.too_large = Some(error);
        Ok(())
    }
}

/// A parking queue may have a delivery limit, and before RabbitMQ 4.3 each look counts.
fn is_near_limit(stored: &Message) -> bool {
    is_near(USUAL_DELIVERY_LIMIT, stored.delivery_count().unwrap_or(0))
}

fn ack(held: Held) -> Result<(), WorkerError> {
    if held.ack()? == SettleOutcome::Stale { Err(link_lost()) } else { Ok(()) }
}

fn link_lost() -> WorkerError {
    WorkerError::Stopped("the link was lost before all parked messages were seen".into())
}
