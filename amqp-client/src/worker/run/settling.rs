//! Carries the decision out. All that waits for the broker does so in a task of its own, so that it
//! holds no other message up.

use std::sync::Arc;
use std::task::{Context, Waker};
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::sleep;
use tracing::Instrument;

use super::job::{Custody, Job};
use super::state::{Attempt, Phase};
use super::{ActiveSubscription, breaker};
use crate::worker::broker::{Access, Destination, Record, envelope};
use crate::worker::decision::{Decision, Outcome, Situation};
use crate::worker::error::WorkerError;
use crate::worker::failure::{Failure, FailureKind};
use crate::worker::report::Action;
use crate::worker::request::Response;
use crate::worker::routing::Responder;
use crate::worker::wait::unless;
use crate::{ErrorKind, Message, Result};

/// The wait before offering the broker a copy again.
const AFTER_REFUSAL: Duration = Duration::from_secs(1);

/// How a job's stay with a handler has ended.
pub(super) enum Ending {
    Handled(Response),
    /// By the handler itself, which has also seen to any answer.
    Acked,
    Failed(Failure),
    Crashed(Record),
    NotBegun,
}

/// What a handler task does next with its job.
pub(super) enum Sequel {
    Over,
    Again(Option<Duration>),
    Shed,
}

impl Ending {
    /// `None` if it was no attempt.
    #[inline]
    pub fn as_attempt(&self, time: Duration) -> Option<Attempt> {
        use FailureKind::{LayerFailed, Overloaded};
        let has_succeeded = match self {
            Self::Handled(_) | Self::Acked => true,
            Self::Failed(failure) if !matches!(failure.kind(), Overloaded | LayerFailed) => false,
            _ => return None,
        };
        Some(Attempt { has_succeeded, time, is_in_vain: false })
    }
}

/// A task that the shutdown waits for. If it is cut short, its job goes back to the queue.
pub(super) struct Settling {
    subscription: Arc<ActiveSubscription>,
    job: Option<Box<Job>>,
    /// It is counted once its message is where it belongs.
    attempt: Option<Attempt>,
    was_refused: bool,
    is_renewal: bool,
}

impl ActiveSubscription {
    /// Returns the job if it stays with its handler task. A settling task takes `attempt` along.
    #[inline]
    pub(super) fn conclude(
        self: &Arc<Self>,
        mut job: Box<Job>,
        ending: Ending,
        attempt: &mut Option<Attempt>,
    ) -> Option<(Box<Job>, Sequel)> {
        let is_answered = matches!(ending, Ending::Acked);
        let (result, record) = match ending {
            Ending::Acked => (Some(Ok(Response(None))), None),
            Ending::Handled(response) => (Some(Ok(response)), None),
            Ending::Failed(failure) => (Some(Err(failure)), None),
            Ending::NotBegun => (None, None),
            Ending::Crashed(record) => {
                let text = "the process died again and again while it handled this message alone";
                (Some(Err(Failure::new(FailureKind::Crashed, text))), Some(record))
            }
        };
        let outcome = match &result {
            Some(Ok(_)) => Outcome::Handled,
            Some(Err(failure)) => Outcome::Failed(failure),
            None => Outcome::NotBegun,
        };
        let has_failed = matches!(outcome, Outcome::Failed(_));
        let may_be_call = (self.dispatcher.has_calls && !is_answered) || has_failed;
        let responder = may_be_call.then(|| self.dispatcher.responder_of(&job.message)).flatten();
        let decision = self.policy.decide(Situation {
            outcome,
            attempt: job.history.attempt,
            is_call: responder.is_some(),
            is_ours: !has_failed || job.is_ours(),
            is_during_outage: self.tell_breaker(&mut job, outcome),
        });
        if !matches!(result, None | Some(Ok(Response(None)))) {
            self.announce(&job, result.as_ref(), decision);
        }

        let is_in_vain = decision == Decision::Leave;
        attempt.iter_mut().for_each(|attempt| attempt.is_in_vain = is_in_vain);
        match (decision, result, responder) {
            (Decision::Ack, ..) if !has_failed || !self.source.is_transactional() => {
                let is_in_time = job.ack();
                attempt.iter_mut().for_each(|attempt| attempt.is_in_vain = !is_in_time);
            }
            (Decision::Ack, ..) => self.spawn(job, attempt, Settling::ack),
            (Decision::Answer, Some(result), Some(responder)) => {
                self.spawn(job, attempt, |task| task.answer(responder, result));
            }
            (Decision::Retry(delay), Some(Err(failure)), _) => {
                self.spawn(job, attempt, |task| task.retry(delay, failure));
            }
            (Decision::Park, Some(Err(failure)), _) => {
                self.spawn(job, attempt, |task| task.park(failure, record));
            }
            (Decision::RetryInPlace(delay), ..) => {
                self.count_retry(&mut job);
                return Some((job, Sequel::Again(Some(delay))));
            }
            (Decision::OfferAgain, ..) => return Some((job, Sequel::Shed)),
            _ => self.give_back(job),
        }
        None
    }

