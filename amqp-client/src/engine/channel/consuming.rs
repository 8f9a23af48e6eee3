//! A channel's consumers: starting, feeding, cancelling and restoring them.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::task::{Poll, Waker};
use std::time::Duration;

use amqp_protocol::{Content, Encoder, Method, ReplyCode, basic};
use tokio::time::Instant;

use super::consumer::{ConsumeOptions, Consumer, Received, Stage};
use super::settling::Origin;
use super::{Channel, Link, Mode, Purpose, Settlement, Ticket};
use crate::config::Retry;
use crate::engine::validate::check_method;
use crate::engine::{Probe, ProbeKind, dialect};
use crate::error::{Error, ErrorKind, Result};
use crate::message::Message;

/// No probe foresees every refusal, and each one closes the channel for its other users too.
const AFTER_REFUSAL: Duration = Duration::from_secs(30);

/// Which consumers outlive an interruption.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Comeback {
    All,
    OptedIn,
    None,
}

#[derive(Default)]
pub(super) struct Consumers {
    /// By serial number, which no other consumer of the connection ever has.
    all: BTreeMap<u64, Consumer>,
    /// Those that are not done, by the user's tag and by the one on the wire.
    by_tag: HashMap<Vec<u8>, u64>,
    /// The tags of those that ended with deliveries unsettled.
    retired: Vec<(String, u64)>,
    /// The last to get a delivery, which saves hashing the tag of the next.
    recent: u64,
    /// Those that may need a request sent.
    chores: VecDeque<u64>,
    /// The cancels of a closing channel that are not answered yet.
    pub closing_cancels: usize,
}

impl Consumers {
    #[inline]
    pub fn find(&mut self, tag: &[u8]) -> Option<(u64, &mut Consumer)> {
        let is_it = |consumer: &Consumer| {
            consumer.wire_tag.as_bytes() == tag && consumer.stage != Stage::Done
        };
        if !self.all.get(&self.recent).is_some_and(is_it) {
            self.recent = *self.by_tag.get(tag)?;
        }
        Some((self.recent, self.all.get_mut(&self.recent)?))
    }

    pub fn get_mut(&mut self, serial: u64) -> Option<&mut Consumer> {
        self.all.get_mut(&serial)
    }

    pub fn schedule(&mut self, serial: u64) {
        self.chores.push_back(serial);
    }

    pub fn rewind(&mut self, serial: u64, offset: u64) {
        if let Some(position) =
            self.all.get_mut(&serial).and_then(|consumer| consumer.stream.as_mut())
        {
            position.rewind_to =
                Some(position.rewind_to.map_or(offset, |lowest| lowest.min(offset)));
        }
    }

    pub fn drop_unsettled(&mut self, link: &mut Link) {
        for consumer in self.all.values_mut().filter(|consumer| !consumer.options.no_ack) {
            consumer.clear(link);
            consumer.last_taken = 0;
        }
    }

    pub fn stop_holding_back(&mut self, link: &mut Link) {
        self.all.values_mut().for_each(|consumer| consumer.stop_holding_back(link));
    }

    pub fn any_resubscribes(&self) -> bool {
        self.all
            .values()
            .any(|c| c.options.resubscribe && c.started && !c.stopping && c.stage != Stage::Done)
    }

    pub fn any_reads_a_stream(&self) -> bool {
        self.all.values().any(|consumer| consumer.stream.is_some())
    }

    pub fn was_restoring(&self, cause: &Error) -> bool {
        self.all.values().any(|consumer| consumer.started && is_to_blame(consumer, cause))
    }

    pub fn interrupt(&mut self, cause: &Error, comeback: Comeback, link: &mut Link) {
        self.chores.clear();
        self.closing_cancels = 0;
        self.retired.clear();
        for consumer in self.all.values_mut().filter(|consumer| consumer.stage != Stage::Done) {
            (consumer.evicted, consumer.timed_out) = (false, false);
            consumer.wire_tag.clone_from(&consumer.options.tag);
            let survives = comeback == Comeback::All
                || (comeback == Comeback::OptedIn && consumer.options.resubscribe);
            if consumer.stopping || (cause.kind() == ErrorKind::Closed && consumer.started) {
                consumer.finish(None, link);
            } else if !survives {
                consumer.finish(Some(cause), link);
            } else if is_to_blame(consumer, cause)
                && consumer.started
                && cause.code() == Some(ReplyCode::NOT_IMPLEMENTED)
                && !std::mem::replace(&mut consumer.replicated, true)
            {
                // It had started before the channel got its global limit.
                consumer.wait(link);
            } else if is_to_blame(consumer, cause) {
                consumer.not_restored(cause, link);
                if !dialect::is_replica_down(cause) {
                    consumer.retry.due = link.now + AFTER_REFUSAL;
                }
            } else {
                // One that is failing keeps its clock, whatever else closes its channel.
                if consumer.stage == Stage::Active {
                    consumer.retry = Retry::new(link.now);
                }
                consumer.wait(link);
            }
        }
        self.by_tag.retain(|tag, serial| {
            self.all
                .get(serial)
                .is_some_and(|c| c.stage != Stage::Done && c.wire_tag.as_bytes() == tag)
        });
        self.all.retain(|_, consumer| !consumer.abandoned);
    }

