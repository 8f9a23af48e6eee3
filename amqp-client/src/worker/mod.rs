//! Handlers for queues, with retries, parking and graceful shutdown. Needs the `worker` feature.
//!
//! A worker makes one promise: every message is handled, waiting, or parked with its reason; a
//! healthy message is never parked; and a worker that is not making progress says so.
//!
//! A [`Router`] picks the handler, a [`Subscription`] puts it on a queue, and a [`Worker`] runs
//! them. Every handler is an `async fn(Request<T>, State) -> Result<R, BoxError>`, or has another
//! error type and is wrapped in [`any_error`]:
//!
//! | it returns | the message is |
//! |---|---|
//! | `Ok` | acked |
//! | [`Failure::reject`] | parked |
//! | any other error, or it panics | retried on the schedule, then parked |
//!
//! ```
//! use std::time::Duration;
//! use amqp_client::worker::{Request, Router, Subscription, Worker};
//! use amqp_client::{BoxError, Connection, Exchange, Queue};
//!
//! async fn bill(order: Request, currency: &'static str) -> Result<(), BoxError> {
//!     println!("billing {:?} in {currency}", order.text()?);
//!     Ok(())
//! }
//!
//! # async fn example(connection: Connection) -> Result<(), BoxError> {
//! let router = Router::new("EUR").topic("orders", "order.*", bill);
//! let queue = Queue::quorum("billing").unlimited_deliveries();
//! let worker = Worker::new(&connection)
//!     .exchange(Exchange::topic("orders"))
//!     .subscribe(Subscription::new(queue, router).concurrency(8))
//!     .start()
//!     .await?;
//! // ... until it is time to stop:
//! worker.shutdown(Duration::from_secs(30)).await?;
//! # Ok(()) }
//! ```

// Each uses only those above it.
mod auditor;
mod error;
mod failure;
mod settings;
mod wait;

mod decision;
mod membership;
mod ordering;
mod report;
mod status;

mod broker;
mod precautions;

mod request;

mod handler;
mod routing;

mod subscription;

mod run;

mod watch;

mod running;

mod builder;

pub use auditor::{Audit, Auditor};
pub use broker::{ParkReason, ParkedMessage, ParkingQueue};
pub use builder::Worker;
pub use decision::Guarantee;
pub use error::WorkerError;
pub use failure::{Failure, FailureKind};
pub use handler::{Handler, any_error};
pub use ordering::OrderKey;
pub use report::{Action, Report};
pub use request::{Payload, Raw, Request, Response};
pub use routing::{BatchResult, Next, Router};
pub use running::RunningWorker;
pub use status::{Stall, StallKind, SubscriptionStatus, WorkerStatus};
pub use subscription::Subscription;

/// What events, calls and metrics plug into, from their own folders.
#[allow(unused_imports)]
pub(crate) mod extension {
    pub(crate) use super::request::sealed::Decode;
    pub(crate) use super::routing::{CallPattern, Patience, Plan, Responder, Selector, Source};
    pub(crate) use super::settings::Settings;
    pub(crate) use super::watch::Probe;
}
