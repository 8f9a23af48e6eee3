use std::fmt;
use std::sync::Arc;

use super::broker::Publishers;
use super::error::WorkerError;
use super::report::Report;
use super::run::{Common, Hook};
use super::running::RunningWorker;
use super::settings::Settings;
use super::subscription::Subscription;
use crate::{Connection, Exchange};

/// Subscriptions that start and stop together.
///
/// Give a process one worker: a message that may crash it runs while no other of its own worker does.
#[must_use = "a worker does nothing until it is started"]
pub struct Worker {
    connection: Connection,
    exchanges: Vec<Exchange>,
    subscriptions: Vec<Subscription>,
    hook: Option<Hook>,
    pub(crate) settings: Settings,
}

impl Worker {
    /// A worker with no subscriptions. Each will consume on a channel of this connection.
    ///
    /// To publish, it opens a second connection with the same [config](Connection::config), so that
    /// an alarm does not block its acks. If the broker allows no other, it uses this one, and warns.
    pub fn new(connection: &Connection) -> Self {
        let (exchanges, subscriptions, hook, settings) = Default::default();
        Self { connection: connection.clone(), exchanges, subscriptions, hook, settings }
    }

    /// Declares an exchange before anything is bound to it.
    pub fn exchange(mut self, exchange: Exchange) -> Self {
        self.exchanges.push(exchange);
        self
    }

    /// Adds a queue to work on.
    pub fn subscribe(mut self, subscription: Subscription) -> Self {
        self.subscriptions.push(subscription);
        self
    }

    /// Calls `hook` for every failure, before the worker acts on it, and when a subscription stops
    /// by itself. It should not block.
    pub fn on_error(mut self, hook: impl Fn(&Report<'_>) + Send + Sync + 'static) -> Self {
        self.hook = Some(Box::new(hook));
        self
    }

    /// Declares the exchanges, queues and bindings, and only then consumes. From then on the worker
    /// outlives reconnects, closed channels and deleted queues.
    ///
    /// Cancel-safe: no handler runs unless it completes, though declarations stay.
    pub async fn start(self) -> Result<RunningWorker, WorkerError> {
        let Self { connection, exchanges, subscriptions, hook, settings } = self;
        subscriptions.iter().try_for_each(Subscription::check)?;
        let setup = connection.channel().await?;
        for exchange in exchanges.iter().cloned() {
            setup.declare_exchange(exchange).await?;
        }
        setup.close().await?;

        let publishers = Arc::new(Publishers::open(&connection).await?);
        let worker = RunningWorker::new(Common {
            connection,
            publishers: publishers.clone(),
            hook,
            settings: Arc::new(settings),
            own_exchanges: exchanges,
            isolation: Default::default(),
            is_finished: Default::default(),
            end: Default::default(),
        });
        let starting = async {
            publishers.check_permission().await?;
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
