use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, anyhow, ensure};

use super::{Series, tree};
use crate::{conda, packages, process};

/// Names the installation to launch: its folder, or the root of a Debian tree to `chroot` into.
const SETTING: &str = "XTASK_RABBITMQ";

/// The scripts in `/usr/sbin` switch to the system's RabbitMQ user; the ones here do not.
const DEBIAN_SCRIPTS: &str = "usr/lib/rabbitmq/bin";

/// The scripts in a conda environment's `bin` switch to its data folder; the ones here do not.
const CONDA_SCRIPTS: &str = "lib/rabbitmq/sbin";

/// Where RabbitMQ's scripts are.
#[derive(Clone, Debug)]
pub struct Installation {
    scripts: PathBuf,
    chroot: Option<PathBuf>,
    /// The folder of Erlang's programs, if they are not on the path.
    erlang: Option<PathBuf>,
}

impl Installation {
    /// Finds RabbitMQ. If it is missing, installs Debian's as root, or else conda-forge's.
    pub fn find() -> Result<Self> {
        require_unix()?;
        if let Some(path) = env::var_os(SETTING).filter(|path| !path.is_empty()) {
            let path = std::path::absolute(path)?;
            let found = Self::named(&path);
            return found.with_context(|| format!("{SETTING}: no rabbitmq-server under {path:?}"));
        }
        if let Some(found) = Self::on_this_system() {
            return Ok(found);
        }
        let elsewhere = packages::native_command("rabbitmq", "rabbitmq-server", "rabbitmq");
        match packages::install("RabbitMQ", "rabbitmq-server", &elsewhere) {
            Ok(()) => {
                Self::on_this_system().context("rabbitmq-server is missing after its install")
            }
            Err(advice) => Self::of_conda_forge()
                .map_err(|error| anyhow!("{advice} (conda-forge's cannot be had: {error:#})")),
        }
    }

    /// conda-forge's build, which needs no root. It is installed in the user's cache.
    pub fn of_conda_forge() -> Result<Self> {
        require_unix()?;
        let prefix = conda::environment(&["rabbitmq-server"])?;
        Self::named(&prefix)
            .with_context(|| format!("{} has no RabbitMQ: delete it", prefix.display()))
    }

    /// The installation of one series: the system's if that is it, and otherwise a Debian tree.
    pub fn of(series: Series) -> Result<Self> {
        require_unix()?;
        let is_it = |found: &Self| found.series() == Some(series);
        if let Some(found) = Self::on_this_system().filter(is_it) {
            return Ok(found);
        }
        let (_, suite) = Series::TESTED
            .into_iter()
            .find(|(tested, _)| *tested == series)
            .with_context(|| format!("install it yourself, and set {SETTING} to its folder"))?;
        let root = tree::of(suite)?;
        let found = Self::named(&root)
            .with_context(|| format!("{} has no RabbitMQ: delete it", root.display()))?;
        if let Some(other) = found.series().filter(|other| *other != series) {
            eprintln!(
                "WARNING: Debian's {suite} has moved on: this is RabbitMQ {other}, not {series}"
            );
        }
        Ok(found)
    }

    /// Has a program that launches its own nodes use this installation.
    pub fn pass_to<'a>(&self, program: &'a mut Command) -> &'a mut Command {
        program.env(SETTING, self.location())
    }

    /// The value of `XTASK_RABBITMQ` that names this installation.
    pub fn location(&self) -> &Path {
        self.chroot.as_ref().unwrap_or(&self.scripts)
    }

    /// Read from the name of the broker's application folder, such as `plugins/rabbit-4.3.6`.
    pub fn series(&self) -> Option<Series> {
        let scripts = match &self.chroot {
            Some(root) => root.join(DEBIAN_SCRIPTS),
            None => self.scripts.clone(),
        };
        let server = fs::canonicalize(scripts.join("rabbitmq-server")).ok()?;
        let plugins = fs::read_dir(server.ancestors().nth(2)?.join("plugins")).ok()?;
        plugins
            .flatten()
            .find_map(|plugin| plugin.file_name().to_str()?.strip_prefix("rabbit-")?.parse().ok())
    }

    fn named(path: &Path) -> Option<Self> {
        if path.join(DEBIAN_SCRIPTS).is_dir() {
            let scripts = Path::new("/").join(DEBIAN_SCRIPTS);
            return Some(Self { scripts, chroot: Some(path.to_owned()), erlang: None });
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
        Some(match conda::environment_of(&scripts.join("rabbitmq-server")) {
            Some(prefix) if prefix.join(CONDA_SCRIPTS).is_dir() => Self {
                scripts: prefix.join(CONDA_SCRIPTS),
                chroot: None,
                erlang: Some(prefix.join("bin")),
            },
            _ => Self { scripts, chroot: None, erlang: None },
        })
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
        let Some(root) = &self.chroot else {
            let mut command = Command::new(program);
            command.envs(self.erlang.iter().map(|folder| ("PATH", process::path_with(folder))));
            return command;
        };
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

fn require_unix() -> Result<()> {
    ensure!(cfg!(unix), "launching a private RabbitMQ needs Unix: use WSL for this command");
    Ok(())
}
