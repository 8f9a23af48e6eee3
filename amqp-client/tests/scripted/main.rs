//! Races and faults, against a scripted peer with a paused clock.

mod cancelling;
mod channels;
mod closing;
mod confirms;
mod connecting;
mod consumers;
mod dialects;
mod dropping;
mod fairness;
mod hostile;
mod limits;
#[cfg(feature = "worker")]
mod parked;
mod reconnecting;
mod runtimes;
mod send_rate;
mod settling;
mod streams;
#[path = "../support/mod.rs"]
mod support;
mod tls;

use std::time::Duration;

const SECOND: Duration = Duration::from_secs(1);