    /// Returns whether nothing has succeeded since the job last failed.
    #[inline]
    fn tell_breaker(&self, job: &mut Job, outcome: Outcome<'_>) -> bool {
        let is_known = !matches!(job.custody, Custody::Handler);
        let Some(breaker) = self.breaker.as_ref().filter(|_| is_known) else { return false };
        match outcome {
            Outcome::Handled => breaker.on_success(job.began_at),
            Outcome::Failed(it)
                if matches!(it.kind(), FailureKind::Failed | FailureKind::Panicked) =>
            {
                let is_own_fault =
                    breaker.has_seen_success_since(job.history.failed_at.replace(breaker::now()));
                breaker.on_failure();
                return !is_own_fault;
            }
            _ => {}
        }
        false
    }

    /// Tells the hook and the log, before the worker acts.
    fn announce(&self, job: &Job, result: Option<&Result<Response, Failure>>, decision: Decision) {
        let report = |failure: &Failure, action| {
            self.report(&job.message, job.history.attempt, failure, action)
        };
        let failure = match result {
            Some(Err(failure)) => failure,
            Some(Ok(_)) if decision != Decision::Answer => {
                let text =
                    "the handler returned a message, which is dropped, as the request is no call";
                return report(&Failure::new(FailureKind::UnwantedResponse, text), Action::None);
            }
            _ => return,
        };
        match (failure.kind(), decision) {
            (FailureKind::LayerFailed, _) => {
                report(failure, Action::Stop);
                let cause =
                    format!("a layer of {:?} can take no more requests: {failure}", self.queue());
                self.fail(WorkerError::Stopped(cause));
            }
            (_, Decision::Retry(delay) | Decision::RetryInPlace(delay)) => {
                report(failure, Action::RetryAfter(delay));
            }
            (_, Decision::Park) => report(failure, Action::Park),
            (_, Decision::Answer) => report(failure, Action::Answer),
            (_, Decision::OfferAgain | Decision::Return) => {
                self.state().last_error = Some(failure.clone())
            }
            (_, Decision::Ack | Decision::Leave) => report(failure, Action::None),
        }
    }

    fn count_retry(&self, job: &mut Job) {
        self.state().counts.retried += 1;
        job.history.attempt = job.history.attempt.saturating_add(1);
    }

    /// Puts a message back in its queue as one that was not tried.
    pub(super) fn give_back(self: &Arc<Self>, job: Box<Job>) {
        match job.custody {
            Custody::Committed => self.spawn(job, &mut None, Settling::put_back),
            _ => self.release(job),
        }
    }

    /// Once the consumer is stopping, a message that went back alone would come straight back, or
    /// out of order.
    fn release(&self, job: Box<Job>) {
        let goes_alone = !self.keeps_order && self.source.is_cancelled();
        let mut state = self.state();
        if state.phase.is_stopped() && state.phase != Phase::Ended && !goes_alone {
            state.held.push(job);
        } else {
            job.release();
        }
    }

