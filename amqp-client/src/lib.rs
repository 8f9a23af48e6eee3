#![doc = include_str!("../README.md")]
#![cfg_attr(not(test), deny(clippy::expect_used, clippy::panic, clippy::unwrap_used))]

// Each layer uses only those above it.
mod message;

mod error;
mod topology;

mod config;

mod engine;

mod transport;

mod driver;

mod handles;

// The opt-in features use only what is exported below.
#[cfg(feature = "avro")]
pub mod avro;
#[cfg(feature = "blocking")]
pub mod blocking;
#[cfg(any(feature = "gzip", feature = "json", feature = "zstd"))]
pub mod compression;
#[cfg(any(feature = "delay", feature = "json", feature = "worker"))]
pub mod context;
#[cfg(feature = "delay")]
pub mod delay;
#[cfg(feature = "json")]
pub mod json;
#[cfg(feature = "metrics")]
pub mod metrics;
#[cfg(any(feature = "delay", feature = "worker"))]
pub mod operations;
#[cfg(feature = "otel")]
pub mod otel;
#[cfg(any(feature = "delay", feature = "json", feature = "otel"))]
mod percent;
#[cfg(feature = "rpc")]
pub mod rpc;
#[cfg(feature = "testing")]
pub mod testing;
#[cfg(feature = "worker")]
pub mod worker;

pub use amqp_protocol as protocol;
pub use amqp_protocol::{
    ByteStr, FieldArray, FieldTable, FieldValue, ReplyCode, basic::Properties,
};
pub use bytes::Bytes;
#[cfg(feature = "tls")]
pub use config::Tls;
pub use config::{Config, Credentials, Host, HostOrder, Mechanism, Recovery, Sasl};
pub use engine::{
    ConnectionEvent, Counters, ServerInfo, SettleOutcome, Settlement, Status, TlsInfo, TlsVersion,
    TopologyItem,
};
pub use error::{BoxError, Error, ErrorKind, Result, Unconfirmed};
pub use handles::{
    Acker, Channel, Connection, ConnectionEvents, Consume, Consumer, Delivery, Notices,
    OpenChannel, Publisher, Receipt, Returns, Settle, TxChannel, mode,
};
pub use message::{Death, DeathReason, IntoBody, Message};
#[cfg(feature = "rustls-0_23")]
pub use rustls;
pub use topology::{
    Binding, DeadLetterStrategy, DeclaredQueue, DelayedRetry, DeleteIf, Exchange, LeaderLocator,
    Overflow, Queue, QueueName, StreamOffset, topic_matches,
};

/// Compiles every snippet of the repository's manual.
#[cfg(doctest)]
mod manual {
    macro_rules! pages {
        ($($name:ident: $path:literal),*) => {$(
            #[doc = include_str!(concat!("../../", $path))]
            mod $name {}
        )*};
    }

    pages!(
        readme: "README.md",
        blocking: "docs/blocking.md",
        bodies: "docs/bodies.md",
        configuration: "docs/configuration.md",
        events_and_calls: "docs/events-and-calls.md",
        messaging: "docs/messaging.md",
        monitoring: "docs/monitoring.md",
        reliability: "docs/reliability.md",
        running_workers: "docs/running-workers.md",
        testing: "docs/testing.md",
        tutorials: "docs/tutorials.md",
        workers: "docs/workers.md"
    );
}
