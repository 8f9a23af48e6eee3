//! Hands a program's [`Topology`](amqp_client::operations::Topology) to a broker's operators, and
//! checks that their broker would lose none of its messages. It only ever reads from a broker.
//!
//! | to | use |
//! |---|---|
//! | write a file that RabbitMQ imports | [`Definitions`] |
//! | see a vhost as it is | [`Management::snapshot`], or [`Snapshot::from_definitions`] for an export |
//! | compare the two | [`Snapshot::audit`], or [`Worker::audit`](amqp_client::worker::Worker::audit) at each start |
#![cfg_attr(not(test), deny(clippy::expect_used, clippy::panic, clippy::unwrap_used))]

// Each uses only those above it.
mod error;
mod json;

mod policy;

mod snapshot;

mod audit;
mod definitions;

mod api;

pub use api::Management;
pub use audit::{Finding, Severity};
pub use definitions::Definitions;
pub use error::{Error, ErrorKind};
pub use snapshot::Snapshot;

/// Compiles the snippets of the manual's page.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/shared-brokers.md")]
mod manual {}
