//! Handlers for queues, with retries, parking and graceful shutdown. Needs the `worker` feature.
//!
//! A [`Router`] picks the handler, a [`Subscription`] puts it on a queue, and a [`Worker`] runs
//! them. Every handler is an `async fn(Request<T>, State) -> Result<R, BoxError>`:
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
//! // RabbitMQ 4 would otherwise drop a message after 20 redeliveries.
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

#[cfg(feature = "rpc")]
mod calls;
mod envelope;
#[cfg(feature = "json")]
mod events;
mod failure;
mod handling;
mod handover;
mod intake;
mod request;
mod router;
mod running;
mod service;
mod shelf;
mod start;
mod subscription;

pub use failure::{Action, Failure, FailureKind, Report};
pub use request::{Payload, Raw, Request, Response};
pub use router::{Handler, Router};
pub use running::{RunningWorker, WorkerError, WorkerStatus};
pub use service::Next;
pub use start::Worker;
pub use subscription::{Guarantee, Subscription};
