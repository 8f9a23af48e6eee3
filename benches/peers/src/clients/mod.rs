//! Each client behind one trait, used as its docs advise.

mod amqprs;
mod cloudamqp;
mod lapin;
mod ours;

use anyhow::Result;

pub use self::amqprs::Amqprs;
pub use self::cloudamqp::CloudAmqp;
pub use self::lapin::Lapin;
pub use self::ours::Ours;

/// The body is static, so that a client which can send it without a copy does.
#[derive(Clone, Copy)]
pub struct Outgoing {
    pub exchange: &'static str,
    pub key: &'static str,
    pub body: &'static [u8],
}

/// A client's channel.
pub trait Client: Sized + Send + Sync + 'static {
    type Connection: Send + Sync;
    type Receipt: Send;
    type Consumer: Send;

    fn connect(url: &str) -> impl Future<Output = Result<Self::Connection>> + Send;
    fn open(connection: &Self::Connection) -> impl Future<Output = Result<Self>> + Send;
    /// The message count from a passive declare.
    fn count(&self, queue: &str) -> impl Future<Output = Result<u32>> + Send;
    fn publish(&self, message: Outgoing) -> impl Future<Output = Result<()>> + Send;
    fn select_confirms(
        &mut self,
        connection: &Self::Connection,
    ) -> impl Future<Output = Result<()>> + Send;
    fn publish_confirmed(
        &mut self,
        message: Outgoing,
    ) -> impl Future<Output = Result<Self::Receipt>> + Send;
    fn confirmed(&mut self, receipt: Self::Receipt) -> impl Future<Output = Result<()>> + Send;
    fn consume(&self, queue: &str) -> impl Future<Output = Result<Self::Consumer>> + Send;
    /// Returns the body's length and, if asked to look, whether the sample's header is there.
    fn receive_and_ack(
        &self,
        consumer: &mut Self::Consumer,
        look: bool,
    ) -> impl Future<Output = Result<(usize, bool)>> + Send;
}