    pub fn trim(&mut self) {
        for consumer in self.all.values_mut() {
            consumer.inbox.shrink_to_fit();
            consumer.block = Default::default();
        }
    }
}

fn is_to_blame(consumer: &Consumer, cause: &Error) -> bool {
    consumer.stage == Stage::Requested
        && cause.method() == Some(basic::Consume::INFO.id)
        && cause.kind() != ErrorKind::AckTimeout
}

impl Channel {
    /// Returns the consumer's serial number and tag.
    pub fn add_consumer(
        &mut self,
        mut options: ConsumeOptions,
        link: &mut Link,
    ) -> Result<(u64, String)> {
        self.is_ready()?;
        link.consumers_started += 1;
        let serial = link.consumers_started;
        if options.tag.is_empty() {
            options.tag = format!("ctag-{serial}-{:08x}", fastrand::u32(..));
        }
        let tag = options.tag.clone();
        if self.consumers.by_tag.contains_key(tag.as_bytes()) {
            return Err(Error::invalid(format!(
                "the consumer tag {tag:?} is in use on this channel"
            )));
        }
        options.queue = link.record.handle(&options.queue.get());
        let mut consumer = Consumer::new(options, link);
        if consumer.stream.is_some()
            && (consumer.options.no_ack || self.options.mode == Mode::Transactions)
        {
            return Err(Error::invalid(
                "a stream cannot be consumed with no_ack, or in transactions",
            ));
        }
        let request = Method::from(consumer.request());
        check_method(&request)?;
        Encoder::new(link.info.frame_max).method(&mut Vec::new(), 0, &request)?;
        if self.consumers.retired.iter().any(|(retired, _)| *retired == tag) {
            consumer.take_new_wire_tag(link);
        }
        for tag in [&tag, &consumer.wire_tag] {
            self.consumers.by_tag.insert(tag.clone().into(), serial);
        }
        self.consumers.all.insert(serial, consumer);
        self.consumers.chores.push_back(serial);
        Ok((serial, tag))
    }

    /// Once the broker has answered for a new consumer, whether it started.
    pub fn consumer_started(&self, serial: u64) -> Option<Result<()>> {
        let consumer = self.consumers.all.get(&serial)?;
        if consumer.started { Some(Ok(())) } else { consumer.failure.clone().map(Err) }
    }

    pub fn consumer_is_active(&self, serial: u64) -> bool {
        self.consumers
            .all
            .get(&serial)
            .is_some_and(|consumer| consumer.stage == Stage::Active && !consumer.evicted)
    }

    /// Whether a cancel has gone as far as it can without the user reading on.
    pub fn consumer_stopped(&self, serial: u64, link: &Link) -> bool {
        !link.wants_input()
            || self.consumers.all.get(&serial).is_none_or(|consumer| consumer.stage == Stage::Done)
    }

    #[inline]
    pub fn poll_consumer(
        &mut self,
        serial: u64,
        waker: &Waker,
        link: &mut Link,
    ) -> Poll<Option<Result<Received>>> {
        self.consumers
            .all
            .get_mut(&serial)
            .map_or(Poll::Ready(None), |consumer| consumer.poll(waker, link))
    }

    pub fn cancel_consumer(&mut self, serial: u64, link: &mut Link) {
        let Some(consumer) = self.consumers.all.get_mut(&serial) else { return };
        match consumer.stage {
            Stage::Waiting | Stage::Wanted | Stage::Done => {
                self.finish_consumer(serial, None, link)
            }
            _ if consumer.stopping => {}
            _ => {
                consumer.stopping = true;
                self.consumers.chores.push_back(serial);
            }
        }
    }

