//! `compat`: what was written and stored with a release still works with today's code.

mod formats;
mod programs;
mod project;
mod same_features;
mod snippets;

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use xtask::process::{cargo, root, run as execute};

use super::broker::{self, Choice};
use programs::Program;
use project::Project;

struct Release {
    commit: &'static str,
    counts_crashes: bool,
    /// If so, `xtask/mixed-versions/dumps` has one that it wrote.
    writes_dumps: bool,
    /// Its tests that assert a wrong result, which has been corrected since.
    corrected: &'static [&'static str],
}

/// The latest is last.
const RELEASES: [Release; 2] = [
    Release {
        commit: "01c4530",
        counts_crashes: false,
        writes_dumps: false,
        // It expects an unknown major version to be parked with no retry, which breaks rolling deploys.
        corrected: &["events::versions_and_names_pick_the_handler"],
    },
    Release {
        commit: "084b17b",
        counts_crashes: true,
        writes_dumps: true,
        // It expects a worker that may not declare to start although its parking queue is missing.
        corrected: &["worker::stalls::a_refused_copy_is_told_and_holds_no_other_up"],
    },
];
const PARTS: [&str; 3] = ["source", "formats", "semver"];

#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    /// Only the latest release. `source` only compiles its programs, and only with all features.
    Quick,
    Full,
}

pub fn run(only: Option<&str>, depth: Depth, choice: Option<Choice>) -> Result<()> {
    ensure!(only.is_none_or(|part| PARTS.contains(&part)), "compat's parts are {PARTS:?}");
    let wanted = |part| only.is_none_or(|only| only == part);
    same_features::create(&project::same_features_folder())?;
    let skipped = if depth == Depth::Quick { RELEASES.len() - 1 } else { 0 };
    for release in &RELEASES[skipped..] {
        let commit = release.commit;
        let folder = project::build_folder().join("compat").join(commit);
        let source = folder.join("source");
        extract(commit, &source)?;
        let programs = programs::of(&source, &folder.join("snippets"))?;
        let project = |name: &str, crates: &Path| {
            Project::create(&folder.join(format!("{name}-{commit}")), &source, crates, &programs)
        };
        let (released, today) = (project("released", &source)?, project("today", &root())?);
        if wanted("source") && depth == Depth::Full {
            check_source(release, &released, &today)?;
        } else if wanted("source") {
            check_compiles(commit, &today, &today.features.join(","), &programs)?;
        }
        if wanted("formats") {
            formats::check(release, &released, &broker::installation(choice)?)?;
        }
        if wanted("semver") {
            check_semver(commit)?;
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
fn check_source(release: &Release, released: &Project, today: &Project) -> Result<()> {
    let Release { commit, corrected, .. } = release;
    let all = released.features.join(",");
    let each = released.features.iter().map(String::as_str);
    for features in [all.as_str(), ""].into_iter().chain(each) {
        let (working, errors) = released.compiling(features)?;
        if features == all && working.len() < released.programs.len() {
            bail!("{errors}\nnot all of {commit}'s programs compile against {commit} itself");
        }
        check_compiles(commit, today, features, &working)?;
    }
    // The tests of the examples would run today's examples.
    let tests = "test --quiet --all-features --test amqp-client-tests-brokers -- --skip examples::";
    execute(today.cargo(tests).args(corrected.iter().flat_map(|test| ["--skip", test])))
        .with_context(|| format!("a test of {commit} no longer passes on the test broker"))?;
    println!("source: the tests of {commit} pass on today's test broker, but for {corrected:?}");
    Ok(())
}

fn check_compiles(
    commit: &str,
    today: &Project,
    features: &str,
    programs: &[Program],
) -> Result<()> {
    today.check(features, programs).with_context(|| {
        format!("a program of {commit} no longer compiles with the features [{features}]")
    })?;
    println!("source: {} programs of {commit} compile with [{features}]", programs.len());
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
