//! A channel's consumers and their life cycle. The transitions are in this folder.
//!
//! ```text
//!             its queue is there      consume     consume-ok    cancelled by the user   cancel-ok
//! ▶ Probing ──────────────────▶ Queued ─▶ Starting ─▶ Active ──────────────▶ Cancelling ─▶ Ended
//!    ▲  │ not yet                 ▲ new                │ by the broker        ▲      │
//!    │  ▼                                              ▼                      │      │ if it
//!   Waiting ◀── the channel is interrupted,         Suspended ── its queue is gone   │ resubscribes
//!      ▲        in any state                           └─▶ Releasing ─▶ TimedOut ────┤
//!      └─────────────────────────────────────────────────────────────────────────────┘
//! ```

mod broker_cancel;
mod restart;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem;

use amqp_protocol::{Encoder, Method, basic};
use tokio::time::Instant;

use super::consumer::{ConsumeOptions, Consumer, Settler};
use super::stream::Silence;
use super::{Channel, Link};
use crate::engine::Topic;
use crate::engine::link::Timer;
use crate::engine::validate::check_method;
use crate::error::{Error, ErrorKind, Result};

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
    /// The broker has taken some deliveries back, and does not say which. All were released, and
    /// our cancel waits until this time.
    Releasing(Instant),
    /// As `Cancelling`, and what comes meanwhile is not handed out.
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
    /// The channel is closing, and they get no cancel.
    pub end_with_channel: bool,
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

    /// Whether the broker has been sent all that it needs to end them.
    pub fn are_cancelled(&self) -> bool {
        let is_over =
            |c: &Consumer| matches!(c.state, State::Cancelling | State::TimedOut | State::Ended);
        self.to_cancel.is_empty() && self.all.values().all(is_over)
    }

    pub fn any_suspended(&self) -> bool {
        self.all.values().any(|consumer| consumer.state == State::Suspended)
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
        let mut request = Method::from(consumer.request(link));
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
        let mut cancelled = Vec::new();
        while let Some(id) = self.consumers.to_cancel.pop_first() {
            // Settling first has a quorum queue store those before it answers.
            self.flush_settlements(link);
            let consumer_tag = self.consumers.all[&id].wire_tag.clone().into();
            link.send(
                number,
                &basic::Cancel { consumer_tag, no_wait: false, ..Default::default() },
            );
            cancelled.push(id);
        }
        // These do not wait for the answer: a timeout after the cancel would close the channel.
        if link.dialect.may_cancel_at_timeout() && !self.is_closing() {
            cancelled.into_iter().for_each(|id| self.release_unseen(id, link));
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
        let request = consumer.request(link);
        if let Err(error) = link.try_send(number, &request) {
            self.end_consumer(id, Some(error), link);
        }
    }

    pub(super) fn on_consume_ok(&mut self, tag: &[u8], link: &mut Link) {
        let found = self.consumers.find(tag).filter(|(_, c)| c.state == State::Starting);
        let Some((id, consumer)) = found else { return };
        (consumer.state, consumer.failing) = (State::Active, None);
        let due = consumer.stream.as_mut().and_then(|position| position.on_started(link.now));
        due.inspect(|due| link.set_timer(*due, self.key, Timer::Consumer(id)));
        if !mem::replace(&mut consumer.has_started, true) {
            link.topology.consumer_started(consumer.options.queue.get());
        }
        if !matches!(consumer.demand, Demand::Wanted) {
            self.stop_consumer(id, link);
        } else if consumer.stream.as_mut().is_some_and(|at| at.has_started_late(link.now)) {
            consumer.state = State::TimedOut;
            self.consumers.to_cancel.insert(id);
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
            State::Active if self.consumers.end_with_channel => {}
            State::Active => {
                consumer.state = State::Cancelling;
                self.consumers.to_cancel.insert(id);
            }
            State::Starting | State::Suspended | State::Releasing(_) => {}
            State::Cancelling | State::TimedOut => {}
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
        let silent = consumer.stream.iter_mut().filter(|it| it.silence == Silence::Overdue);
        silent.for_each(|position| position.restart());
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
            self.release_for_user(tag, link);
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
}
