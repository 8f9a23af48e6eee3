//! rabbitmq-c takes part through a C program of its own.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, bail};
use benches::sample::Sample;
use tempfile::TempDir;

use crate::codec::TAG;
use crate::plan::{Payload, Work};
use crate::workloads::Job;

pub struct Program(TempDir);

impl Program {
    pub fn build() -> Result<Self> {
        if !Path::new("/usr/include/amqp.h").exists() {
            xtask::packages::install("rabbitmq-c", "librabbitmq-dev", "your package manager")?;
        }
        let (folder, mut cc) = (tempfile::tempdir()?, Command::new("cc"));
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/src/rabbitmq_c.c");
        cc.args(["-O2", "-Wall", source, "-lrabbitmq", "-o"]).arg(folder.path().join("run"));
        xtask::process::run(&mut cc).map(|()| Self(folder))
    }

    /// The arguments are those that the program's first comment lists.
    pub fn command(&self, job: &Job) -> Result<Command> {
        let (exchange, key) = job.route();
        let (mut key, mut frames) = (key.to_owned(), Vec::new());
        let (work, size, extra) = match job.work {
            Work::Publish { payload: Payload::Bare(size), .. } => ("publish", size, 0),
            Work::Publish { payload: Payload::Typical, .. } => ("publish", 512, 1),
            Work::Confirm { size, in_flight } => ("confirm", size, in_flight),
            Work::Latency(_) => ("latency", 512, 0),
            Work::Consume(sample) => {
                key = job.source(sample);
                ("consume", sample.body().len(), usize::from(sample == Sample::Rich))
            }
            Work::Decode(sample) | Work::DecodeAndRead(sample) => {
                frames = sample.delivery(1, TAG);
                ("decode", frames.len(), usize::from(matches!(job.work, Work::DecodeAndRead(_))))
            }
            Work::Encode(sample) => {
                frames = sample.publish();
                ("encode", frames.len(), 0)
            }
            _ => bail!("this is no work for rabbitmq-c"),
        };
        let input = self.0.path().join("frames");
        fs::write(&input, frames)?;
        let mut command = Command::new(self.0.path().join("run"));
        command.arg(work).args([job.count, size as u64, extra as u64].map(|n| n.to_string()));
        command.args([&job.address.host, &job.address.port.to_string(), exchange, &key]);
        command.args(&job.address.ca).stdin(fs::File::open(input)?);
        Ok(command)
    }
}
