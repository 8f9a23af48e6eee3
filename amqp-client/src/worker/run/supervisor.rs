//! The task that runs a subscription's intake, follows its pauses, and winds it down.

use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::ActiveSubscription;
use super::handler_task::HandlerTask;
use super::intake::Buffers;
use super::prefetch::Prefetch;
use super::state::Phase;
use crate::worker::broker::Destination;
use crate::worker::error::WorkerError;
use crate::worker::failure::{Failure, FailureKind};
use crate::worker::report::Action;
use crate::worker::routing::Collect;
use crate::worker::wait::{beside, lock, race, unless, until};
use crate::{ErrorKind, Message, Status};

/// The wait before the consumer or a binding is tried again.
pub(super) const AFTER_REFUSAL: Duration = Duration::from_secs(1);
/// A handler that never yields cannot be stopped, and is not waited for longer than this.
const TIME_TO_ABORT: Duration = Duration::from_millis(500);
/// How long a consumer that is not cancelled lasts at least, for its first deliveries to arrive.
const TIME_TO_DELIVER: Duration = Duration::from_millis(100);
/// What copies and replies get, however short the grace period is.
const TIME_TO_SETTLE: Duration = Duration::from_secs(2);

/// However its task ends, nobody is left waiting for it.
pub(super) struct Supervisor(pub Arc<ActiveSubscription>);

impl Drop for Supervisor {
    fn drop(&mut self) {
        if self.0.state().closed.is_none() {
            self.0.fail(WorkerError::Stopped("the worker's runtime has shut down".into()));
        }
        self.0.change_phase(|_| Phase::Ended);
    }
}

impl Supervisor {
    pub async fn run(self, collect: Option<(Collect, usize)>) {
        let (subscription, started) = (&self.0, Instant::now());
        let numbers = 0..subscription.state().slots.len();
        let mut tasks: JoinSet<()> =
            numbers.map(|number| HandlerTask::new(subscription.clone(), number).run()).collect();
        if let Some((collect, concurrency)) = collect {
            let own = subscription.clone();
            tasks.spawn(collect(
                concurrency,
                Box::pin(async move { own.phase_is(Phase::is_stopped).await }),
            ));
        }
        let working = async {
            let following = beside(subscription.keep_declared(), self.follow_pauses());
            let following = beside(beside(self.tend_crash_log(), self.follow_links()), following);
            unless(subscription.phase_is(Phase::is_stopped), following).await;
            self.wind_down(tasks, started).await;
        };
        beside(self.take_in(), working).await;
        self.close().await;
    }

    async fn take_in(&self) {
        let (subscription, mut buffers) = (&self.0, Buffers::default());
        let intake = poll_fn(|cx| subscription.poll_intake(&mut buffers, cx));
        let ended =
            race(subscription.source.closed(), subscription.common.publishers.connection.closed());
        let cause = race(intake, ended).await;
        if subscription.phase().is_stopped() {
            return;
        }
        if cause.kind() != ErrorKind::Closed {
            let failure = Failure::new(FailureKind::Broker, &cause);
            subscription.report(&Message::default(), 0, &failure, Action::Stop);
        }
        subscription.fail(cause.into());
    }

    async fn tend_crash_log(&self) {
        if let Some(log) = &self.0.crash_log {
            log.tend().await;
        }
    }

    async fn follow_links(&self) {
        let ActiveSubscription { flapping: [consuming, publishing], common, .. } = &*self.0;
        beside(
            publishing.follow(&common.publishers.connection),
            consuming.follow(&common.connection),
        )
        .await;
    }

    /// A cancel lets later messages go ahead of those in hand, and ends a temporary queue.
    fn may_cancel(&self) -> bool {
        !self.0.keeps_order && !self.0.queues.layout.is_temporary()
    }

