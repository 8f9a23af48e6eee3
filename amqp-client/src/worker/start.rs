use std::fmt;
use std::sync::{Arc, Mutex};

use tokio::task::JoinSet;

use super::handling::{Hook, Source, Station};
use super::intake::Intake;
use super::request::Surroundings;
use super::shelf::{MAX_RETRIES, Shelf};
use super::{Guarantee, Report, RunningWorker, Subscription, WorkerError};
use crate::{Channel, Connection, Consumer, Error, Exchange, Queue};

/// Subscriptions that start and stop together.
#[must_use = "a worker does nothing until it is started"]
pub struct Worker {
    connection: Connection,
    exchanges: Vec<Exchange>,
    subscriptions: Vec<Subscription>,
    settings: Settings,
}

#[derive(Default)]
struct Settings {
    hook: Option<Hook>,
    #[cfg(feature = "json")]
    codecs: crate::json::Codecs,
    #[cfg(feature = "rpc")]
    reveal_errors: bool,
}

impl Worker {
    /// A worker with no subscriptions. Each will use three channels of the connection.
    pub fn new(connection: &Connection) -> Self {
        Self {
            connection: connection.clone(),
            exchanges: Vec::new(),
            subscriptions: Vec::new(),
            settings: Settings::default(),
        }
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

    /// Calls `hook` for every failure, before the worker acts on it. It should not block.
    pub fn on_error(mut self, hook: impl Fn(&Report<'_>) + Send + Sync + 'static) -> Self {
        self.settings.hook = Some(Arc::new(hook));
        self
    }

    /// Sets the body formats. The default is JSON.
    #[cfg(feature = "json")]
    pub fn codecs(mut self, codecs: crate::json::Codecs) -> Self {
        self.settings.codecs = codecs;
        self
    }

    /// Tells callers the text of every error, which may hold internals. For development.
    #[cfg(feature = "rpc")]
    pub fn reveal_errors(mut self) -> Self {
        self.settings.reveal_errors = true;
        self
    }

    /// Declares the exchanges, queues and bindings, and starts handling. From then on the worker
    /// outlives reconnects, closed channels and deleted queues.
    ///
    /// Cancel-safe: no handler runs unless it completes, though declarations stay.
    pub async fn start(self) -> Result<RunningWorker, WorkerError> {
        let Self { connection, exchanges, subscriptions, settings } = self;
        let setup = connection.channel().await?;
        for exchange in exchanges {
            setup.declare_exchange(exchange).await?;
        }
        let mut prepared = Vec::new();
        for subscription in subscriptions {
            prepared.push(prepare(&connection, &setup, subscription, &settings).await?);
        }
        let (mut lanes, mut stations) = (JoinSet::new(), Vec::new());
        for (station, service, concurrency) in prepared {
            for number in 0..concurrency {
                lanes.spawn(station.clone().run_lane(number.into(), service.clone()));
            }
            stations.push(station);
        }
        Ok(RunningWorker::new(connection, stations, lanes))
    }
}

async fn prepare(
    connection: &Connection,
    setup: &Channel,
    subscription: Subscription,
    settings: &Settings,
) -> Result<(Arc<Station>, super::Next, u16), WorkerError> {
    let Subscription { queue, plan, concurrency, prefetch, order_key, guarantee, retry_delays } =
        subscription;
    let name = queue.name().to_owned();
    check(&queue, retry_delays.len())
        .map_err(|cause| WorkerError::Invalid(format!("the queue {name:?} {cause}")))?;
    setup.declare_queue(queue.clone()).await?;
    for (exchange, pattern) in &plan.bindings {
        setup.bind_queue(&name, exchange, pattern).await?;
    }
    // Handlers publish on a channel of their own, which they may get closed.
    let publisher = async || connection.publisher().reopen().resend_unconfirmed().await;
    let delays = if guarantee == Guarantee::AtMostOnce { &[][..] } else { &retry_delays };
    let shelf = Shelf::declare(publisher().await?, &queue, delays).await?;
    let surroundings = Surroundings {
        publisher: publisher().await?,
        #[cfg(feature = "json")]
        codecs: settings.codecs.clone(),
    };

    let prefetch = prefetch.unwrap_or(concurrency.saturating_mul(2).saturating_add(20));
    let (consumer, source) = match guarantee {
        Guarantee::AtMostOnce => {
            let channel = connection.tx_channel().await?;
            (
                consume(&channel, &name, prefetch).await?,
                Source::Committing(channel, tokio::sync::Mutex::new(())),
            )
        }
        _ => {
            let channel = connection.channel().await?;
            (consume(&channel, &name, prefetch).await?, Source::Plain(channel))
        }
    };
    let station = Station {
        intake: Mutex::new(Intake::new(consumer, name.clone(), order_key, concurrency, prefetch)),
        queue: name,
        guarantee,
        source,
        shelf,
        surroundings: Arc::new(surroundings),
        hook: settings.hook.clone(),
        counters: Default::default(),
        #[cfg(feature = "rpc")]
        calls: plan.calls.clone(),
        #[cfg(feature = "rpc")]
        reveal_errors: settings.reveal_errors,
    };
    Ok((Arc::new(station), plan.into_service(), concurrency))
}

async fn consume<M>(channel: &Channel<M>, queue: &str, prefetch: u16) -> Result<Consumer, Error> {
    channel.consume(queue).prefetch(prefetch).resubscribe().await
}

fn check(queue: &Queue, retries: usize) -> Result<(), &'static str> {
    let declared = crate::protocol::queue::Declare::from(queue.clone());
    match declared.arguments.get_str("x-queue-type") {
        _ if queue.name().is_empty() => Err("needs a name, for its retries to come back to"),
        _ if retries > MAX_RETRIES => Err("has more than 100 retries"),
        Some("stream") => Err("is a stream, where a retry would reach every reader"),
        None | Some("classic")
            if retries > 0
                && declared
                    .arguments
                    .get_str("x-overflow")
                    .is_some_and(|how| how != "drop-head") =>
        {
            Err("would lose the retries that come back while it is full: make it a quorum queue")
        }
        _ => Ok(()),
    }
}

impl fmt::Debug for Worker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Worker").field("subscriptions", &self.subscriptions).finish_non_exhaustive()
    }
}