    /// Publishes a message anew, before the broker's delivery limit takes it.
    pub(super) fn renew(self: &Arc<Self>, job: Box<Job>) {
        self.state().renewals += 1;
        self.spawn(job, &mut None, |mut task| {
            task.is_renewal = true;
            task.renew()
        });
    }

    /// For at-most-once. Returns the job once the broker has its ack for certain.
    pub(super) async fn commit_ack(self: &Arc<Self>, job: Box<Job>) -> Option<Box<Job>> {
        /// If the handler task has gone meanwhile, the message is not lost with it.
        struct Committed(Arc<ActiveSubscription>, Option<Box<Job>>);
        impl Drop for Committed {
            fn drop(&mut self) {
                self.1.take().into_iter().for_each(|job| self.0.give_back(job));
            }
        }

        let (sender, committed) = oneshot::channel();
        self.spawn(job, &mut None, async |mut task| {
            if task.commit().await {
                let _ = sender.send(Committed(task.subscription.clone(), task.job.take()));
            }
        });
        committed.await.ok()?.1.take()
    }

    /// On a transactional channel, makes the releases so far take effect.
    pub(super) fn commit_soon(self: &Arc<Self>) {
        if self.source.is_transactional() {
            let task = self.settling(None, None);
            self.runtime.spawn(async move {
                let task = task;
                let _ = task.subscription.source.commit(None).await;
            });
        }
    }

    pub(super) fn clear_record(self: &Arc<Self>, record: Record) -> Option<JoinHandle<()>> {
        let (clearing, task) = (self.crash_log.as_ref()?.clear(record)?, self.settling(None, None));
        Some(self.runtime.spawn(async move {
            let task = task;
            unless(task.subscription.phase_is(Phase::is_closed), clearing).await;
        }))
    }

    pub(super) fn settling(
        self: &Arc<Self>,
        job: Option<Box<Job>>,
        attempt: Option<Attempt>,
    ) -> Settling {
        self.state().settling_tasks += 1;
        Settling { subscription: self.clone(), job, attempt, was_refused: false, is_renewal: false }
    }

    fn spawn<F: Future<Output = ()> + Send + 'static>(
        self: &Arc<Self>,
        job: Box<Job>,
        attempt: &mut Option<Attempt>,
        work: impl FnOnce(Settling) -> F,
    ) {
        let (is_in_handler_task, subscription) = (attempt.is_some(), self.clone());
        let work = work(self.settling(Some(job), attempt.take()));
        let task = async move { _ = unless(subscription.phase_is(Phase::is_closed), work).await };
        let mut task = Box::pin(task.in_current_span());
        // The first poll publishes, so that copies and replies keep the order of their messages.
        if !is_in_handler_task
            || task.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending()
        {
            self.runtime.spawn(task);
        }
    }
}

impl Settling {
    async fn ack(mut self) {
        let Some(job) = self.job.take() else { return };
        match job.custody {
            Custody::Worker(acker) if self.subscription.source.is_transactional() => {
                let _ = self.subscription.source.commit(Some(acker)).await;
            }
            _ => _ = job.ack(),
        }
    }

    async fn answer(self, responder: &dyn Responder, result: Result<Response, Failure>) {
        let (subscription, Some(call)) = (&self.subscription, self.message()) else { return };
        let address = call.properties().reply_to.unwrap_or_default().to_string_lossy().into_owned();
        let reply = |outcome: Result<Response, &Failure>| {
            responder.reply(&call, outcome, &subscription.scope.settings)
        };
        let send = |reply| subscription.common.publishers.reply(&address, reply);
        if let Err(error) = send(reply(result.as_ref().cloned())).await {
            let failure =
                Failure::new(FailureKind::Broker, format!("cannot send the reply: {error}"));
            // A short reply that says so can pass only where this one was at fault.
            let is_at_fault = error.code().and_then(crate::ReplyCode::scope)
                == Some(crate::protocol::Scope::Channel)
                || matches!(error.kind(), ErrorKind::InvalidArgument | ErrorKind::LimitExceeded);
            let is_told = is_at_fault && send(reply(Err(&failure))).await.is_ok();
            self.report(&failure, if is_told { Action::Answer } else { Action::None });
        }
        self.ack().await;
    }

