//! The commands that need the client, and so run as programs of their own.

use std::process::Command;

use anyhow::Result;
use xtask::process::{cargo, run};
use xtask::rabbitmq::Series;

use super::broker;

const DEMO: &str = "--quiet --package amqp-client --features testing --example demo";

pub fn demo() -> Result<()> {
    super::spec::regen(&["--check"])?;
    run(&mut cargo(&format!("run {DEMO}")))
}

pub fn demo_on_rabbitmq(series: Option<Series>) -> Result<()> {
    super::spec::regen(&["--check"])?;
    let installation = broker::installation(series)?;
    run(&mut cargo(&format!("build {DEMO}")))?;
    let node = broker::start(&installation)?;
    run(cargo(&format!("run {DEMO}")).env("AMQP_URL", node.url()))?;
    drop(node);
    println!("stopped the private RabbitMQ and removed its data");
    Ok(())
}

pub fn bench(arguments: &[&str], series: Option<Series>) -> Result<()> {
    let mut bench = cargo("run --release --manifest-path benches/peers/Cargo.toml --");
    run_with(bench.args(arguments), series)
}

pub fn bench_command(series: Option<Series>) -> Result<()> {
    run_with(&mut cargo("bench --package amqp-cli --bench tools"), series)
}

pub fn chaos(arguments: &[&str], series: Option<Series>) -> Result<()> {
    run_with(cargo("run --release --package benches --bin chaos --").args(arguments), series)
}

/// With no series, the program looks for a RabbitMQ only if it needs one.
fn run_with(program: &mut Command, series: Option<Series>) -> Result<()> {
    if series.is_some() {
        broker::installation(series)?.pass_to(program);
    }
    run(program)
}
