//! Publishes each line of its input with a delay, and prints the queue where it waits.

use std::time::Duration;

use amqp_client::delay::DelayedPublisher;
use amqp_client::{Config, Connection};
use anyhow::Result;
use tokio::io::{AsyncBufReadExt, BufReader};

pub async fn run(key: &str) -> Result<()> {
    let connection = Connection::connect(Config::from_env()?).await?;
    let delay = Duration::from_millis(200);
    let publisher = DelayedPublisher::new(&connection, "amq.direct", key, delay).await?;
    println!("ready");
    let mut bodies = BufReader::new(tokio::io::stdin()).lines();
    while let Some(body) = bodies.next_line().await? {
        publisher.publish(body).await?;
        println!("{}", publisher.queue());
    }
    Ok(connection.close().await?)
}
