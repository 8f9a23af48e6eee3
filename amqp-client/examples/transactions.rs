//! Only what is committed reaches the queue.

use amqp_client::{BoxError, Config, Connection, Queue};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let connection = Connection::connect(Config::from_env()?).await?;
    let channel = connection.tx_channel().await?;
    let queue = channel.declare_queue(Queue::server_named()).await?;

    channel.publish("", &queue.name(), "rolled back").await?;
    channel.rollback().await?;
    channel.publish("", &queue.name(), "committed").await?;
    channel.commit().await?;

    while let Some(delivery) = channel.get(&queue).await? {
        println!("received {:?}", delivery.text()?);
        delivery.ack()?;
    }
    // The acks are part of a transaction too.
    channel.commit().await?;
    Ok(connection.close().await?)
}
