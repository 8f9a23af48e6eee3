//! A channel's consumers and their life cycle, with every transition.
//!
//! ```text
//!             its queue is there      consume     consume-ok    cancelled by the user   cancel-ok
//! ▶ Probing ──────────────────▶ Queued ─▶ Starting ─▶ Active ──────────────▶ Cancelling ─▶ Ended
//!    ▲  │ not yet                 ▲ new                │ by the broker        ▲      │
//!    │  ▼                                              ▼                      │      │ if it
//!   Waiting ◀── the channel is interrupted,         Suspended ── its queue is gone   │ resubscribes
//!      ▲        in any state                           └─▶ TimedOut ── cancel-ok ────┤
//!      └─────────────────────────────────────────────────────────────────────────────┘
//! ```

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem;
use std::time::Duration;

use amqp_protocol::{Encoder, Method, ReplyCode, basic};

use super::consumer::{ConsumeOptions, Consumer, DIRECT_REPLY_TO, Settler, Survivors};
use super::{Channel, Link, Settlement};
use crate::config::Retry;
use crate::engine::recovery::Step;
use crate::engine::validate::check_method;
use crate::engine::{ConnectionEvent, Topic, TopologyItem, dialect};
use crate::error::{Error, ErrorKind, Result};

/// No probe foresees every refusal, and each one closes the channel for its other users too.
const AFTER_REFUSAL: Duration = Duration::from_secs(30);
const DELETED: &str = "the queue was deleted or is unavailable";
const TIMED_OUT: &str = "a delivery stayed unsettled past the consumer timeout";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum State {
    Waiting,
    Probing,
    Queued,
    Starting,
    Active,
    /// The broker's cancel gives no reason, so recovery is finding out. Nothing is handed out.
    Suspended,
    Cancelling,
    /// As `Cancelling`, but the broker has taken some deliveries back, and does not say which.
    TimedOut,
    Ended,
}

pub(super) enum Demand {
    Wanted,
    Cancelled,
    /// With the reason, until the user has had it.
    Failed(Option<Error>),
    /// Its handle is gone.
    Abandoned,
}

#[derive(Default)]
pub(super) struct Consumers {
    /// By id.
    pub all: BTreeMap<u64, Consumer>,
    /// The last to get a delivery, which saves hashing the tag of the next.
    recent: u64,
    /// Those that have not ended, by the user's tag and by the one on the wire.
    by_tag: HashMap<Vec<u8>, u64>,
    /// The last to have had each tag on the wire, of those that may have left deliveries unsettled.
    retired: HashMap<String, u64>,
    to_start: BTreeSet<u64>,
    to_cancel: BTreeSet<u64>,
    starting: BTreeSet<u64>,
    /// Those that the channel's own traffic waits for.
    restoring: BTreeSet<u64>,
    /// One of several was refused, so they start one by one until it is known which.
    one_by_one: bool,
}

impl Consumers {
    #[inline]
    pub fn find(&mut self, tag: &[u8]) -> Option<(u64, &mut Consumer)> {
        let is_it = |c: &Consumer| c.wire_tag.as_bytes() == tag && c.state != State::Ended;
        if !self.all.get(&self.recent).is_some_and(is_it) {
            self.recent = *self.by_tag.get(tag)?;
        }
        Some((self.recent, self.all.get_mut(&self.recent)?))
    }

    pub fn are_probed(&self) -> bool {
        self.restoring.iter().rev().all(|id| self.to_start.contains(id))
    }

    pub fn are_back(&self) -> bool {
        self.restoring.is_empty()
    }

    pub fn have_ended(&self) -> bool {
        self.by_tag.is_empty()
    }

    pub fn any_resubscribes(&self) -> bool {
        let is_wanted = |c: &&Consumer| matches!(c.demand, Demand::Wanted) && c.has_started;
        self.all
            .values()
            .filter(is_wanted)
            .any(|c| c.options.resubscribe && c.state != State::Ended)
    }

    pub fn were_being_restored(&self, cause: &Error) -> bool {
        names_consume(cause) && self.starting.iter().any(|id| self.all[id].has_started)
    }

