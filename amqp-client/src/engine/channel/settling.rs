//! Deliveries that await the user's verdict, and the merging of acks.

use std::collections::BTreeSet;
use std::mem;

use amqp_protocol::basic;
use tokio::time::Instant;

use super::{Channel, Link, Mode, Wire};
use crate::engine::closed;
use crate::engine::ledger::Ledger;
use crate::error::{Error, ErrorKind, Result};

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
    fn puts_back(self) -> bool {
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

/// The right to settle one delivery. Tags start again when a channel reopens, and the epoch keeps
/// an old one from passing for a new one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ticket {
    pub tag: u64,
    pub(super) epoch: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub consumer: u64,
    pub stream_offset: Option<u64>,
    pub received: Instant,
}

impl Origin {
    /// From `get`, or for a consumer that does not exist.
    pub fn fetched(received: Instant) -> Self {
        Self { consumer: 0, stream_offset: None, received }
    }
}

#[derive(Default)]
pub(super) struct Deliveries {
    /// Every tag that the broker waits for, seen by the user or not.
    unsettled: Ledger<Origin>,
    unsent: Vec<(u64, Settlement)>,
    /// Those that the user still holds, of a consumer that timed out.
    taken_back: BTreeSet<u64>,
    listed: bool,
    last_tag: u64,
    pub epoch: u64,
}

impl Deliveries {
    #[inline]
    pub fn track(&mut self, tag: u64, origin: Origin) -> Result<Ticket> {
        if tag <= mem::replace(&mut self.last_tag, tag) {
            return Err(Error::protocol(format!("delivery tag {tag} is out of order")));
        }
        self.unsettled.push(tag, origin);
        Ok(Ticket { tag, epoch: self.epoch })
    }

    pub fn tags_where(&self, wanted: impl Fn(u64, &Origin) -> bool) -> Vec<u64> {
        let all = self.unsettled.iter();
        all.filter(|(tag, origin)| wanted(*tag, origin)).map(|(tag, _)| tag).collect()
    }

    /// When the oldest unsettled delivery of a consumer came.
    pub fn oldest_of(&self, consumer: u64) -> Option<Instant> {
        let mut all = self.unsettled.iter().map(|(_, origin)| origin);
        all.find(|origin| origin.consumer == consumer).map(|origin| origin.received)
    }

    pub fn restart_numbering(&mut self) {
        self.last_tag = 0;
    }

    pub fn trim(&mut self) {
        self.unsettled.trim();
        self.unsent.shrink_to_fit();
    }
}

impl Channel {
    #[inline]
    pub fn is_void(&self, ticket: Ticket) -> bool {
        ticket.epoch != self.deliveries.epoch
            || self.wire != Wire::Open
            || self.deliveries.taken_back.contains(&ticket.tag)
    }

    #[inline]
    pub fn settle(
        &mut self,
        ticket: Ticket,
        settlement: Settlement,
        link: &mut Link,
    ) -> Result<SettleOutcome> {
        if self.is_void(ticket) {
            if ticket.epoch == self.deliveries.epoch {
                self.deliveries.taken_back.remove(&ticket.tag);
            }
            return match &self.failure {
                Some(failure) => Err(failure.clone()),
                None if self.closing => Err(closed("channel")),
                None => {
                    // What else the transaction holds may rest on this message being consumed.
                    if self.options.mode == Mode::Transactions && !settlement.puts_back() {
                        let cause = "a delivery settled in the transaction was already requeued";
                        self.transaction
                            .broken
                            .get_or_insert(Error::new(ErrorKind::TransactionAborted, cause));
                    }
                    Ok(SettleOutcome::Stale)
                }
            };
        }
        Ok(self.settle_tag(ticket.tag, settlement, link))
    }

    /// Also settles the same consumer's earlier deliveries. The wire's `multiple` would cover other
    /// consumers' too, including ones that nobody has seen yet.
    pub fn settle_through(
        &mut self,
        ticket: Ticket,
        settlement: Settlement,
        link: &mut Link,
    ) -> Result<SettleOutcome> {
        let consumer = self.deliveries.unsettled.get_mut(ticket.tag).map(|origin| origin.consumer);
        let settled = self.settle(ticket, settlement, link)?;
        if let (SettleOutcome::Queued, Some(consumer)) = (settled, consumer) {
            self.settle_range(consumer, 0, ticket.tag, settlement, link);
        }
        Ok(settled)
    }

