//! Turns an AMQP 0-9-1 XML spec into Rust, in three stages: `parse` (bytes to an element tree),
//! `model` (a resolved and validated [`Spec`]) and `emit` (source files).

mod diff;
mod emit;
mod error;
mod model;
mod output;
mod parse;

use std::path::Path;

pub use diff::diff;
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
            let path = folder.join(name);
            let document = parse::document(&parse::read(&path)?).map_err(|e| e.in_file(&path))?;
            for entry in &document.root.children {
                patches.push(model::Patch::read(entry).map_err(|e| e.in_file(&path))?);
            }
        }
        Ok(Self(patches))
    }

    /// Reads and validates the spec in a file.
    pub fn read_spec(&self, path: &Path) -> Result<Spec, Error> {
        self.parse_spec(&parse::read(path)?).map_err(|e| e.in_file(path))
    }

    /// Validates a spec held in memory.
    pub fn parse_spec(&self, bytes: &[u8]) -> Result<Spec, Error> {
        let mut document = parse::document(bytes)?;
        for patch in &self.0 {
            patch.apply(&mut document.root);
        }
        model::resolve(&document)
    }
}
