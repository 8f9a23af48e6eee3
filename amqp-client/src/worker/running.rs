use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::handling::{Counters, Station};
use crate::{Connection, Error, Status};

/// A worker at work. Clones share it.
///
/// Dropping the last one stops the handlers where they are, and their messages are requeued.
#[derive(Clone)]
#[must_use = "dropping the worker stops it"]
pub struct RunningWorker(Arc<Shared>);

struct Shared {
    connection: Connection,
    stations: Vec<Arc<Station>>,
    lanes: Mutex<JoinSet<()>>,
}

/// A worker's state at one moment, over all its subscriptions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WorkerStatus {
    /// The link to the broker is up.
    pub connected: bool,
    /// Every subscription is being delivered to. This is the one for a health check.
    pub consuming: bool,
    /// The messages being handled now.
    pub in_flight: u64,
    /// The attempts that succeeded.
    pub handled: u64,
    /// The attempts that failed.
    pub failed: u64,
    /// The time that all those attempts took together.
    pub handling_time: Duration,
}

/// Why a worker did not start, or did not stop cleanly.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum WorkerError {
    /// A subscription cannot work as it is set up.
    Invalid(String),
    /// The broker or the connection failed.
    Client(Error),
    /// The grace period ended, and handlers were stopped. Their messages are requeued.
    #[non_exhaustive]
    Interrupted {
        /// How many.
        handlers: u64,
    },
}

impl RunningWorker {
    pub(super) fn new(
        connection: Connection,
        stations: Vec<Arc<Station>>,
        lanes: JoinSet<()>,
    ) -> Self {
        Self(Arc::new(Shared { connection, stations, lanes: Mutex::new(lanes) }))
    }

    /// The state now.
    pub fn status(&self) -> WorkerStatus {
        let total = |counter: fn(&Counters) -> &AtomicU64| -> u64 {
            self.0.stations.iter().map(|station| counter(&station.counters).load(Relaxed)).sum()
        };
        let (handled, failed) = (total(|c| &c.handled), total(|c| &c.failed));
        WorkerStatus {
            connected: matches!(
                self.0.connection.status(),
                Status::Connected | Status::Blocked { .. }
            ),
            consuming: self.0.stations.iter().all(|station| {
                let intake = station.intake();
                !intake.stopped && intake.consumer.is_active()
            }),
            in_flight: total(|c| &c.started).saturating_sub(handled + failed),
            handled,
            failed,
            handling_time: Duration::from_micros(total(|c| &c.micros)),
        }
    }

    /// Takes no more messages, gives the running handlers the `grace` period to finish, flushes
    /// their acks, and ends the subscriptions. What was fetched ahead is requeued. The flush can
    /// take up to the [`close_timeout`](crate::Config::close_timeout) more.
    ///
    /// Cancel-safe: the worker stays stopped, and calling it again finishes the job.
    pub async fn shutdown(&self, grace: Duration) -> Result<(), WorkerError> {
        self.0.stations.iter().for_each(|station| station.intake().stop());
        let mut lanes = self.0.lanes.lock().await;
        let finished =
            timeout(grace, async { while lanes.join_next().await.is_some() {} }).await.is_ok();
        let stations = self.0.stations.iter().filter(|_| !finished);
        let handlers = stations.map(|station| station.counters.fail_those_in_flight()).sum();
        // They are not waited for: a handler that never yields cannot be stopped.
        lanes.abort_all();
        lanes.detach_all();

        let mut closing: JoinSet<_> = self
            .0
            .stations
            .iter()
            .cloned()
            .map(|station| async move { station.source.close().await })
            .collect();
        let mut outcome = Ok(());
        while let Some(closed) = closing.join_next().await {
            outcome = outcome.and(closed.unwrap_or(Ok(())));
        }
        if handlers > 0 { Err(WorkerError::Interrupted { handlers }) } else { Ok(outcome?) }
    }
}

impl fmt::Debug for RunningWorker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RunningWorker").field(&self.status()).finish()
    }
}

impl From<Error> for WorkerError {
    fn from(error: Error) -> Self {
        Self::Client(error)
    }
}

impl fmt::Display for WorkerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Invalid(cause) => f.write_str(cause),
            Self::Client(error) => error.fmt(f),
            Self::Interrupted { handlers: count } => {
                write!(f, "{count} handlers were still running at the deadline")
            }
        }
    }
}

impl std::error::Error for WorkerError {}
