//! A small service, and a script that runs two builds of it on the same queues.
//!
//! It has to compile on every release, so it uses only the API of the first.

mod compare;
mod service;

use anyhow::{Result, bail};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["compare", old, new] => compare::run(old, new).await,
        ["writer", queue] => service::run(queue, service::Role::Writer).await,
        ["reader", queue] => service::run(queue, service::Role::Reader).await,
        _ => bail!("run `cargo xtask compat formats`"),
    }
}
