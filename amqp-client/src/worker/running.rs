use std::fmt;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::time::Instant;

use super::broker::{Access, ParkingQueue, Queues};
use super::error::WorkerError;
use super::run::{ActiveSubscription, Common, Prepared};
use super::status::{Stall, SubscriptionStatus, WorkerStatus};
use super::subscription::{Subscription, topology_of};
use super::wait::lock;
use super::watch::{Probe, Watch};
use crate::Status;

/// A worker at work. Clones share it.
///
/// Dropping the last one stops the handlers where they are. Their messages are requeued, or
/// parked under [`AtMostOnce`](super::Guarantee::AtMostOnce).
#[derive(Clone)]
#[must_use = "dropping the worker stops it"]
pub struct RunningWorker(Arc<Shared>);

struct Shared {
    common: Arc<Common>,
    members: Mutex<Members>,
    runtime: Handle,
}

#[derive(Default)]
struct Members {
    current: Vec<Member>,
    /// What those that were removed had handled and failed, and in what time.
    former: (u64, u64, Duration),
    is_shut_down: bool,
    watch: Weak<Watch>,
}

/// Dropping it stops the subscription at once.
struct Member {
    subscription: Arc<ActiveSubscription>,
    probe: Probe,
    is_leaving: bool,
}

impl Drop for Member {
    fn drop(&mut self) {
        self.subscription.stop(Some(Instant::now()));
        self.probe.mark_removed();
    }
}

impl RunningWorker {
    pub(super) fn new(common: Common) -> Self {
        let (members, runtime) = (Mutex::default(), Handle::current());
        Self(Arc::new(Shared { common: Arc::new(common), members, runtime }))
    }

    /// `Ok` if every subscription is making progress, has nothing to do, or is paused. This is the
    /// one for a health check.
    pub fn health(&self) -> Result<(), Stall> {
        self.subscriptions().into_iter().find_map(|status| status.stall).map_or(Ok(()), Err)
    }

    /// The state of each subscription now.
    pub fn subscriptions(&self) -> Vec<SubscriptionStatus> {
        self.select(|member| !member.is_leaving).iter().map(|it| it.status()).collect()
    }

    /// The state now, over all subscriptions.
    pub fn status(&self) -> WorkerStatus {
        let link = self.0.common.connection.status();
        let connected = matches!(link, Status::Connected | Status::Blocked { .. });
        let members = self.members();
        let (handled, failed, handling_time) = members.former;
        let consuming = !members.is_shut_down;
        let mut total =
            WorkerStatus { connected, consuming, in_flight: 0, handled, failed, handling_time };
        for Member { subscription, is_leaving, .. } in &members.current {
            let status = subscription.status();
            total.consuming &= *is_leaving || subscription.is_consuming();
            total.in_flight += status.in_flight;
            total.handled += status.handled;
            total.failed += status.failed;
            total.handling_time += status.handling_time;
        }
        total
    }

    /// Waits until a subscription stops by itself, as when the connection gives up, or until a
    /// [`shutdown`](Self::shutdown) is over. It returns the reason, or how the shutdown went.
    ///
    /// Cancel-safe: it only watches.
    pub async fn ended(&self) -> Result<(), WorkerError> {
        let mut end = self.0.common.end.subscribe();
        end.wait_for(Option::is_some).await.ok().and_then(|end| end.clone()).unwrap_or(Ok(()))
    }

    /// Begins no more messages of this queue until it is [resumed](Self::resume), whatever happens
    /// to the link meanwhile. Running handlers finish.
    ///
    /// What was fetched ahead goes back for other workers. With an order to keep, or on a queue that
    /// would go with its consumer, it stays here instead.
    pub fn pause(&self, queue: &str) -> Result<(), WorkerError> {
        self.named(queue).map(|all| all.iter().for_each(|subscription| subscription.pause()))
    }

    /// Ends a [`pause`](Self::pause). If the broker refuses, the worker keeps trying, and its
    /// [`health`](Self::health) says why.
    pub fn resume(&self, queue: &str) -> Result<(), WorkerError> {
        self.named(queue).map(|all| all.iter().for_each(|subscription| subscription.resume()))
    }

