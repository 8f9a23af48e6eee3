use amqprs::callbacks::{ChannelCallback, DefaultConnectionCallback};
use amqprs::channel::{
    BasicAckArguments, BasicConsumeArguments, BasicPublishArguments, BasicQosArguments, Channel,
    ConfirmSelectArguments, ConsumerMessage, QueueDeclareArguments,
};
use amqprs::connection::{Connection, OpenConnectionArguments};
use amqprs::error::Error;
use amqprs::{Ack, BasicProperties, Cancel, CloseChannel, FieldName, Nack, Return};
use anyhow::{Context, Result};
use benches::sample::HEADER;
use tokio::sync::{mpsc, watch};

use super::{Client, Outgoing};
use crate::workloads::PREFETCH;

/// amqprs has no receipts: confirms come to a callback, and a receipt here is a publish's number.
pub struct Amqprs {
    channel: Channel,
    published: u64,
    confirmed: watch::Receiver<u64>,
    known_confirmed: u64,
    header: FieldName,
}

impl Client for Amqprs {
    type Connection = Connection;
    type Receipt = u64;
    type Consumer = mpsc::UnboundedReceiver<ConsumerMessage>;

    async fn connect(url: &str) -> Result<Connection> {
        let (host, port) = crate::floor::address(url).split_once(':').context("no port")?;
        let connection =
            Connection::open(&OpenConnectionArguments::new(host, port.parse()?, "guest", "guest"))
                .await?;
        connection.register_callback(DefaultConnectionCallback).await?;
        Ok(connection)
    }

    async fn open(connection: &Connection) -> Result<Self> {
        let (channel, (sender, confirmed)) =
            (connection.open_channel(None).await?, watch::channel(0));
        channel.register_callback(Confirms(sender)).await?;
        Ok(Self {
            channel,
            published: 0,
            confirmed,
            known_confirmed: 0,
            header: HEADER.try_into()?,
        })
    }

    async fn count(&self, queue: &str) -> Result<u32> {
        Ok(self
            .channel
            .queue_declare(QueueDeclareArguments::new(queue).passive(true).finish())
            .await?
            .context("no reply")?
            .1)
    }

    async fn publish(&self, Outgoing { exchange, key, body }: Outgoing) -> Result<()> {
        Ok(self
            .channel
            .basic_publish(
                BasicProperties::default(),
                body.to_vec(),
                BasicPublishArguments::new(exchange, key),
            )
            .await?)
    }

    async fn select_confirms(&mut self, _: &Connection) -> Result<()> {
        Ok(self.channel.confirm_select(ConfirmSelectArguments::default()).await?)
    }

    async fn publish_confirmed(&mut self, message: Outgoing) -> Result<u64> {
        self.published += 1;
        self.publish(message).await.map(|()| self.published)
    }

    async fn confirmed(&mut self, number: u64) -> Result<()> {
        if self.known_confirmed < number {
            self.known_confirmed =
                *self.confirmed.wait_for(|&confirmed| confirmed >= number).await?;
        }
        Ok(())
    }

    async fn consume(&self, queue: &str) -> Result<Self::Consumer> {
        self.channel.basic_qos(BasicQosArguments::new(0, PREFETCH, false)).await?;
        Ok(self.channel.basic_consume_rx(BasicConsumeArguments::new(queue, "consumer")).await?.1)
    }

    async fn receive_and_ack(
        &self,
        consumer: &mut Self::Consumer,
        look: bool,
    ) -> Result<(usize, bool)> {
        let message = consumer.recv().await.context("the consumer ended")?;
        let headers = message.basic_properties.as_ref().and_then(BasicProperties::headers);
        let found = look && headers.is_some_and(|headers| headers.get(&self.header).is_some());
        self.channel
            .basic_ack(BasicAckArguments::new(
                message.deliver.context("no method")?.delivery_tag(),
                false,
            ))
            .await?;
        Ok((message.content.context("no body")?.len(), found))
    }
}

struct Confirms(watch::Sender<u64>);

#[async_trait::async_trait]
impl ChannelCallback for Confirms {
    async fn publish_ack(&mut self, _: &Channel, ack: Ack) {
        self.0.send_modify(|highest| *highest = ack.delivery_tag().max(*highest));
    }

    async fn publish_nack(&mut self, _: &Channel, _: Nack) {}

    async fn publish_return(&mut self, _: &Channel, _: Return, _: BasicProperties, _: Vec<u8>) {}

    async fn close(&mut self, _: &Channel, _: CloseChannel) -> Result<(), Error> {
        Ok(())
    }

    async fn cancel(&mut self, _: &Channel, _: Cancel) -> Result<(), Error> {
        Ok(())
    }

    async fn flow(&mut self, _: &Channel, active: bool) -> Result<bool, Error> {
        Ok(active)
    }
}
