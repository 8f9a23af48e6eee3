use ::cloudamqp::{
    BasicProperties, Channel, Confirmation, Connection, Consumer, DeliverMessage, PublishConfirm,
    QueueDeclareOpts, ShortStr, Table,
};
use amqp_client::Bytes;
use anyhow::{Context, Result, ensure};
use benches::sample::HEADER;

use super::*;
use crate::workloads::PREFETCH;

pub struct CloudAmqp(Channel);

#[inline]
fn parts(content: Content) -> Result<(Bytes, BasicProperties, bool)> {
    let typical = match content {
        Content::Bare(body) => {
            return Ok((Bytes::from_static(body), BasicProperties::new(), false));
        }
        Content::Typical(typical) => typical,
    };
    let mut headers = Table::new();
    headers.insert(ShortStr::from_static(TENANT.0), TENANT.1.into());
    headers.insert(ShortStr::from_static(ATTEMPT.0), ATTEMPT.1.into());
    headers.insert(ShortStr::from_static(TRACE.0), TRACE.1.into());
    let properties = BasicProperties::builder()
        .persistent()
        .content_type(CONTENT_TYPE)
        .message_id(MESSAGE_ID)
        .correlation_id(CORRELATION_ID)
        .headers(headers);
    Ok((typical.body().into(), properties.build()?, true))
}

impl Delivery for DeliverMessage {
    fn body(&self) -> &[u8] {
        &self.body
    }

    fn has_the_header(&self) -> bool {
        let headers = self.properties.headers.as_ref();
        headers.is_some_and(|headers| headers.contains_key(&ShortStr::from_static(HEADER)))
    }
}

impl Client for CloudAmqp {
    type Connection = Connection;
    type Receipt = PublishConfirm;
    type Consumer = Consumer;
    type Delivery = DeliverMessage;
    type Shared = Channel;

    async fn connect(address: &Address) -> Result<Connection> {
        Ok(Connection::connect(&address.url).await?)
    }

    async fn open(connection: &Connection) -> Result<Self> {
        Ok(Self(connection.open_channel().await?))
    }

    async fn count(&mut self, queue: &str) -> Result<u32> {
        let passive = QueueDeclareOpts { passive: true, ..Default::default() };
        Ok(self.0.queue_declare(queue, passive).await?.message_count)
    }

    /// It has no way to make this mandatory.
    async fn publish(&mut self, Outgoing { exchange, key, content }: Outgoing) -> Result<()> {
        let (body, properties, _) = parts(content)?;
        Ok(self.0.basic_publish(exchange, key, body, properties).await?)
    }

    async fn select_confirms(&mut self, _: &Connection) -> Result<()> {
        Ok(self.0.confirm_select().await?)
    }

    fn publish_confirmed(&mut self, message: Outgoing) -> impl Outcome<PublishConfirm> {
        Self::publish_shared(&self.0, message)
    }

    fn share(self) -> Channel {
        self.0
    }

    async fn publish_shared(channel: &Channel, outgoing: Outgoing) -> Result<PublishConfirm> {
        let Outgoing { exchange, key, content } = outgoing;
        let (body, properties, mandatory) = parts(content)?;
        Ok(channel.basic_publish_confirmed(exchange, key, body, properties, mandatory).await?)
    }

    async fn confirmed(receipt: PublishConfirm) -> Result<()> {
        ensure!(receipt.await? == Confirmation::Acked);
        Ok(())
    }

    async fn consume(&mut self, queue: &str) -> Result<Consumer> {
        self.0.basic_qos(PREFETCH, false).await?;
        Ok(self.0.basic_consume(queue, "consumer", Default::default()).await?)
    }

    async fn receive(&mut self, consumer: &mut Consumer) -> Result<DeliverMessage> {
        consumer.next().await.context("the consumer ended")
    }

    async fn ack(&mut self, delivery: DeliverMessage) -> Result<()> {
        Ok(delivery.ack()?)
    }

    async fn spawn_for_each(mut self, queue: &str, count: u64) -> Result<Box<dyn Send>> {
        let mut consumer = self.consume(queue).await?;
        for _ in 0..count {
            let delivery = self.receive(&mut consumer).await?;
            tokio::spawn(async move { check(&delivery).and_then(|()| Ok(delivery.ack()?)) });
        }
        Ok(Box::new((self, consumer)))
    }
}
