//! `compat`: what was written and stored with a release still works with today's code.

mod programs;
mod project;
mod snippets;

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use xtask::process::{cargo, root, run as execute};

use super::broker::{self, Choice};
use project::Project;

/// The commits that were released.
const RELEASES: [&str; 1] = ["01c4530"];
/// Their tests that assert a wrong result, which has been corrected since.
const CORRECTED: [&str; 1] = [
    // It expects an unknown major version to be parked with no retry, which breaks rolling deploys.
    "events::versions_and_names_pick_the_handler",
];
const PARTS: [&str; 3] = ["source", "formats", "semver"];

pub fn run(only: Option<&str>, choice: Option<Choice>) -> Result<()> {
    ensure!(only.is_none_or(|part| PARTS.contains(&part)), "compat's parts are {PARTS:?}");
    let wanted = |part| only.is_none_or(|only| only == part);
    for release in RELEASES {
        let folder = root().join("target/compat").join(release);
        let source = folder.join("source");
        extract(release, &source)?;
        let programs = programs::of(&source, &folder.join("snippets"))?;
        let released = Project::create(&folder.join("released"), &source, &source, &programs)?;
        let today = Project::create(&folder.join("today"), &source, &root(), &programs)?;
        if wanted("source") {
            check_source(release, &released, &today)?;
        }
        if wanted("formats") {
            check_formats(release, &released, &today, choice)?;
        }
        if wanted("semver") {
            check_semver(release)?;
        }
    }
    Ok(())
}

fn extract(release: &str, folder: &Path) -> Result<()> {
    let archive = folder.with_extension("tar");
    if folder.exists() {
        fs::remove_dir_all(folder)?;
    }
    fs::create_dir_all(folder)?;
    execute(Command::new("git").current_dir(root()).args(["archive", release, "-o"]).arg(&archive))
        .context(
            "compat needs the release's commit: in a shallow clone, `git fetch --unshallow`",
        )?;
    execute(Command::new("tar").current_dir(folder).arg("-xf").arg(&archive))
}

/// With each set of features, all that compiled against the release must compile today.
fn check_source(release: &str, released: &Project, today: &Project) -> Result<()> {
    let all = released.features.join(",");
    let each = released.features.iter().map(String::as_str);
    for features in [all.as_str(), ""].into_iter().chain(each) {
        let (working, errors) = released.compiling(features)?;
        if features == all && working.len() < released.programs.len() {
            bail!("{errors}\nnot all of {release}'s programs compile against {release} itself");
        }
        today.check(features, &working).with_context(|| {
            format!("a program of {release} no longer compiles with the features [{features}]")
        })?;
        println!("source: {} programs of {release} compile with [{features}]", working.len());
    }
    // The tests of the examples would run today's examples.
    let tests = "test --quiet --all-features --test amqp-client-tests-brokers -- --skip examples::";
    execute(today.cargo(tests).args(CORRECTED.iter().flat_map(|test| ["--skip", test])))
        .with_context(|| format!("a test of {release} no longer passes on the test broker"))?;
    println!("source: the tests of {release} pass on today's test broker, but for {CORRECTED:?}");
    Ok(())
}

fn check_formats(
    release: &str,
    released: &Project,
    today: &Project,
    choice: Option<Choice>,
) -> Result<()> {
    let installation = broker::installation(choice)?;
    let (old, new) = (released.build_service()?, today.build_service()?);
    let node = broker::start(&installation)?;
    execute(Command::new(&new).arg("compare").args([&old, &new]).env("AMQP_URL", node.url()))
        .with_context(|| format!("a worker of {release} and today's cannot share their queues"))?;
    println!("formats: a worker of {release} and today's share their queues");
    Ok(())
}

fn check_semver(release: &str) -> Result<()> {
    if !cargo("semver-checks --version").output().is_ok_and(|output| output.status.success()) {
        println!("semver: NOT RUN, as it needs `cargo install cargo-semver-checks --locked`");
        return Ok(());
    }
    let mut check = cargo("semver-checks --package amqp-protocol --package amqp-client");
    execute(check.args(["--all-features", "--release-type", "minor", "--baseline-rev", release]))?;
    println!("semver: cargo-semver-checks finds no break since {release}");
    Ok(())
}
