//! A task that handles one message at a time and takes the next itself, so that none is spawned or
//! woken for each message.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::task::coop;
use tokio::time::{Instant, sleep};
use tracing::{Instrument, Span};

use super::isolation::Turn;
use super::job::{Custody, Job};
use super::settling::{Ending, Sequel};
use super::state::{Attempt, Phase};
use super::{ActiveSubscription, breaker};
use crate::protocol::ByteStr;
use crate::worker::broker::envelope::History;
use crate::worker::broker::{Record, Suspicion};
use crate::worker::decision::Guarantee;
use crate::worker::failure::{Failure, FailureKind, catching};
use crate::worker::membership::Membership;
use crate::worker::ordering::OrderKey;
use crate::worker::request::{Parts, Raw, Request};
use crate::worker::wait::{beside, race, unless};
use crate::{Message, context};

/// As for a consumer: each yield costs a write.
const JOBS_PER_BUDGET: u8 = 4;
/// Handlers that take less than this do best in one task, off each other's locks.
const QUICK: Duration = Duration::from_micros(5);
/// The first and the longest wait before a message that was shed is offered again.
const AFTER_SHEDDING: [Duration; 2] = [Duration::from_millis(5), Duration::from_millis(500)];
/// The next message might crash the process, so it waits this long for the last one's record to go.
const TIME_TO_CLEAR: Duration = Duration::from_secs(5);

pub(super) struct HandlerTask {
    subscription: Arc<ActiveSubscription>,
    number: usize,
    job: Option<Box<Job>>,
    /// That of the job, or of the last one until the next is asked for.
    key: Option<OrderKey>,
    /// The backlog waits to hear the key of that job.
    owes_key: bool,
    is_handling: bool,
    /// For at-most-once, whether the job has come through the layers to its handler.
    has_reached_handler: Option<Arc<AtomicBool>>,
    turn: Option<Turn>,
    record: Option<Record>,
    /// The time, if the task has not waited since it read that.
    now: Option<Instant>,
    uncounted: Option<Attempt>,
    taken: u8,
}

impl HandlerTask {
    pub fn new(subscription: Arc<ActiveSubscription>, number: usize) -> Self {
        let (job, key, is_handling, turn, record, now, uncounted) = Default::default();
        Self {
            subscription,
            number,
            job,
            key,
            owes_key: false,
            is_handling,
            turn,
            record,
            now,
            uncounted,
            taken: 0,
            has_reached_handler: None,
        }
    }

    pub async fn run(mut self) {
        let subscription = self.subscription.clone();
        let mut working = pin!(async {
            while poll_fn(|cx| self.poll_job(cx)).await {
                let sequel = match self.can_begin_at_once() {
                    true => self.attempt().await,
                    false => Sequel::Again(None),
                };
                if !matches!(sequel, Sequel::Over) {
                    Box::pin(self.persist(sequel)).await;
                }
            }
        });
        let polling = poll_fn(|cx| {
            let poll = working.as_mut().poll(cx);
            // It has to wait, so the next job needs another task.
            subscription.state().wake_a_handler_task();
            poll
        });
        polling.await;
    }

    /// Is false once there will be no more.
    #[inline]
    fn poll_job(&mut self, cx: &mut Context<'_>) -> Poll<bool> {
        self.taken = self.taken.wrapping_add(1);
        if self.taken.is_multiple_of(JOBS_PER_BUDGET) {
            let Poll::Ready(budget) = coop::poll_proceed(cx) else {
                self.now = None;
                self.subscription.state().waking.get_or_insert(self.number);
                return Poll::Pending;
            };
            budget.made_progress();
        }
        let state = &mut *self.subscription.state();
        self.uncounted.take().into_iter().for_each(|attempt| state.counts.add(attempt));
        self.key.take().into_iter().for_each(|key| state.backlog.release(key));
        if std::mem::take(&mut self.owes_key) {
            state.backlog.on_key_found(None);
        }
        state.waking.take_if(|number| *number == self.number);
        self.job = if state.may_begin() { state.backlog.pop() } else { None };

        let slot = &mut state.slots[self.number];
        let Some(job) = &self.job else {
            (slot.busy_since, self.turn, self.now) = (None, None, None);
            if !state.phase.is_stopped() && slot.waker.replace(cx.waker().clone()).is_none() {
                state.idle.push(self.number);
            }
            return if state.phase.is_stopped() { Poll::Ready(false) } else { Poll::Pending };
        };
        slot.busy_since = Some(*self.now.get_or_insert_with(Instant::now));
        if slot.waker.take().is_some() {
            state.idle.retain(|number| *number != self.number);
        }
        (self.key, self.owes_key) = (job.key, job.lacks_key);
        if state.counts.handled == 0 || state.counts.latest_time > QUICK {
            state.wake_a_handler_task();
        }
        Poll::Ready(true)
    }