    /// Replaces the consumer after a pause, and when the link calls for another prefetch.
    async fn follow_pauses(&self) {
        let subscription = &self.0;
        if !self.may_cancel() {
            return std::future::pending().await;
        }
        let ActiveSubscription { queues, common, source, .. } = &**subscription;
        let limit = subscription.precautions.delivery_limit;
        let mut prefetch = Prefetch::new(source.prefetch, limit, &common.connection);
        loop {
            let paused = subscription.phase_is(|phase| phase == Phase::Paused);
            // A queue may have been deleted during a pause, and no consumer was told.
            let mut must_declare = unless(paused, prefetch.changed()).await.is_none();
            source.cancel();
            subscription.return_backlog_if_cancelled();
            self.wait_until(|| source.consumer().is_none()).await;
            loop {
                subscription.phase_is(|phase| phase == Phase::Running).await;
                let subscribing = async {
                    if must_declare {
                        queues.declare_again().await?;
                    }
                    source.subscribe(queues.handle(), prefetch.current).await
                };
                let Err(error) = subscribing.await else { break };
                (subscription.state().unsubscribed, must_declare) = (Some(error.to_string()), true);
                sleep(AFTER_REFUSAL).await;
            }
            subscription.state().unsubscribed = None;
        }
    }

    async fn wind_down(&self, mut tasks: JoinSet<()>, started: Instant) {
        let subscription = &self.0;
        let source = &subscription.source;
        if self.may_cancel() {
            source.cancel();
            subscription.return_backlog_if_cancelled();
        }
        let handlers_ended = || subscription.state().live_handler_tasks == 0;
        let all_ended = || handlers_ended() && lock(&subscription.manual_acks).is_empty();
        unless(self.deadline(), self.wait_until(all_ended)).await;

        tasks.abort_all();
        let _ = timeout(TIME_TO_ABORT, self.wait_until(handlers_ended)).await;
        let ackers = subscription.void_ackers();
        {
            let state = &mut *subscription.state();
            let stuck =
                state.slots.iter_mut().filter_map(|slot| slot.busy_since.take()).count() as u64;
            (state.counts.failed, state.interrupted) =
                (state.counts.failed + stuck, state.interrupted + stuck + ackers);
        }

        // What was on its way may be near its delivery limit, so the intake has to see it.
        let at_least = Instant::now() + TIME_TO_SETTLE;
        let is_drained = || source.consumer().as_ref().is_none_or(|it| !it.is_cancelled);
        unless(until(Some(at_least)), self.wait_until(is_drained)).await;
        if !self.may_cancel() && subscription.precautions.delivery_limit.is_some() {
            until(Some(started + TIME_TO_DELIVER)).await;
        }
        let waiting = subscription.state().backlog.drain();
        waiting.into_iter().for_each(|job| subscription.give_back(job));
        let too_late = async {
            self.deadline().await;
            until(Some(at_least)).await;
        };
        unless(too_late, self.wait_until(|| subscription.state().settling_tasks == 0)).await;
    }

    async fn close(&self) {
        let ActiveSubscription { queues, common, source, .. } = &*self.0;
        self.0.change_phase(|_| Phase::Closing);
        let _ =
            timeout(TIME_TO_ABORT, self.wait_until(|| self.0.state().settling_tasks == 0)).await;
        // First, since the next worker looks for the marker as soon as it gets these messages.
        if let Some(log) = &self.0.crash_log {
            let _ = timeout(TIME_TO_ABORT, log.close()).await;
        }
        let closed = match self.0.keeps_order {
            true => source.close_keeping_order().await,
            false => source.close().await,
        };
        let has_parked = {
            let mut state = self.0.state();
            (state.closed, state.held) = (Some(closed), Vec::new());
            state.backlog.drain();
            state.counts.parked > 0
        };
        *source.consumer() = None;

        if has_parked && queues.layout.is_temporary() && queues.may_declare(Destination::Parking) {
            let tidying = queues.delete_parking_if_empty(&common.publishers.connection);
            if let Ok(Ok(count @ 1..)) = timeout(TIME_TO_SETTLE / 2, tidying).await {
                let (queue, prefix) = (self.0.queue(), &queues.prefix);
                tracing::warn!(
                    ?queue,
                    ?prefix,
                    "its parking queue stays, as it holds {count} messages"
                );
            }
        }
        if matches!(common.connection.status(), Status::Closed { .. }) {
            common.publishers.close().await;
        }
    }

    /// Completes at the end of the grace period, which a later shutdown can bring forward.
    async fn deadline(&self) {
        while let now @ Phase::Stopping(deadline) = self.0.phase() {
            if unless(self.0.phase_is(|phase| phase != now), until(deadline)).await.is_some() {
                return;
            }
        }
    }

    async fn wait_until(&self, condition: impl Fn() -> bool) {
        while !condition() {
            self.0.progress.notified().await;
        }
    }
}
