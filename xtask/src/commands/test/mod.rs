//! `test`: everything that `cargo test` runs, and what it shows as ignored.

pub mod all;
mod hosted;
mod python;
mod tools;

use std::{env, thread};

use anyhow::Result;
use xtask::process::{cargo, run as execute};
use xtask::rabbitmq::{Profile, Series};

use super::broker::{self, Choice};
use tools::Tools;

/// Always the whole workspace: fewer packages would have other features, and be built anew.
const TEST: &str = "test --workspace --all-features";

/// These take minutes, so they run only with `--all` or a filter that matches them.
const LONG: [&str; 3] = [
    "edits::each_kind_of_edit_reaches_the_user",
    "one_node_loses_nothing_through_every_kind_of_fault",
    "workers_that_are_killed_lose_nothing_and_park_only_the_poison",
];

/// A part of the names of some tests, and why they do not run.
type Skip = (String, String);

/// Installs all that the tests need, and prints the broker's value for `XTASK_RABBITMQ`.
pub fn set_up(choice: Option<Choice>) -> Result<()> {
    let installation = broker::installation(choice)?;
    Tools::get().require_all()?;
    println!("{}", installation.location().display());
    Ok(())
}

pub fn run(filter: Option<&str>, choice: Option<Choice>, profile: Profile) -> Result<()> {
    let installation = broker::installation_for(choice, profile)?;
    let tools = Tools::get();
    let mut skips: Vec<_> = tools.unmet.iter().map(|(test, why)| skip(test, why)).collect();
    execute(&mut cargo(&format!("{TEST} --no-run")))?;
    let tests = |targets: &str| {
        let mut tests = cargo(&format!("{TEST} {targets} --no-fail-fast -- --include-ignored"));
        tools.pass_to(installation.pass_to(&mut tests));
        tests.env("RUST_TEST_THREADS", threads());
        tests
    };

    let outcome = if profile == Profile::Hosted {
        let hosted = broker::start_hosted(&installation)?;
        skips.extend(too_new_for(hosted.node().series()?));
        hosted::run(&hosted, filter, &skips, tests)
    } else {
        let node = broker::start(&installation)?;
        skips.extend(too_new_for(node.series()?));
        skips.push(skip(hosted::MARK, "they need --profile hosted"));
        if filter.is_none() {
            skips.extend(LONG.map(|test| skip(test, "it takes minutes; name it, or use --all")));
        }
        // Others' specs are not ours to ship, so these tests run only where there is a copy.
        if env::var_os("AMQP_PUBLISHED_SPECS").is_none() {
            skips.push(skip("published_", "AMQP_PUBLISHED_SPECS names no folder of specs"));
        }
        let options = skips.iter().flat_map(|(part, _)| ["--skip", part]);
        execute(tests("").args(filter).args(options).env("AMQP_TEST_URL", node.url()))
    };
    // Last, where the tests' own output cannot bury it.
    skips.iter().for_each(|(part, why)| eprintln!("SKIPPED `{part}`: {why}"));
    outcome
}

/// Most tests wait for a timer or for the broker, so a small machine can run more than it has cores.
fn threads() -> String {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    env::var("RUST_TEST_THREADS").unwrap_or(cores.max(4).to_string())
}

fn too_new_for(running: Series) -> impl Iterator<Item = Skip> {
    let newer = Series::TESTED.into_iter().filter(move |(tested, _)| *tested > running);
    newer.map(move |(newer, _)| {
        let mark = format!("since_{}_{}", newer.major, newer.minor);
        skip(&mark, &format!("this is RabbitMQ {running}; try --broker {newer}"))
    })
}

fn skip(part: &str, why: &str) -> Skip {
    (part.to_owned(), why.to_owned())
}