    /// Starts another subscription. If that fails, the others are not affected. A second one to the
    /// same queue competes with the first, and `pause`, `resume` and `remove` act on both.
    ///
    /// Cancel-safe: none of its handlers runs unless it completes, though declarations stay.
    pub async fn add(&self, subscription: Subscription) -> Result<(), WorkerError> {
        self.add_all(vec![subscription.limited_to(self.0.common.access)]).await
    }

    /// Ends the subscription to this queue, as [`shutdown`](Self::shutdown) ends all. Its queues and
    /// bindings stay in the broker, and are no longer declared after a reconnect.
    ///
    /// Cancel-safe: it stays stopped, and calling it again finishes the job.
    pub async fn remove(&self, queue: &str, grace: Duration) -> Result<(), WorkerError> {
        let leaving = self.named(queue)?;
        let is_one =
            |member: &Member| leaving.iter().any(|it| Arc::ptr_eq(it, &member.subscription));
        self.members().current.iter_mut().for_each(|member| member.is_leaving |= is_one(member));
        let outcome = stop(&leaving, grace).await;

        let Members { current, former, .. } = &mut *self.members();
        for member in current.extract_if(.., |member| is_one(member)) {
            let status = member.subscription.status();
            *former = (
                former.0 + status.handled,
                former.1 + status.failed,
                former.2 + status.handling_time,
            );
        }
        if !current.iter().any(|member| member.subscription.queue() == queue) {
            leaving.iter().for_each(|it| it.queues.forget());
        }
        outcome
    }

    /// The messages that were parked from this queue.
    pub fn parked(&self, queue: &str) -> Result<ParkingQueue, WorkerError> {
        let queues = &self.named(queue)?[0].queues;
        if queues.layout.access == Access::Read {
            return Err(WorkerError::Invalid(format!(
                "the subscription to {queue:?} is read-only, so it dead-letters instead of parking"
            )));
        }
        Ok(ParkingQueue::new(&self.0.common.connection, &queues.work_name())
            .queue_prefix(&queues.prefix))
    }

    /// Takes no more messages, gives the running handlers the `grace` period to finish, flushes
    /// their acks, and ends the subscriptions. The flush can take five seconds and the
    /// [`close_timeout`](crate::Config::close_timeout) more. If it has to stop handlers, it fails
    /// with [`Interrupted`](WorkerError::Interrupted).
    ///
    /// What was fetched ahead goes back to its queue at once. With an order to keep, it goes back at
    /// the end, behind the messages of any handlers that were stopped.
    ///
    /// Cancel-safe: once polled, the shutdown goes on in the background, so a handler may ask for it.
    /// One that awaits it is itself stopped at the end of the grace period, so spawn it there.
    pub async fn shutdown(&self, grace: Duration) -> Result<(), WorkerError> {
        self.members().is_shut_down = true;
        let all = self.select(|_| true);
        begin_stopping(&all, grace);
        let (common, stopping) = (self.0.common.clone(), all.clone());
        let finishing = self.0.runtime.spawn(async move {
            let outcome = stopped(&stopping, |it| it.interrupted()).await;
            common.close().await;
            common.is_finished.store(true, Relaxed);
            common.end_with(outcome);
        });
        let _ = finishing.await;
        stopped(&all, |it| it.take_interrupted()).await
    }

