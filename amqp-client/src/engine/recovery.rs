//! Puts back what a lost link, a closed channel or a cancelled consumer took away.
//!
//! A refused request closes its channel, so all that might be refused is tried on a scratch channel.
//! The [steps](Step) of a round go out together. Their replies come in order, so the first without
//! one is the one that was refused. The rest go out again on a new channel: one at first, and more
//! as they succeed. Where there is [no place](super::places) for a scratch channel, steps go one at
//! a time on a channel that is borrowed from the user.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem;

use amqp_protocol::{AnyMethod, FieldTable, Method, ReplyCode, basic, queue};
use tokio::time::Instant;

use super::phase::Phase;
use super::places::Place;
use super::topology::{Entry, Node};
use super::{Channel, ConnectionEvent, Engine, Key, dialect};
use crate::config::Retry;
use crate::error::{Error, ErrorKind, Result};

/// An entry whose replay ends the connection this often is passed over, so that the rest recover.
const MAX_STRIKES: u32 = 3;

/// They sort in the order in which they are sent.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Step {
    /// Why the broker cancelled a consumer, or whether its stream was deleted meanwhile.
    Inspect(ConsumerId),
    Declare(Entry),
    /// Whether a consumer's queue is there for it to start again.
    Probe(ConsumerId),
    /// Whether it can have the queue alone. Quorum queues say yes beside other consumers.
    TryExclusive(ConsumerId),
}

pub(super) type ConsumerId = (Key, u64);

impl Step {
    pub fn consumer(&self) -> Option<ConsumerId> {
        match self {
            Self::Inspect(id) | Self::Probe(id) | Self::TryExclusive(id) => Some(*id),
            Self::Declare(_) => None,
        }
    }
}

#[derive(Default)]
pub(super) struct Recovery {
    round: Option<Round>,
    /// Entries that are locked or unavailable, and when they are tried again.
    backlog: Option<(BTreeSet<Entry>, Retry)>,
    strikes: BTreeMap<Step, (u32, Error)>,
}

struct Round {
    place: Option<Place>,
    /// Each with the id of its request.
    in_flight: VecDeque<(u64, Step)>,
    window: usize,
    deadline: Instant,
    /// What has been declared again in this round, having gone missing.
    redeclared: BTreeSet<Node>,
    /// What depends on these fails in the same way without being sent.
    unavailable: BTreeMap<Node, Error>,
    has_failed_entries: bool,
}

impl Recovery {
    pub fn is_idle(&self) -> bool {
        self.round.is_none()
    }

    pub fn due(&self) -> Option<Instant> {
        let backlog = || self.backlog.as_ref().map(|(_, retry)| retry.due);
        self.round.as_ref().map(|round| round.deadline).or_else(backlog)
    }

    pub fn forgive(&mut self) {
        self.strikes.clear();
    }
}

impl Engine {
    pub(super) fn start_replay(&mut self) {
        self.link.steps.extend(self.link.topology.entries().into_iter().map(Step::Declare));
    }

    pub(super) fn abandon_recovery(&mut self, cause: &Error) {
        (self.recovery.backlog, self.link.places.is_promised) = (None, false);
        let Some(mut round) = self.recovery.round.take() else { return };
        self.leave_place(&mut round);
        let is_blamed = cause.method().is_some() && !dialect::is_outage(cause);
        if let Some((_, step)) = round.in_flight.pop_front().filter(|_| is_blamed) {
            let strikes = self.recovery.strikes.get(&step).map_or(0, |(count, _)| *count);
            self.recovery.strikes.insert(step, (strikes + 1, cause.clone()));
        }
    }

