//! The ackers that handlers take. Settling one goes through the decision, as a handler's result does.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::ActiveSubscription;
use super::job::Job;
use super::settling::Ending;
use super::state::Attempt;
use crate::worker::failure::Failure;
use crate::worker::wait::lock;
use crate::{Acker, Result, Settle, SettleOutcome, Settlement};

#[derive(Default)]
pub(super) struct ManualAcks {
    /// By their job's sequence.
    offers: BTreeMap<u64, Offer>,
    /// The subscription has stopped, and their messages have gone back.
    are_void: bool,
}

struct Offer {
    job: Box<Job>,
    since: Instant,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Offered,
    Taken,
    /// A `?` drops the acker on its way out, so a requeue waits for the handler's own error.
    Requeued,
    HandlerEnded,
}

impl ManualAcks {
    /// When each was offered that has outlived its handler.
    pub fn outstanding(&self) -> impl Iterator<Item = Instant> {
        self.offers
            .values()
            .filter(|offer| offer.stage == Stage::HandlerEnded)
            .map(|offer| offer.since)
    }

    pub fn is_empty(&self) -> bool {
        self.offers.is_empty()
    }
}

impl ActiveSubscription {
    /// Returns what `Request::take_acker` calls.
    pub(super) fn offer_acker(
        self: &Arc<Self>,
        job: Box<Job>,
    ) -> Arc<dyn Fn() -> Option<Acker> + Send + Sync> {
        let (subscription, sequence) = (self.clone(), job.sequence);
        let offer = Offer { job, since: Instant::now(), stage: Stage::Offered };
        lock(&self.manual_acks).offers.insert(sequence, offer);
        Arc::new(move || {
            let mut acks = lock(&subscription.manual_acks);
            let offer =
                acks.offers.get_mut(&sequence).filter(|offer| offer.stage == Stage::Offered)?;
            offer.stage = Stage::Taken;
            Some(Acker::from_adapter(ManualAcker { subscription: subscription.clone(), sequence }))
        })
    }

    /// The handler has ended. Returns its job, unless the acker is still out or was used.
    pub(super) fn withdraw_offer(&self, sequence: u64, ending: &mut Ending) -> Option<Box<Job>> {
        let mut acks = lock(&self.manual_acks);
        let offer = acks.offers.get_mut(&sequence)?;
        match std::mem::replace(&mut offer.stage, Stage::HandlerEnded) {
            Stage::Taken => return None,
            Stage::Requeued if matches!(ending, Ending::Handled(_)) => *ending = self.requeued(),
            _ => {}
        }
        acks.offers.remove(&sequence).map(|offer| offer.job)
    }

    /// Takes all messages back, and returns how many ackers had outlived their handlers.
    pub(super) fn void_ackers(self: &Arc<Self>) -> u64 {
        let voided = ManualAcks { offers: BTreeMap::new(), are_void: true };
        let acks = std::mem::replace(&mut *lock(&self.manual_acks), voided);
        let count = acks.outstanding().count();
        acks.offers.into_values().for_each(|offer| self.give_back(offer.job));
        count as u64
    }

    /// A program that stops drops the ackers that it holds, which is no fault of their messages.
    fn requeued(&self) -> Ending {
        match self.phase().is_stopped() {
            true => Ending::NotBegun,
            false => Ending::Failed(Failure::retry(
                "the handler requeued the message, or dropped its acker",
            )),
        }
    }

    fn settle_by_hand(self: &Arc<Self>, sequence: u64, settlement: Settlement) -> SettleOutcome {
        let mut acks = lock(&self.manual_acks);
        let missing = if acks.are_void { SettleOutcome::Stale } else { SettleOutcome::Already };
        let Some(offer) = acks.offers.get_mut(&sequence) else { return missing };
        let outcome =
            if offer.job.is_stale() { SettleOutcome::Stale } else { SettleOutcome::Queued };
        if settlement == Settlement::Requeue && offer.stage != Stage::HandlerEnded {
            offer.stage = Stage::Requeued;
            return outcome;
        }
        let Some(Offer { job, .. }) = acks.offers.remove(&sequence) else { return missing };
        // The shutdown must not see this job nowhere.
        let _settling = self.settling(None, None);
        drop(acks);
        let ending = match settlement {
            Settlement::Ack => Ending::Acked,
            Settlement::Reject => {
                Ending::Failed(Failure::reject("the handler rejected the message"))
            }
            Settlement::Requeue => self.requeued(),
            _ => Ending::NotBegun,
        };
        let is_in_vain = outcome == SettleOutcome::Stale;
        match ending.as_attempt(Duration::ZERO) {
            Some(attempt) => self.state().counts.add(Attempt { is_in_vain, ..attempt }),
            None => self.state().counts.add_futile(),
        }
        self.conclude(job, ending, &mut None);
        outcome
    }
}

struct ManualAcker {
    subscription: Arc<ActiveSubscription>,
    sequence: u64,
}

impl Settle for ManualAcker {
    fn settle(self: Box<Self>, settlement: Settlement) -> Result<SettleOutcome> {
        Ok(self.subscription.settle_by_hand(self.sequence, settlement))
    }

    /// It covers the earlier messages whose ackers were taken. The others are the worker's.
    fn settle_through(self: Box<Self>, settlement: Settlement) -> Result<SettleOutcome> {
        let is_taken = |offer: &Offer| matches!(offer.stage, Stage::Taken | Stage::HandlerEnded);
        let earlier: Vec<u64> = {
            let acks = lock(&self.subscription.manual_acks);
            let all = acks.offers.range(..self.sequence);
            all.filter(|(_, offer)| is_taken(offer)).map(|(sequence, _)| *sequence).collect()
        };
        for sequence in earlier {
            self.subscription.settle_by_hand(sequence, settlement);
        }
        self.settle(settlement)
    }

    fn is_stale(&self) -> bool {
        let acks = lock(&self.subscription.manual_acks);
        acks.offers.get(&self.sequence).map_or(acks.are_void, |offer| offer.job.is_stale())
    }
}
