use amqp_client::{Bytes, Channel, Config, Connection, Consumer, Message, Publisher, Receipt, Tls};
use anyhow::{Context, Result};
use benches::sample::HEADER;

use super::*;
use crate::workloads::PREFETCH;

pub struct Ours(Channel, Option<Publisher>);

#[inline]
fn message(content: Content) -> Message {
    match content {
        Content::Bare(body) => Message::new(Bytes::from_static(body)),
        Content::Typical(typical) => Message::new(typical.body())
            .persistent()
            .mandatory()
            .content_type(CONTENT_TYPE)
            .message_id(MESSAGE_ID)
            .correlation_id(CORRELATION_ID)
            .header(TENANT.0, TENANT.1)
            .header(ATTEMPT.0, ATTEMPT.1)
            .header(TRACE.0, TRACE.1),
    }
}

impl Delivery for amqp_client::Delivery {
    fn body(&self) -> &[u8] {
        Message::body(self)
    }

    fn has_the_header(&self) -> bool {
        self.headers().get(HEADER).is_some()
    }
}

impl Client for Ours {
    type Connection = Connection;
    type Receipt = Receipt;
    type Consumer = Consumer;
    type Delivery = amqp_client::Delivery;
    type Shared = Option<Publisher>;

    async fn connect(address: &Address) -> Result<Connection> {
        let mut config: Config = address.url.parse()?;
        if let Some(ca) = &address.ca {
            config = config.tls(Tls::new().ca_file(ca));
        }
        Ok(Connection::connect(config).await?)
    }

    async fn open(connection: &Connection) -> Result<Self> {
        Ok(Self(connection.channel().await?, None))
    }

    async fn count(&mut self, queue: &str) -> Result<u32> {
        Ok(self.0.inspect_queue(queue).await?.message_count())
    }

    async fn publish(&mut self, Outgoing { exchange, key, content }: Outgoing) -> Result<()> {
        Ok(self.0.publish(exchange, key, message(content)).await?)
    }

    async fn select_confirms(&mut self, connection: &Connection) -> Result<()> {
        self.1 = Some(connection.publisher().await?);
        Ok(())
    }

    fn publish_confirmed(&mut self, message: Outgoing) -> impl Outcome<Receipt> {
        Self::publish_shared(&self.1, message)
    }

    fn share(self) -> Self::Shared {
        self.1
    }

    async fn publish_shared(shared: &Self::Shared, outgoing: Outgoing) -> Result<Receipt> {
        let publisher = shared.as_ref().context("not in confirm mode")?;
        Ok(publisher.publish(outgoing.exchange, outgoing.key, message(outgoing.content)).await?)
    }

    async fn confirmed(receipt: Receipt) -> Result<()> {
        Ok(receipt.await?)
    }

    async fn consume(&mut self, queue: &str) -> Result<Consumer> {
        Ok(self.0.consume(queue).prefetch(PREFETCH).await?)
    }

    async fn receive(&mut self, consumer: &mut Consumer) -> Result<Self::Delivery> {
        Ok(consumer.next().await.context("the consumer ended")??)
    }

    async fn ack(&mut self, delivery: Self::Delivery) -> Result<()> {
        Ok(delivery.ack().map(drop)?)
    }

    async fn spawn_for_each(mut self, queue: &str, count: u64) -> Result<Box<dyn Send>> {
        let mut consumer = self.consume(queue).await?;
        for _ in 0..count {
            let delivery = self.receive(&mut consumer).await?;
            tokio::spawn(
                async move { check(&delivery).and_then(|()| Ok(delivery.ack().map(drop)?)) },
            );
        }
        Ok(Box::new(consumer))
    }
}
