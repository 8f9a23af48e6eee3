//! The other programs that the tests use, and which tests cannot run without them.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use xtask::process::{on_path, path_with, succeeds};
use xtask::{conda, packages};

use super::python::Python;

const DEBIAN_SPECS: &str = "/usr/share/amqp/specs";

/// The tests that need each tool. One that is not listed fails where its tool is missing.
const PYTHON_TESTS: &[&str] = &["bodies::python_and_we_read_each_others_compression"];
const FASTAVRO_TESTS: &[&str] = &["avro::fastavro_reads_ours_and_we_read_its"];
const PIKA_TESTS: &[&str] = &[
    "pika::every_property_and_header_type_goes_both_ways",
    "pika::the_example_proxy_stamps_and_logs_what_pika_sends",
    "rpc::pika_can_be_the_client_or_the_server",
];
const OPENSSL_TESTS: &[&str] = &[
    "certificates::every_format_of_a_client_identity_is_read",
    "certificates::a_self_signed_certificate_is_trusted_by_naming_it",
    "certificates::a_broker_certificate_that_cannot_be_verified_is_explained",
];
const TSHARK_TESTS: &[&str] = &["decode::tshark_sees_the_same_methods"];
const DEBIAN_SPEC_TESTS: &[&str] = &["foreign_specs::debian_"];

pub struct Tools {
    python: Option<Python>,
    openssl_folder: Option<PathBuf>,
    /// The tests that cannot run, and why.
    pub unmet: Vec<(&'static str, String)>,
}

impl Tools {
    /// Installs what is missing, as far as that is possible.
    pub fn get() -> Self {
        let (python, openssl) = (Python::get(), openssl());
        let module = |name| python.as_ref().context("there is no python3")?.require(name);
        let needs = [
            (PYTHON_TESTS, module("gzip").err()),
            (FASTAVRO_TESTS, module("fastavro").err()),
            (PIKA_TESTS, module("pika").err()),
            (TSHARK_TESTS, packages::command("tshark", "tshark").err()),
            (DEBIAN_SPEC_TESTS, debian_specs().err()),
        ];
        let openssl_folder = openssl.as_ref().ok().cloned().flatten();
        let mut unmet = Vec::new();
        for (tests, error) in needs.into_iter().chain([(OPENSSL_TESTS, openssl.err())]) {
            let Some(error) = error else { continue };
            unmet.extend(tests.iter().map(|test| (*test, format!("{error:#}"))));
        }
        Self { python, openssl_folder, unmet }
    }

    pub fn require_all(&self) -> Result<()> {
        let mut causes: Vec<_> = self.unmet.iter().map(|(_, why)| why.as_str()).collect();
        causes.dedup();
        ensure!(causes.is_empty(), "some tests lack their tools:\n{}", causes.join("\n"));
        Ok(())
    }

    pub fn pass_to(&self, tests: &mut Command) {
        if let Some(python) = &self.python {
            python.pass_to(tests);
        }
        if let Some(folder) = &self.openssl_folder {
            tests.env("PATH", path_with(folder));
        }
    }
}

/// The folder to add to the path, if the system's own will not do.
fn openssl() -> Result<Option<PathBuf>> {
    // The tests use options of OpenSSL 3, which older ones and macOS's LibreSSL lack.
    let is_recent = || succeeds(Command::new("openssl").args(["list", "-providers"]));
    if on_path("openssl").is_none() && packages::can_install() {
        packages::command("openssl", "openssl").unwrap_or_else(|e| eprintln!("warning: {e:#}"));
    }
    if is_recent() {
        return Ok(None);
    }
    let prefix = conda::environment(&["openssl"]).context("install OpenSSL 3")?;
    Ok(Some(prefix.join("bin")))
}

fn debian_specs() -> Result<()> {
    if Path::new(DEBIAN_SPECS).exists() {
        return Ok(());
    }
    packages::install("amqp-specs", "amqp-specs", "Debian's apt-get")
}
