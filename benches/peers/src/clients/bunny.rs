use std::sync::Arc;

use anyhow::{Context, Result};
use benches::sample::HEADER;
use bunny_rs::transport::tls::TlsOptions;
use bunny_rs::{
    BasicProperties, Channel, Connection, ConnectionError, ConnectionOptions, FieldTable,
    PublishConfirm, PublishOptions,
};
use tokio::sync::{Mutex, Notify, SetOnce};

use super::*;
use crate::workloads::PREFETCH;

pub struct Bunny(Channel);

impl Bunny {
    async fn send(&mut self, outgoing: Outgoing) -> Result<Option<PublishConfirm>> {
        let Outgoing { exchange, key, content } = outgoing;
        Ok(match content {
            Content::Bare(body) => self.0.publish(exchange, key, body).await,
            Content::Typical(typical) => {
                self.0.basic_publish(exchange, key, &typical_options(), typical.body()).await
            }
        }?)
    }
}

fn typical_options() -> PublishOptions {
    let mut headers = FieldTable::with_capacity(3);
    headers.insert(TENANT.0, TENANT.1);
    headers.insert(ATTEMPT.0, ATTEMPT.1);
    headers.insert(TRACE.0, TRACE.1);
    let properties = BasicProperties::default()
        .persistent()
        .content_type(CONTENT_TYPE)
        .message_id(MESSAGE_ID)
        .correlation_id(CORRELATION_ID)
        .headers(headers);
    PublishOptions { mandatory: true, properties }
}

impl Delivery for bunny_rs::Delivery {
    fn body(&self) -> &[u8] {
        &self.body
    }

    fn has_the_header(&self) -> bool {
        self.properties().get_headers().is_some_and(|headers| headers.get(HEADER).is_some())
    }
}

impl Client for Bunny {
    type Connection = Connection;
    type Receipt = PublishConfirm;
    type Consumer = ();
    type Delivery = bunny_rs::Delivery;
    /// Publishing takes `&mut`.
    type Shared = Mutex<Channel>;

    async fn connect(Address { host, port, ca, .. }: &Address) -> Result<Connection> {
        let tls = ca.as_ref().map(|ca| TlsOptions::with_ca_pem(host, ca)).transpose()?;
        let options =
            ConnectionOptions { host: host.clone(), port: *port, tls, ..Default::default() };
        Ok(Connection::open(options).await?)
    }

    async fn open(connection: &Connection) -> Result<Self> {
        Ok(Self(connection.open_channel().await?))
    }

    async fn count(&mut self, queue: &str) -> Result<u32> {
        Ok(self.0.queue_declare_passive(queue).await?.message_count())
    }

    async fn publish(&mut self, message: Outgoing) -> Result<()> {
        self.send(message).await.map(drop)
    }

    async fn select_confirms(&mut self, _: &Connection) -> Result<()> {
        Ok(self.0.confirm_select().await?)
    }

    async fn publish_confirmed(&mut self, message: Outgoing) -> Result<PublishConfirm> {
        self.send(message).await?.context("not in confirm mode")
    }

    fn share(self) -> Self::Shared {
        Mutex::new(self.0)
    }

    async fn publish_shared(shared: &Self::Shared, outgoing: Outgoing) -> Result<PublishConfirm> {
        let Outgoing { exchange, key, content } = outgoing;
        let Content::Typical(typical) = content else {
            anyhow::bail!("only typical ones are shared")
        };
        // Built first, so that the lock is held for no longer than it must be.
        let (options, body) = (typical_options(), typical.body());
        let receipt = shared.lock().await.basic_publish(exchange, key, &options, &body).await?;
        receipt.context("not in confirm mode")
    }

    async fn confirmed(receipt: PublishConfirm) -> Result<()> {
        Ok(receipt.wait().await?)
    }

    async fn consume(&mut self, queue: &str) -> Result<()> {
        self.0.basic_qos(PREFETCH).await?;
        Ok(self.0.consume_with_manual_acks(queue, "consumer").await.map(drop)?)
    }

    async fn receive(&mut self, (): &mut ()) -> Result<Self::Delivery> {
        self.0.recv_delivery().await?.context("the consumer ended")
    }

    async fn ack(&mut self, delivery: Self::Delivery) -> Result<()> {
        Ok(self.0.ack(delivery.delivery_tag).await?)
    }

    /// Receiving on the channel takes `&mut`, so this uses its `Consumer` trait.
    async fn spawn_for_each(mut self, queue: &str, count: u64) -> Result<Box<dyn Send>> {
        let (channel, done) = (Arc::new(SetOnce::new()), Arc::new(Notify::new()));
        let spawner = Spawner { channel: channel.clone(), done: done.clone(), left: count };
        self.0.basic_qos(PREFETCH).await?;
        let handle =
            self.0.basic_consume_with(queue, "consumer", Default::default(), spawner).await?;
        let _ = channel.set(self.0);
        done.notified().await;
        Ok(Box::new((channel, handle)))
    }
}

struct Spawner {
    channel: Arc<SetOnce<Channel>>,
    done: Arc<Notify>,
    left: u64,
}

impl bunny_rs::Consumer for Spawner {
    async fn handle_delivery(
        &mut self,
        delivery: bunny_rs::Delivery,
    ) -> Result<(), ConnectionError> {
        let channel = self.channel.clone();
        tokio::spawn(async move {
            check(&delivery)?;
            anyhow::Ok(channel.wait().await.ack(delivery.delivery_tag).await?)
        });
        self.left -= 1;
        if self.left == 0 {
            self.done.notify_one();
        }
        Ok(())
    }
}
