//! A worker that prints each message, and whose process dies of the one that says `poison`.

use std::time::Duration;

use amqp_client::worker::{Request, Router, Subscription, Worker};
use amqp_client::{BoxError, Config, Connection};
use anyhow::Result;
use tokio::io::AsyncReadExt;

pub async fn run(name: &str) -> Result<()> {
    let connection = Connection::connect(Config::from_env()?).await?;
    let subscription = Subscription::new(crate::queue(name), Router::new(()).fallback(job));
    // Before the start, which the first crash may cut short.
    println!("ready");
    let running = Worker::new(&connection).subscribe(subscription.concurrency(1)).start().await?;
    tokio::io::stdin().read_to_end(&mut Vec::new()).await?;
    running.shutdown(Duration::from_secs(20)).await?;
    Ok(connection.close().await?)
}

async fn job(job: Request, (): ()) -> Result<(), BoxError> {
    println!("{}", job.text()?);
    if job.text()? == "poison" {
        std::process::exit(70);
    }
    Ok(())
}
