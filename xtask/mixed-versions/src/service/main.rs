//! A small service, of which the script runs two builds on the same queues.
//!
//! It has to compile on every release, so it uses only the API that a feature first came with.

#[cfg(feature = "delay")]
mod delay;
mod fragile;
mod jobs;

use amqp_client::Queue;
use anyhow::{Result, bail};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["writer", name] => jobs::run(name, jobs::Role::Writer).await,
        ["reader", name] => jobs::run(name, jobs::Role::Reader).await,
        ["fragile", name] => fragile::run(name).await,
        #[cfg(feature = "delay")]
        ["delayer", key] => delay::run(key).await,
        _ => bail!("run `cargo xtask compat formats`"),
    }
}

/// The name also says which type the queue has.
fn queue(name: &str) -> Queue {
    if name.ends_with("quorum") { Queue::quorum(name) } else { Queue::classic(name) }
}
