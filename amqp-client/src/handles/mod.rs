//! What the user holds. Each handle is a thin way into the engine.

mod channel;
mod connection;
mod consume;
mod consumer;
mod delivery;
mod methods;
pub mod mode;
mod open;
mod publish;
mod receipt;
mod streams;
mod topology;

pub use channel::{Channel, Publisher, TxChannel};
pub use connection::Connection;
pub use consume::Consume;
pub use consumer::Consumer;
pub use delivery::{Acker, Delivery, Settle};
pub use open::OpenChannel;
pub use receipt::Receipt;
pub use streams::{ConnectionEvents, Notices, Returns};
