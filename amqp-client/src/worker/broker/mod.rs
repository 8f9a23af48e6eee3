//! What a worker keeps in the broker, and how it gets it there. The names of the queues, their
//! arguments and the headers are a stored format: see docs/formats.md.

mod channels;
mod crashes;
pub(super) mod envelope;
mod fingerprint;
mod layout;
mod parked;
mod publishers;
mod queues;
mod visit;

pub(super) use channels::SharedChannel;
pub(super) use crashes::{Arrival, CrashLog, Record, Suspicion};
pub use envelope::ParkReason;
pub(super) use layout::{Access, Destination, Layout};
pub use parked::{ParkedMessage, ParkingQueue};
pub(super) use publishers::Publishers;
pub(super) use queues::Queues;
