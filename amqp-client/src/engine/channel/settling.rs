//! Deliveries that await the user's verdict, and the merging of settlements.

use std::collections::BTreeSet;
use std::mem;
use std::time::Duration;

use amqp_protocol::basic;
use tokio::time::Instant;

use super::dropped::Holder;
use super::stream::Mark;
use super::{Channel, Link, Mode};
use crate::engine::sequence_map::SequenceMap;
use crate::error::{Error, ErrorKind, Result};

/// RabbitMQ passes 32 settlements on to a quorum queue and holds the rest until those are stored.
/// Closing the channel discards what it holds, so after a burst the close waits this long.
const PAUSE_AFTER_BURST: Duration = Duration::from_millis(250);
const BURST: usize = 16;

/// What to do with a delivery.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Settlement {
    /// It was handled: remove it from its queue.
    Ack,
    /// Put it back, to be delivered again. This counts towards a quorum queue's delivery limit.
    Requeue,
    /// Dead-letter it if its queue says where to, and otherwise drop it.
    Reject,
    /// Put it back as one that was not tried. From RabbitMQ 4.3 on, this does not count towards a
    /// delivery limit.
    Release,
}

impl Settlement {
    pub(super) fn puts_back(self) -> bool {
        matches!(self, Self::Requeue | Self::Release)
    }
}

/// What came of settling a delivery. None of these calls for action, so it may be ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SettleOutcome {
    /// The settlement goes out with the next write.
    Queued,
    /// Nothing was sent: a cumulative settlement covered the delivery, or it needs none.
    Already,
    /// Nothing was sent: a reconnect, a `recover` or a consumer timeout has already put the message
    /// back in its queue, and it will be delivered again.
    Stale,
}

/// Tags start again when a channel reopens, and the epoch keeps an old one from passing for a new.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DeliveryId {
    pub tag: u64,
    epoch: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub consumer: u64,
    /// Of a stream's message.
    pub mark: Option<Mark>,
    pub holder: Holder,
}

impl Origin {
    /// The broker splits a merged settlement by consumer, and each `get` counts as one of its own.
    #[inline]
    fn splits_from(&self, previous_consumer: u64) -> bool {
        self.consumer != previous_consumer || self.consumer == FETCHED.consumer
    }
}

/// From `get`.
pub(super) const FETCHED: Origin = Origin { consumer: 0, mark: None, holder: Holder::User };
/// Of one that the user will never see, which no cumulative settlement may cover.
pub(super) const UNSEEN: Origin = Origin { consumer: u64::MAX, mark: None, holder: Holder::Nobody };

#[derive(Default)]
pub(super) struct Deliveries {
    pub unsent: Vec<(u64, Settlement)>,
    pub last_tag: u64,
    close_not_before: Option<Instant>,
    /// Every tag that the broker waits for, seen by the user or not.
    unsettled: SequenceMap<Origin>,
    /// Those up to `indexed_through` by consumer, and some that were settled since. It is filled
    /// only when asked, so most channels never pay for it.
    by_consumer: BTreeSet<(u64, u64)>,
    indexed_through: u64,
    /// Those that the user still holds, of a consumer that timed out.
    taken_back: BTreeSet<u64>,
    /// When the latest run of settlements began, and how many the broker has made of it at most.
    recent: Option<(Instant, usize)>,
    /// See [`Origin::splits_from`].
    unsent_splits: usize,
    last_settled_consumer: u64,
    /// Whether a `recover` has made a burst, and no close has waited for that yet.
    has_recovered_burst: bool,
    epoch: u64,
}

impl Deliveries {
    #[inline]
    pub fn track(&mut self, tag: u64, origin: Origin) -> Result<DeliveryId> {
        if tag <= mem::replace(&mut self.last_tag, tag) {
            return Err(Error::protocol(format!("delivery tag {tag} is out of order")));
        }
        self.unsettled.push(tag, origin);
        Ok(DeliveryId { tag, epoch: self.epoch })
    }

    pub fn any_unsettled(&self) -> bool {
        self.unsettled.len() > 0
    }

    /// Whether all that the broker waits for are this consumer's. With no consumer, whether none is.
    pub fn are_all_of(&self, consumer: Option<u64>) -> bool {
        self.unsettled.iter().all(|(_, origin)| Some(origin.consumer) == consumer)
    }

    pub fn origin(&mut self, tag: u64) -> Option<&mut Origin> {
        self.unsettled.get_mut(tag)
    }

