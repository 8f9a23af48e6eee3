use anyhow::{Context, Result, ensure};
use benches::sample::HEADER;
use futures_lite::StreamExt;
use lapin::options::QueueDeclareOptions;
use lapin::{Channel, Connection, Consumer, PublisherConfirm};

use super::{Client, Outgoing};
use crate::workloads::PREFETCH;

pub struct Lapin(Channel);

impl Lapin {
    async fn send(&self, Outgoing { exchange, key, body }: Outgoing) -> Result<PublisherConfirm> {
        Ok(self
            .0
            .basic_publish(
                exchange.into(),
                key.into(),
                Default::default(),
                body,
                Default::default(),
            )
            .await?)
    }
}

impl Client for Lapin {
    type Connection = Connection;
    type Receipt = PublisherConfirm;
    type Consumer = Consumer;

    async fn connect(url: &str) -> Result<Connection> {
        Ok(Connection::connect(url, Default::default()).await?)
    }

    async fn open(connection: &Connection) -> Result<Self> {
        Ok(Self(connection.create_channel().await?))
    }

    async fn count(&self, queue: &str) -> Result<u32> {
        let passive = QueueDeclareOptions { passive: true, ..Default::default() };
        Ok(self.0.queue_declare(queue.into(), passive, Default::default()).await?.message_count())
    }

    async fn publish(&self, message: Outgoing) -> Result<()> {
        self.send(message).await.map(drop)
    }

    async fn select_confirms(&mut self, _: &Connection) -> Result<()> {
        Ok(self.0.confirm_select(Default::default()).await?)
    }

    async fn publish_confirmed(&mut self, message: Outgoing) -> Result<PublisherConfirm> {
        self.send(message).await
    }

    async fn confirmed(&mut self, receipt: PublisherConfirm) -> Result<()> {
        ensure!(receipt.await?.is_ack());
        Ok(())
    }

    async fn consume(&self, queue: &str) -> Result<Consumer> {
        self.0.basic_qos(PREFETCH, Default::default()).await?;
        Ok(self
            .0
            .basic_consume(queue.into(), "consumer".into(), Default::default(), Default::default())
            .await?)
    }

    async fn receive_and_ack(&self, consumer: &mut Consumer, look: bool) -> Result<(usize, bool)> {
        let delivery = consumer.next().await.context("the consumer ended")??;
        let found = look
            && delivery
                .properties
                .headers()
                .as_ref()
                .is_some_and(|headers| headers.contains_key(HEADER));
        delivery.ack(Default::default()).await?;
        Ok((delivery.data.len(), found))
    }
}
