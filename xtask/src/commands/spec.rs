//! `regen` and `spec-diff`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, bail, ensure};
use codegen::{Overlay, Spec};
use xtask::process::root;

#[derive(Default)]
struct Options<'a> {
    file: Option<&'a str>,
    is_check: bool,
    is_protocol_only: bool,
}

pub fn regen(arguments: &[&str]) -> Result<()> {
    let (mut options, mut words) = (Options::default(), arguments.iter().copied());
    while let Some(word) = words.next() {
        match (word, words.clone().next()) {
            ("--spec", Some(_)) => options.file = words.next(),
            ("--check", _) => options.is_check = true,
            ("--protocol-only", _) => options.is_protocol_only = true,
            _ => bail!(Usage),
        }
    }
    let spec = read(&options)?;
    let (output, folder) = (codegen::emit(&spec)?, root().join("amqp-protocol/src/generated"));
    if !options.is_check {
        println!("generated {}: {} files changed", spec.summary(), output.write(&folder)?.len());
        return Ok(());
    }
    let changes = output.compare(&folder)?;
    changes.iter().for_each(|change| eprintln!("{change}"));
    ensure!(changes.is_empty(), "the generated code is out of date: run `cargo xtask regen`");
    println!("the generated code matches the spec: {}", spec.summary());
    Ok(())
}

/// The arguments make no sense, for which the exit code is 2.
#[derive(Debug)]
pub struct Usage;

impl std::fmt::Display for Usage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("usage: cargo xtask regen [--spec FILE] [--check] [--protocol-only]")
    }
}

fn read(options: &Options<'_>) -> Result<Spec> {
    let folder = root().join("spec");
    let path = options.file.map_or_else(|| folder.join("amqp0-9-1.xml"), PathBuf::from);
    let spec = Overlay::load(&folder)?.read_extended_spec(&path, &folder.join("extensions"))?;
    warn(&spec, &path);
    spec.notes().iter().for_each(|note| eprintln!("note: {note}"));
    spec.check_for_protocol()?;
    if !options.is_protocol_only {
        spec.check_for_client()?;
    }
    Ok(spec)
}

fn warn(spec: &Spec, path: &Path) {
    spec.warning().inspect(|warning| eprintln!("warning: {}: {warning}", path.display()));
}

/// Exits as `diff` does: 1 for differences on the wire, 2 for trouble.
pub fn diff(a: &str, b: &str) -> ExitCode {
    let read = |file: &str| {
        let spec = Overlay::load(&root().join("spec"))?.read_spec(Path::new(file))?;
        warn(&spec, Path::new(file));
        anyhow::Ok(spec)
    };
    let differences = match read(a).and_then(|a| Ok(codegen::compare(&a, &read(b)?))) {
        Ok(differences) => differences,
        Err(error) => return super::fail(&error, 2),
    };
    differences.iter().for_each(|difference| println!("{difference}"));
    if differences.iter().any(|difference| difference.is_on_the_wire) {
        return ExitCode::FAILURE;
    }
    println!("no differences on the wire");
    ExitCode::SUCCESS
}