    pub fn oldest_of(&mut self, consumer: u64) -> Option<u64> {
        self.next_of(consumer, 0).map(|(tag, _)| tag)
    }

    /// A consumer's first unsettled delivery from the tag `first` on.
    fn next_of(&mut self, consumer: u64, first: u64) -> Option<(u64, Holder)> {
        let Self { unsettled, by_consumer, indexed_through, .. } = self;
        if by_consumer.len() > 2 * unsettled.len() + 64 {
            by_consumer.retain(|(_, tag)| unsettled.get_mut(*tag).is_some());
        }
        let newer = unsettled.after(mem::replace(indexed_through, self.last_tag));
        by_consumer.extend(newer.map(|(tag, origin)| (origin.consumer, tag)));
        loop {
            let &(_, tag) = by_consumer.range((consumer, first)..=(consumer, u64::MAX)).next()?;
            if let Some(origin) = unsettled.get_mut(tag) {
                return Some((tag, origin.holder));
            }
            by_consumer.remove(&(consumer, tag));
        }
    }

    pub fn trim(&mut self) {
        self.unsettled.trim();
        self.unsent.shrink_to_fit();
    }
}

impl Channel {
    #[inline]
    pub fn is_stale(&self, id: DeliveryId) -> bool {
        id.epoch != self.deliveries.epoch
            || !self.state.is_open()
            || self.deliveries.taken_back.contains(&id.tag)
    }

    #[inline]
    pub fn settle(
        &mut self,
        id: DeliveryId,
        how: Settlement,
        link: &mut Link,
    ) -> Result<SettleOutcome> {
        if !self.is_stale(id) {
            return Ok(self.settle_tag(id.tag, how, link));
        }
        self.check_open()?;
        if id.epoch == self.deliveries.epoch {
            self.deliveries.taken_back.remove(&id.tag);
        }
        // What else the transaction holds may rest on this message being consumed.
        if self.options.mode == Mode::Transactions && !how.puts_back() {
            let cause = "a delivery settled in it was already requeued";
            self.break_transaction(&Error::new(ErrorKind::TransactionAborted, cause));
        }
        Ok(SettleOutcome::Stale)
    }

    /// Also settles the same consumer's earlier deliveries. The wire's `multiple` would cover other
    /// consumers' too, including ones that nobody has seen yet.
    pub fn settle_through(
        &mut self,
        id: DeliveryId,
        how: Settlement,
        link: &mut Link,
    ) -> Result<SettleOutcome> {
        let origin = self.deliveries.unsettled.get_mut(id.tag).copied();
        if let Some(Origin { consumer, .. }) = origin.filter(|_| !self.is_stale(id)) {
            let mut first = 0;
            while let Some((tag, holder)) = self.deliveries.next_of(consumer, first)
                && tag < id.tag
            {
                if holder != Holder::Timer {
                    self.settle_tag(tag, how, link);
                }
                first = tag + 1;
            }
        }
        self.settle(id, how, link)
    }

    #[inline]
    pub(super) fn settle_tag(
        &mut self,
        tag: u64,
        mut how: Settlement,
        link: &mut Link,
    ) -> SettleOutcome {
        let Some(origin) = self.deliveries.unsettled.remove(tag) else {
            return SettleOutcome::Already;
        };
        // A stream only counts credit, and before 3.13 a nack there closes the connection.
        if origin.mark.is_some() && mem::replace(&mut how, Settlement::Ack).puts_back() {
            self.consumers.rewind(origin);
        }
        if self.options.mode == Mode::Transactions && !how.puts_back() {
            self.transaction.add_settlement();
        }
        if self.deliveries.unsent.is_empty() {
            link.before_write.push(self.key);
            link.wake_driver();
        }
        let previous = mem::replace(&mut self.deliveries.last_settled_consumer, origin.consumer);
        self.deliveries.unsent_splits += usize::from(origin.splits_from(previous));
        self.deliveries.unsent.push((tag, how));
        link.unsent_answers += 1;
        link.counters.settled += 1;
        SettleOutcome::Queued
    }

    /// Puts back a delivery that the user cannot settle.
    pub(super) fn release_for_user(&mut self, tag: u64, link: &mut Link) {
        let is_due = self.settle_tag(tag, Settlement::Release, link) == SettleOutcome::Queued;
        self.transaction.has_own_releases |= is_due && self.options.mode == Mode::Transactions;
    }