    async fn retry(mut self, delay: Duration, failure: Failure) {
        let subscription = self.subscription.clone();
        let Some(job) = &mut self.job else { return };
        // A header would replace properties that cannot be read.
        if !subscription.queues.layout.has_side_queues() || job.message.properties_error().is_some()
        {
            subscription.count_retry(job);
            self.attempt
                .take()
                .into_iter()
                .for_each(|attempt| subscription.state().counts.add(attempt));
            unless(subscription.phase_is(Phase::is_stopped), sleep(delay)).await;
            return self.hand_to_backlog();
        }
        let copy = subscription.envelope().for_retry(&job.message, job.history, &failure);
        self.move_to(Destination::Retry(delay), copy).await;
    }

    async fn park(mut self, failure: Failure, record: Option<Record>) {
        let (subscription, Some(job)) = (self.subscription.clone(), &self.job) else { return };
        if subscription.queues.layout.access == Access::Read {
            let is_rejected = self.job.take().is_some_and(|job| job.reject());
            return subscription.state().counts.parked += u64::from(is_rejected);
        }
        let copy = subscription.envelope().for_parking(&job.message, job.history, &failure);
        if self.move_to(Destination::Parking, copy).await {
            record.map(|record| subscription.clear_record(record));
        }
    }

    async fn put_back(mut self) {
        if let Some(copy) = self.renewed() {
            self.move_to(Destination::Work, copy).await;
        }
    }

    /// During an alarm the message waits, since a crash that it caused would not be counted. If its
    /// queue does not take the copy, it is better handled than held.
    async fn renew(mut self) {
        let (subscription, Some(copy)) = (self.subscription.clone(), self.renewed()) else {
            return;
        };
        if subscription.source.is_transactional() && !self.commit().await {
            return;
        }
        let (publishers, queue) =
            (&subscription.common.publishers, subscription.queues.work_name());
        while let Err(error) = publishers.put(&queue, &copy).await {
            if self.may_make_two(&error) {
                return;
            }
            let may_pass = matches!(error.kind(), ErrorKind::Timeout | ErrorKind::OutcomeUnknown);
            if !may_pass
                || subscription.phase().is_stopped()
                || self.job.as_ref().is_some_and(|job| job.is_stale())
            {
                return self.hand_to_backlog();
            }
        }
        self.job.take().map(|job| job.ack());
    }

    /// For at-most-once. Returns whether the broker has the ack for certain.
    async fn commit(&mut self) -> bool {
        let Some(mut job) = self.job.take() else { return false };
        let Custody::Worker(acker) = std::mem::replace(&mut job.custody, Custody::Committed) else {
            return false;
        };
        match self.subscription.source.commit(Some(acker)).await {
            Ok(true) => self.job = Some(job),
            Err(error) if error.kind() == ErrorKind::OutcomeUnknown => {
                let text =
                    format!("the message is not handled, and is lost if its ack arrived: {error}");
                let failure = Failure::new(FailureKind::Broker, text);
                self.subscription.report(&job.message, job.history.attempt, &failure, Action::None);
            }
            _ => {}
        }
        self.job.is_some()
    }

    /// A second copy of a message that may run only once could run too.
    fn may_make_two(&self, error: &crate::Error) -> bool {
        error.kind() == ErrorKind::OutcomeUnknown && self.subscription.source.is_transactional()
    }

    fn renewed(&self) -> Option<Message> {
        self.job
            .as_ref()
            .map(|job| self.subscription.envelope().for_renewal(&job.message, job.history))
    }

