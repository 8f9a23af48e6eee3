//! Compiles the opt-in features as another crate would have to, so that one which reaches for
//! anything private in the client fails to build.
#![allow(dead_code, unused_imports)]

pub use amqp_client::*;

#[path = "../src/avro/mod.rs"]
pub mod avro;
#[path = "../src/blocking/mod.rs"]
pub mod blocking;
#[path = "../src/compression/mod.rs"]
pub mod compression;
#[path = "../src/context/mod.rs"]
pub mod context;
#[path = "../src/delay/mod.rs"]
pub mod delay;
#[path = "../src/json/mod.rs"]
pub mod json;
#[path = "../src/metrics/mod.rs"]
pub mod metrics;
#[path = "../src/operations/mod.rs"]
pub mod operations;
#[path = "../src/otel/mod.rs"]
pub mod otel;
#[path = "../src/percent.rs"]
mod percent;
#[path = "../src/rpc/mod.rs"]
pub mod rpc;
#[path = "../src/testing/mod.rs"]
pub mod testing;
#[path = "../src/worker/mod.rs"]
pub mod worker;
