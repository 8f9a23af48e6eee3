//! A user's project that holds a release's programs, and depends on one version of our crates.

use std::collections::BTreeMap;
use std::env::consts::EXE_SUFFIX;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result};
use xtask::process::{cargo, root, run};

use super::programs::Program;
use crate::commands::manifest::section;

const OUR_CRATES: [&str; 4] = ["amqp-client", "amqp-protocol", "codegen", "xtask"];
/// The service does without this one and those after it.
const FIRST_FOR_TESTS: &str = "codegen";
/// The feature that turns on all of amqp-protocol's.
const PROTOCOL: &str = "protocol";

pub struct Project {
    /// The release's features of the client, each passed on under its own name, and `PROTOCOL`.
    pub features: Vec<String>,
    pub programs: Vec<Program>,
    folder: PathBuf,
    name: String,
}

impl Project {
    /// `source` is the release's checkout, and `crates` the checkout to depend on. The
    /// folder's name is the package's, and no two that share a build folder may have the same.
    pub fn create(
        folder: &Path,
        source: &Path,
        crates: &Path,
        programs: &[Program],
    ) -> Result<Self> {
        let name = folder.file_name().context("no folder")?.to_string_lossy().into_owned();
        let read = |folder| fs::read_to_string(source.join(folder).join("Cargo.toml"));
        let (workspace, client) = (read("")?, read("amqp-client")?);
        let protocol = read("amqp-protocol")?;
        let names = section(&client, "features").map(|(name, _)| name);
        let features = names.chain([PROTOCOL]).map(String::from).collect();

        let mut manifest = format!("[package]\nname = {name:?}\nedition = \"2024\"\n");
        manifest += "[lints.rust]\nwarnings = \"allow\"\n[profile.dev]\n";
        // With today's profile, versions and features, other people's crates are built already.
        for (_, line) in section(&fs::read_to_string(root().join("Cargo.toml"))?, "profile.dev") {
            writeln!(manifest, "{line}")?;
        }
        manifest += "[workspace.dependencies]\n";
        for (_, line) in section(&workspace, "workspace.dependencies").filter(is_foreign) {
            writeln!(manifest, "{line}")?;
        }
        manifest += "[dependencies]\n";
        writeln!(manifest, "same-features.path = {:?}", same_features_folder())?;
        let listed = [&protocol, &client].into_iter().flat_map(|manifest| {
            section(manifest, "dependencies").chain(section(manifest, "dev-dependencies"))
        });
        // A test's version of a dependency, with its features, replaces the library's.
        let all =
            [("anyhow", "anyhow.workspace = true")].into_iter().chain(listed.filter(is_foreign));
        for line in all.collect::<BTreeMap<_, _>>().into_values() {
            writeln!(manifest, "{}", line.replace("optional = true", "optional = false"))?;
        }
        for ours in OUR_CRATES {
            if ours == FIRST_FOR_TESTS {
                manifest += "[dev-dependencies]\n";
            }
            let path = crates.join(ours);
            writeln!(manifest, "{ours} = {{ path = {path:?}, default-features = false }}")?;
        }
        manifest += "[features]\n";
        for (feature, line) in section(&client, "features") {
            let quoted = line.split('"').skip(1).step_by(2);
            let implied: String = quoted
                .filter(|name| !name.contains([':', '/']))
                .map(|f| format!(", {f:?}"))
                .collect();
            writeln!(manifest, "{feature} = [\"amqp-client/{feature}\"{implied}]")?;
        }
        let of_protocol =
            section(&protocol, "features").map(|(name, _)| format!("amqp-protocol/{name}"));
        writeln!(manifest, "{PROTOCOL} = {:?}", of_protocol.collect::<Vec<_>>())?;
        for Program { name, kind, path } in programs {
            writeln!(manifest, "[[{kind}]]\nname = {name:?}\npath = {path:?}")?;
        }
        let service = root().join("xtask/mixed-versions/src/service/main.rs");
        writeln!(manifest, "[[bin]]\nname = {name:?}\npath = {service:?}")?;
        manifest += "required-features = [\"rpc\"]\n";

        fs::create_dir_all(folder)?;
        write_if_changed(&folder.join("Cargo.toml"), &manifest)?;
        fs::copy(root().join("Cargo.lock"), folder.join("Cargo.lock"))?;
        Ok(Self { features, programs: programs.to_vec(), folder: folder.to_owned(), name })
    }

    pub fn has_feature(&self, name: &str) -> bool {
        self.features.iter().any(|feature| feature == name)
    }

    pub fn cargo(&self, arguments: &str) -> Command {
        let mut command = cargo(arguments);
        command.current_dir(&self.folder).env("CARGO_TARGET_DIR", build_folder());
        command.env("CARGO_INCREMENTAL", "0");
        command
    }

    /// The programs that compile with these features, and the compiler's words on the others.
    pub fn compiling(&self, features: &str) -> Result<(Vec<Program>, String)> {
        let output = self.checking(features, &self.programs).args(["--color", "never"]).output()?;
        let errors = String::from_utf8_lossy(&output.stderr).into_owned();
        let failed = |Program { name, kind, .. }: &Program| {
            errors.contains(&format!("could not compile `{}` ({kind} {name:?})", self.name))
        };
        Ok((self.programs.iter().filter(|program| !failed(program)).cloned().collect(), errors))
    }

    pub fn check(&self, features: &str, programs: &[Program]) -> Result<()> {
        let status = self.checking(features, programs).status()?;
        status.success().then_some(()).context("see the compiler's errors above")
    }

    fn checking(&self, features: &str, programs: &[Program]) -> Command {
        let mut command = self.cargo("check --quiet --keep-going --no-default-features");
        command.args(["--features", features]);
        command.args(programs.iter().map(|program| format!("--{}={}", program.kind, program.name)));
        command
    }

    /// Builds `xtask/mixed-versions` on this project's version of the client.
    pub fn build_service(&self) -> Result<PathBuf> {
        let features = if self.has_feature("delay") { "rpc,delay" } else { "rpc" };
        let mut build = self.cargo("build --quiet --no-default-features --bin");
        run(build.args([&self.name, "--features", features]))?;
        Ok(executable(&self.name))
    }
}

/// The workspace's, so that all share the builds of other people's crates.
pub fn build_folder() -> PathBuf {
    root().join(env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into()))
}

pub fn executable(name: &str) -> PathBuf {
    build_folder().join(format!("debug/{name}{EXE_SUFFIX}"))
}

pub fn same_features_folder() -> PathBuf {
    build_folder().join("compat/same-features")
}

fn is_foreign((name, _): &(&str, &str)) -> bool {
    !OUR_CRATES.contains(name)
}

/// A newer file would make cargo compile it again.
pub fn write_if_changed(path: &Path, text: &str) -> Result<()> {
    if fs::read_to_string(path).is_ok_and(|old| old == text) {
        return Ok(());
    }
    Ok(fs::write(path, text)?)
}