    fn take_new_wire_tag(&mut self, id: u64, link: &mut Link) {
        let Some(consumer) = self.all.get_mut(&id) else { return };
        let stem: String = consumer.options.tag.chars().take(50).collect();
        let old = mem::replace(&mut consumer.wire_tag, format!("{stem}~{}", link.new_id()));
        if old != consumer.options.tag {
            self.by_tag.remove(old.as_bytes());
        }
        self.by_tag.insert(consumer.wire_tag.clone().into(), id);
    }
}

fn names_consume(cause: &Error) -> bool {
    cause.method() == Some(basic::Consume::INFO.id) && cause.kind() != ErrorKind::AckTimeout
}

impl Channel {
    /// Returns the consumer's id and tag.
    pub fn add_consumer(
        &mut self,
        mut options: ConsumeOptions,
        link: &mut Link,
    ) -> Result<(u64, String)> {
        self.check_open()?;
        let id = link.new_id();
        if options.tag.is_empty() {
            options.tag = format!("ctag-{id}-{:08x}", fastrand::u32(..));
        }
        let tag = options.tag.clone();
        if self.consumers.by_tag.contains_key(tag.as_bytes()) {
            return Err(Error::invalid(format!(
                "the consumer tag {tag:?} is in use on this channel"
            )));
        }
        options.queue = link.topology.handle(&options.queue.get());
        let mut consumer = Consumer::new(options, self.options.mode, link)?;
        let mut request = Method::from(consumer.request());
        check_method(&mut request)?;
        Encoder::new(link.info.frame_max).method(&mut Vec::new(), 0, &request)?;
        self.consumers.all.insert(id, consumer);
        self.consumers.by_tag.insert(tag.clone().into(), id);
        self.consumers.to_start.insert(id);
        if self.consumers.retired.get(&tag).copied().is_some_and(|old| self.left_unsettled(old)) {
            self.consumers.take_new_wire_tag(id, link);
        }
        Ok((id, tag))
    }

    fn left_unsettled(&mut self, id: u64) -> bool {
        // What is settled in a transaction stays with the broker until the commit.
        !self.transaction.settled.is_empty() || self.deliveries.oldest_of(id).is_some()
    }

    /// Sends the consumes and cancels that are due. Restored consumers start together, and a new
    /// one alone, so that a refusal reaches the right caller.
    pub(super) fn advance_consumers(&mut self, number: u16, link: &mut Link) {
        while let Some(id) = self.consumers.to_cancel.pop_first() {
            // Settling first has a quorum queue store those before it answers.
            self.flush_settlements(link);
            let consumer_tag = self.consumers.all[&id].wire_tag.clone().into();
            link.send(number, &basic::Cancel { consumer_tag, no_wait: false });
        }
        while let Some(&id) = self.consumers.to_start.first() {
            let Consumers { all, starting, one_by_one, .. } = &self.consumers;
            let is_restored = |id: &u64| all[id].has_started && !one_by_one;
            if starting.last().is_some_and(|last| !is_restored(last) || !is_restored(&id)) {
                break;
            }
            let Consumer { prefetch, is_replicated, settler, .. } = all[&id];
            let qos = self.prefetch.before_consume(prefetch, is_replicated, link);
            match qos.filter(|_| settler != Settler::Broker) {
                Some(qos) => self.send_own_request(qos, link),
                None => self.start_consumer(id, number, link),
            }
        }
        if let Some(qos) = self.prefetch.restore_global(link).filter(|_| !self.is_closing()) {
            self.send_own_request(qos, link);
        }
    }

    fn start_consumer(&mut self, id: u64, number: u16, link: &mut Link) {
        self.flush_settlements(link);
        self.consumers.to_start.remove(&id);
        let Some(consumer) = self.consumers.all.get_mut(&id) else { return };
        consumer.state = State::Starting;
        self.consumers.starting.insert(id);
        // It fitted when it was added, but another broker may allow smaller frames.
        if let Err(error) = link.try_send(number, &consumer.request()) {
            self.end_consumer(id, Some(error), link);
        }
    }