    pub fn abandon_consumer(&mut self, serial: u64, link: &mut Link) {
        if let Some(consumer) = self.consumers.all.get_mut(&serial) {
            consumer.abandoned = true;
            consumer.clear(link);
        }
        self.cancel_consumer(serial, link);
    }

    fn finish_consumer(&mut self, serial: u64, failure: Option<&Error>, link: &mut Link) {
        let Some(consumer) = self.consumers.all.get_mut(&serial) else { return };
        if consumer.stage != Stage::Done {
            self.consumers.retired.push((consumer.options.tag.clone(), serial));
        }
        for tag in [&consumer.options.tag, &consumer.wire_tag] {
            if self.consumers.by_tag.get(tag.as_bytes()) == Some(&serial) {
                self.consumers.by_tag.remove(tag.as_bytes());
            }
        }
        consumer.finish(failure, link);
        if consumer.abandoned {
            // Any sooner, and the broker would hand them straight back to this consumer.
            let last_taken = consumer.last_taken;
            self.settle_range(serial, last_taken, u64::MAX, Settlement::Release, link);
            self.consumers.all.remove(&serial);
        }
        if !self.transaction.has_work {
            self.consumers.retired.retain(|(_, ended)| self.deliveries.oldest_of(*ended).is_some());
        }
    }

    /// Sends the next request that a consumer needs, and says whether there was one.
    pub(super) fn next_consumer_chore(&mut self, link: &mut Link) -> bool {
        while let Some(serial) = self.consumers.chores.pop_front() {
            let Some(consumer) = self.consumers.all.get_mut(&serial) else { continue };
            let ConsumeOptions { prefetch, no_ack, .. } = consumer.options;
            match consumer.stage {
                Stage::Wanted => {
                    let qos = self.prefetch.before_consume(prefetch, consumer.replicated, link);
                    if let Some(qos) = qos.filter(|_| !no_ack || self.prefetch.is_global_in_force())
                    {
                        self.consumers.chores.push_front(serial);
                        self.chore(qos, Purpose::Chore, link);
                        return true;
                    }
                    consumer.stage = Stage::Requested;
                    let request = Method::from(consumer.request());
                    self.flush_settlements(link);
                    // It fitted when it was added, but another broker may allow smaller frames.
                    if let Err(error) = link.send(self.number, &request) {
                        self.finish_consumer(serial, Some(&error), link);
                        continue;
                    }
                    self.await_reply(request, Purpose::Consumer(serial));
                }
                Stage::Active if consumer.stopping || consumer.evicted => {
                    consumer.stage = Stage::Cancelling;
                    let cancel = consumer.cancel_request();
                    self.chore(cancel, Purpose::Consumer(serial), link);
                }
                _ => continue,
            }
            return true;
        }
        false
    }

    /// Closing a channel counts as a failed delivery of all that it holds. So what the user has not
    /// seen is released first, once the consumers are cancelled and cannot get it back. Returns
    /// whether the channel has to wait for the broker.
    pub(super) fn release_unseen(&mut self, link: &mut Link) -> bool {
        if !link.dialect.may_release_uncounted() {
            return false;
        }
        let counted = |consumer: &Consumer| !consumer.options.no_ack && consumer.stream.is_none();
        for consumer in self.consumers.all.values_mut().filter(|c| counted(c)) {
            if matches!(consumer.stage, Stage::Active | Stage::Suspended) {
                (consumer.stage, consumer.stopping) = (Stage::Cancelling, true);
                // These go out together: one at a time, a thousand would outlast `close_timeout`.
                self.consumers.closing_cancels += 1;
                link.tell(self.number, &consumer.cancel_request());
            }
        }
        if self.consumers.closing_cancels > 0 {
            return true;
        }
        let all = &self.consumers.all;
        let unseen = self.deliveries.tags_where(|tag, origin| {
            all.get(&origin.consumer).is_some_and(|c| counted(c) && tag > c.last_taken)
        });
        self.consumers.drop_unsettled(link);
        if self.options.mode == Mode::Transactions && !unseen.is_empty() {
            // A nack would wait for a commit, and this does not.
            self.void_deliveries(link);
            self.chore(basic::Recover { requeue: true }, Purpose::Chore, link);
            return true;
        }
        for tag in unseen {
            self.settle_tag(tag, Settlement::Release, link);
        }
        false
    }