    pub(super) fn advance_recovery(&mut self) {
        let (now, limit) = (self.link.now, self.link.config.request_timeout);
        if self.link.is_closing() {
            return self.abandon_recovery(&super::closed("connection"));
        } else if !self.link.has_socket() {
            return;
        }
        if let (None, Some((entries, retry))) = (&self.recovery.round, &mut self.recovery.backlog)
            && retry.due <= now
        {
            self.link.steps.extend(mem::take(entries).into_iter().map(Step::Declare));
        }
        if self.recovery.is_idle() {
            self.link.steps.append(&mut self.link.next_steps);
        }
        if self.link.steps.is_empty() && self.recovery.is_idle() {
            return;
        }
        let mut round = self.recovery.round.take().unwrap_or_else(|| {
            let (place, in_flight, redeclared, unavailable) = Default::default();
            let (window, deadline) = (usize::MAX, now + limit);
            Round {
                place,
                in_flight,
                window,
                deadline,
                redeclared,
                unavailable,
                has_failed_entries: false,
            }
        });
        while self.collect_reply(&mut round) || self.send_step(&mut round) {
            // It has to learn of the new deadline.
            self.link.wake_driver();
            round.deadline = now + limit;
            if self.link.places.scratch_channels > 0
                && matches!(round.place, Some(Place::Scratch(_)))
            {
                self.link.places.taken_until = Some(round.deadline);
            }
        }
        if round.in_flight.is_empty() && !self.link.steps.is_empty() {
            // They wait for a place, which has a deadline of its own.
            self.link.wake_driver();
            round.deadline = now + limit;
            self.recovery.round = Some(round);
        } else if round.in_flight.is_empty() {
            self.link.places.is_promised = false;
            self.leave_place(&mut round);
            self.recovery.backlog.take_if(|(entries, _)| entries.is_empty());
            let tried = self.recovery.backlog.iter_mut().filter(|_| round.has_failed_entries);
            let due = tried.filter(|(_, retry)| retry.due <= now);
            due.for_each(|(_, retry)| retry.fail(&self.link.config.recovery, now));
            if !self.link.next_steps.is_empty() {
                self.advance_recovery();
            }
        } else {
            self.recovery.round = Some(round);
        }
    }

    /// Returns whether there was one.
    fn collect_reply(&mut self, round: &mut Round) -> bool {
        let (Some(place), Some((id, _))) = (round.place, round.in_flight.front()) else {
            return false;
        };
        let (Place::Scratch(key) | Place::Borrowed(key)) = place;
        if self.channels[key].is_loan_void() {
            self.link.steps.extend(round.in_flight.drain(..).map(|(_, step)| step));
            self.leave_place(round);
            return true;
        }
        let late = || Err(Error::new(ErrorKind::Timeout, "the broker has not answered"));
        let reply = self.channels[key].take_reply(*id);
        let reply = reply.or((self.link.now >= round.deadline).then(late));
        let Some((reply, (_, step))) = reply.and_then(|r| Some((r, round.in_flight.pop_front()?)))
        else {
            return false;
        };
        round.window = round.window.saturating_add(1);
        let is_refused = reply.is_err();
        if is_refused {
            self.link.steps.extend(round.in_flight.drain(..).map(|(_, step)| step));
            round.window = 1;
        }
        self.finish_step(step, reply.map(|reply| reply.method), round);
        if is_refused || matches!(place, Place::Borrowed(_)) {
            self.leave_place(round);
        }
        true
    }

