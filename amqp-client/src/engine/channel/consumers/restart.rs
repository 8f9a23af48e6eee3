//! Starting consumers again after an interruption, or giving them up.

use std::mem;
use std::time::Duration;

use amqp_protocol::ReplyCode;

use super::{Demand, State, names_consume};
use crate::config::Retry;
use crate::engine::channel::consumer::{Consumer, DIRECT_REPLY_TO, Survivors};
use crate::engine::channel::stream::Silence;
use crate::engine::channel::{Channel, Link};
use crate::engine::link::Timer;
use crate::engine::recovery::Step;
use crate::engine::{ConnectionEvent, TopologyItem, dialect};
use crate::error::{Error, ErrorKind, Result};

/// No probe foresees every refusal, and each one closes the channel for its other users too.
const AFTER_REFUSAL: Duration = Duration::from_secs(30);

impl Channel {
    pub(in crate::engine::channel) fn interrupt_consumers(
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
            consumer.stream.iter_mut().for_each(|position| position.silence = Silence::Broken);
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

    pub(super) fn wait_to_restart(&mut self, id: u64, link: &mut Link) {
        let Some(consumer) = self.consumers.all.get_mut(&id) else { return };
        (consumer.state, consumer.retry.due) =
            (State::Waiting, consumer.retry.due.max(self.retry.due));
        link.set_timer(consumer.retry.due, self.key, Timer::Consumer(id));
        link.wake_task(&mut consumer.waker);
        let restoring = &mut self.consumers.restoring;
        let _ =
            if consumer.failing.is_some() { restoring.remove(&id) } else { restoring.insert(id) };
    }

    /// On a new link every consumer is tried at once, unless it is what ended the last.
    pub(in crate::engine::channel) fn probe_for_consumers(&mut self, link: &mut Link) {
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
        self.cancel_if_released(id, link);
        self.cancel_if_silent(id, link);
        let is_due = |c: &&mut Consumer| c.state == State::Waiting && c.retry.due <= link.now;
        let consumer = self.consumers.all.get_mut(&id).filter(is_due).filter(|_| link.has_socket());
        let Some(consumer) = consumer else { return };
        consumer.state = State::Probing;
        link.next_steps.extend(consumer.stream.as_ref().map(|_| Step::Inspect((self.key, id))));
        if consumer.options.queue.get() == DIRECT_REPLY_TO {
            return self.on_step(id, &Step::Probe((self.key, id)), Ok((0, 0)), link);
        }
        link.next_steps.insert(Step::Probe((self.key, id)));
    }

    /// The queue that recovery is to look for, while that is still of use.
    pub(in crate::engine) fn queue_of(&self, id: u64) -> Option<String> {
        let consumer = self.consumers.all.get(&id)?;
        matches!(consumer.state, State::Probing | State::Suspended)
            .then(|| consumer.options.queue.get())
    }

    /// `found` is how many consumers and ready messages the queue has.
    pub(in crate::engine) fn on_step(
        &mut self,
        id: u64,
        step: &Step,
        found: Result<(u32, u32)>,
        link: &mut Link,
    ) {
        let Some(consumer) = self.consumers.all.get_mut(&id) else { return };
        let is_missing = found.as_ref().is_err_and(|e| e.code() == Some(ReplyCode::NOT_FOUND));
        let may_clash = consumer.options.exclusive && !consumer.is_replicated;
        match (step, consumer.state, found) {
            (Step::Inspect(_), State::Suspended, found) => {
                let consumers = match found {
                    // A single active consumer that timed out does not count, and its messages do.
                    Ok((0, 1..)) => None,
                    Ok((consumers, _)) => Some(consumers),
                    Err(_) => is_missing.then_some(0),
                };
                self.explain_cancel(id, consumers, link);
            }
            (Step::Inspect(_), _, Err(e)) if dialect::is_missing_queue(&e) => {
                self.restart_stream(id, link)
            }
            (Step::Inspect(_), ..) | (_, State::Suspended, _) => {}
            (Step::Probe(ids), _, Ok((1.., _))) if may_clash => {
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
