//! What a worker keeps in the broker, and how it gets it there. The names of the queues, their
//! arguments and the headers are a stored format: see docs/formats.md.

mod crash_log;
pub(super) mod envelope;
mod parked;
mod publishers;
mod put_back;
mod queues;
mod visit;

pub(super) use crash_log::{CrashLog, Record, Suspicion};
pub use envelope::ParkReason;
pub use parked::{ParkedMessage, ParkingQueue};
pub(super) use publishers::Publishers;
pub(super) use queues::{Destination, Queues, Topology};
