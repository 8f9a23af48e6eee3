//! The client for programs that have no async runtime. Needs the `blocking` feature.
//!
//! Each connection has a thread of its own, which keeps heartbeats and recovery going while yours
//! work. Calls behave as their async namesakes do, with the same deadlines.
//!
//! ```no_run
//! use amqp_client::blocking::Connection;
//! use amqp_client::{Message, Queue};
//!
//! let connection = Connection::connect("amqp://localhost")?;
//! let publisher = connection.publisher()?;
//! publisher.declare_queue(Queue::classic("jobs"))?;
//! publisher.publish("", "jobs", Message::new("hello").persistent())?;
//! connection.close()?;
//! # Ok::<(), amqp_client::Error>(())
//! ```

mod channel;
mod connection;
mod consumer;
mod thread;

pub use channel::{Channel, Publisher};
pub use connection::Connection;
pub use consumer::Consumer;
