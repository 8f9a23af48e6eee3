//! Mirrors a table of one SQLite database into another, through events.
//!
//! `model_sync source DB CHANGES` makes that many random changes and publishes them.
//! `model_sync mirror DB` applies them until it is stopped. Kill it at any point and start it
//! again. A change during which it dies five times in a row is parked, and needs a replay.

mod mirror;
mod relay;
mod source;
#[cfg(test)]
mod tests;

use amqp_client::json::{Event, Version};
use amqp_client::{BoxError, Config, Connection, Exchange, Queue};
use serde::{Deserialize, Serialize};

const EXCHANGE: &str = "example.products";

/// The whole state of one row at one version. Whichever order they come in, the highest wins.
#[derive(Serialize, Deserialize)]
struct Changed {
    id: i64,
    version: i64,
    /// `None` if the row was deleted.
    row: Option<Product>,
}

#[derive(Serialize, Deserialize)]
struct Product {
    name: Option<String>,
    price_cents: Option<i64>,
}

/// Changes that are applied together.
#[derive(Serialize, Deserialize)]
struct Batch(Vec<Changed>);

impl Event for Changed {
    const NAME: &str = "product.changed";
    const VERSION: Version = Version::new(1, 0);
}

impl Event for Batch {
    const NAME: &str = "product.batch";
    const VERSION: Version = Version::new(1, 0);
}

fn queue() -> Queue {
    Queue::quorum("example.catalog").unlimited_deliveries().single_active_consumer()
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let connection = Connection::connect(Config::from_env()?).await?;
    // Both sides declare, so that nothing is missed whichever starts first.
    let channel = connection.channel().await?;
    channel.declare_exchange(Exchange::topic(EXCHANGE)).await?;
    channel.bind_queue(&channel.declare_queue(queue()).await?, EXCHANGE, "product.*").await?;

    match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [role, path, changes] if role == "source" => {
            source::run(&connection, path, changes.parse()?).await?
        }
        [role, path] if role == "mirror" => mirror::run(&connection, path).await?,
        _ => return Err("usage: model_sync source DB CHANGES | model_sync mirror DB".into()),
    }
    Ok(connection.close().await?)
}
