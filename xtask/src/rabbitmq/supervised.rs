//! Processes and folders that go away with this process, however it ends.

use std::ffi::OsStr;
use std::fs::File;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};

use anyhow::{Context, Result};

use crate::process::run;

/// A shell that runs a clean-up once our end of its stdin closes. The kernel closes it even after
/// Ctrl-C or SIGKILL, when no destructor runs.
#[derive(Debug)]
pub(super) struct Watchdog(Child);

impl Watchdog {
    pub fn removing(folder: &Path) -> Result<Self> {
        // The first try may race with the broker's last writes.
        Self::new(r#"rm -rf "$0" || { sleep 1; rm -rf "$0"; }"#, folder.as_os_str())
    }

    fn new(clean_up: &str, argument: &OsStr) -> Result<Self> {
        let mut shell = Command::new("sh");
        in_own_group(&mut shell).arg("-c").arg(format!("read _; {clean_up}")).arg(argument);
        Ok(Self(shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?))
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        // Waiting closes stdin first.
        let _ = self.0.wait();
    }
}

/// A program in a process group of its own, which is killed on drop.
#[derive(Debug)]
pub(super) struct Supervised {
    child: Child,
    watchdog: Option<Watchdog>,
}

impl Supervised {
    pub fn spawn(command: &mut Command, log: &Path) -> Result<Self> {
        let log = File::options().create(true).append(true).open(log)?;
        in_own_group(command).stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        let child =
            command.spawn().with_context(|| format!("cannot run {:?}", command.get_program()))?;
        let watchdog = Watchdog::new(r#"kill -s KILL -- "-$0""#, child.id().to_string().as_ref())?;
        Ok(Self { child, watchdog: Some(watchdog) })
    }

    pub fn wait(mut self) -> Result<ExitStatus> {
        Ok(self.child.wait()?)
    }

    pub fn has_exited(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }

    pub fn signal(&self, name: &str) -> Result<()> {
        run(Command::new("sh").arg("-c").arg(format!("kill -s {name} -- -{}", self.child.id())))
    }
}

impl Drop for Supervised {
    fn drop(&mut self) {
        self.watchdog = None;
        let _ = self.child.wait();
    }
}

/// Off Unix this is never reached, as no `Installation` can be had there. It must still compile,
/// for the commands that launch nothing.
fn in_own_group(command: &mut Command) -> &mut Command {
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(command, 0);
    command
}