    /// Returns whether a step was taken off the list.
    fn send_step(&mut self, round: &mut Round) -> bool {
        let Some(step) = self.link.steps.first().cloned() else { return false };
        // One that may end the connection goes alone, so that no other is blamed for it.
        let goes_alone = |step| self.recovery.strikes.contains_key(step);
        // What follows a server-named queue needs its new name.
        let is_queue = |step: &Step| matches!(step, Step::Declare(Entry::Node(_)));
        let has_to_wait = round.in_flight.back().is_some_and(|(_, last)| {
            let is_renaming = is_queue(last) && !is_queue(&step) && self.is_renaming(round);
            round.in_flight.len() >= round.window
                || matches!(round.place, Some(Place::Borrowed(_)))
                || goes_alone(&step)
                || goes_alone(last)
                || is_renaming
        });
        if has_to_wait || (round.place.is_none() && self.link.has_to_wait_for_place()) {
            return false;
        }
        self.link.steps.pop_first();
        let Some((node, request)) = self.request_for(&step) else { return true };
        let struck_out = self.recovery.strikes.get(&step).filter(|(n, _)| *n >= MAX_STRIKES);
        if let Some(cause) = struck_out.map(|(_, cause)| cause).or(round.unavailable.get(&node)) {
            self.finish_step(step, Err(cause.clone()), round);
            return true;
        }
        let mut requests = Vec::new();
        if let (Step::TryExclusive(_), Node::Queue(queue)) = (&step, node) {
            requests.extend(exclusive_trial(queue, self.link.new_id()));
        }
        requests.push(request);
        let id = match *round.place.get_or_insert_with(|| self.take_place(&step)) {
            Place::Scratch(key) => self.change(key, |channel, link| {
                requests.into_iter().fold(0, |_, method| channel.add_request(method, None, link))
            }),
            Place::Borrowed(key) => {
                self.change(key, |channel, link| channel.lend(step.clone(), requests, link))
            }
        };
        round.in_flight.push_back((id, step));
        true
    }

    fn is_renaming(&self, round: &Round) -> bool {
        let mut steps = round.in_flight.iter().rev();
        steps.any(|(_, s)| matches!(s, Step::Declare(e) if self.link.topology.is_server_named(e)))
    }

    /// What a step is about, and its request, unless there is no longer any need for it.
    fn request_for(&self, step: &Step) -> Option<(Node, Method<'static>)> {
        match step {
            Step::Declare(entry) => {
                Some((entry.node().clone(), self.link.topology.request_for(entry)?))
            }
            Step::Inspect((key, id)) | Step::Probe((key, id)) | Step::TryExclusive((key, id)) => {
                let name = self.channels.get(*key)?.queue_of(*id)?;
                let (queue, passive) = (name.clone().into(), true);
                Some((
                    Node::Queue(name),
                    queue::Declare { queue, passive, ..Default::default() }.into(),
                ))
            }
        }
    }

    fn finish_step(&mut self, step: Step, outcome: Result<Method<'static>>, round: &mut Round) {
        let Some((node, request)) = self.request_for(&step) else { return };
        if let Err(cause) = &outcome
            && cause.code() == Some(ReplyCode::NOT_FOUND)
            && !matches!(step, Step::Inspect(_) | Step::Declare(Entry::Node(_)))
            && self.redeclare(&node, cause, round)
        {
            self.link.steps.insert(step);
            return;
        }
        match (&step, outcome) {
            (Step::Declare(Entry::Node(Node::Queue(old))), Ok(Method::QueueDeclareOk(ok))) => {
                let moved = self.link.topology.rename_queue(old, ok.queue.to_string_lossy().into());
                self.link.steps.extend(moved.into_iter().map(Step::Declare));
            }
            (Step::Declare(_), Ok(_)) => {}
            (Step::Declare(entry), Err(cause)) => {
                round.has_failed_entries = true;
                if self.retry_later(entry, &cause) && request.info().id == queue::Declare::INFO.id {
                    if !round.unavailable.contains_key(&node) {
                        self.presume_locked(&cause, round);
                    }
                    round.unavailable.insert(node, cause);
                }
            }
            (
                Step::Inspect((key, id)) | Step::Probe((key, id)) | Step::TryExclusive((key, id)),
                reply,
            ) => {
                let count = |ok| match ok {
                    Method::QueueDeclareOk(ok) => (ok.consumer_count, ok.message_count),
                    _ => (0, 0),
                };
                self.change(*key, |channel, link| {
                    channel.on_step(*id, &step, reply.map(count), link)
                });
            }
        }
    }

