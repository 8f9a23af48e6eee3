//! `test`: everything that `cargo test` runs, and what it shows as ignored.

use std::env;
use std::path::Path;

use anyhow::Result;
use xtask::packages;
use xtask::process::{cargo, run as execute};
use xtask::rabbitmq::Series;

use super::broker;

const DEBIAN_SPECS: &str = "/usr/share/amqp/specs";

pub fn run(filter: Option<&str>, series: Option<Series>) -> Result<()> {
    let installation = broker::installation(series)?;
    let mut tests = cargo("test --workspace --all-features --no-fail-fast -- --include-ignored");
    let python = packages::python_with_pika()?;
    tests
        .args(filter)
        .env("AMQP_TEST_PYTHON", python)
        .env("PYTHONPATH", packages::fastavro(python)?);

    packages::command("openssl", "openssl")?;
    packages::command("tshark", "tshark")?;

    // Others' specs are not ours to ship, so these tests run only where there is a copy.
    if env::var_os("AMQP_PUBLISHED_SPECS").is_none() {
        eprintln!("skipping the `published_` tests: AMQP_PUBLISHED_SPECS names no folder of specs");
        tests.args(["--skip", "published_"]);
    }
    if !Path::new(DEBIAN_SPECS).exists()
        && let Err(error) = packages::install("amqp-specs", "amqp-specs", "Debian's apt-get")
    {
        eprintln!("skipping the `debian_` tests: {error}");
        tests.args(["--skip", "debian_"]);
    }

    execute(&mut cargo("test --workspace --all-features --no-run"))?;
    let node = broker::start(&installation)?;
    let running = node.series()?;
    for (newer, _) in Series::TESTED.into_iter().filter(|(tested, _)| *tested > running) {
        let mark = format!("since_{}_{}", newer.major, newer.minor);
        eprintln!("skipping the `{mark}` tests: this is RabbitMQ {running}; try --broker {newer}");
        tests.args(["--skip", &mark]);
    }
    execute(installation.pass_to(&mut tests).env("AMQP_TEST_URL", node.url()))
}