    #[inline]
    fn can_begin_at_once(&mut self) -> bool {
        let subscription = &*self.subscription;
        self.job.as_ref().is_some_and(|job| {
            // A key is released when its message goes stale, and the next one is stale too then.
            !job.history.was_delivered
                && job.patience.is_none()
                && !(subscription.keeps_order && job.is_stale())
        }) && subscription.breaker.is_none()
            && !subscription.source.is_transactional()
            && subscription.common.isolation.renew(&mut self.turn)
    }

    /// Goes on with a job that has to wait before its attempts.
    async fn persist(&mut self, mut sequel: Sequel) {
        let (subscription, [mut after_shedding, longest]) =
            (self.subscription.clone(), AFTER_SHEDDING);
        loop {
            self.turn = None;
            self.uncounted
                .take()
                .into_iter()
                .for_each(|attempt| subscription.state().counts.add(attempt));
            let delay = match sequel {
                Sequel::Over => return self.now = None,
                Sequel::Again(delay) => delay,
                Sequel::Shed => {
                    after_shedding = longest.min(after_shedding * 2);
                    Some(after_shedding)
                }
            };
            let ending =
                unless(subscription.phase_is(Phase::is_stopped), self.wait_to_begin(delay)).await;
            sequel = match ending.unwrap_or(Some(Ending::NotBegun)) {
                Some(ending) => self.end_unattempted(ending),
                None if !self.commit_if_at_most_once().await => Sequel::Over,
                None => {
                    self.now = Some(Instant::now());
                    let log = subscription.crash_log.as_ref().zip(self.record.as_ref());
                    let sequel = match log.and_then(|(log, it)| log.clear_if_link_is_lost(it)) {
                        Some(watching) => beside(watching, self.attempt()).await,
                        None => self.attempt().await,
                    };
                    if !matches!(sequel, Sequel::Shed) {
                        self.record.iter_mut().for_each(Record::mark_run);
                    }
                    sequel
                }
            };
            if let Some(cleared) =
                self.record.take().and_then(|record| subscription.clear_record(record))
            {
                let giving_up =
                    race(subscription.common.publishers.blocked(), sleep(TIME_TO_CLEAR));
                unless(giving_up, cleared).await;
            }
        }
    }

    /// Gets all that the handler needs before it runs, or else says why it will not.
    async fn wait_to_begin(&mut self, delay: Option<Duration>) -> Option<Ending> {
        if let Some(delay) = delay {
            sleep(delay).await;
            self.let_another_try();
        }
        let (subscription, job) = (&*self.subscription, self.job.as_mut()?);
        if let Some(breaker) = &subscription.breaker {
            // The time that an open breaker holds a message back is not its handler's.
            let is_open = breaker.opened_after().is_some();
            subscription.state().slots[self.number].busy_since.take_if(|_| is_open);
            breaker.admit().await;
            subscription.state().slots[self.number].busy_since.get_or_insert_with(Instant::now);
        }
        subscription.phase_is(|phase| phase == Phase::Running).await;

        let log = subscription
            .crash_log
            .as_ref()
            .filter(|_| job.history.was_delivered && !job.is_stale());
        if let Some(log) = log {
            self.record =
                log.look_up(&job.message, job.history.attempt, job.arrival.as_ref()).await;
        }
        let isolation = &subscription.common.isolation;
        self.turn = Some(match self.record.as_ref().map(Record::suspicion) {
            None | Some(Suspicion::None) => isolation.shared().await,
            Some(Suspicion::Suspect) => isolation.alone().await,
            Some(Suspicion::Guilty) => return self.record.take().map(Ending::Crashed),
        });
        if job.is_stale() {
            return Some(Ending::NotBegun);
        }
        if let Some(why) = subscription.why_expired(job) {
            return Some(Ending::Failed(Failure::new(FailureKind::Expired, why)));
        }
        if let Some((log, record)) = log.zip(self.record.as_mut()) {
            log.begin(record).await;
        }
        job.began_at = breaker::now();
        // The earlier ones with its key may have been dropped meanwhile, as stale too.
        if job.lacks_key && job.is_stale() {
            return Some(Ending::NotBegun);
        } else if job.lacks_key {
            subscription.find_key(job);
            self.take_key();
        }
        None
    }

