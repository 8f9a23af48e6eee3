use amqp_client::{Bytes, Channel, Connection, Consumer, Publisher, Receipt};
use anyhow::{Context, Result};
use benches::sample::HEADER;

use super::{Client, Outgoing};
use crate::workloads::PREFETCH;

pub struct Ours(Channel, Option<Publisher>);

impl Client for Ours {
    type Connection = Connection;
    type Receipt = Receipt;
    type Consumer = Consumer;

    async fn connect(url: &str) -> Result<Connection> {
        Ok(Connection::connect(url).await?)
    }

    async fn open(connection: &Connection) -> Result<Self> {
        Ok(Self(connection.channel().await?, None))
    }

    async fn count(&self, queue: &str) -> Result<u32> {
        Ok(self.0.inspect_queue(queue).await?.message_count())
    }

    async fn publish(&self, message: Outgoing) -> Result<()> {
        Ok(self.0.publish(message.exchange, message.key, Bytes::from_static(message.body)).await?)
    }

    async fn select_confirms(&mut self, connection: &Connection) -> Result<()> {
        self.1 = Some(connection.publisher().await?);
        Ok(())
    }

    async fn publish_confirmed(&mut self, message: Outgoing) -> Result<Receipt> {
        let publisher = self.1.as_ref().context("not in confirm mode")?;
        Ok(publisher
            .publish(message.exchange, message.key, Bytes::from_static(message.body))
            .await?)
    }

    async fn confirmed(&mut self, receipt: Receipt) -> Result<()> {
        Ok(receipt.await?)
    }

    async fn consume(&self, queue: &str) -> Result<Consumer> {
        Ok(self.0.consume(queue).prefetch(PREFETCH).await?)
    }

    async fn receive_and_ack(&self, consumer: &mut Consumer, look: bool) -> Result<(usize, bool)> {
        let delivery = consumer.next().await.context("the consumer ended")??;
        let seen = (delivery.body().len(), look && delivery.headers().get(HEADER).is_some());
        delivery.ack()?;
        Ok(seen)
    }
}
