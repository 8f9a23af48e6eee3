//! The commands that need the client, and so run as programs of their own.

use std::process::Command;

use anyhow::Result;
use xtask::process::{cargo, run};

use super::broker::{self, Choice};

const DEMO: &str = "--quiet --package amqp-client --features testing --example demo";

pub fn demo() -> Result<()> {
    super::spec::regen(&["--check"])?;
    run(&mut cargo(&format!("run {DEMO}")))
}

pub fn demo_on_rabbitmq(choice: Option<Choice>) -> Result<()> {
    super::spec::regen(&["--check"])?;
    let installation = broker::installation(choice)?;
    run(&mut cargo(&format!("build {DEMO}")))?;
    let node = broker::start(&installation)?;
    run(cargo(&format!("run {DEMO}")).env("AMQP_URL", node.url()))?;
    drop(node);
    println!("stopped the private RabbitMQ and removed its data");
    Ok(())
}

pub fn bench(arguments: &[&str], choice: Option<Choice>) -> Result<()> {
    let mut bench = cargo("run --release --manifest-path benches/peers/Cargo.toml --");
    run_with(bench.args(arguments), choice)
}

pub fn bench_command(choice: Option<Choice>) -> Result<()> {
    run_with(&mut cargo("bench --package amqp-cli --bench tools"), choice)
}

pub fn chaos(arguments: &[&str], choice: Option<Choice>) -> Result<()> {
    run_with(cargo("run --release --package benches --bin chaos --").args(arguments), choice)
}

/// With no choice, the program looks for a RabbitMQ only if it needs one.
fn run_with(program: &mut Command, choice: Option<Choice>) -> Result<()> {
    if choice.is_some() {
        broker::installation(choice)?.pass_to(program);
    }
    run(program)
}