    /// Our old connection holds all its exclusive queues or none. Each refusal takes two round trips
    /// in which the whole connection waits, so after a few the rest are left to the backlog.
    fn presume_locked(&self, cause: &Error, round: &mut Round) {
        let is_locked = cause.code() == Some(ReplyCode::RESOURCE_LOCKED);
        if is_locked
            && round.unavailable.len() >= 2
            && matches!(self.link.phase, Phase::Replaying(_))
        {
            let what = "not tried yet, as other exclusive queues are locked";
            let cause = cause.causing(cause.kind(), what);
            for step in &self.link.steps {
                if let Step::Declare(entry @ Entry::Node(node @ Node::Queue(name))) = step
                    && self.link.topology.declaration(name).is_some_and(|queue| queue.exclusive)
                    && !self.link.topology.is_server_named(entry)
                {
                    round.unavailable.insert(node.clone(), cause.clone());
                }
            }
        }
    }

    /// Something has gone missing, as when the broker drops our old link and all that it kept alive.
    /// So what the remaining steps depend on is declared again, once. Returns whether `node` is.
    fn redeclare(&mut self, node: &Node, cause: &Error, round: &mut Round) -> bool {
        if round.redeclared.contains(node) || self.link.topology.upstream_of(node).is_empty() {
            return false;
        }
        let others = self.link.steps.iter().filter_map(|step| Some(self.request_for(step)?.0));
        for other in others.chain([node.clone()]).collect::<BTreeSet<_>>() {
            let is_gone = other == *node && dialect::is_missing_queue(cause);
            if round.redeclared.insert(other.clone()) {
                self.link.steps.extend(self.needed_for(&other, is_gone).map(Step::Declare));
            }
        }
        true
    }

    /// Declaring a server-named queue makes a new one, which is right only if the old one is gone.
    fn needed_for(&self, node: &Node, is_gone: bool) -> impl Iterator<Item = Entry> + use<> {
        let mut entries = self.link.topology.upstream_of(node);
        entries.retain(|entry| is_gone || !self.link.topology.is_server_named(entry));
        entries.into_iter()
    }

    /// Reports an entry as not restored, and returns whether it will be tried again.
    fn retry_later(&mut self, entry: &Entry, cause: &Error) -> bool {
        let needed = self.needed_for(entry.node(), dialect::is_missing_queue(cause));
        let (now, policy) = (self.link.now, &self.link.config.recovery);
        let (backlog, retry) =
            self.recovery.backlog.get_or_insert((BTreeSet::new(), Retry::new(now)));
        let may_pass = [None, Some(ReplyCode::RESOURCE_LOCKED), Some(ReplyCode::NOT_FOUND)];
        let retrying = may_pass.contains(&cause.code()) && !retry.has_run_out(policy, now);
        if retrying && !backlog.contains(entry) {
            backlog.extend(needed.chain([entry.clone()]));
        }
        let (item, cause) = (entry.item(), cause.clone());
        self.link.emit(ConnectionEvent::NotRestored { item, cause, retrying });
        retrying
    }

    fn leave_place(&mut self, round: &mut Round) {
        match round.place.take() {
            Some(Place::Scratch(key)) => self.change(key, Channel::abandon),
            Some(Place::Borrowed(key)) => self.change(key, Channel::end_loan),
            None => {}
        }
    }
}

/// Starts an exclusive consumer and stops it at once. Its priority is so low that it gets a message
/// only if all the others are busy.
fn exclusive_trial(queue: String, id: u64) -> [Method<'static>; 3] {
    let (queue, tag, no_wait) = (queue.into(), || format!("trial-{id}").into(), true);
    let (arguments, exclusive) = (FieldTable::new().with("x-priority", i32::MIN), true);
    let consumer_tag = tag();
    [
        basic::Qos { prefetch_count: 1, ..Default::default() }.into(),
        basic::Consume { queue, consumer_tag, exclusive, no_wait, arguments, ..Default::default() }
            .into(),
        basic::Cancel { consumer_tag: tag(), no_wait, ..Default::default() }.into(),
    ]
}
