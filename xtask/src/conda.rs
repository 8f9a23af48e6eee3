//! Programs from conda-forge, for a user who is not root or not on Debian.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs, io};

use anyhow::{Context, Result};

use crate::process::{self, on_path};

/// The folder of an environment with these packages, which is made if it is not there yet.
pub fn environment(packages: &[&str]) -> Result<PathBuf> {
    let (cache, name) = (cache()?, packages.join("+"));
    let link = cache.join(&name);
    if let Ok(prefix) = fs::canonicalize(&link) {
        return Ok(prefix);
    }
    let manager = manager().context("there is no micromamba, mamba or conda")?;
    eprintln!("installing conda-forge's {} in {}", packages.join(", "), cache.display());

    // An environment cannot be moved. So each attempt has a folder of its own, and the link to it
    // is made last: an interrupted attempt is never used, and of two at once the first wins.
    let attempt = cache.join(format!("{name}-{:08x}", fastrand::u32(..)));
    let mut create = Command::new(manager);
    create.args(["create", "--yes", "--quiet", "--override-channels", "--channel", "conda-forge"]);
    create.arg("--prefix").arg(&attempt).args(packages);
    create.env("CONDA_PKGS_DIRS", cache.join("packages")).stdin(Stdio::null()).stdout(io::stderr());
    let made = process::run(&mut create).and_then(|()| Ok(publish(&attempt, &link)?));
    if made.is_err() {
        let _ = fs::remove_dir_all(&attempt);
    }
    fs::canonicalize(&link).map_err(|missing| made.err().unwrap_or(missing.into()))
}

/// The environment that a file belongs to, if any.
pub(crate) fn environment_of(file: &Path) -> Option<PathBuf> {
    let file = fs::canonicalize(file).ok()?;
    file.ancestors().find(|folder| folder.join("conda-meta").is_dir()).map(Path::to_owned)
}

fn manager() -> Option<PathBuf> {
    // Their installers add a shell function rather than a folder to the path, and set these.
    let named = || ["MAMBA_EXE", "CONDA_EXE"].into_iter().find_map(env::var_os).map(PathBuf::from);
    ["micromamba", "mamba", "conda"].into_iter().find_map(on_path).or_else(named)
}

/// If possible outside the checkout, so that `cargo clean` and a fresh clone keep it.
fn cache() -> Result<PathBuf> {
    let folder = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let in_home = folder("HOME").map(|home| home.join(".cache"));
    let caches = [folder("XDG_CACHE_HOME"), in_home, Some(process::root().join("target"))];
    let mut ours = caches.into_iter().flatten().map(|cache| cache.join("amqp-xtask"));
    ours.find(|folder| is_writable(folder)).context("set XDG_CACHE_HOME to a folder you may write")
}

fn is_writable(folder: &Path) -> bool {
    fs::create_dir_all(folder).and_then(|()| fs::write(folder.join(".writable"), "")).is_ok()
}

#[cfg(unix)]
fn publish(folder: &Path, link: &Path) -> io::Result<()> {
    // Someone deleted the environment, and left its link.
    if link.is_symlink() && !link.exists() {
        fs::remove_file(link)?;
    }
    std::os::unix::fs::symlink(folder, link)
}

#[cfg(not(unix))]
fn publish(_: &Path, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