    pub(super) fn on_consume_ok(&mut self, tag: &[u8], link: &mut Link) {
        let found = self.consumers.find(tag).filter(|(_, c)| c.state == State::Starting);
        let Some((id, consumer)) = found else { return };
        (consumer.state, consumer.failing) = (State::Active, None);
        if !mem::replace(&mut consumer.has_started, true) {
            link.topology.consumer_started(consumer.options.queue.get());
        }
        if !matches!(consumer.demand, Demand::Wanted) {
            self.stop_consumer(id, link);
        }
        self.consumers.starting.remove(&id);
        self.consumers.restoring.remove(&id);
        self.consumers.one_by_one &= !self.consumers.are_back();
        link.wake(self.key, Topic::Id(id));
    }

    pub fn cancel_consumer(&mut self, id: u64, link: &mut Link) {
        if let Some(Consumer { demand: demand @ Demand::Wanted, .. }) =
            self.consumers.all.get_mut(&id)
        {
            *demand = Demand::Cancelled;
            self.stop_consumer(id, link);
        }
    }

    pub(super) fn cancel_consumers(&mut self, link: &mut Link) {
        self.consumers.all.values_mut().for_each(|consumer| consumer.unbuffer_all(link));
        for id in self.consumers.all.keys().copied().collect::<Vec<_>>() {
            self.cancel_consumer(id, link);
        }
    }

    pub fn abandon_consumer(&mut self, id: u64, link: &mut Link) {
        let Some(consumer) = self.consumers.all.get_mut(&id) else { return };
        consumer.demand = Demand::Abandoned;
        consumer.withhold_unsettled(link);
        consumer.unbuffer_all(link);
        consumer.inbox.clear();
        self.stop_consumer(id, link);
    }

    /// Takes the next step towards the end of a consumer that is no longer wanted as it is.
    fn stop_consumer(&mut self, id: u64, link: &mut Link) {
        let Some(consumer) = self.consumers.all.get_mut(&id) else { return };
        match consumer.state {
            State::Active => {
                consumer.state = State::Cancelling;
                self.consumers.to_cancel.insert(id);
            }
            // Recovery does nothing for a connection that is closing.
            State::Suspended if link.is_closing() => self.explain_cancel(id, None, link),
            State::Starting | State::Suspended | State::Cancelling | State::TimedOut => {}
            State::Waiting | State::Probing | State::Queued | State::Ended => {
                self.end_consumer(id, None, link);
            }
        }
    }

    pub(super) fn on_cancel_ok(&mut self, tag: &[u8], link: &mut Link) {
        let Some((id, consumer)) = self.consumers.find(tag) else { return };
        if !matches!(consumer.state, State::Cancelling | State::TimedOut) {
            return;
        }
        if consumer.wire_tag == consumer.options.tag {
            self.retire_tag(id);
        }
        let Some(consumer) = self.consumers.all.get_mut(&id) else { return };
        if !matches!(consumer.demand, Demand::Wanted) {
            return self.end_consumer(id, None, link);
        }
        consumer.retry.relapse(&link.config.recovery, link.now);
        self.release_unseen(id, link);
        self.consumers.take_new_wire_tag(id, link);
        self.wait_to_restart(id, link);
    }

    fn retire_tag(&mut self, id: u64) {
        let mut retired = mem::take(&mut self.consumers.retired);
        if retired.len() == retired.capacity() {
            retired.retain(|_, old| self.left_unsettled(*old));
            retired.reserve(retired.len());
        }
        retired.insert(self.consumers.all[&id].wire_tag.clone(), id);
        self.consumers.retired = retired;
    }

    fn release_unseen(&mut self, id: u64, link: &mut Link) {
        let unseen = self.consumers.all.get_mut(&id).map(|c| mem::take(&mut c.unseen));
        for tag in unseen.into_iter().flatten() {
            self.settle_tag(tag, Settlement::Release, link);
        }
    }

