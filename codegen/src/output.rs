//! Brings a folder in line with the generated files.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use crate::error::Error;

/// Generated source, by path within the output folder.
#[derive(Debug, PartialEq, Eq)]
pub struct Output(pub BTreeMap<String, String>);

/// One way in which a folder differs from the [`Output`].
#[derive(Debug, PartialEq, Eq)]
pub enum Change {
    /// The file is missing or holds something else.
    Stale(String),
    /// The generator does not write this file.
    Orphaned(PathBuf),
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stale(path) => write!(f, "stale: {path}"),
            Self::Orphaned(path) => write!(f, "orphaned: {}", path.display()),
        }
    }
}

impl Output {
    /// Lists what [`write`](Self::write) would change.
    pub fn compare(&self, folder: &Path) -> Result<Vec<Change>, Error> {
        let is_current = |path: &str, text: &str| {
            fs::read_to_string(folder.join(path)).is_ok_and(|old| old.replace("\r\n", "\n") == text)
        };
        let stale = self.0.iter().filter(|(path, text)| !is_current(path, text));
        let mut changes: Vec<_> = stale.map(|(path, _)| Change::Stale(path.clone())).collect();
        let mut found = Vec::new();
        list(folder, Path::new(""), &mut found).map_err(|e| Error::new(e).in_file(folder))?;
        found.sort();
        found.retain(|file| !self.0.keys().any(|path| Path::new(path) == file));
        changes.extend(found.into_iter().map(Change::Orphaned));
        Ok(changes)
    }

    /// Writes the stale files and removes the orphaned ones.
    pub fn write(&self, folder: &Path) -> Result<Vec<Change>, Error> {
        let changes = self.compare(folder)?;
        for change in &changes {
            let result = match change {
                Change::Orphaned(path) => fs::remove_file(folder.join(path)),
                Change::Stale(path) => {
                    let file = folder.join(path);
                    fs::create_dir_all(file.parent().unwrap_or(folder))
                        .and_then(|()| fs::write(file, &self.0[path]))
                }
            };
            result.map_err(|e| Error::new(format!("{change}: {e}")).in_file(folder))?;
        }
        Ok(changes)
    }
}

fn list(root: &Path, within: &Path, found: &mut Vec<PathBuf>) -> io::Result<()> {
    let entries = match fs::read_dir(root.join(within)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        entries => entries?,
    };
    for entry in entries {
        let entry = entry?;
        let path = within.join(entry.file_name());
        if entry.file_type()?.is_dir() {
            list(root, &path, found)?;
        } else {
            found.push(path);
        }
    }
    Ok(())
}
