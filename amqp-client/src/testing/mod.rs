//! Tests for your messaging code, with no broker installed. Needs the `testing` feature.
//!
//! [`TestBroker`] is a test double for RabbitMQ 4.3: it speaks the real protocol to the real client over memory, and
//! follows tokio's clock, but has no disk and no clustering. What it does not model, it refuses by
//! name with code 540.
//!
//! ```
//! use std::time::Duration;
//! use amqp_client::testing::TestBroker;
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> Result<(), amqp_client::BoxError> {
//! let broker = TestBroker::new();
//! let channel = broker.connect().await?.channel().await?;
//! channel.publish("amq.topic", "order.created", "42").await?;
//!
//! let limit = Duration::from_secs(1);
//! let seen = broker.wait_for_published(limit, |m| m.routing_key() == "order.created").await?;
//! assert_eq!(seen.body(), "42");
//! # Ok(()) }
//! ```

mod broker;
mod by_hand;
#[cfg(feature = "json")]
mod events;
#[cfg(feature = "worker")]
mod idle;
mod inspect;
mod model;
mod session;

pub use broker::TestBroker;
pub use by_hand::{SettlementProbe, delivery};
pub use inspect::{NoMatch, QueueContents};
