//! The commands that need the client, and so run as programs of their own.

use anyhow::Result;
use xtask::process::{cargo, run};
use xtask::rabbitmq::Node;

const DEMO: &str = "--quiet --package amqp-client --features testing --example demo";

pub fn demo() -> Result<()> {
    super::spec::check(None)?;
    run(&mut cargo(&format!("run {DEMO}")))
}

pub fn demo_on_rabbitmq() -> Result<()> {
    super::spec::check(None)?;
    run(&mut cargo(&format!("build {DEMO}")))?;
    println!("starting a private RabbitMQ");
    let node = Node::builder().start()?;
    run(cargo(&format!("run {DEMO}")).env("AMQP_URL", node.url()))?;
    drop(node);
    println!("stopped the private RabbitMQ and removed its data");
    Ok(())
}

pub fn bench(arguments: &[&str]) -> Result<()> {
    run(cargo("run --release --manifest-path benches/peers/Cargo.toml --").args(arguments))
}

pub fn chaos(arguments: &[&str]) -> Result<()> {
    run(cargo("run --release --package benches --bin chaos --").args(arguments))
}