    /// Releases what the user holds of a consumer that timed out. RabbitMQ ignores the nack of one
    /// that it took back. Left alone, the others would time out too, and that closes the channel.
    pub(super) fn take_back(&mut self, consumer: u64, link: &mut Link) {
        while let Some((tag, holder)) = self.deliveries.next_of(consumer, 0) {
            self.release_for_user(tag, link);
            self.deliveries.taken_back.extend((holder == Holder::User).then_some(tag));
        }
    }

    /// Writes the settlements made since the last write or request. Below the oldest unsettled tag,
    /// a run of one kind becomes one frame, since `multiple` can then cover nothing else.
    pub(super) fn flush_settlements(&mut self, link: &mut Link) {
        let is_due = !self.is_between_transactions() && !self.deliveries.unsent.is_empty();
        let Some(number) = self.open_number().filter(|_| is_due) else { return };
        let splits = mem::take(&mut self.deliveries.unsent_splits);
        let Deliveries { unsent, unsettled, recent, close_not_before, .. } = &mut self.deliveries;
        let mut mergeable_below = unsettled.first_key().unwrap_or(u64::MAX);
        if self.options.mode == Mode::Transactions {
            // A rollback has to name each tag that it undoes.
            self.transaction.settled.extend(&*unsent);
            mergeable_below = 0;
        } else {
            self.requests.unproven.settlements = true;
        }
        recent.take_if(|(since, _)| link.now > *since + PAUSE_AFTER_BURST);
        let (_, count) = recent.get_or_insert((link.now, 0));
        *count += splits.saturating_sub(1);
        unsent.sort_unstable_by_key(|(tag, _)| *tag);
        let is_run = |(_, first): &_, (tag, second): &(u64, Settlement)| {
            first == second && *tag < mergeable_below && *second != Settlement::Requeue
        };
        for run in unsent.chunk_by(is_run) {
            let Some(&(tag, how)) = run.last() else { continue };
            send_settlement(number, tag, run.len() > 1, how, link);
            *count += 1;
        }
        unsent.clear();
        if *count > BURST {
            *close_not_before = Some(end_of_pause(link));
        }
    }

    /// Until when the close has to wait. Ask once no request is open, as a `recover` takes a while.
    pub(super) fn pause_before_close(&mut self, link: &Link) -> Option<Instant> {
        if mem::take(&mut self.deliveries.has_recovered_burst) {
            self.deliveries.close_not_before = Some(end_of_pause(link));
        }
        self.deliveries.close_not_before.filter(|until| *until > link.now)
    }

    /// The broker splits a `recover` as it does a merged settlement.
    pub(super) fn on_recover_sent(&mut self, link: &mut Link) {
        let mut previous = FETCHED.consumer;
        let splits =
            self.deliveries.unsettled.iter().filter(|(_, origin)| {
                origin.splits_from(mem::replace(&mut previous, origin.consumer))
            });
        let is_burst = splits.count() > BURST || self.deliveries.has_recovered_burst;
        self.void_deliveries(link);
        self.deliveries.has_recovered_burst = is_burst;
    }

    /// The broker is putting every unsettled delivery back.
    pub(super) fn void_deliveries(&mut self, link: &mut Link) {
        let old = mem::take(&mut self.deliveries);
        let (last_tag, epoch) = (old.last_tag, old.epoch + 1);
        let close_not_before = old.close_not_before;
        self.deliveries = Deliveries { last_tag, epoch, close_not_before, ..Default::default() };
        old.unsettled.iter().for_each(|(_, origin)| self.consumers.rewind(*origin));
        self.consumers.drop_unsettled(link);
    }
}

fn end_of_pause(link: &Link) -> Instant {
    link.now + PAUSE_AFTER_BURST.min(link.config.close_timeout / 4)
}

/// RabbitMQ 4.3 counts a reject towards the delivery limit, and not a nack.
pub(super) fn send_settlement(
    number: u16,
    delivery_tag: u64,
    multiple: bool,
    how: Settlement,
    link: &mut Link,
) {
    let requeue = how.puts_back();
    match how {
        Settlement::Ack => {
            link.send(number, &basic::Ack { delivery_tag, multiple, ..Default::default() })
        }
        Settlement::Requeue | Settlement::Reject if !multiple => {
            link.send(number, &basic::Reject { delivery_tag, requeue, ..Default::default() });
        }
        _ => link
            .send(number, &basic::Nack { delivery_tag, multiple, requeue, ..Default::default() }),
    }
}
