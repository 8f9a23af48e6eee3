use std::sync::{Arc, LazyLock};

use ::amqprs::callbacks::{ChannelCallback, DefaultConnectionCallback};
use ::amqprs::channel::{
    BasicAckArguments, BasicConsumeArguments, BasicPublishArguments, BasicQosArguments, Channel,
    ConfirmSelectArguments, ConsumerMessage, QueueDeclareArguments,
};
use ::amqprs::connection::{Connection, OpenConnectionArguments};
use ::amqprs::error::Error;
use ::amqprs::tls::TlsAdaptor;
use ::amqprs::{
    Ack, BasicProperties, Cancel, CloseChannel, FieldName, FieldTable, FieldValue, Nack, Return,
};
use anyhow::{Context, Result};
use benches::sample::HEADER;
use tokio::sync::{Mutex, mpsc, watch};

use super::*;
use crate::workloads::PREFETCH;

/// amqprs has no receipts: confirms come to a callback, and a receipt here is a publish's number.
pub struct Amqprs {
    channel: Channel,
    published: u64,
    confirmed: watch::Receiver<u64>,
}

static HEADER_NAME: LazyLock<FieldName> = LazyLock::new(|| HEADER.try_into().expect("it is short"));

type Parts = (BasicProperties, Vec<u8>, BasicPublishArguments);

fn parts(Outgoing { exchange, key, content }: Outgoing) -> Result<Parts> {
    let mut properties = BasicProperties::default();
    let mut arguments = BasicPublishArguments::new(exchange, key);
    let typical = match content {
        Content::Bare(body) => return Ok((properties, body.to_vec(), arguments)),
        Content::Typical(typical) => typical,
    };
    let mut headers = FieldTable::new();
    headers.insert(TENANT.0.try_into()?, TENANT.1.into());
    headers.insert(ATTEMPT.0.try_into()?, FieldValue::I(ATTEMPT.1));
    headers.insert(TRACE.0.try_into()?, TRACE.1.into());
    properties
        .with_persistence(true)
        .with_content_type(CONTENT_TYPE)
        .with_message_id(MESSAGE_ID)
        .with_correlation_id(CORRELATION_ID)
        .with_headers(headers);
    arguments.mandatory = true;
    Ok((properties, typical.body(), arguments))
}

async fn ack(channel: &Channel, delivery: ConsumerMessage) -> Result<()> {
    let tag = delivery.deliver.context("no method")?.delivery_tag();
    Ok(channel.basic_ack(BasicAckArguments::new(tag, false)).await?)
}

impl Amqprs {
    async fn send(
        &mut self,
        (properties, body, arguments): Parts,
    ) -> Result<<Self as Client>::Receipt> {
        self.channel.basic_publish(properties, body, arguments).await?;
        self.published += 1;
        Ok((self.published, self.confirmed.clone()))
    }
}

impl Delivery for ConsumerMessage {
    fn body(&self) -> &[u8] {
        self.content.as_deref().unwrap_or_default()
    }

    fn has_the_header(&self) -> bool {
        let headers = self.basic_properties.as_ref().and_then(BasicProperties::headers);
        headers.is_some_and(|headers| headers.get(&HEADER_NAME).is_some())
    }
}

impl Client for Amqprs {
    type Connection = Connection;
    type Receipt = (u64, watch::Receiver<u64>);
    type Consumer = mpsc::UnboundedReceiver<ConsumerMessage>;
    type Delivery = ConsumerMessage;
    /// The numbers must be taken in the order of the publishes.
    type Shared = Mutex<Self>;

    async fn connect(Address { host, port, ca, .. }: &Address) -> Result<Connection> {
        let mut arguments = OpenConnectionArguments::new(host, *port, "guest", "guest");
        if let Some(ca) = ca {
            arguments.tls_adaptor(TlsAdaptor::without_client_auth(Some(ca), host.clone())?);
        }
        let connection = Connection::open(&arguments).await?;
        connection.register_callback(DefaultConnectionCallback).await?;
        Ok(connection)
    }

    async fn open(connection: &Connection) -> Result<Self> {
        let (channel, (sender, confirmed)) =
            (connection.open_channel(None).await?, watch::channel(0));
        channel.register_callback(Confirms(sender)).await?;
        Ok(Self { channel, published: 0, confirmed })
    }

    async fn count(&mut self, queue: &str) -> Result<u32> {
        let passive = QueueDeclareArguments::new(queue).passive(true).finish();
        Ok(self.channel.queue_declare(passive).await?.context("no reply")?.1)
    }

    async fn publish(&mut self, message: Outgoing) -> Result<()> {
        let (properties, body, arguments) = parts(message)?;
        Ok(self.channel.basic_publish(properties, body, arguments).await?)
    }

    async fn select_confirms(&mut self, _: &Connection) -> Result<()> {
        Ok(self.channel.confirm_select(ConfirmSelectArguments::default()).await?)
    }

    async fn publish_confirmed(&mut self, message: Outgoing) -> Result<Self::Receipt> {
        self.send(parts(message)?).await
    }

    fn share(self) -> Self::Shared {
        Mutex::new(self)
    }

    async fn publish_shared(shared: &Self::Shared, message: Outgoing) -> Result<Self::Receipt> {
        let parts = parts(message)?;
        shared.lock().await.send(parts).await
    }

    async fn confirmed((number, mut highest): Self::Receipt) -> Result<()> {
        Ok(highest.wait_for(|&confirmed| confirmed >= number).await.map(drop)?)
    }

    async fn consume(&mut self, queue: &str) -> Result<Self::Consumer> {
        self.channel.basic_qos(BasicQosArguments::new(0, PREFETCH, false)).await?;
        Ok(self.channel.basic_consume_rx(BasicConsumeArguments::new(queue, "consumer")).await?.1)
    }

    async fn receive(&mut self, consumer: &mut Self::Consumer) -> Result<ConsumerMessage> {
        consumer.recv().await.context("the consumer ended")
    }

    fn ack(&mut self, delivery: ConsumerMessage) -> impl Outcome<()> {
        ack(&self.channel, delivery)
    }

    async fn spawn_for_each(mut self, queue: &str, count: u64) -> Result<Box<dyn Send>> {
        let (mut consumer, channel) = (self.consume(queue).await?, Arc::new(self.channel.clone()));
        for _ in 0..count {
            let (delivery, channel) = (self.receive(&mut consumer).await?, channel.clone());
            tokio::spawn(async move {
                check(&delivery)?;
                ack(&channel, delivery).await
            });
        }
        Ok(Box::new((self, consumer)))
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