    fn end_consumer(&mut self, id: u64, failure: Option<Error>, link: &mut Link) {
        // A closing channel has them all put back at once.
        if !self.is_closing() {
            self.release_unseen(id, link);
        }
        let Consumers { all, by_tag, to_start, to_cancel, starting, restoring, .. } =
            &mut self.consumers;
        let Some(consumer) = all.get_mut(&id) else { return };
        [to_start, to_cancel, starting, restoring].into_iter().for_each(|set| _ = set.remove(&id));
        if mem::replace(&mut consumer.state, State::Ended) != State::Ended {
            by_tag.remove(consumer.options.tag.as_bytes());
            by_tag.remove(consumer.wire_tag.as_bytes());
            if consumer.has_started {
                link.topology.consumer_ended(consumer.options.queue.get());
            }
        }
        consumer.unbuffer_all(link);
        link.wake_task(&mut consumer.waker);
        link.wake(self.key, Topic::Id(id));
        match (&consumer.demand, failure) {
            (Demand::Abandoned, _) => drop(all.remove(&id)),
            (Demand::Wanted, Some(failure)) => consumer.demand = Demand::Failed(Some(failure)),
            _ => {}
        }
    }

    pub(super) fn on_broker_cancel(&mut self, tag: &[u8], link: &mut Link) {
        // RabbitMQ 4.3 drops the consume-ok of a consumer that it has cancelled already.
        self.on_consume_ok(tag, link);
        let (key, has_had_deliveries) = (self.key, self.deliveries.last_tag > 0);
        let found = self.consumers.find(tag).filter(|(_, c)| c.state == State::Active);
        let Some((id, consumer)) = found else { return };
        let can_time_out = consumer.settler != Settler::Broker && consumer.stream.is_none();
        if can_time_out && has_had_deliveries && link.dialect.may_cancel_at_timeout() {
            // Our own cancel waits: once the broker has it, a further timeout closes the channel.
            consumer.state = State::Suspended;
            // The user cannot take these now, so they must not keep the answer from being read.
            consumer.unbuffer_all(link);
            link.steps.insert(Step::Inspect((key, id)));
        } else {
            self.explain_cancel(id, Some(0), link);
        }
    }

    /// `consumers` is how many the queue has, if that can be known. One that timed out still counts,
    /// and a queue that is being deleted, or was declared again, has none.
    pub(super) fn explain_cancel(&mut self, id: u64, consumers: Option<u32>, link: &mut Link) {
        let Some(consumer) = self.consumers.all.get_mut(&id) else { return };
        let (kind, why) = match consumers {
            Some(0) => (ErrorKind::ConsumerCancelled, DELETED.to_owned()),
            Some(_) => (ErrorKind::AckTimeout, TIMED_OUT.to_owned()),
            None => (ErrorKind::ConsumerCancelled, format!("{TIMED_OUT}, or {DELETED}")),
        };
        let queue = &consumer.options.queue;
        let cause =
            Error::new(kind, format!("the broker cancelled the consumer of {queue:?}: {why}"));
        link.warn(&cause);
        if matches!(consumer.demand, Demand::Wanted) && !consumer.options.resubscribe {
            consumer.demand = Demand::Failed(Some(cause.clone()));
        }
        // It gets a cancel in turn, never a cancel-ok: before 4.3 that closes the connection, and
        // from 4.3 the tag stays taken until one of the two comes.
        consumer.state = State::Cancelling;
        self.consumers.to_cancel.insert(id);
        link.wake_task(&mut consumer.waker);
        consumer.stream.iter_mut().for_each(|position| position.restart());
        // What it holds of a deleted queue exists nowhere else, so the user still gets that.
        if consumers != Some(0) {
            consumer.state = State::TimedOut;
            consumer.withhold_unsettled(link);
            // The cancel goes first if it can, or the broker would hand these straight back.
            self.advance(link);
            self.release_unseen(id, link);
            self.take_back(id, link);
            if self.transaction.has_work() {
                self.break_transaction(&cause);
            }
        }
    }