    /// With a breaker, only another message's success can end the retries of this one.
    fn let_another_try(&mut self) {
        let mut state = self.subscription.state();
        if self.subscription.breaker.is_some() && state.may_begin() && state.backlog.has_ready() {
            self.job = self.job.take().and_then(|job| state.backlog.exchange(job));
            self.key = self.job.as_ref().and_then(|job| job.key);
            self.owes_key = self.job.as_ref().is_some_and(|job| job.lacks_key);
            state.slots[self.number].busy_since = Some(Instant::now());
        }
    }

    /// If an earlier message has that key, the job goes back to wait for it.
    fn take_key(&mut self) {
        let mut state = self.subscription.state();
        self.job = state.backlog.on_key_found(self.job.take());
        (self.key, self.owes_key) = (self.job.as_ref().and_then(|job| job.key), false);
        state.wake_a_handler_task();
    }

    /// Returns whether the job is still there to be handled.
    async fn commit_if_at_most_once(&mut self) -> bool {
        let is_due = |job: &mut Box<Job>| matches!(job.custody, Custody::Worker(_));
        if self.subscription.source.is_transactional()
            && let Some(job) = self.job.take_if(is_due)
        {
            self.job = self.subscription.commit_ack(job).await;
        }
        self.job.is_some()
    }

    fn end_unattempted(&mut self, ending: Ending) -> Sequel {
        self.subscription.breaker.iter().for_each(breaker::Breaker::on_unattempted);
        self.job.take().map(|job| self.subscription.conclude(job, ending, &mut None));
        Sequel::Over
    }

    /// Runs the handler in its message's span and correlation id.
    #[inline]
    async fn attempt(&mut self) -> Sequel {
        let Some(job) = &self.job else { return Sequel::Over };
        #[cfg(feature = "otel")]
        let span = {
            let server = || Some(self.subscription.common.connection.server_info().host);
            crate::otel::incoming(
                self.subscription.queue(),
                &job.message,
                job.delivery_tag(),
                server,
            )
        };
        #[cfg(not(feature = "otel"))]
        let span = Span::none();
        match correlation_id(&job.message) {
            None if span.is_disabled() => self.handle(&span).await,
            None => Box::pin(self.handle(&span).instrument(span.clone())).await,
            Some(id) => {
                Box::pin(context::scope(id, self.handle(&span)).instrument(span.clone())).await
            }
        }
    }

    #[inline]
    async fn handle(&mut self, span: &Span) -> Sequel {
        let Some(mut request) = self.request() else { return Sequel::Over };
        let membership = self.subscription.is_batched.then(Arc::<Membership>::default);
        if membership.is_some() {
            request.parts.extras().membership.clone_from(&membership);
        }
        self.is_handling = true;
        let dispatcher = &self.subscription.dispatcher;
        let result = catching(async { dispatcher.handle(request).await }).await;
        let mut was_cut_short = false;
        if let Some(membership) = membership {
            was_cut_short = membership.was_cut_short();
            // Until then its key must stay taken.
            Box::pin(membership.batch_ended()).await;
        }
        self.is_handling = false;

        let now = Instant::now();
        let time = now.saturating_duration_since(self.now.replace(now).unwrap_or(now));
        let mut ending = result.map_or_else(Ending::Failed, Ending::Handled);
        let Some(job) = self.take_job(&mut ending) else { return Sequel::Over };
        if let Ending::Failed(failure) = &ending {
            context::mark_failed(span, format_args!("{:?}", failure.kind()));
        }
        if matches!(job.custody, Custody::Handler) {
            // How it went is for its acker to say.
            self.subscription.state().counts.add_time(time);
        } else {
            self.uncounted = ending.as_attempt(time);
        }
        if self.deserves_another_attempt(&job, &ending, was_cut_short) {
            self.job = Some(Box::new(Job {
                history: History { was_delivered: false, ..job.history },
                ..*job
            }));
            return Sequel::Again(None);
        }
        let Some((job, sequel)) = self.subscription.conclude(job, ending, &mut self.uncounted)
        else {
            return Sequel::Over;
        };
        self.job = Some(job);
        sequel
    }

    /// A last attempt does not count if the worker itself may have made it fail: by keeping it in line
    /// for a batch, or by holding other handlers back, which this one may have called.
    #[inline]
    fn deserves_another_attempt(&self, job: &Job, ending: &Ending, was_cut_short: bool) -> bool {
        matches!(ending, Ending::Failed(it) if it.kind() == FailureKind::Failed)
            && (matches!(self.turn, Some(Turn::Alone { .. }))
                || self.subscription.common.isolation.is_wanted()
                || (was_cut_short && job.history.attempt > 1))
            && self.subscription.policy.guarantee != Guarantee::AtMostOnce
            && self.subscription.policy.is_last(job.history.attempt)
            && self.subscription.dispatcher.responder_of(&job.message).is_none()
            && job.is_ours()
    }

