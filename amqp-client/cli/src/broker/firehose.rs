//! RabbitMQ's firehose: a copy of each publish, made after routing, so that it changes nothing.

use amqp_client::{
    Connection, Error, ErrorKind, FieldTable, FieldValue, Message, Properties, Queue,
};
use amqp_protocol::Timestamp;

use crate::failure::Result;

pub const EXCHANGE: &str = "amq.rabbitmq.trace";

/// The key of the copies of what is published to an exchange.
pub fn key_for(exchange: &str) -> String {
    format!("publish.{exchange}")
}

/// No method tells, so this has a message delivered to itself and looks for the trace of that.
pub async fn is_on(connection: &Connection) -> Result<bool> {
    let channel = connection.publisher().await?;
    let trial = async {
        let queue = channel.declare_queue(Queue::server_named()).await?;
        channel.bind_queue(&queue, EXCHANGE, format!("deliver.{}", queue.name())).await?;
        channel.publish("", queue.name(), "").await?.await?;
        channel.get_no_ack(&queue).await?;
        let trace = channel.get_no_ack(&queue).await?;
        channel.delete_queue(&queue).await?;
        Ok::<_, Error>(trace.is_some())
    };
    match trial.await {
        Err(error) if error.kind() == ErrorKind::ChannelClosed => Ok(false),
        outcome => Ok(outcome?),
    }
}

/// The message that this is the trace of.
pub fn original(trace: &Message) -> Option<Message> {
    let about = trace.headers();
    let (exchange, keys) = (about.get("exchange_name")?, about.get_array("routing_keys")?);
    let key = keys.iter().next()?;
    let mut message =
        Message::new(trace.body().clone()).with_origin(exchange.as_bytes()?, key.as_bytes()?);
    *message.properties_mut() = properties(&about.get_table("properties").unwrap_or_default());
    Some(message)
}

/// A trace has them as a table under their own names, with every number as a signed integer.
fn properties(table: &FieldTable<'_>) -> Properties<'static> {
    let mut table = table.reborrow();
    if let Some(seconds) = table.get_i64("timestamp") {
        let seconds = u64::try_from(seconds).unwrap_or((seconds as u32).into());
        table.insert("timestamp", FieldValue::Timestamp(Timestamp(seconds)));
    }
    table.to_serde().unwrap_or_else(|_| Properties::new().with_headers(table.into_owned()))
}