    pub(super) fn on_consumer_reply(&mut self, serial: u64, reply: &Method<'_>, link: &mut Link) {
        if let Some(consumer) = self.consumers.all.get(&serial).filter(|c| c.timed_out) {
            self.take_back(serial, consumer.last_taken, link);
        }
        let Some(consumer) = self.consumers.all.get_mut(&serial) else { return };
        if let Method::BasicConsumeOk(_) = reply {
            consumer.stage = Stage::Active;
            if !std::mem::replace(&mut consumer.started, true) {
                link.record.consumer_started(consumer.options.queue.get());
            }
        } else if consumer.stopping {
            self.finish_consumer(serial, None, link);
        } else {
            (consumer.evicted, consumer.timed_out) = (false, false);
            if consumer.wire_tag != consumer.options.tag {
                self.consumers.by_tag.remove(consumer.wire_tag.as_bytes());
            }
            consumer.take_new_wire_tag(link);
            self.consumers.by_tag.insert(consumer.wire_tag.clone().into(), serial);
            consumer.retry.relapse(&link.recovery, link.now);
            consumer.wait(link);
        }
    }

    #[inline]
    pub(in crate::engine) fn on_delivery(
        &mut self,
        deliver: &basic::Deliver<'_>,
        content: Content<'_>,
        link: &mut Link,
    ) -> Result<()> {
        let (tag, voided) = (deliver.delivery_tag, self.is_recovering_deliveries());
        let Some((serial, consumer)) = self.consumers.find(&deliver.consumer_tag) else {
            if !voided {
                self.deliveries.track(tag, Origin::fetched(link.now))?;
                self.settle_tag(tag, Settlement::Release, link);
            }
            return Ok(());
        };
        let route = (&deliver.exchange[..], &deliver.routing_key[..]);
        let message =
            Message::received(Some(&mut consumer.block), route, deliver.redelivered, content);
        let ticket = if consumer.options.no_ack {
            Ticket { tag, epoch: self.deliveries.epoch }
        } else if voided {
            return Ok(());
        } else {
            let stream_offset = consumer.stream.as_mut().and_then(|position| {
                message.stream_offset().inspect(|offset| position.next = Some(offset + 1))
            });
            self.deliveries
                .track(tag, Origin { consumer: serial, stream_offset, received: link.now })?
        };
        if !consumer.abandoned && !consumer.timed_out && !self.closing {
            consumer.push(message, ticket, link);
            if consumer.stopping && !link.wants_input() {
                self.notify(link);
            }
        }
        Ok(())
    }

    /// The time allowed for restoring a consumer counts from the reconnect, not from the loss.
    pub(in crate::engine) fn restart_consumer_clocks(&mut self, now: Instant) {
        self.consumers.all.values_mut().for_each(|consumer| consumer.retry = Retry::new(now));
    }

    /// The consumers whose queue recovery is to look for, and when.
    pub(in crate::engine) fn waiting_consumers(&self) -> impl Iterator<Item = (Instant, Probe)> {
        self.consumers.all.iter().filter_map(|(&serial, consumer)| {
            let kind = match consumer.stage {
                Stage::Suspended => ProbeKind::Look,
                Stage::Waiting if consumer.options.exclusive && !consumer.replicated => {
                    ProbeKind::RestoreExclusive
                }
                Stage::Waiting => ProbeKind::Restore,
                _ => return None,
            };
            let queue = consumer.options.queue.clone();
            Some((consumer.retry.due, Probe { channel: self.key, serial, queue, kind }))
        })
    }

    pub(in crate::engine) fn queue_probed(
        &mut self,
        probe: &Probe,
        found: Result<u32>,
        link: &mut Link,
    ) {
        let (serial, was_look) = (probe.serial, probe.kind == ProbeKind::Look);
        let Some(consumer) = self.consumers.all.get_mut(&serial) else { return };
        match (consumer.stage, found) {
            (Stage::Suspended, found) if was_look => self.explain_cancel(serial, found, link),
            (stage, _) if was_look || stage != Stage::Waiting => {}
            // A user who may consume a queue need not be allowed to look for it.
            (_, Err(cause))
                if cause.code() != Some(ReplyCode::ACCESS_REFUSED)
                    && cause.kind() != ErrorKind::LimitExceeded =>
            {
                consumer.not_restored(&cause, link);
                if consumer.stage == Stage::Done {
                    self.finish_consumer(serial, None, link);
                }
            }
            _ => {
                consumer.stage = Stage::Wanted;
                self.consumers.chores.push_back(serial);
            }
        }
    }
}