    #[inline]
    fn request(&mut self) -> Option<Request> {
        let (subscription, job) = (&self.subscription, self.job.as_mut()?);
        let mut parts = Parts {
            message: job.message.clone(),
            attempt: job.history.attempt,
            is_last_attempt: subscription.policy.is_last(job.history.attempt),
            is_isolated: matches!(self.turn, Some(Turn::Alone { .. })),
            scope: subscription.scope.clone(),
            extras: None,
        };
        if let Some(decoded) = job.decoded.take() {
            parts.extras().decoded = Some(decoded);
        }
        if subscription.policy.guarantee == Guarantee::AtMostOnce {
            self.has_reached_handler = Some(Arc::default());
            parts.extras().has_reached_handler.clone_from(&self.has_reached_handler);
        }
        if subscription.policy.guarantee == Guarantee::Manual {
            let stand_in = Box::new(job.for_handler());
            let original = std::mem::replace(job, stand_in);
            parts.extras().take_acker = Some(subscription.offer_acker(original));
        }
        Some(Request { payload: Raw, parts })
    }

    /// With its acker, if the handler has left the settling to the worker after all.
    #[inline]
    fn take_job(&mut self, ending: &mut Ending) -> Option<Box<Job>> {
        let stand_in = self.job.as_ref().filter(|job| matches!(job.custody, Custody::Handler));
        if let Some(original) =
            stand_in.and_then(|job| self.subscription.withdraw_offer(job.sequence, ending))
        {
            self.job = Some(original);
        }
        self.job.take()
    }
}

/// The task is aborted at the end of the grace period, and its message must not be requeued as one
/// that failed.
impl Drop for HandlerTask {
    fn drop(&mut self) {
        let stopped = || {
            Failure::new(FailureKind::Interrupted, "the worker stopped while it was being handled")
        };
        self.is_handling &= self.has_reached_handler.as_ref().is_none_or(|it| it.load(Relaxed));
        let mut ending =
            if self.is_handling { Ending::Failed(stopped()) } else { Ending::NotBegun };
        let (job, subscription) = (self.take_job(&mut ending), &self.subscription);
        job.map(|job| subscription.conclude(job, ending, &mut None));
        self.record.iter_mut().filter(|_| self.is_handling).for_each(Record::mark_run);
        self.record.take().map(|record| subscription.clear_record(record));

        let mut state = subscription.state();
        self.uncounted.into_iter().for_each(|attempt| state.counts.add(attempt));
        if state.slots[self.number].busy_since.take().is_some() && self.is_handling {
            (state.counts.failed, state.interrupted) =
                (state.counts.failed + 1, state.interrupted + 1);
        }
        state.live_handler_tasks -= 1;
        subscription.progress.notify_one();
    }
}

impl ActiveSubscription {
    /// Why a call is not worth beginning, if it is not.
    fn why_expired(&self, job: &Job) -> Option<&'static str> {
        let (patience, arrived) = job.patience.as_deref()?;
        if arrived.elapsed() > patience.total {
            return Some("the call was skipped, as its deadline had passed");
        }
        // Under overload each call gets its turn just before its deadline, too late to be answered.
        // The clocks may differ, so this is not believed of a server that has nothing else to do.
        let left = patience.total.saturating_sub(patience.used? + arrived.elapsed());
        let state = self.state();
        let is_saturated =
            state.backlog.len() > 0 || usize::from(self.source.prefetch) <= state.slots.len();
        let needed = state.counts.typical_time().saturating_mul(2).min(patience.total / 2);
        (is_saturated && left <= needed).then_some(
            "the call was skipped, as it would miss its deadline: the server is overloaded, or its \
            clock is ahead of the caller's",
        )
    }
}

/// The id that a message's work goes by: the one that it carries on, or else its own.
#[inline]
fn correlation_id(message: &Message) -> Option<ByteStr<'static>> {
    if !message.has_properties() {
        return None;
    }
    let properties = message.properties();
    let carried = properties
        .headers
        .as_ref()
        .and_then(|headers| Some(headers.get(context::HEADER)?.as_bytes()?.to_vec().into()));
    carried.or_else(|| properties.correlation_id.or(properties.message_id).map(ByteStr::into_owned))
}
