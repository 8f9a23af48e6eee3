use ::lapin::options::{BasicPublishOptions, QueueDeclareOptions};
use ::lapin::tcp::OwnedTLSConfig;
use ::lapin::types::{AMQPValue, FieldTable};
use ::lapin::{
    BasicProperties, Channel, Connection, Consumer, DefaultConnectionBuilder, PublisherConfirm,
    message,
};
use anyhow::{Context, Result, ensure};
use benches::sample::HEADER;
use futures_lite::StreamExt;

use super::*;
use crate::workloads::PREFETCH;

pub struct Lapin(Channel);

fn typical_properties() -> BasicProperties {
    let mut headers = FieldTable::default();
    headers.insert(TENANT.0.into(), AMQPValue::LongString(TENANT.1.into()));
    headers.insert(ATTEMPT.0.into(), AMQPValue::LongInt(ATTEMPT.1));
    headers.insert(TRACE.0.into(), AMQPValue::LongString(TRACE.1.into()));
    BasicProperties::default()
        .with_delivery_mode(2)
        .with_content_type(CONTENT_TYPE.into())
        .with_message_id(MESSAGE_ID.into())
        .with_correlation_id(CORRELATION_ID.into())
        .with_headers(headers)
}

impl Delivery for message::Delivery {
    fn body(&self) -> &[u8] {
        &self.data
    }

    fn has_the_header(&self) -> bool {
        self.properties.headers().as_ref().is_some_and(|headers| headers.contains_key(HEADER))
    }
}

impl Client for Lapin {
    type Connection = Connection;
    type Receipt = PublisherConfirm;
    type Consumer = Consumer;
    type Delivery = message::Delivery;
    type Shared = Channel;

    async fn connect(address: &Address) -> Result<Connection> {
        let cert_chain = address.ca.as_ref().map(std::fs::read_to_string).transpose()?;
        let builder = DefaultConnectionBuilder::new()?.with_uri_str(address.url.clone());
        Ok(builder.with_tls_config(OwnedTLSConfig { identity: None, cert_chain }).connect().await?)
    }

    async fn open(connection: &Connection) -> Result<Self> {
        Ok(Self(connection.create_channel().await?))
    }

    async fn count(&mut self, queue: &str) -> Result<u32> {
        let passive = QueueDeclareOptions { passive: true, ..Default::default() };
        Ok(self.0.queue_declare(queue.into(), passive, Default::default()).await?.message_count())
    }

    async fn publish(&mut self, message: Outgoing) -> Result<()> {
        Self::publish_shared(&self.0, message).await.map(drop)
    }

    async fn select_confirms(&mut self, _: &Connection) -> Result<()> {
        Ok(self.0.confirm_select(Default::default()).await?)
    }

    fn publish_confirmed(&mut self, message: Outgoing) -> impl Outcome<PublisherConfirm> {
        Self::publish_shared(&self.0, message)
    }

    fn share(self) -> Channel {
        self.0
    }

    async fn publish_shared(channel: &Channel, outgoing: Outgoing) -> Result<PublisherConfirm> {
        let (exchange, key) = (outgoing.exchange.into(), outgoing.key.into());
        Ok(match outgoing.content {
            Content::Bare(body) => {
                channel
                    .basic_publish(exchange, key, Default::default(), body, Default::default())
                    .await
            }
            Content::Typical(typical) => {
                let options = BasicPublishOptions { mandatory: true, immediate: false };
                channel
                    .basic_publish(exchange, key, options, &typical.body(), typical_properties())
                    .await
            }
        }?)
    }

    async fn confirmed(receipt: PublisherConfirm) -> Result<()> {
        ensure!(receipt.await?.is_ack());
        Ok(())
    }

    async fn consume(&mut self, queue: &str) -> Result<Consumer> {
        self.0.basic_qos(PREFETCH, Default::default()).await?;
        let (options, arguments) = Default::default();
        Ok(self.0.basic_consume(queue.into(), "consumer".into(), options, arguments).await?)
    }

    async fn receive(&mut self, consumer: &mut Consumer) -> Result<Self::Delivery> {
        Ok(consumer.next().await.context("the consumer ended")??)
    }

    async fn ack(&mut self, delivery: Self::Delivery) -> Result<()> {
        Ok(delivery.ack(Default::default()).await.map(drop)?)
    }

    async fn spawn_for_each(mut self, queue: &str, count: u64) -> Result<Box<dyn Send>> {
        let mut consumer = self.consume(queue).await?;
        for _ in 0..count {
            let delivery = self.receive(&mut consumer).await?;
            tokio::spawn(async move {
                check(&delivery)?;
                anyhow::Ok(delivery.ack(Default::default()).await?)
            });
        }
        Ok(Box::new((self, consumer)))
    }
}
