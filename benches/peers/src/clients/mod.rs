//! Each client behind one trait, used as its docs advise.

mod amqprs;
mod bunny;
mod cloudamqp;
mod lapin;
mod ours;

use anyhow::{Result, ensure};

pub use self::amqprs::Amqprs;
pub use self::bunny::Bunny;
pub use self::cloudamqp::CloudAmqp;
pub use self::lapin::Lapin;
pub use self::ours::Ours;
use crate::address::Address;

#[derive(Clone, Copy)]
pub struct Outgoing {
    pub exchange: &'static str,
    pub key: &'static str,
    pub content: Content,
}

#[derive(Clone, Copy)]
pub enum Content {
    /// The body is static, so that a client which can send it without a copy does.
    Bare(&'static [u8]),
    Typical(Typical),
}

/// The message with this number, which each client builds afresh: a body of 512 bytes, persistent
/// and mandatory, with a content type, two ids and three headers.
#[derive(Clone, Copy)]
pub struct Typical(pub u64);

const CONTENT_TYPE: &str = "application/json";
const MESSAGE_ID: &str = "b3a9e6d2-1c47-4f88-8d20-6a5c4e7f9b02";
const CORRELATION_ID: &str = "7d1c0c1e-52f4-4b0e-9a57-3f6f2f9d8c11";
const TENANT: (&str, &str) = ("tenant", "acme");
const ATTEMPT: (&str, i32) = ("attempt", 1);
const TRACE: (&str, &str) =
    ("traceparent", "00-0123456789abcdef0123456789abcdef-0123456789abcdef-01");

impl Typical {
    fn body(self) -> Vec<u8> {
        let mut body = vec![b'x'; 512];
        body[..8].copy_from_slice(&self.0.to_be_bytes());
        std::hint::black_box(body)
    }
}

pub trait Delivery: Send + 'static {
    fn body(&self) -> &[u8];
    /// Whether it has [`HEADER`](benches::sample::HEADER).
    fn has_the_header(&self) -> bool;
}

/// A client's channel.
pub trait Client: Sized + Send + 'static {
    type Connection: Send + Sync;
    type Receipt: Send;
    type Consumer: Send;
    type Delivery: Delivery;
    /// The channel, as several tasks can use it.
    type Shared: Send + Sync + 'static;

    fn connect(address: &Address) -> impl Outcome<Self::Connection>;
    fn open(connection: &Self::Connection) -> impl Outcome<Self>;
    /// The message count from a passive declare.
    fn count(&mut self, queue: &str) -> impl Outcome<u32>;
    fn publish(&mut self, message: Outgoing) -> impl Outcome<()>;
    fn select_confirms(&mut self, connection: &Self::Connection) -> impl Outcome<()>;
    fn publish_confirmed(&mut self, message: Outgoing) -> impl Outcome<Self::Receipt>;
    fn share(self) -> Self::Shared;
    fn publish_shared(shared: &Self::Shared, message: Outgoing) -> impl Outcome<Self::Receipt>;
    fn confirmed(receipt: Self::Receipt) -> impl Outcome<()>;
    fn consume(&mut self, queue: &str) -> impl Outcome<Self::Consumer>;
    fn receive(&mut self, consumer: &mut Self::Consumer) -> impl Outcome<Self::Delivery>;
    fn ack(&mut self, delivery: Self::Delivery) -> impl Outcome<()>;
    /// Spawns a task that runs [`check`] and acks, for each of `count` deliveries. Returns what has to
    /// stay open for them.
    fn spawn_for_each(self, queue: &str, count: u64) -> impl Outcome<Box<dyn Send>>;
}

pub trait Outcome<T>: Future<Output = Result<T>> + Send {}

impl<T, F: Future<Output = Result<T>> + Send> Outcome<T> for F {}

fn check(delivery: &impl Delivery) -> Result<()> {
    ensure!(delivery.has_the_header(), "a header is missing");
    Ok(())
}
