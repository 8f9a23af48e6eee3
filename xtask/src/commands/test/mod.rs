//! `test`: everything that `cargo test` runs, and what it shows as ignored.

mod hosted;

use std::env;
use std::path::Path;

use anyhow::Result;
use xtask::packages;
use xtask::process::{cargo, run as execute};
use xtask::rabbitmq::{Profile, Series};

use super::broker;

const DEBIAN_SPECS: &str = "/usr/share/amqp/specs";

/// Always the whole workspace: fewer packages would have other features, and be built anew.
const TEST: &str = "test --workspace --all-features";

pub fn run(filter: Option<&str>, series: Option<Series>, profile: Profile) -> Result<()> {
    let installation = broker::installation_for(series, profile)?;
    let python = packages::python_with_pika()?;
    let modules = packages::fastavro(python)?;
    packages::command("openssl", "openssl")?;
    packages::command("tshark", "tshark")?;

    let mut skipped = Vec::new();
    // Others' specs are not ours to ship, so these tests run only where there is a copy.
    if env::var_os("AMQP_PUBLISHED_SPECS").is_none() {
        skipped.push(skip("published_", "AMQP_PUBLISHED_SPECS names no folder of specs"));
    }
    if !Path::new(DEBIAN_SPECS).exists()
        && let Err(error) = packages::install("amqp-specs", "amqp-specs", "Debian's apt-get")
    {
        skipped.push(skip("debian_", &error.to_string()));
    }

    execute(&mut cargo(&format!("{TEST} --no-run")))?;
    let tests = |targets: &str| {
        let mut tests = cargo(&format!("{TEST} {targets} --no-fail-fast -- --include-ignored"));
        installation
            .pass_to(&mut tests)
            .env("AMQP_TEST_PYTHON", python)
            .env("PYTHONPATH", &modules);
        tests
    };
    if profile == Profile::Hosted {
        let hosted = broker::start_hosted(&installation)?;
        skipped.extend(too_new_for(hosted.node().series()?));
        return hosted::run(&hosted, filter, &skipped, tests);
    }
    let node = broker::start(&installation)?;
    skipped.extend(too_new_for(node.series()?));
    skipped.push(skip(hosted::MARK, "they need --profile hosted"));
    let skips = skipped.iter().flat_map(|part| ["--skip", part]);
    execute(tests("").args(filter).args(skips).env("AMQP_TEST_URL", node.url()))
}

fn too_new_for(running: Series) -> impl Iterator<Item = String> {
    let newer = Series::TESTED.into_iter().filter(move |(tested, _)| *tested > running);
    newer.map(move |(newer, _)| {
        let mark = format!("since_{}_{}", newer.major, newer.minor);
        skip(&mark, &format!("this is RabbitMQ {running}; try --broker {newer}"))
    })
}

fn skip(part: &str, why: &str) -> String {
    eprintln!("skipping the `{part}` tests: {why}");
    part.to_owned()
}
