//! A subscription at work.
//!
//! ```text
//! consumer ─▶ intake ─▶ backlog ─▶ handler tasks ─▶ the decision ─▶ ack
//!               │                    │     ▲            │
//!               │                    └─────┘ in place   ▼
//!               └── near its delivery limit ──────▶ a settling task ─▶ a copy or reply, then ack
//! ```
//!
//! The supervisor's task runs the intake, and follows pauses and the shutdown.

#![expect(clippy::vec_box, reason = "a job stays in its box from start to end")]

mod backlog;
mod breaker;
mod durations;
mod flapping;
mod handler_task;
mod health;
mod intake;
mod isolation;
mod job;
mod manual;
mod prefetch;
mod repair;
mod settling;
mod source;
mod state;
mod supervisor;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::{Notify, watch};

use super::auditor::Auditor;
use super::broker::envelope::Envelope;
use super::broker::{Access, CrashLog, Publishers, Queues, SharedChannel};
use super::decision::Policy;
use super::error::WorkerError;
use super::failure::Failure;
use super::ordering::Ordering;
use super::precautions::Precautions;
use super::report::{Action, Report};
use super::request::{Output, Scope};
use super::routing::{Collect, Dispatcher};
use super::settings::Settings;
use super::subscription::Subscription;
use super::wait::lock;
use crate::operations::QueueFacts;
use crate::protocol::ByteStr;
use crate::{Connection, Exchange, Message};
use breaker::Breaker;
use flapping::Flapping;
use manual::ManualAcks;
use source::Source;
use state::State;

pub(super) type Hook = Box<dyn Fn(&Report<'_>) + Send + Sync>;

/// What the subscriptions of one worker share.
pub(super) struct Common {
    pub connection: Connection,
    pub declaring: Arc<SharedChannel>,
    pub publishers: Arc<Publishers>,
    pub access: Access,
    pub auditor: Option<Box<dyn Auditor>>,
    pub hook: Option<Hook>,
    pub settings: Arc<Settings>,
    /// Those that the worker was told of, and declares if it may.
    pub exchanges: Vec<Exchange>,
    pub isolation: isolation::Isolation,
    /// A shutdown is over. `end` is told of that, even if it keeps its value.
    pub is_finished: AtomicBool,
    /// The first failure of a subscription, or else how the shutdown went.
    pub end: watch::Sender<Option<Result<(), WorkerError>>>,
}

pub(super) struct ActiveSubscription {
    pub queues: Queues,
    common: Arc<Common>,
    scope: Arc<Scope>,
    policy: Policy,
    ordering: Ordering,
    /// Its unsettled messages have to go back to the queue together, for their order to hold.
    keeps_order: bool,
    precautions: Precautions,
    is_batched: bool,
    dispatcher: Dispatcher,
    source: Source,
    breaker: Option<Breaker>,
    crash_log: Option<Arc<CrashLog>>,
    /// Of the link that it consumes on, and of the one that it publishes on.
    flapping: [Flapping; 2],
    stall_after: Duration,
    runtime: Handle,
    state: Mutex<State>,
    manual_acks: Mutex<ManualAcks>,
    phase_changed: Notify,
    /// Tells the supervisor that something it may wait for has ended.
    progress: Notify,
}

/// A subscription whose queues are there, and that has not consumed yet.
pub(super) struct Prepared {
    subscription: Arc<ActiveSubscription>,
    /// With the number of batches that may run at once.
    collect: Option<(Collect, usize)>,
}

impl Prepared {
    /// `audited` is what an audit has found of the queue.
    pub async fn new(
        common: &Arc<Common>,
        subscription: Subscription,
        queues: Queues,
        audited: Option<&QueueFacts>,
    ) -> Result<Self, WorkerError> {
        let (places, prefetch) = (subscription.places(), subscription.effective_prefetch());
        let (counts_crashes, publishes) = (subscription.counts_crashes(), subscription.publishes());
        let Subscription { layout, mut plan, policy, ordering, .. } = subscription;
        let Common { connection, publishers, settings, .. } = &**common;
        if layout.access == Access::Read && audited.is_none() {
            queues.check_dead_letter_exchange().await?;
        }
        let keeps_order = ordering.is_set() || layout.has_single_active_consumer();
        let facts = audited.cloned().unwrap_or_else(|| layout.facts(connection));
        let precautions = Precautions::new(&facts, layout.access, keeps_order);
        plan.responder.take_if(|_| !publishes);

        common.declaring.reserve().await?;
        publishers.reserve(counts_crashes, plan.has_calls()).await?;
        let source =
            Source::open(connection, policy.guarantee, prefetch, subscription.priority).await?;
        let crash_log = counts_crashes.then(|| {
            CrashLog::new(
                &queues.prefix,
                publishers.clone(),
                prefetch,
                precautions.counts_deliveries,
            )
            .into()
        });
        let concurrency = subscription.concurrency.into();
        let collect = plan.batching.take().map(|batching| (batching.collect, concurrency));
        let (queue, output) = (queues.work_name(), Output::Worker(publishers.clone()));
        let subscription = Arc::new(ActiveSubscription {
            keeps_order,
            precautions,
            // A handler that takes longer has its message delivered again and again.
            stall_after: subscription.stall_after.min(queues.layout.consumer_timeout()),
            is_batched: collect.is_some(),
            queues,
            common: common.clone(),
            scope: Arc::new(Scope { queue, output, settings: settings.clone() }),
            policy,
            ordering,
            dispatcher: plan.into_dispatcher(&common.exchanges),
            source,
            breaker: subscription.breaker.map(|(failures, pause)| Breaker::new(failures, pause)),
            crash_log,
            flapping: Default::default(),
            runtime: Handle::current(),
            state: Mutex::new(State::new(places.into())),
            manual_acks: Mutex::default(),
            phase_changed: Notify::new(),
            progress: Notify::new(),
        });
        Ok(Self { subscription, collect })
    }

    /// No handler runs until it is [resumed](ActiveSubscription::resume).
    pub async fn consume(self) -> Result<Arc<ActiveSubscription>, WorkerError> {
        let Self { subscription, collect } = self;
        subscription
            .source
            .subscribe(subscription.queues.handle(), subscription.source.prefetch)
            .await?;
        tokio::spawn(supervisor::Supervisor(subscription.clone()).run(collect));
        Ok(subscription)
    }
}

impl ActiveSubscription {
    pub fn queue(&self) -> &str {
        &self.scope.queue
    }

    #[inline]
    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    #[inline]
    fn envelope(&self) -> Envelope<'_> {
        Envelope { queue: self.queue(), prefix: &self.queues.prefix }
    }

    fn report(&self, message: &Message, attempt: u32, failure: &Failure, action: Action) {
        self.state().last_error = Some(failure.clone());
        let escaped = ByteStr::from(failure.to_string());
        tracing::warn!(queue = ?self.queue(), attempt, ?action, "{escaped}");
        let report = Report { queue: self.queue(), message, attempt, failure, action };
        if let Some(hook) = &self.common.hook {
            let _ = catch_unwind(AssertUnwindSafe(|| hook(&report)));
        }
    }
}

impl Common {
    pub async fn close(&self) {
        self.declaring.release();
        self.publishers.close().await;
    }

    pub fn end_with(&self, outcome: Result<(), WorkerError>) {
        self.end.send_modify(|end| _ = end.get_or_insert(outcome));
    }
}
