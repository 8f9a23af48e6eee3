//! The broker's side: the links to it, its record of what it did, and its faults.

mod confirms;
mod network;
mod operator;
mod record;
mod tap;

pub use network::{Network, dial};
pub use operator::Operator;
pub use record::{Delivered, Record, Verdict, id_of, labelled};