    fn hand_to_backlog(&mut self) {
        let Some(job) = self.job.take().filter(|job| !job.is_stale()) else { return };
        let mut state = self.subscription.state();
        if state.phase.is_stopped() {
            drop(state);
            return self.subscription.give_back(job);
        }
        state.backlog.push(job);
        state.wake_a_handler_task();
        drop(state);
        self.subscription.return_backlog_if_cancelled();
    }

    /// Acks the message once its copy is confirmed, and returns whether it came to that. The
    /// message is held meanwhile, since requeueing it would count towards a delivery limit.
    async fn move_to(&mut self, mut to: Destination, mut copy: Message) -> bool {
        let (subscription, Some(original)) = (self.subscription.clone(), self.message()) else {
            return false;
        };
        let mut leaner = [envelope::bare_copy, envelope::without_headers].into_iter();
        while let Err(error) = subscription.put(to, &copy).await {
            let text =
                format!("cannot put the message in {:?}: {error}", subscription.queues.name_of(to));
            let refusal = Failure::new(FailureKind::Broker, &text);
            if envelope::is_too_large(&error)
                && let Some(lean) = leaner.next()
            {
                // The headers no longer fit in a frame, and without ours it can only be parked.
                (to, copy) = (Destination::Parking, lean(&original));
                self.report(&refusal, Action::Park);
                continue;
            }
            let is_gone = |task: &Self| task.job.as_ref().is_none_or(|job| job.is_stale());
            if is_gone(self) || (to != Destination::Parking && self.may_make_two(&error)) {
                return false;
            }
            let is_first = !std::mem::replace(&mut self.was_refused, true);
            {
                let refused = &mut subscription.state().refused;
                *refused = (refused.0 + usize::from(is_first), text);
            }
            self.report(&refusal, Action::RetryAfter(AFTER_REFUSAL));
            unless(subscription.phase_is(Phase::is_stopped), sleep(AFTER_REFUSAL)).await;
            let is_only_copy =
                self.job.as_ref().is_some_and(|job| matches!(job.custody, Custody::Committed));
            if is_only_copy {
                sleep(AFTER_REFUSAL / 20).await;
            } else if subscription.phase().is_stopped() || is_gone(self) {
                return false;
            }
        }
        match to {
            Destination::Retry(_) => subscription.state().counts.retried += 1,
            Destination::Parking => subscription.state().counts.parked += 1,
            Destination::Work => {}
        }
        self.job.take().map(|job| job.ack());
        true
    }

    fn message(&self) -> Option<Message> {
        self.job.as_ref().map(|job| job.message.clone())
    }

    fn report(&self, failure: &Failure, action: Action) {
        if let Some(job) = &self.job {
            self.subscription.report(&job.message, job.history.attempt, failure, action);
        }
    }
}

impl ActiveSubscription {
    async fn put(&self, to: Destination, copy: &Message) -> Result<()> {
        let (publishers, queue) = (&self.common.publishers, self.queues.name_of(to));
        match publishers.put(&queue, copy).await {
            Err(error) if error.kind() == ErrorKind::Returned && self.queues.may_declare(to) => {
                self.queues.declare_missing(to).await?;
                publishers.put(&queue, copy).await
            }
            outcome => outcome,
        }
    }
}

impl Drop for Settling {
    fn drop(&mut self) {
        if self.job.as_ref().is_some_and(|job| matches!(job.custody, Custody::Committed)) {
            let text = "the message may be lost: it was acked for at-most-once, and its copy is unconfirmed";
            self.report(&Failure::new(FailureKind::Broker, text), Action::None);
            let mut state = self.subscription.state();
            state.interrupted += u64::from(state.phase.is_stopped());
        }
        self.job.take().into_iter().for_each(|job| self.subscription.release(job));
        let mut state = self.subscription.state();
        self.attempt.into_iter().for_each(|attempt| state.counts.add(attempt));
        state.refused.0 -= usize::from(self.was_refused);
        state.renewals -= usize::from(self.is_renewal);
        state.settling_tasks -= 1;
        state.wake_a_handler_task();
        if state.phase.is_stopped() {
            self.subscription.progress.notify_one();
        }
    }
}
