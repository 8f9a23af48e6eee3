use std::fmt;
use std::sync::Arc;

use super::auditor::Auditor;
use super::broker::{Access, Publishers, SharedChannel};
use super::error::WorkerError;
use super::report::Report;
use super::run::{Common, Hook};
use super::running::RunningWorker;
use super::settings::Settings;
use super::subscription::{Subscription, topology_of};
use crate::operations::Topology;
use crate::{Channel, Connection, Exchange};

/// Subscriptions that start and stop together.
///
/// Give a process one worker: a message that may crash it runs while no other of its own worker does.
#[must_use = "a worker does nothing until it is started"]
pub struct Worker {
    connection: Option<Connection>,
    exchanges: Vec<Exchange>,
    subscriptions: Vec<Subscription>,
    /// The most that any of its subscriptions may do.
    access: Access,
    auditor: Option<Box<dyn Auditor>>,
    hook: Option<Hook>,
    pub(crate) settings: Settings,
}

impl Worker {
    /// A worker with no subscriptions. Each will consume on a channel of this connection.
    ///
    /// To publish, it opens a second connection with the same [config](Connection::config), so that
    /// an alarm does not block its acks. If the broker allows no other, it uses this one, and warns.
    /// Over both, it has one channel for each subscription and at most five more.
    pub fn new(connection: &Connection) -> Self {
        Self::unconnected().connection(connection)
    }

    /// A worker that can give its [`topology`](Self::topology) with no broker in reach. To start, it
    /// needs a [`connection`](Self::connection).
    pub fn unconnected() -> Self {
        let (connection, exchanges, subscriptions, auditor, hook, settings) = Default::default();
        Self {
            connection,
            exchanges,
            subscriptions,
            access: Access::Declare,
            auditor,
            hook,
            settings,
        }
    }

    /// Sets the connection, as [`new`](Self::new) does.
    pub fn connection(mut self, connection: &Connection) -> Self {
        self.connection = Some(connection.clone());
        self
    }

    /// Declares an exchange before anything is bound to it, unless the worker may not.
    pub fn exchange(mut self, exchange: Exchange) -> Self {
        self.exchanges.push(exchange);
        self
    }

    /// Adds a queue to work on.
    pub fn subscribe(mut self, subscription: Subscription) -> Self {
        self.subscriptions.push(subscription.limited_to(self.access));
        self
    }

    /// Declares no exchange, and runs each subscription
    /// [without declaring](Subscription::without_declaring). Use it once the operators have imported
    /// the worker's [`topology`](Self::topology).
    pub fn without_declaring(mut self) -> Self {
        self.access = Access::Publish;
        self.subscriptions =
            self.subscriptions.into_iter().map(|it| it.without_declaring()).collect();
        self
    }

    /// Has each subscription audited once its queues are declared, before it consumes. It does not
    /// start if the audit finds a loss or cannot be made. Otherwise it goes by the facts that the
    /// audit found, such as a policy's delivery limit.
    pub fn audit(mut self, auditor: impl Auditor) -> Self {
        self.auditor = Some(Box::new(auditor));
        self
    }

    /// Calls `hook` for every failure, before the worker acts on it, and when a subscription stops
    /// by itself. It should not block.
    pub fn on_error(mut self, hook: impl Fn(&Report<'_>) + Send + Sync + 'static) -> Self {
        self.hook = Some(Box::new(hook));
        self
    }

    /// What it needs from the broker: exchanges, queues, bindings, permissions and channels. It fails
    /// as [`start`](Self::start) does for a subscription that cannot work.
    pub fn topology(&self) -> Result<Topology, WorkerError> {
        topology_of(&self.exchanges, &self.subscriptions, self.access_to_exchanges())
    }

    /// A worker that only reads declares none.
    fn access_to_exchanges(&self) -> Access {
        let widest = self.subscriptions.iter().map(|it| it.layout.access).min();
        widest.filter(|access| *access == Access::Read).unwrap_or(self.access)
    }

    /// Declares the exchanges, queues and bindings, and only then consumes. From then on the worker
    /// outlives reconnects, closed channels and deleted queues.
    ///
    /// Cancel-safe: no handler runs unless it completes, though declarations stay.
    pub async fn start(self) -> Result<RunningWorker, WorkerError> {
        let _ = self.topology()?;
        let declares_exchanges = self.access_to_exchanges() == Access::Declare;
        let Self { connection, exchanges, subscriptions, access, auditor, hook, settings } = self;
        let unconnected = || WorkerError::Invalid("the worker has no `connection`".into());
        let connection = connection.ok_or_else(unconnected)?;
        let declaring = Arc::new(SharedChannel::new(&connection));
        for exchange in exchanges.iter().filter(|_| declares_exchanges).cloned() {
            declaring
                .run(async |channel: Channel| channel.declare_exchange(exchange).await)
                .await?;
        }

        let counts_crashes = subscriptions.iter().any(Subscription::counts_crashes);
        let has_calls = subscriptions.iter().any(|it| it.plan.has_calls());
        let publishes = subscriptions.is_empty() || subscriptions.iter().any(|it| it.publishes());
        let publishers = Arc::new(Publishers::open(&connection).await?);
        let worker = RunningWorker::new(Common {
            connection,
            declaring,
            publishers: publishers.clone(),
            access,
            auditor,
            hook,
            settings: Arc::new(settings),
            exchanges,
            isolation: Default::default(),
            is_finished: Default::default(),
            end: Default::default(),
        });
        let starting = async {
            // First, since an alarm blocks the connection once the check has published.
            publishers.reserve(counts_crashes, has_calls).await?;
            if publishes {
                publishers.check_permission().await?;
            }
            worker.add_all(subscriptions).await
        };
        if let Err(error) = starting.await {
            publishers.close().await;
            return Err(error);
        }
        Ok(worker)
    }
}

impl fmt::Debug for Worker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Worker").field("subscriptions", &self.subscriptions).finish_non_exhaustive()
    }
}
