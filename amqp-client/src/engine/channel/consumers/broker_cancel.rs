//! A consumer that the broker cancels: why it did, and what becomes of its deliveries.

use std::time::Duration;

use super::{Demand, State};
use crate::engine::ConnectionEvent;
use crate::engine::channel::consumer::Settler;
use crate::engine::channel::stream::Silence;
use crate::engine::channel::{Channel, Link};
use crate::engine::link::Timer;
use crate::engine::recovery::Step;
use crate::error::{Error, ErrorKind};

/// A timeout that RabbitMQ reports after it has our cancel closes the channel. So all is released
/// first, and the queue gets this long to stop those timers. What it hands back has new ones.
const PAUSE_BEFORE_CANCEL: Duration = Duration::from_millis(100);
/// RabbitMQ checks each consumer's permission when it gets a new secret, before or after it answers.
const CHECK_AFTER_RENEWAL: Duration = Duration::from_secs(5);
const REVOKED: &str = "the renewed credentials may not read the queue";
const DELETED: &str = "the queue was deleted or is unavailable";
const TIMED_OUT: &str = "a delivery stayed unsettled past the consumer timeout";

impl Channel {
    pub(in crate::engine::channel) fn on_broker_cancel(&mut self, tag: &[u8], link: &mut Link) {
        // RabbitMQ 4.3 drops the consume-ok of a consumer that it has cancelled already.
        self.on_consume_ok(tag, link);
        let (key, has_had_deliveries) = (self.key, self.deliveries.last_tag > 0);
        let found = self.consumers.find(tag).filter(|(_, c)| c.state == State::Active);
        let Some((id, consumer)) = found else { return };
        consumer.may_lack_permission =
            link.renewing || link.renewed.is_some_and(|at| link.now < at + CHECK_AFTER_RENEWAL);
        let can_time_out = consumer.settler != Settler::Broker && consumer.stream.is_none();
        if can_time_out && has_had_deliveries && link.dialect.may_cancel_at_timeout() {
            // Our own cancel waits: once the broker has it, a further timeout closes the channel.
            consumer.state = State::Suspended;
            // The user cannot take these now, so they must not keep the answer from being read.
            if consumer.settler == Settler::User {
                consumer.unbuffer_all(link);
            }
            self.transaction.on_possible_timeout();
            link.steps.insert(Step::Inspect((key, id)));
        } else {
            self.explain_cancel(id, Some(0), link);
        }
    }

    /// `consumers` is how many the queue has, if that can be known. One that timed out still counts,
    /// and a queue that is being deleted, or was declared again, has none.
    pub(in crate::engine::channel) fn explain_cancel(
        &mut self,
        id: u64,
        consumers: Option<u32>,
        link: &mut Link,
    ) {
        let Some(consumer) = self.consumers.all.get_mut(&id) else { return };
        let (kind, why) = match consumers {
            Some(0) => (ErrorKind::ConsumerCancelled, DELETED.to_owned()),
            Some(_) => (ErrorKind::AckTimeout, TIMED_OUT.to_owned()),
            None => (ErrorKind::ConsumerCancelled, format!("{TIMED_OUT}, or {DELETED}")),
        };
        let (kind, why) = match consumer.may_lack_permission {
            true => (ErrorKind::ConsumerCancelled, format!("{REVOKED}, or {why}")),
            false => (kind, why),
        };
        let queue = &consumer.options.queue;
        let cause =
            Error::new(kind, format!("the broker cancelled the consumer of {queue:?}: {why}"));
        let is_wanted = matches!(consumer.demand, Demand::Wanted);
        if is_wanted && consumer.options.resubscribe {
            let (tag, cause) = (consumer.options.tag.clone(), cause.clone());
            link.emit(ConnectionEvent::Resubscribing { tag, cause });
        } else {
            link.warn(&cause);
            if is_wanted {
                consumer.demand = Demand::Failed(Some(cause.clone()));
            }
        }
        link.wake_task(&mut consumer.waker);
        consumer.stream.iter_mut().for_each(|position| position.restart());
        // It gets a cancel in turn, never a cancel-ok: before 4.3 that closes the connection, and
        // from 4.3 the tag stays taken until one of the two comes.
        if consumers == Some(0) {
            // What it holds of a deleted queue exists nowhere else, so the user still gets that.
            consumer.state = State::Cancelling;
            self.consumers.to_cancel.insert(id);
            return;
        }
        consumer.state = State::Releasing(link.now + PAUSE_BEFORE_CANCEL);
        link.set_timer(link.now + PAUSE_BEFORE_CANCEL, self.key, Timer::Consumer(id));
        consumer.withhold_unsettled(link);
        self.release_unseen(id, link);
        self.take_back(id, link);
        if self.transaction.has_work() {
            self.break_transaction(&cause);
        }
    }

    /// Recovery does nothing for a connection that is closing, so their cancels stay unexplained.
    pub(in crate::engine::channel) fn give_up_explaining(&mut self, link: &mut Link) {
        let suspended = self.consumers.all.iter().filter(|(_, c)| c.state == State::Suspended);
        for id in suspended.map(|(id, _)| *id).collect::<Vec<_>>() {
            self.explain_cancel(id, None, link);
        }
    }

    pub(super) fn cancel_if_released(&mut self, id: u64, link: &Link) {
        if let Some(consumer) = self.consumers.all.get_mut(&id)
            && matches!(consumer.state, State::Releasing(until) if until <= link.now)
        {
            consumer.state = State::TimedOut;
            self.consumers.to_cancel.insert(id);
        }
    }

    /// Has a stream consumer start again, if the message that it asked for has not come.
    pub(super) fn cancel_if_silent(&mut self, id: u64, link: &mut Link) {
        if let Some(consumer) = self.consumers.all.get_mut(&id).filter(|c| c.state == State::Active)
            && let Some(position) = &mut consumer.stream
            && matches!(position.silence, Silence::Until(due) if due <= link.now)
        {
            // That message may be the one that is arriving.
            if self.incoming.is_some() {
                position
                    .on_started(link.now)
                    .inspect(|due| link.set_timer(*due, self.key, Timer::Consumer(id)));
                return;
            }
            (position.silence, consumer.state) = (Silence::Overdue, State::TimedOut);
            self.consumers.to_cancel.insert(id);
        }
    }

    /// The stream that a consumer reads is a new one with the same name.
    pub(in crate::engine::channel) fn restart_stream(&mut self, id: u64, link: &mut Link) {
        let Some(consumer) = self.consumers.all.get_mut(&id) else { return };
        consumer.stream.iter_mut().for_each(|position| position.restart());
        if consumer.state == State::Active {
            consumer.state = State::TimedOut;
            self.consumers.to_cancel.insert(id);
            self.advance(link);
        }
    }
}
