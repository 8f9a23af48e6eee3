//! What one call holds while it goes through a parking queue, and how it settles each message.

use std::collections::{HashMap, VecDeque};
use std::future::ready;

use super::crash_log::fingerprint;
use super::envelope;
use super::put_back::releases_uncounted;
use super::queues::DEFAULT_DELIVERY_LIMIT;
use crate::worker::decision::needs_renewal;
use crate::worker::error::WorkerError;
use crate::worker::wait::race;
use crate::{Acker, Error, Message, Publisher, Receipt, SettleOutcome};

pub(super) const MAX_UNCONFIRMED: usize = 100;

pub(super) struct Visit<'a> {
    pub channel: Publisher,
    pub kept: VecDeque<Acker>,
    /// How many were replayed or discarded.
    pub removed: u64,
    work_queue: &'a str,
    parking_queue: &'a str,
    /// Each with the acker of its original.
    replays: VecDeque<(Receipt, Acker)>,
    /// How many renewed copies have each fingerprint.
    renewed: HashMap<u64, u32>,
    too_large: Option<Error>,
}

impl<'a> Visit<'a> {
    pub fn new(channel: Publisher, work_queue: &'a str, parking_queue: &'a str) -> Self {
        let (kept, removed, replays, renewed, too_large) = Default::default();
        Self { channel, kept, removed, work_queue, parking_queue, replays, renewed, too_large }
    }

    /// The next message, other than this call's own copies, which a priority can bring to the front.
    pub async fn fetch(&mut self) -> Result<Option<(Message, Acker)>, WorkerError> {
        while let Some(delivery) = self.channel.get(self.parking_queue).await? {
            // After a reconnect, those that were kept would be seen a second time.
            if self.kept.front().is_some_and(Acker::is_stale) {
                // This fails with the broker's reason if it has closed the channel.
                delivery.release()?;
                return Err(link_lost());
            }
            let (stored, acker) = delivery.split();
            let may_be_own = !self.renewed.is_empty() && !stored.is_redelivered();
            match may_be_own.then(|| self.renewed.get_mut(&fingerprint(&stored, 0))).flatten() {
                Some(copies @ 1..) => *copies -= 1,
                _ => return Ok(Some((stored, acker))),
            }
            self.kept.push_back(acker);
        }
        Ok(None)
    }

    pub async fn keep(&mut self, stored: &Message, acker: Acker) -> Result<(), WorkerError> {
        if !is_near_limit(stored) {
            self.kept.push_back(acker);
            return Ok(());
        }
        let copy = envelope::copy_of_parked(stored, self.work_queue);
        // One at a time, since a call that is dropped repeats all that are unconfirmed.
        match self.publish_confirmed(self.parking_queue, copy, stored).await {
            Ok(copy) => {
                let as_delivered = copy.with_origin("", self.parking_queue);
                *self.renewed.entry(fingerprint(&as_delivered, 0)).or_default() += 1;
                ack(acker)
            }
            Err(error)
                if envelope::is_too_large(&error)
                    && releases_uncounted(&self.channel.server_info()) =>
            {
                self.kept.push_back(acker);
                Ok(())
            }
            Err(error) => self.keep_unsent(error, acker),
        }
    }

    pub fn remove(&mut self, acker: Acker) -> Result<(), WorkerError> {
        self.removed += 1;
        ack(acker)
    }

    pub async fn replay(&mut self, stored: &Message, acker: Acker) -> Result<(), WorkerError> {
        let copy = envelope::for_replay(stored, self.work_queue);
        if !is_near_limit(stored) {
            return match self.publish(self.work_queue, copy, stored).await {
                Ok((receipt, _)) => {
                    self.replays.push_back((receipt, acker));
                    Ok(())
                }
                Err(error) => self.keep_unsent(error, acker),
            };
        }
        match self.publish_confirmed(self.work_queue, copy, stored).await {
            Ok(_) => self.remove(acker),
            Err(error) if envelope::is_too_large(&error) => self.keep_unsent(error, acker),
            // Replays that keep being refused would otherwise use up its deliveries.
            Err(refusal) => self.keep(stored, acker).await.and(Err(refusal.into())),
        }
    }

    pub fn check_none_was_too_large(&mut self) -> Result<(), WorkerError> {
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
        while let Some((mut receipt, acker)) = self.replays.pop_front() {
            let verdict = match self.replays.len() >= left || outcome.is_err() {
                true => Some((&mut receipt).await),
                false => race(async { Some((&mut receipt).await) }, ready(None)).await,
            };
            let Some(verdict) = verdict else {
                self.replays.push_front((receipt, acker));
                break;
            };
            outcome = outcome.and(match verdict {
                Ok(()) => self.remove(acker),
                Err(error) => self.keep_unsent(error, acker),
            });
        }
        outcome
    }

    /// Returns the copy that it sent: a bare one, if our headers do not fit in a frame.
    async fn publish(
        &self,
        queue: &str,
        copy: Message,
        stored: &Message,
    ) -> crate::Result<(Receipt, Message)> {
        let send =
            async |copy: Message| Ok((self.channel.publish("", queue, copy.clone()).await?, copy));
        match send(copy).await {
            Err(error) if envelope::is_too_large(&error) => send(envelope::bare_copy(stored)).await,
            sent => sent,
        }
    }

    async fn publish_confirmed(
        &self,
        queue: &str,
        copy: Message,
        stored: &Message,
    ) -> crate::Result<Message> {
        let (receipt, copy) = self.publish(queue, copy, stored).await?;
        receipt.await.map(|()| copy)
    }

    /// A message that is too large does not hold up those behind it, and is reported at the end.
    fn keep_unsent(&mut self, error: Error, acker: Acker) -> Result<(), WorkerError> {
        self.kept.push_back(acker);
        if !envelope::is_too_large(&error) {
            return Err(error.into());
        }
        self.too_large = Some(error);
        Ok(())
    }
}

/// A parking queue may have a delivery limit, and before RabbitMQ 4.3 each look counts.
fn is_near_limit(stored: &Message) -> bool {
    needs_renewal(stored.delivery_count().unwrap_or(0), Some(DEFAULT_DELIVERY_LIMIT))
}

fn ack(acker: Acker) -> Result<(), WorkerError> {
    if acker.ack()? == SettleOutcome::Stale { Err(link_lost()) } else { Ok(()) }
}

fn link_lost() -> WorkerError {
    WorkerError::Stopped("the link was lost before all parked messages were seen".into())
}
