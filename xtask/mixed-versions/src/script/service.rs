//! A process of the service, seen from outside.

use std::process::Stdio;

use anyhow::{Context, Result, ensure};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout, Command};
use tokio::time::timeout;

use crate::PATIENCE;

pub struct Service {
    process: Child,
    output: Lines<BufReader<ChildStdout>>,
}

impl Service {
    pub async fn start(program: &str, role: &str, queue: &str) -> Result<Self> {
        let mut command = Command::new(program);
        command.args([role, queue]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = command.kill_on_drop(true).spawn()?;
        let output = BufReader::new(process.stdout.take().context("no output")?).lines();
        let mut service = Self { process, output };
        service.expect("ready").await.with_context(|| format!("the {role} did not start"))?;
        Ok(service)
    }

    pub async fn tell(&mut self, command: &str) -> Result<()> {
        let input = self.process.stdin.as_mut().context("no input")?;
        Ok(input.write_all(format!("{command}\n").as_bytes()).await?)
    }

    pub async fn line(&mut self) -> Result<String> {
        let line = timeout(PATIENCE, self.output.next_line()).await.context("nothing came")??;
        line.context("the process has ended")
    }

    pub async fn expect(&mut self, wanted: &str) -> Result<()> {
        let line = self.line().await.with_context(|| format!("expected: {wanted}"))?;
        ensure!(line == wanted, "\nexpected: {wanted}\n     got: {line}");
        Ok(())
    }

    pub async fn crashed(mut self) -> Result<()> {
        let status = timeout(PATIENCE, self.process.wait()).await.context("it did not crash")??;
        ensure!(status.code() == Some(70), "it ended with {status}");
        Ok(())
    }

    /// The end of its input has it settle what it can, and leave.
    pub async fn stop(mut self) -> Result<()> {
        let status = timeout(PATIENCE, self.process.wait()).await.context("it did not stop")??;
        ensure!(status.success(), "it ended with {status}");
        Ok(())
    }
}
