//! What a release leaves in a broker or a file, today's code can use; and the other way round.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use xtask::process::{cargo, root, run};
use xtask::rabbitmq::{Installation, Node};

use super::Release;
use super::project::{Project, build_folder, executable};
use crate::commands::broker;

const SCRIPT: &str = "mixed-versions";
const SERVICE: &str = "mixed-versions-service";
const COMMAND: &str = "amqp";

pub fn check(release: &Release, released: &Project, installation: &Installation) -> Result<()> {
    // An example brings in the tests' dependencies, so that all is built as it is for the tests.
    let mut build = cargo("build --quiet --workspace --all-features --example publish");
    build.args([SCRIPT, SERVICE, COMMAND].map(|name| format!("--bin={name}")));
    run(build.env("CARGO_TARGET_DIR", build_folder()))?;
    let (old, new) = (released.build_service()?, executable(SERVICE));

    let (commit, node) = (release.commit, broker::start(installation)?);
    let script = |step: &str, arguments: &[&PathBuf]| {
        run(Command::new(executable(SCRIPT)).arg(step).args(arguments).env("AMQP_URL", node.url()))
            .with_context(|| format!("{commit} and today's code disagree on a format"))
    };
    script("jobs", &[&old, &new])?;
    if released.has_feature("delay") {
        script("delay", &[&old, &new])?;
    }
    if release.counts_crashes {
        script("crash", &[&old])?;
        ensure!(!crash_queues(&node)?.is_empty(), "{commit} left no count of its crashes");
        script("take-over", &[&new])?;
        let left = crash_queues(&node)?;
        ensure!(left.is_empty(), "today's worker left the crash queues of {commit}: {left:?}");
    }
    if release.writes_dumps {
        let dump = root().join(format!("xtask/mixed-versions/dumps/{commit}.jsonl"));
        script("restore", &[&executable(COMMAND), &dump])?;
    }
    println!("formats: {commit} and today's code share what they store");
    Ok(())
}

/// Those named `Q.crashes.{hash}.N`.
fn crash_queues(node: &Node) -> Result<Vec<String>> {
    let names = node.ctl(&["list_queues", "name"])?;
    Ok(names.lines().filter(|name| name.contains(".crashes.")).map(str::to_owned).collect())
}