    /// The stream that a consumer reads is a new one with the same name.
    pub(super) fn restart_stream(&mut self, id: u64, link: &mut Link) {
        let Some(consumer) = self.consumers.all.get_mut(&id) else { return };
        consumer.stream.iter_mut().for_each(|position| position.restart());
        if consumer.state == State::Active {
            consumer.state = State::TimedOut;
            self.consumers.to_cancel.insert(id);
            self.advance(link);
        }
    }

    pub(super) fn interrupt_consumers(
        &mut self,
        cause: &Error,
        survivors: Survivors,
        link: &mut Link,
    ) {
        let starting = mem::take(&mut self.consumers.starting);
        self.consumers.one_by_one |= names_consume(cause) && starting.len() > 1;
        let may_be_crash =
            cause.kind() == ErrorKind::ConnectionClosed && !dialect::is_outage(cause);
        let consumers = &mut self.consumers;
        (consumers.to_start, consumers.to_cancel, consumers.retired) = Default::default();
        let live = consumers.all.iter().filter(|(_, consumer)| consumer.state != State::Ended);
        for id in live.map(|(id, _)| *id).collect::<Vec<_>>() {
            let Some(consumer) = self.consumers.all.get_mut(&id) else { continue };
            let old_tag = mem::replace(&mut consumer.wire_tag, consumer.options.tag.clone());
            if old_tag != consumer.wire_tag {
                self.consumers.by_tag.remove(old_tag.as_bytes());
            }
            // One that is failing keeps its clock, whatever else closes its channel.
            if consumer.state == State::Active {
                consumer.retry = Retry::new(link.now);
            }
            let survives = survivors == Survivors::All
                || (survivors == Survivors::OptedIn && consumer.options.resubscribe);
            let was_refused = starting.len() == 1
                && starting.contains(&id)
                && (names_consume(cause) || may_be_crash && !consumer.has_started);
            if !survives || !matches!(consumer.demand, Demand::Wanted) {
                self.end_consumer(id, Some(cause.clone()), link);
            } else if was_refused {
                self.on_consume_refused(id, cause, link);
            } else {
                self.wait_to_restart(id, link);
            }
        }
    }

    fn on_consume_refused(&mut self, id: u64, cause: &Error, link: &mut Link) {
        let Some(consumer) = self.consumers.all.get_mut(&id) else { return };
        let has_time = !consumer.retry.has_run_out(&link.config.recovery, link.now);
        let may_pass = match cause.code() {
            // It went between the probe and the consume, and the next probe will say more.
            Some(ReplyCode::NOT_FOUND) => has_time,
            // It had started before the channel got its global prefetch.
            Some(ReplyCode::NOT_IMPLEMENTED) => !mem::replace(&mut consumer.is_replicated, true),
            _ => false,
        };
        if may_pass && consumer.has_started {
            consumer.failing = None;
            return self.wait_to_restart(id, link);
        }
        let delay = if dialect::is_replica_down(cause) { Duration::ZERO } else { AFTER_REFUSAL };
        self.not_restored(id, cause.clone(), delay, link);
    }

    /// Has a consumer that could not start wait at least `delay` for another try, or ends it.
    fn not_restored(&mut self, id: u64, cause: Error, delay: Duration, link: &mut Link) {
        let Some(consumer) = self.consumers.all.get_mut(&id) else { return };
        let is_ours = link.topology.declaration(&consumer.options.queue.get()).is_some();
        let is_invalid = cause.code() == Some(ReplyCode::PRECONDITION_FAILED);
        let is_hopeless = (dialect::is_missing_queue(&cause) && !is_ours)
            || (is_invalid && !dialect::is_replica_down(&cause))
            || consumer.retry.has_run_out(&link.config.recovery, link.now);
        let retrying = consumer.has_started && (consumer.options.resubscribe || !is_hopeless);
        if consumer.has_started {
            let item = TopologyItem::Consumer(consumer.options.tag.clone());
            link.emit(ConnectionEvent::NotRestored { item, cause: cause.clone(), retrying });
        }
        if !retrying {
            return self.end_consumer(id, Some(cause), link);
        }
        consumer.retry.fail(&link.config.recovery, link.now);
        (consumer.retry.due, consumer.failing) =
            (consumer.retry.due.max(link.now + delay), Some(cause));
        self.wait_to_restart(id, link);
    }