    pub(super) fn settle_range(
        &mut self,
        consumer: u64,
        after: u64,
        before: u64,
        settlement: Settlement,
        link: &mut Link,
    ) {
        let earlier = self.deliveries.unsettled.iter().take_while(|(tag, _)| *tag < before);
        let own = earlier.filter(|(tag, origin)| *tag > after && origin.consumer == consumer);
        for tag in own.map(|(tag, _)| tag).collect::<Vec<_>>() {
            self.settle_tag(tag, settlement, link);
        }
    }

    #[inline]
    pub(super) fn settle_tag(
        &mut self,
        tag: u64,
        mut settlement: Settlement,
        link: &mut Link,
    ) -> SettleOutcome {
        let Some(origin) = self.deliveries.unsettled.remove(tag) else {
            return SettleOutcome::Already;
        };
        if let Some(offset) = origin.stream_offset {
            // A stream only counts credit, and before 3.13 a nack there closes the connection.
            if mem::replace(&mut settlement, Settlement::Ack).puts_back() {
                self.consumers.rewind(origin.consumer, offset);
            }
        }
        self.deliveries.unsent.push((tag, settlement));
        self.transaction.has_work |= self.options.mode == Mode::Transactions;
        link.unsent_answers += 1;
        if !mem::replace(&mut self.deliveries.listed, true) {
            link.settling.push(self.key);
            link.wake_driver();
        }
        SettleOutcome::Queued
    }

    /// Writes the settlements made since the last write or request. Acks below the oldest unsettled
    /// tag become one, since `multiple` can then cover nothing else.
    pub(in crate::engine) fn flush_settlements(&mut self, link: &mut Link) {
        if self.wire != Wire::Open || self.is_ending_transaction() {
            return;
        }
        let deliveries = &mut self.deliveries;
        deliveries.listed = false;
        let mut mergeable_below = deliveries.unsettled.first_key().unwrap_or(u64::MAX);
        if self.options.mode == Mode::Transactions {
            // A rollback has to name each tag that it undoes.
            self.transaction.settled.extend(&deliveries.unsent);
            mergeable_below = 0;
        }
        let mut merged: Option<basic::Ack> = None;
        for (delivery_tag, settlement) in deliveries.unsent.drain(..) {
            match settlement {
                Settlement::Ack if delivery_tag < mergeable_below => {
                    let highest =
                        merged.map_or(delivery_tag, |ack| ack.delivery_tag.max(delivery_tag));
                    merged = Some(basic::Ack { delivery_tag: highest, multiple: merged.is_some() });
                }
                _ => send_settlement(self.number, delivery_tag, settlement, link),
            }
        }
        if let Some(ack) = merged {
            link.tell(self.number, &ack);
        }
    }

    /// Releases all that a consumer holds, after it timed out. RabbitMQ ignores the nack of one
    /// that it took back. Left alone, the others would time out too, and that closes the channel.
    pub(super) fn take_back(&mut self, serial: u64, last_taken: u64, link: &mut Link) {
        for tag in self.deliveries.tags_where(|_, origin| origin.consumer == serial) {
            self.settle_tag(tag, Settlement::Release, link);
            self.deliveries.taken_back.extend((tag <= last_taken).then_some(tag));
        }
    }

    /// The broker is putting every unsettled delivery back.
    pub(super) fn void_deliveries(&mut self, link: &mut Link) {
        let Deliveries { unsettled, last_tag, epoch, .. } = mem::take(&mut self.deliveries);
        (self.deliveries.last_tag, self.deliveries.epoch) = (last_tag, epoch + 1);
        for (_, origin) in unsettled.iter() {
            origin
                .stream_offset
                .into_iter()
                .for_each(|offset| self.consumers.rewind(origin.consumer, offset));
        }
        self.consumers.drop_unsettled(link);
    }
}

/// RabbitMQ 4.3 counts a reject towards the delivery limit, and not a nack.
pub(super) fn send_settlement(number: u16, delivery_tag: u64, how: Settlement, link: &mut Link) {
    match how {
        Settlement::Ack => link.tell(number, &basic::Ack { delivery_tag, multiple: false }),
        Settlement::Requeue => link.tell(number, &basic::Reject { delivery_tag, requeue: true }),
        Settlement::Reject => link.tell(number, &basic::Reject { delivery_tag, requeue: false }),
        Settlement::Release => {
            link.tell(number, &basic::Nack { delivery_tag, multiple: false, requeue: true });
        }
    }
}
