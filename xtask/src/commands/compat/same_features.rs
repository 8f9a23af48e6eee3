//! A crate that depends on all that the workspace does, with the same features.
//!
//! Cargo builds a crate anew for each set of features, and then all that depends on it. A project
//! that depends on this crate can use the workspace's builds instead.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::process::Stdio;

use anyhow::{Result, ensure};
use xtask::process::cargo;

use super::project::write_if_changed;

pub fn create(folder: &Path) -> Result<()> {
    let mut tree = cargo("tree --workspace --all-features --edges normal,dev --depth 1");
    tree.args(["--prefix", "none", "--no-dedupe", "--color", "never", "--format", "{p} {f}"]);
    let output = tree.stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "`cargo tree` failed");
    let listed = String::from_utf8(output.stdout)?.replace(" (proc-macro)", "");

    let mut manifest =
        String::from("[package]\nname = \"same-features\"\nedition = \"2024\"\n[dependencies]\n");
    // Our own crates have their folder in brackets.
    let foreign: BTreeSet<_> = listed.lines().filter(|line| !line.contains('(')).collect();
    for (index, line) in foreign.into_iter().enumerate() {
        let words: Vec<_> = line.split([' ', ',']).filter(|word| !word.is_empty()).collect();
        let [name, version, features @ ..] = &words[..] else { continue };
        let version = version.trim_start_matches('v');
        // Numbered, since a crate may be there in two versions.
        writeln!(
            manifest,
            "crate{index} = {{ package = {name:?}, version = {version:?}, \
            default-features = false, features = {features:?} }}"
        )?;
    }
    fs::create_dir_all(folder.join("src"))?;
    write_if_changed(&folder.join("src/lib.rs"), "")?;
    write_if_changed(&folder.join("Cargo.toml"), &manifest)
}
