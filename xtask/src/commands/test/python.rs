//! A Python with pika and fastavro, the other client and the other Avro library in the tests.

use std::io;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};
use xtask::process::{on_path, root, run, succeeds};
use xtask::{conda, packages};

/// Each module, and what to ask pip for.
const MODULES: [(&str, &str); 2] = [("pika", "pika>=1.2,<2"), ("fastavro", "fastavro>=1.9,<2")];

pub struct Python(PathBuf);

impl Python {
    /// The system's, with what it lacks from pip; or else conda-forge's; or else the system's as it is.
    pub fn get() -> Option<Self> {
        if on_path("python3").is_none() && packages::can_install() {
            packages::command("python3", "python3-pip").unwrap_or_else(warn);
        }
        let system = on_path("python3").map(Self);
        if system.as_ref().is_some_and(|python| python.complete().map_err(warn).is_ok()) {
            return system;
        }
        let prefix = conda::environment(&["python", "pika", "fastavro"]).map_err(warn);
        prefix.map(|prefix| Self(prefix.join("bin/python3"))).ok().or(system)
    }

    pub fn require(&self, module: &str) -> Result<()> {
        ensure!(
            succeeds(self.command().args(["-c", &format!("import {module}")])),
            "{module} is not installed. Install it with: python3 -m pip install {module}"
        );
        Ok(())
    }

    pub fn pass_to(&self, tests: &mut Command) {
        tests.env("AMQP_TEST_PYTHON", &self.0).env("PYTHONPATH", module_folder());
    }

    fn complete(&self) -> Result<()> {
        let mut outcome = Ok(());
        for (module, requirement) in MODULES {
            if self.require(module).is_err() {
                outcome =
                    outcome.and(self.install(requirement).and_then(|()| self.require(module)));
            }
        }
        outcome
    }

    fn install(&self, requirement: &str) -> Result<()> {
        if !succeeds(self.command().args(["-m", "pip", "--version"])) {
            packages::install("pip", "python3-pip", "python3 -m ensurepip")?;
        }
        eprintln!("installing {requirement} with pip, in {}", module_folder().display());
        let mut pip = self.command();
        pip.args(["-m", "pip", "install", "--quiet", "--upgrade", requirement, "--target"]);
        run(pip.arg(module_folder()).stdin(Stdio::null()).stdout(io::stderr()))
    }

    fn command(&self) -> Command {
        let mut command = Command::new(&self.0);
        command.env("PYTHONPATH", module_folder());
        command
    }
}

fn module_folder() -> PathBuf {
    root().join("target/python")
}

fn warn(error: anyhow::Error) {
    eprintln!("warning: {error:#}");
}
