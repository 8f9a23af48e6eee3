//! System packages that the tests need.

use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, io};

use anyhow::{Context, Result, bail};

use crate::process::{on_path, run};

/// Whether this is Debian, or a system like it.
pub fn has_apt() -> bool {
    Path::new("/usr/bin/apt-get").exists()
}

/// Whether this program runs as root.
pub fn is_root() -> bool {
    Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout == b"0\n")
}

/// Whether [`install`] can do more than give advice.
pub fn can_install() -> bool {
    has_apt() && is_root()
}

/// Installs a Debian package when running as root, and otherwise says how to get it.
pub fn install(what: &str, package: &str, elsewhere: &str) -> Result<()> {
    if !has_apt() {
        bail!("{what} is not installed. Install it with: {elsewhere}");
    }
    if !is_root() {
        bail!("{what} is not installed. Install it with: sudo apt-get install {package}");
    }
    eprintln!("{what} is not installed: installing Debian's {package}, since this runs as root");
    update();
    apt(&["install", "--yes", "--no-install-recommends", package])
}

/// Makes sure that a program is on the path, by installing its Debian package if need be.
pub fn command(name: &str, package: &str) -> Result<()> {
    if on_path(name).is_some() {
        return Ok(());
    }
    install(name, package, "your system's package manager")
}

/// The mirror of Debian's archive that apt is set up for.
pub fn debian_mirror() -> Result<String> {
    let listed = || {
        let query = ["indextargets", "--format", "$(REPO_URI)", "Label: Debian"];
        let output = Command::new("apt-get").args(query).output().ok()?;
        String::from_utf8(output.stdout).ok()?.lines().next().map(str::to_owned)
    };
    let after_update = || {
        update();
        listed()
    };
    listed().or_else(after_update).context("none of apt's sources is Debian's archive")
}

fn update() {
    // One unreachable source fails the update, and the others may well be enough.
    if let Err(error) = apt(&["update"]) {
        eprintln!("warning: {error}");
    }
}

fn apt(arguments: &[&str]) -> Result<()> {
    let mut command = Command::new("apt-get");
    command.env("DEBIAN_FRONTEND", "noninteractive").stdin(Stdio::null()).stdout(io::stderr());
    // These keep the package from starting its own broker, which would listen on every address.
    command.env("SYSTEMD_OFFLINE", "1").env("RUNLEVEL", "1");
    // A second xtask may be installing something too.
    run(command.args(["-qq", "-o", "DPkg::Lock::Timeout=300"]).args(arguments))
}

/// The install command on a platform without apt.
pub fn native_command(brew: &str, dnf: &str, pacman: &str) -> String {
    match env::consts::OS {
        "macos" => format!("brew install {brew}"),
        _ if Path::new("/usr/bin/pacman").exists() => format!("sudo pacman -S {pacman}"),
        _ => format!("sudo dnf install {dnf}"),
    }
}
