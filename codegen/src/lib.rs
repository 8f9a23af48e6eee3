//! Turns an AMQP 0-9-1 XML spec into Rust, in three stages: `parse` (bytes to an element tree),
//! `model` (a resolved and validated [`Spec`]) and `emit` (source files).

mod diff;
mod emit;
mod error;
mod model;
mod needs;
mod output;
mod parse;

use std::path::Path;
use std::{fs, io};

pub use diff::{Difference, compare, diff};
pub use emit::emit;
pub use error::Error;
pub use model::Spec;
pub use output::{Change, Output};

/// The corrections and annotations that apply to every spec.
#[derive(Debug, Default)]
pub struct Overlay(Vec<model::Patch>);

impl Overlay {
    /// Reads `corrections.xml` and `annotations.xml` from a folder.
    pub fn load(folder: &Path) -> Result<Self, Error> {
        let mut patches = Vec::new();
        for name in ["corrections.xml", "annotations.xml"] {
            for entry in &parse::file(&folder.join(name))?.root.children {
                patches.push(model::Patch::read(entry)?);
            }
        }
        Ok(Self(patches))
    }

    /// Reads and validates the spec in a file.
    pub fn read_spec(&self, path: &Path) -> Result<Spec, Error> {
        self.resolve(parse::file(path)?, Vec::new())
    }

    /// As [`read_spec`](Self::read_spec), with each XML file of the folder `extensions` merged in,
    /// in the order of their names. The folder need not exist.
    pub fn read_extended_spec(&self, path: &Path, extensions: &Path) -> Result<Spec, Error> {
        let listed = match fs::read_dir(extensions) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
            entries => entries.and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect()),
        };
        let mut files = listed.map_err(|error| Error::new(error).in_file(extensions))?;
        // Editors and archivers leave hidden files beside the real ones.
        files.retain(|file| {
            file.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("xml"))
                && !file.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b".")
        });
        files.sort();
        let (mut document, mut notes) = (parse::file(path)?, Vec::new());
        for file in files {
            let extension = parse::file(&file)?;
            notes.extend(
                extension.warning.map(|warning| Error::new(warning).in_file(&file).to_string()),
            );
            model::extend(&mut document.root, extension.root)?;
        }
        self.resolve(document, notes)
    }

    /// Validates a spec held in memory.
    pub fn parse_spec(&self, bytes: &[u8]) -> Result<Spec, Error> {
        self.resolve(parse::document(bytes, None)?, Vec::new())
    }

    fn resolve(
        &self,
        mut document: parse::Document,
        mut notes: Vec<String>,
    ) -> Result<Spec, Error> {
        for patch in &self.0 {
            patch.apply(&mut document.root, &mut notes);
        }
        model::resolve(&document, notes)
    }
}
