//! Takes each delivery as it arrives, whether or not a handler is free.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use futures_core::Stream;
use tokio::time::Instant;

use super::ActiveSubscription;
use super::job::{Custody, Job};
use crate::worker::failure::{Failure, FailureKind};
use crate::worker::report::Action;
use crate::{Delivery, Error, ErrorKind, Message};

/// How many deliveries go to the backlog under one lock.
const CHUNK: usize = 64;

/// Kept between polls for their capacity.
#[derive(Default)]
pub(super) struct Buffers {
    deliveries: Vec<Delivery>,
    jobs: Vec<Box<Job>>,
}

enum Stop {
    ChunkFull,
    Pending,
    Failed(Error),
    Ended,
}

impl ActiveSubscription {
    /// It is ready only if the consumer fails for good.
    pub(super) fn poll_intake(
        self: &Arc<Self>,
        buffers: &mut Buffers,
        cx: &mut Context<'_>,
    ) -> Poll<Error> {
        loop {
            let stop = self.receive(&mut buffers.deliveries, cx);
            let now = Instant::now();
            let has_arrivals = !buffers.deliveries.is_empty();
            let jobs =
                buffers.deliveries.drain(..).filter_map(|delivery| self.admit(delivery, now));
            buffers.jobs.extend(jobs);
            let is_active = has_arrivals || self.source.is_active();
            {
                let mut state = self.state();
                state.backlog.drop_stale(self.source.prefetch.into());
                buffers.jobs.drain(..).for_each(|job| state.backlog.push(job));
                state.last_arrival = if has_arrivals { Some(now) } else { state.last_arrival };
                state.oversized *= usize::from(is_active);
                state.wake_a_handler_task();
            }
            self.return_backlog_if_cancelled();
            match stop {
                Stop::ChunkFull => {}
                Stop::Pending => return Poll::Pending,
                Stop::Failed(error) if error.kind() == ErrorKind::LimitExceeded => {
                    self.state().oversized += 1;
                    let failure = Failure::new(
                        FailureKind::Broker,
                        format!("a message stays in the queue: {error}"),
                    );
                    self.report(&Message::default(), 0, &failure, Action::None);
                }
                Stop::Failed(error) => return Poll::Ready(error),
                Stop::Ended => {
                    *self.source.consumer() = None;
                    self.progress.notify_one();
                    return Poll::Pending;
                }
            }
        }
    }

    fn receive(&self, deliveries: &mut Vec<Delivery>, cx: &mut Context<'_>) -> Stop {
        let mut subscribed = self.source.consumer();
        let Some(subscribed) = &mut *subscribed else { return Stop::Pending };
        while deliveries.len() < CHUNK {
            match Pin::new(&mut subscribed.consumer).poll_next(cx) {
                Poll::Ready(Some(Ok(delivery))) => deliveries.push(delivery),
                Poll::Ready(Some(Err(error))) => return Stop::Failed(error),
                Poll::Ready(None) => return Stop::Ended,
                Poll::Pending => return Stop::Pending,
            }
        }
        Stop::ChunkFull
    }

    /// `None` if the message is not for a handler yet.
    #[inline]
    fn admit(self: &Arc<Self>, delivery: Delivery, now: Instant) -> Option<Box<Job>> {
        let (mut message, acker) = delivery.split();
        let (mut is_worn, mut was_delivered) = (false, message.is_redelivered());
        if was_delivered {
            let failures = message.delivery_count();
            is_worn = self.precautions.must_renew(failures.unwrap_or(0));
            // One failure is most likely an outage, and RabbitMQ 4.3 counts none for a clean return.
            let failures = failures.or(message.acquired_count().map(|_| 0));
            was_delivered =
                !(self.precautions.counts_deliveries && failures.is_some_and(|it| it < 2));
        }
        let history = self.envelope().open(&mut message, was_delivered);
        self.dispatcher.restore_origin(&mut message);
        let (custody, key, decoded, patience) = (Custody::Worker(acker), None, None, None);
        let log = self.crash_log.as_ref().filter(|_| history.was_delivered);
        let lacks_key = self.ordering.is_set();
        let mut job = Box::new(Job {
            message,
            custody,
            history,
            arrival: log.and_then(|log| log.note_arrival()),
            sequence: 0,
            lacks_key,
            key,
            decoded,
            patience,
            began_at: 0,
        });

        if self.dispatcher.has_calls {
            let patience =
                self.dispatcher.responder_of(&job.message).and_then(|it| it.patience(&job.message));
            job.patience = patience.map(|patience| Box::new((patience, now)));
        }
        if lacks_key && log.is_none() {
            self.find_key(&mut job);
        }
        if is_worn {
            self.renew(job);
            return None;
        }
        Some(job)
    }

    pub(super) fn find_key(&self, job: &mut Job) {
        let payload = || self.dispatcher.payload_of(&job.message);
        let key_of = || self.ordering.key_of(&job.message, &self.scope.settings, payload);
        let (key, decoded) = catch_unwind(AssertUnwindSafe(key_of)).unwrap_or_default();
        job.decoded = decoded.map(|payload| Arc::new(Mutex::new(Some(payload))));
        (job.key, job.lacks_key) = (key, false);
    }

    /// Other workers can have what this one will not begin.
    pub(super) fn return_backlog_if_cancelled(self: &Arc<Self>) {
        if self.keeps_order || !self.source.is_cancelled() {
            return;
        }
        let waiting = self.state().backlog.drain();
        if !waiting.is_empty() {
            waiting.into_iter().for_each(|job| self.give_back(job));
            self.commit_soon();
        }
    }
}
