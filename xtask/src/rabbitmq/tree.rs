//! Minimal Debian trees that hold another suite's RabbitMQ, to `chroot` into.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, bail, ensure};

use super::supervised::Supervised;
use crate::packages;

/// Outside the checkout, so that `cargo clean` and a fresh clone keep the trees.
const CACHE: &str = "/var/cache/amqp-xtask";

/// Makes the tree `$1` of the suite `$2` from the mirror `$3`. It gets its name only once it is
/// whole, so an interrupted attempt leaves nothing that could be taken for a tree. `testing` names
/// the debootstrap script, since an old debootstrap has none for a new suite.
const RECIPE: &str = r#"
set -e
test -d "$1" && exit
rm -rf --one-file-system "$1.partial"
debootstrap --variant=minbase --include=rabbitmq-server "$2" "$1.partial" "$3" testing
printf '127.0.0.1 localhost\n::1 localhost\n' >"$1.partial/etc/hosts"
rm -f "$1.partial"/var/cache/apt/archives/*.deb
sync -f "$1.partial"
mv -T "$1.partial" "$1"
"#;

/// The root of the tree for a suite, which is made if it is not there yet.
pub(super) fn of(suite: &str) -> Result<PathBuf> {
    let root = Path::new(CACHE).join(suite);
    ensure!(
        packages::can_install(),
        "it comes as a Debian tree, which takes root on Debian to make and to enter. \
        Otherwise try --broker conda, or install it yourself and set XTASK_RABBITMQ to its folder"
    );
    if !root.is_dir() {
        make(&root, suite)?;
    }
    Ok(root)
}

fn make(root: &Path, suite: &str) -> Result<()> {
    if !Path::new("/usr/sbin/debootstrap").exists() {
        packages::install("debootstrap", "debootstrap", "Debian's apt-get")?;
    }
    let mirror = packages::debian_mirror()?;
    eprintln!(
        "making a Debian {suite} tree with RabbitMQ in {}. It takes a minute or two, and is kept \
        for next time",
        root.display()
    );
    fs::create_dir_all(CACHE)?;
    // The lock has a second xtask wait for the first. The namespaces see to it that no mount and
    // no daemon outlives the attempt, however it ends.
    let mut recipe = Command::new("flock");
    recipe
        .arg(root.with_extension("lock"))
        .args(["unshare", "--mount", "--pid", "--kill-child", "sh", "-c", RECIPE, "sh"])
        .arg(root)
        .args([suite, &mirror])
        .env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin");
    let log = root.with_extension("log");
    if !Supervised::spawn(&mut recipe, &log)?.wait()?.success() {
        let text = fs::read_to_string(&log).unwrap_or_default();
        let cause = text.lines().last().unwrap_or_default();
        bail!("the {suite} tree could not be made: {cause} (see {})", log.display());
    }
    Ok(())
}
