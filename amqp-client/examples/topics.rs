//! A topic exchange gives each queue the messages that match its pattern.

use amqp_client::{Config, Connection, Exchange, Queue, Result};

#[tokio::main]
async fn main() -> Result<()> {
    let connection = Connection::connect(Config::from_env()?).await?;
    let channel = connection.publisher().await?;
    channel.declare_exchange(Exchange::topic("example.logs").auto_delete()).await?;

    let mut queues = Vec::new();
    for (reader, pattern) in [("errors", "*.error"), ("billing", "billing.#")] {
        let queue = channel.declare_queue(Queue::server_named()).await?;
        channel.bind_queue(&queue, "example.logs", pattern).await?;
        queues.push((reader, queue));
    }
    for key in ["billing.error", "billing.info", "shipping.error", "shipping.info"] {
        channel.publish("example.logs", key, "something happened").await?.await?;
    }
    for (reader, queue) in &queues {
        while let Some(delivery) = channel.get(queue).await? {
            println!("{reader} got {:?}", delivery.routing_key());
            delivery.ack()?;
        }
    }
    connection.close().await
}