    fn wait_to_restart(&mut self, id: u64, link: &mut Link) {
        let Some(consumer) = self.consumers.all.get_mut(&id) else { return };
        (consumer.state, consumer.retry.due) =
            (State::Waiting, consumer.retry.due.max(self.retry.due));
        link.set_timer(consumer.retry.due, self.key, id);
        link.wake_task(&mut consumer.waker);
        let restoring = &mut self.consumers.restoring;
        let _ =
            if consumer.failing.is_some() { restoring.remove(&id) } else { restoring.insert(id) };
    }

    /// On a new link every consumer is tried at once, unless it is what ended the last.
    pub(super) fn probe_for_consumers(&mut self, link: &mut Link) {
        for id in self.consumers.all.keys().copied().collect::<Vec<_>>() {
            let Some(consumer) = self.consumers.all.get_mut(&id) else { continue };
            if consumer.state != State::Waiting {
                continue;
            }
            match consumer
                .failing
                .take()
                .filter(|cause| cause.kind() == ErrorKind::ConnectionClosed)
            {
                Some(cause) => self.not_restored(id, cause, AFTER_REFUSAL, link),
                None => {
                    consumer.retry = Retry::new(link.now);
                    self.consumers.restoring.insert(id);
                    self.on_consumer_timer(id, link);
                }
            }
        }
    }

    pub(in crate::engine) fn on_consumer_timer(&mut self, id: u64, link: &mut Link) {
        let is_due = |c: &&mut Consumer| c.state == State::Waiting && c.retry.due <= link.now;
        let consumer = self.consumers.all.get_mut(&id).filter(is_due).filter(|_| link.has_socket());
        let Some(consumer) = consumer else { return };
        consumer.state = State::Probing;
        link.steps.extend(consumer.stream.as_ref().map(|_| Step::Inspect((self.key, id))));
        if consumer.options.queue.get() == DIRECT_REPLY_TO {
            return self.on_step(id, &Step::Probe((self.key, id)), Ok(0), link);
        }
        link.steps.insert(Step::Probe((self.key, id)));
    }

    /// The queue that recovery is to look for, while that is still of use.
    pub(in crate::engine) fn queue_of(&self, id: u64) -> Option<String> {
        let consumer = self.consumers.all.get(&id)?;
        matches!(consumer.state, State::Probing | State::Suspended)
            .then(|| consumer.options.queue.get())
    }

    /// `found` is how many consumers the queue has.
    pub(in crate::engine) fn on_step(
        &mut self,
        id: u64,
        step: &Step,
        found: Result<u32>,
        link: &mut Link,
    ) {
        let Some(consumer) = self.consumers.all.get_mut(&id) else { return };
        let is_missing = found.as_ref().is_err_and(|e| e.code() == Some(ReplyCode::NOT_FOUND));
        let may_clash = consumer.options.exclusive && !consumer.is_replicated;
        match (step, consumer.state, found) {
            (Step::Inspect(_), State::Suspended, found) => {
                self.explain_cancel(id, found.ok().or(is_missing.then_some(0)), link);
            }
            (Step::Inspect(_), _, Err(e)) if dialect::is_missing_queue(&e) => {
                self.restart_stream(id, link)
            }
            (Step::Inspect(_), ..) | (_, State::Suspended, _) => {}
            (Step::Probe(ids), _, Ok(1..)) if may_clash => {
                link.steps.insert(Step::TryExclusive(*ids));
            }
            // A user who may consume a queue need not be allowed to look for it.
            (_, _, Err(cause))
                if names_consume(&cause)
                    || (cause.code() != Some(ReplyCode::ACCESS_REFUSED)
                        && cause.kind() != ErrorKind::LimitExceeded) =>
            {
                self.not_restored(id, cause, Duration::ZERO, link);
            }
            _ => {
                consumer.state = State::Queued;
                self.consumers.to_start.insert(id);
            }
        }
    }
}
