pub mod broker;
pub mod compat;
pub mod delegated;
pub mod manifest;
pub mod options;
pub mod simulate;
pub mod spec;
pub mod test;

use std::process::ExitCode;

pub fn fail(error: &anyhow::Error, code: u8) -> ExitCode {
    eprintln!("error: {error:#}");
    ExitCode::from(code)
}
