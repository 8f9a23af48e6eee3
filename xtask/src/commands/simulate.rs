//! `simulate`: the client's simulation, with more seeds than `cargo test` runs.

use anyhow::{Context, Result, bail};
use xtask::process::{cargo, run as execute};

pub fn run(arguments: &[&str]) -> Result<()> {
    let (mut first, mut count, mut words) = (None, None, arguments.iter());
    while let Some(flag) = words.next() {
        let setting = match *flag {
            "--seed" => &mut first,
            "--seeds" => &mut count,
            _ => bail!("usage: cargo xtask simulate [--seeds N] [--seed S]"),
        };
        let number = words.next().and_then(|n| n.replace([',', '_'], "").parse::<u64>().ok());
        *setting = Some(number.with_context(|| format!("{flag} needs a number"))?);
    }
    let count = count.unwrap_or(if first.is_some() { 1 } else { 10_000 });
    let first = first.unwrap_or(0);
    let end = first.checked_add(count).filter(|_| count > 0).context("there are no such seeds")?;
    let mut test =
        cargo("test --quiet --profile simulation --package amqp-client --test simulation");
    test.args(["--", "--nocapture", "every_promise_holds"]);
    execute(test.env("SIMULATE_SEEDS", format!("{first}..{end}")))
}
