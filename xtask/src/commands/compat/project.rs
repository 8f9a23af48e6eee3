//! A user's project that holds a release's programs, and depends on one version of our crates.

use std::collections::BTreeMap;
use std::env::consts::EXE_SUFFIX;
use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use xtask::process::{cargo, root, run};

use super::programs::Program;

const OUR_CRATES: [&str; 4] = ["amqp-client", "amqp-protocol", "codegen", "xtask"];

pub struct Project {
    /// The release's features of the client, each passed on under its own name.
    pub features: Vec<String>,
    pub programs: Vec<Program>,
    folder: PathBuf,
    name: String,
}

impl Project {
    /// `source` is the release's checkout, and `crates` the checkout to depend on.
    pub fn create(
        folder: &Path,
        source: &Path,
        crates: &Path,
        programs: &[Program],
    ) -> Result<Self> {
        let name = folder.file_name().context("no folder")?.to_string_lossy().into_owned();
        let read = |folder| fs::read_to_string(source.join(folder).join("Cargo.toml"));
        let (workspace, client) = (read("")?, read("amqp-client")?);
        let features: Vec<_> = section(&client, "features").map(|(name, _)| name.into()).collect();

        let mut manifest = format!("[package]\nname = {name:?}\nedition = \"2024\"\n");
        manifest += "[lints.rust]\nwarnings = \"allow\"\n[profile.dev]\ndebug = false\n";
        manifest += "[workspace.dependencies]\n";
        for (_, line) in section(&workspace, "workspace.dependencies").filter(is_foreign) {
            writeln!(manifest, "{line}")?;
        }
        manifest += "[dependencies]\nanyhow.workspace = true\n";
        let both = section(&client, "dependencies").chain(section(&client, "dev-dependencies"));
        // A test's version of a dependency, with its features, replaces the library's.
        for line in both.filter(is_foreign).collect::<BTreeMap<_, _>>().into_values() {
            writeln!(manifest, "{}", line.replace("optional = true", "optional = false"))?;
        }
        for ours in OUR_CRATES {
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
        for Program { name, kind, path } in programs {
            writeln!(manifest, "[[{kind}]]\nname = {name:?}\npath = {path:?}")?;
        }
        let service = root().join("xtask/mixed-versions/src/main.rs");
        writeln!(manifest, "[[bin]]\nname = {name:?}\npath = {service:?}")?;
        manifest += "required-features = [\"rpc\"]\n";

        fs::create_dir_all(folder)?;
        write_if_changed(&folder.join("Cargo.toml"), &manifest)?;
        fs::copy(crates.join("Cargo.lock"), folder.join("Cargo.lock"))?;
        Ok(Self { features, programs: programs.to_vec(), folder: folder.to_owned(), name })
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
        run(self.cargo("build --quiet --all-features --bin").arg(&self.name))?;
        Ok(build_folder().join(format!("debug/{}{EXE_SUFFIX}", self.name)))
    }
}

/// One for all projects, so that they share the builds of other people's crates.
fn build_folder() -> PathBuf {
    root().join("target/compat/build")
}

/// The entries of a manifest's section, as name and whole line. Ours take one line each.
fn section<'a>(manifest: &'a str, title: &str) -> impl Iterator<Item = (&'a str, &'a str)> {
    let body = manifest.split_once(&format!("\n[{title}]\n")).unwrap_or_default().1;
    let lines = body.lines().take_while(|line| !line.starts_with('['));
    let entries = lines.filter(|line| !line.starts_with('#'));
    entries.filter_map(|line| Some((line.split_once([' ', '.'])?.0, line)))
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