    /// Nothing is consumed until all is declared, and nothing is handled until all is consumed.
    pub(super) async fn add_all(
        &self,
        subscriptions: Vec<Subscription>,
    ) -> Result<(), WorkerError> {
        let shut_down = || WorkerError::Invalid("the worker has been shut down".into());
        let common = &self.0.common;
        let topology = topology_of(&common.exchanges, &subscriptions, common.access)?;
        let (mut declared, mut prepared, mut started) = (Vec::new(), Vec::new(), Vec::new());
        for subscription in subscriptions {
            if self.members().is_shut_down {
                return Err(shut_down());
            }
            let (layout, delays) = (subscription.layout.clone(), subscription.queued_delays());
            let queues = Queues::set_up(layout, delays, common.declaring.clone()).await?;
            declared.push((subscription, queues));
        }
        let facts = match &common.auditor {
            Some(auditor) => (auditor.audit(&topology, common.connection.config()).await)
                .map_err(|cause| WorkerError::Audit(cause.to_string()))?,
            None => Default::default(),
        };
        for (subscription, queues) in declared {
            let facts = facts.get(subscription.layout.name());
            prepared.push(Prepared::new(common, subscription, queues, facts).await?);
        }
        let starting = async {
            for one in prepared {
                let subscription = one.consume().await?;
                started.push(Member {
                    probe: Probe::new(subscription.clone()),
                    subscription,
                    is_leaving: false,
                });
            }
            let mut members = self.members();
            if members.is_shut_down {
                return Err(shut_down());
            }
            if let Some(watch) = members.watch.upgrade() {
                started.iter().for_each(|member| watch.add(&member.probe));
            }
            started.iter().for_each(|member| member.subscription.resume());
            members.current.append(&mut started);
            Ok(())
        };
        let outcome = starting.await;
        let left: Vec<_> = started.iter().map(|member| member.subscription.clone()).collect();
        outcome.and(stop(&left, Duration::ZERO).await)
    }

    fn members(&self) -> MutexGuard<'_, Members> {
        lock(&self.0.members)
    }

    fn select(&self, wanted: impl Fn(&Member) -> bool) -> Vec<Arc<ActiveSubscription>> {
        self.members()
            .current
            .iter()
            .filter(|it| wanted(it))
            .map(|it| it.subscription.clone())
            .collect()
    }

    fn named(&self, queue: &str) -> Result<Vec<Arc<ActiveSubscription>>, WorkerError> {
        let found = self.select(|member| member.subscription.queue() == queue);
        let missing =
            || WorkerError::Invalid(format!("the worker has no subscription to {queue:?}"));
        if found.is_empty() { Err(missing()) } else { Ok(found) }
    }
}

#[cfg(feature = "metrics")]
impl RunningWorker {
    pub(crate) fn watch(&self) -> Arc<Watch> {
        let (watch, mut members) = (Arc::<Watch>::default(), self.members());
        members.current.iter().for_each(|member| watch.add(&member.probe));
        members.watch = Arc::downgrade(&watch);
        watch
    }

    pub(crate) fn own_connection(&self) -> Option<&crate::Connection> {
        let publishers = &self.0.common.publishers;
        publishers.is_own.then_some(&publishers.connection)
    }

    /// Unlike `ended`, it does not return when one subscription fails, and the others go on.
    pub(crate) async fn shut_down(&self) {
        let (mut end, mut is_over) = (self.0.common.end.subscribe(), false);
        let finished = async {
            while !is_over {
                is_over = self.0.common.is_finished.load(Relaxed) || end.changed().await.is_err();
            }
        };
        super::wait::unless(self.0.common.connection.closed(), finished).await;
    }
}

async fn stop(
    subscriptions: &[Arc<ActiveSubscription>],
    grace: Duration,
) -> Result<(), WorkerError> {
    begin_stopping(subscriptions, grace);
    stopped(subscriptions, |it| it.take_interrupted()).await
}

fn begin_stopping(subscriptions: &[Arc<ActiveSubscription>], grace: Duration) {
    let deadline = Instant::now().checked_add(grace);
    subscriptions.iter().for_each(|subscription| subscription.stop(deadline));
}

async fn stopped(
    subscriptions: &[Arc<ActiveSubscription>],
    interrupted: fn(&ActiveSubscription) -> u64,
) -> Result<(), WorkerError> {
    let mut outcome = Ok(());
    for subscription in subscriptions {
        outcome = outcome.and(subscription.stopped().await);
    }
    let handlers = subscriptions.iter().map(|it| interrupted(it)).sum();
    if handlers > 0 { Err(WorkerError::Interrupted { handlers }) } else { outcome }
}

impl fmt::Debug for RunningWorker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RunningWorker").field(&self.status()).finish()
    }
}
