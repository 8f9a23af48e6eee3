//! `regen` and `spec-diff`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, ensure};
use codegen::{Overlay, Spec};
use xtask::process::root;

fn generated() -> PathBuf {
    root().join("amqp-protocol/src/generated")
}

fn read(file: Option<&str>) -> Result<Spec> {
    let path = file.map_or_else(|| root().join("spec/amqp0-9-1.xml"), |f| Path::new(f).to_owned());
    let spec = Overlay::load(&root().join("spec"))?.read_spec(&path)?;
    if let Some(warning) = spec.warning() {
        eprintln!("warning: {}: {warning}", path.display());
    }
    Ok(spec)
}

pub fn regen(file: Option<&str>) -> Result<()> {
    let spec = read(file)?;
    let changes = codegen::emit(&spec)?.write(&generated())?;
    println!("generated {}: {} files changed", spec.summary(), changes.len());
    Ok(())
}

pub fn check(file: Option<&str>) -> Result<()> {
    let spec = read(file)?;
    let changes = codegen::emit(&spec)?.compare(&generated())?;
    changes.iter().for_each(|change| eprintln!("{change}"));
    ensure!(changes.is_empty(), "the generated code is out of date: run `cargo xtask regen`");
    println!("the generated code matches the spec: {}", spec.summary());
    Ok(())
}

/// Exits as `diff` does: 1 for differences, 2 for trouble.
pub fn diff(a: &str, b: &str) -> ExitCode {
    match read(Some(a)).and_then(|a| Ok(codegen::diff(&a, &read(Some(b))?))) {
        Err(error) => super::fail(&error, 2),
        Ok(lines) if lines.is_empty() => {
            println!("no differences on the wire");
            ExitCode::SUCCESS
        }
        Ok(lines) => {
            println!("{}", lines.join("\n"));
            ExitCode::FAILURE
        }
    }
}
