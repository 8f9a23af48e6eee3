//! `test --all`: every broker and profile, and the checks that take too long for CI.

use std::fs;

use anyhow::{Result, ensure};
use xtask::process::{cargo, root, run as execute};
use xtask::rabbitmq::{Profile, Series};

use super::Tools;
use crate::commands::broker::Choice;
use crate::commands::compat::{self, Depth};
use crate::commands::manifest;

/// Features that have code in common, and so need a look together as well.
const PAIRS: [(&str, &str); 1] = [("amqp-client", "metrics,worker")];

/// It goes on after a failure, since a second run would take as long.
pub fn run() -> Result<()> {
    Tools::get().require_all()?;
    let mut failed = Vec::new();
    let mut step = |name: String, check: &dyn Fn() -> Result<()>| {
        eprintln!("== {name}");
        if let Err(error) = check() {
            eprintln!("error: {error:#}");
            failed.push(name);
        }
    };

    step("cargo check".into(), &|| execute(&mut cargo("check --locked --workspace")));
    for package in ["amqp-client", "amqp-protocol"] {
        step(format!("each feature of {package}"), &|| lint_each_feature(package));
    }
    step("the packages".into(), &build_packages);
    let brokers = Series::TESTED.map(|(series, _)| Choice::Series(series));
    for choice in brokers.into_iter().chain([Choice::Conda]) {
        step(format!("tests on {choice}"), &|| super::run(None, Some(choice), Profile::Default));
        if !matches!(choice, Choice::Series(series) if Profile::Hosted.check(series).is_err()) {
            let hosted = || super::run(None, Some(choice), Profile::Hosted);
            step(format!("tests on {choice}, hosted"), &hosted);
        }
    }
    let newest = Some(brokers[0]);
    for test in super::LONG {
        step(test.into(), &|| super::run(Some(test), newest, Profile::Default));
    }
    step("compat".into(), &|| compat::run(None, Depth::Full, newest));

    ensure!(failed.is_empty(), "these steps failed:\n  {}", failed.join("\n  "));
    eprintln!("== all passed");
    Ok(())
}

fn lint_each_feature(package: &str) -> Result<()> {
    let manifest = fs::read_to_string(root().join(package).join("Cargo.toml"))?;
    let each: Vec<_> = manifest::section(&manifest, "features").map(|(name, _)| name).collect();
    ensure!(!each.is_empty(), "no features were found in {package}'s manifest");
    let pairs = PAIRS.into_iter().filter(|(of, _)| *of == package).map(|(_, pair)| pair);
    for features in [""].into_iter().chain(each).chain(pairs) {
        let mut clippy = cargo("clippy --locked --no-default-features --package");
        execute(clippy.args([package, "--features", features, "--", "--deny", "warnings"]))?;
    }
    Ok(())
}

fn build_packages() -> Result<()> {
    // A new folder, since cargo would keep an earlier run's amqp-protocol of the same version.
    let folder = root().join(format!("target/packaged-{:08x}", fastrand::u32(..)));
    let mut package = cargo("package --locked --allow-dirty -p amqp-protocol -p amqp-client");
    let outcome = execute(package.arg("--target-dir").arg(&folder));
    let _ = fs::remove_dir_all(folder);
    outcome
}
