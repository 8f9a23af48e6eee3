//! The tests that run on the hosted profile.

use std::process::{Command, Stdio};

use anyhow::{Result, ensure};
use xtask::process::run as execute;
use xtask::rabbitmq::Hosted;

use super::Skip;

/// What is in the name of a test that needs the profile.
pub const MARK: &str = "hosted::";

/// Cargo's targets, and the test harness's filters for them. No test is in two groups. The examples
/// have names of their own, which `app` may not use.
const GROUPS: [(&str, &str); 3] = [
    (
        "--test brokers",
        "worker:: delay:: --skip test_kit --skip own_node --skip examples:: --skip hosted::",
    ),
    ("--bin amqp --test command", "--skip own_node --skip hosted::"),
    ("--tests", MARK),
];

/// `tests` makes the command that tests some targets.
pub fn run(
    hosted: &Hosted,
    filter: Option<&str>,
    skips: &[Skip],
    tests: impl Fn(&str) -> Command,
) -> Result<()> {
    let (mut count, mut failed) = (0, Vec::new());
    for (targets, filters) in GROUPS {
        // The harness runs what matches any filter, so it cannot narrow a group by the user's.
        let mut names = list(tests(targets).args(filters.split(' ')))?;
        ensure!(!names.is_empty() || filters == MARK, "`{targets}` has no test for the profile");
        names.retain(|name| name.contains(filter.unwrap_or_default()));
        names.retain(|name| !skips.iter().any(|(part, _)| name.contains(part)));
        if names.is_empty() {
            continue;
        }
        count += names.len();
        let mut group = tests(targets);
        group.env("AMQP_TEST_URL", hosted.url());
        group.env("AMQP_TEST_MANAGEMENT_URL", hosted.management_url("operator"));
        if execute(group.arg("--exact").args(names)).is_err() {
            failed.push(targets);
        }
    }
    ensure!(count > 0, "no test of the hosted profile has {:?} in its name", filter.unwrap_or(""));
    ensure!(failed.is_empty(), "tests failed on the hosted profile, in {failed:?}");
    Ok(())
}

fn list(tests: &mut Command) -> Result<Vec<String>> {
    let output = tests.args(["--list", "--format", "terse"]).stdin(Stdio::null()).output()?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "the tests could not be listed:\n{complaint}");
    let lines = String::from_utf8(output.stdout)?;
    Ok(lines.lines().filter_map(|line| line.strip_suffix(": test")).map(str::to_owned).collect())
}
