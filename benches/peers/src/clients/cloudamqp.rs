use amqp_client::Bytes;
use anyhow::{Context, Result, ensure};
use benches::sample::HEADER;
use cloudamqp::{
    BasicProperties, Channel, Confirmation, Connection, Consumer, PublishConfirm, QueueDeclareOpts,
    ShortStr,
};

use super::{Client, Outgoing};
use crate::workloads::PREFETCH;

pub struct CloudAmqp(Channel, ShortStr);

impl Client for CloudAmqp {
    type Connection = Connection;
    type Receipt = PublishConfirm;
    type Consumer = Consumer;

    async fn connect(url: &str) -> Result<Connection> {
        Ok(Connection::connect(url).await?)
    }

    async fn open(connection: &Connection) -> Result<Self> {
        Ok(Self(connection.open_channel().await?, ShortStr::from_static(HEADER)))
    }

    async fn count(&self, queue: &str) -> Result<u32> {
        Ok(self
            .0
            .queue_declare(queue, QueueDeclareOpts { passive: true, ..Default::default() })
            .await?
            .message_count)
    }

    async fn publish(&self, Outgoing { exchange, key, body }: Outgoing) -> Result<()> {
        Ok(self
            .0
            .basic_publish(exchange, key, Bytes::from_static(body), BasicProperties::new())
            .await?)
    }

    async fn select_confirms(&mut self, _: &Connection) -> Result<()> {
        Ok(self.0.confirm_select().await?)
    }

    async fn publish_confirmed(
        &mut self,
        Outgoing { exchange, key, body }: Outgoing,
    ) -> Result<PublishConfirm> {
        Ok(self
            .0
            .basic_publish_confirmed(
                exchange,
                key,
                Bytes::from_static(body),
                BasicProperties::new(),
                false,
            )
            .await?)
    }

    async fn confirmed(&mut self, receipt: PublishConfirm) -> Result<()> {
        ensure!(receipt.await? == Confirmation::Acked);
        Ok(())
    }

    async fn consume(&self, queue: &str) -> Result<Consumer> {
        self.0.basic_qos(PREFETCH, false).await?;
        Ok(self.0.basic_consume(queue, "consumer", Default::default()).await?)
    }

    async fn receive_and_ack(&self, consumer: &mut Consumer, look: bool) -> Result<(usize, bool)> {
        let delivery = consumer.next().await.context("the consumer ended")?;
        let found = look
            && delivery
                .properties
                .headers
                .as_ref()
                .is_some_and(|headers| headers.contains_key(&self.1));
        delivery.ack()?;
        Ok((delivery.body.len(), found))
    }
}
