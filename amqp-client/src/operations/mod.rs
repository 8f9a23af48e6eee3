//! For running on a broker that somebody else operates: what a program needs from it, and what is
//! known of a queue there. It comes with the `worker` feature, and [`Topology`] with `delay` too.
//!
//! The crate `amqp-management` writes a topology as a definitions file, and audits it.

#[cfg(feature = "worker")]
mod facts;
#[cfg(feature = "worker")]
mod probe;
#[cfg(feature = "worker")]
mod reader;
mod topology;

#[cfg(feature = "worker")]
pub use facts::{QueueFacts, QueueType, Unknown};
#[cfg(feature = "worker")]
pub use reader::{Held, PutBack, QueueReader};
pub use topology::{NeededQueue, Permission, QueueRole, Topology};
