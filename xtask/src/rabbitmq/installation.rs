use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::{packages, process};

/// Names the installation to launch: its folder, or the root of a Debian tree to `chroot` into.
const SETTING: &str = "XTASK_RABBITMQ";

/// The scripts in `/usr/sbin` switch to the system's RabbitMQ user; the ones here do not.
const DEBIAN_SCRIPTS: &str = "usr/lib/rabbitmq/bin";

/// Where RabbitMQ's scripts are.
#[derive(Clone, Debug)]
pub struct Installation {
    scripts: PathBuf,
    chroot: Option<PathBuf>,
}

impl Installation {
    /// Finds RabbitMQ, and installs it if it is missing and that is possible.
    pub fn find() -> Result<Self> {
        if let Some(path) = env::var_os(SETTING).filter(|path| !path.is_empty()) {
            let path = std::path::absolute(path)?;
            let found = Self::named(&path);
            return found.with_context(|| format!("{SETTING}: no rabbitmq-server under {path:?}"));
        }
        if let Some(found) = Self::on_this_system() {
            return Ok(found);
        }
        let elsewhere = packages::native_command("rabbitmq", "rabbitmq-server", "rabbitmq");
        packages::install("RabbitMQ", "rabbitmq-server", &elsewhere)?;
        Self::on_this_system().context("rabbitmq-server is still missing after its install")
    }

    fn named(path: &Path) -> Option<Self> {
        if path.join(DEBIAN_SCRIPTS).is_dir() {
            let scripts = Path::new("/").join(DEBIAN_SCRIPTS);
            return Some(Self { scripts, chroot: Some(path.to_owned()) });
        }
        Self::among(["", "sbin", "bin"].map(|folder| path.join(folder)))
    }

    fn on_this_system() -> Option<Self> {
        let usual = [DEBIAN_SCRIPTS, "opt/homebrew/sbin", "usr/local/sbin"];
        let path = env::var_os("PATH").unwrap_or_default();
        Self::among(
            usual.map(|p| Path::new("/").join(p)).into_iter().chain(env::split_paths(&path)),
        )
    }

    fn among(folders: impl IntoIterator<Item = PathBuf>) -> Option<Self> {
        let scripts =
            folders.into_iter().find(|folder| folder.join("rabbitmq-server").is_file())?;
        Some(Self { scripts, chroot: None })
    }

    pub(super) fn data_folder(&self) -> PathBuf {
        match &self.chroot {
            Some(root) => root.join("tmp/rabbitmq"),
            None => process::root().join("target/rabbitmq"),
        }
    }

    /// A path as the broker sees it.
    pub(super) fn inside(&self, path: &Path) -> PathBuf {
        let relative = self.chroot.as_ref().and_then(|root| path.strip_prefix(root).ok());
        relative.map_or(path.to_owned(), |relative| Path::new("/").join(relative))
    }

    pub(super) fn script(&self, name: &str) -> Command {
        self.program(&self.scripts.join(name))
    }

    pub(super) fn program(&self, program: &Path) -> Command {
        let Some(root) = &self.chroot else { return Command::new(program) };
        // RabbitMQ measures memory through /proc. Only this command sees the mount.
        let mut command = Command::new("unshare");
        command
            .arg(format!("--mount-proc={}", root.join("proc").display()))
            .arg("chroot")
            .arg(root)
            .arg(program);
        command
    }
}
