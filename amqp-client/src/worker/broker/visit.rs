//! What one call holds while it goes through a parking queue, and how it settles each message.

use std::collections::{HashMap, VecDeque};

use super::crash_log::fingerprint;
use super::envelope;
use super::queues::DEFAULT_DELIVERY_LIMIT;
use crate::worker::decision::needs_renewal;
use crate::worker::error::WorkerError;
use crate::{Acker, Message, Publisher, Receipt, SettleOutcome};

const MAX_UNCONFIRMED: usize = 100;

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
}

impl<'a> Visit<'a> {
    pub fn new(channel: Publisher, work_queue: &'a str, parking_queue: &'a str) -> Self {
        let (kept, removed, replays, renewed) = Default::default();
        Self { channel, kept, removed, work_queue, parking_queue, replays, renewed }
    }

    /// The next message, other than this call's own copies, which a priority can bring to the front.
    pub async fn fetch(&mut self) -> Result<Option<(Message, Acker)>, WorkerError> {
        while let Some(delivery) = self.channel.get(self.parking_queue).await? {
            // After a reconnect, those that were kept would be seen a second time.
            if self.kept.front().is_some_and(Acker::is_stale) {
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
        let confirmed =
            self.publish_confirmed(self.parking_queue, copy, stored).await.map(|copy| {
                let as_delivered = copy.with_origin("", self.parking_queue);
                *self.renewed.entry(fingerprint(&as_delivered, 0)).or_default() += 1;
            });
        self.ack_if(confirmed, acker)
    }

    pub fn discard(&mut self, acker: Acker) -> Result<(), WorkerError> {
        self.removed += 1;
        ack(acker)
    }

    pub async fn replay(&mut self, stored: &Message, acker: Acker) -> Result<(), WorkerError> {
        self.removed += 1;
        let copy = envelope::for_replay(stored, self.work_queue);
        if !is_near_limit(stored) {
            let (receipt, _) = match self.publish(self.work_queue, copy, stored).await {
                Err(error) => return self.ack_if(Err(error), acker),
                Ok(sent) => sent,
            };
            self.replays.push_back((receipt, acker));
            return self.await_replays(MAX_UNCONFIRMED).await;
        }
        // Replays that keep being refused would otherwise use up its deliveries.
        match self.publish_confirmed(self.work_queue, copy, stored).await {
            Ok(_) => ack(acker),
            Err(refusal) => self.keep(stored, acker).await.and(Err(refusal.into())),
        }
    }

    /// Waits until at most `left` are unconfirmed. After a failure it waits for all, so that no
    /// message that was moved also stays.
    pub async fn await_replays(&mut self, left: usize) -> Result<(), WorkerError> {
        let mut outcome = Ok(());
        while (self.replays.len() > left || outcome.is_err())
            && let Some((receipt, acker)) = self.replays.pop_front()
        {
            outcome = outcome.and(self.ack_if(receipt.await, acker));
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

    fn ack_if(&mut self, confirmed: crate::Result<()>, acker: Acker) -> Result<(), WorkerError> {
        match confirmed {
            Ok(()) => ack(acker),
            Err(error) => {
                self.kept.push_back(acker);
                Err(error.into())
            }
        }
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
