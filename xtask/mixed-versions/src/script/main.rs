//! The script: what one build of the service writes, the other has to read.

mod crashes;
mod delay;
mod dump;
mod jobs;
mod service;

use std::time::Duration;

use amqp_client::{Config, Connection};
use anyhow::{Result, bail};

const PATIENCE: Duration = Duration::from_secs(30);

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let publisher = &Connection::connect(Config::from_env()?).await?.publisher().await?;
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["jobs", old, new] => jobs::run(publisher, old, new).await,
        ["delay", old, new] => delay::run(publisher, old, new).await,
        ["crash", old] => crashes::begin(publisher, old).await,
        ["take-over", new] => crashes::take_over(publisher, new).await,
        ["samples"] => dump::publish_samples(publisher).await,
        ["restore", command, file] => dump::restore(publisher, command, file).await,
        _ => bail!("run `cargo xtask compat formats`"),
    }
}
