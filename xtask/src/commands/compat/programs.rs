//! Finds a release's examples, tests and doc snippets.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::snippets;

const CRATES: [&str; 3] = ["amqp-client", "amqp-protocol", "codegen"];

#[derive(Clone)]
pub struct Program {
    pub name: String,
    /// Cargo's word for the target: `example` or `test`.
    pub kind: &'static str,
    pub path: PathBuf,
}

/// Each snippet is written to a file of its own in `snippet_folder`.
pub fn of(source: &Path, snippet_folder: &Path) -> Result<Vec<Program>> {
    let name_of = |path: &Path| {
        let relative = path.strip_prefix(source).unwrap_or(path).with_extension("");
        relative.to_string_lossy().replace(['/', '\\'], "-")
    };
    let mut programs = Vec::new();
    let mut documents = vec![source.join("README.md"), source.join("docs")];
    for folder in CRATES.map(|name| source.join(name)) {
        documents.extend([folder.join("README.md"), folder.join("src")]);
        for kind in ["example", "test"] {
            for entry in entries(&folder.join(format!("{kind}s"))) {
                let path = if entry.is_dir() { entry.join("main.rs") } else { entry.clone() };
                if path.is_file() && path.extension().is_some_and(|ending| ending == "rs") {
                    programs.push(Program { name: name_of(&entry), kind, path });
                }
            }
        }
    }

    fs::create_dir_all(snippet_folder)?;
    while let Some(document) = documents.pop() {
        documents.extend(entries(&document));
        let Ok(text) = fs::read_to_string(&document) else { continue };
        let is_rust = document.extension().is_some_and(|ending| ending == "rs");
        let markdown = if is_rust { snippets::doc_comments(&text) } else { text };
        for snippet in snippets::within(&markdown) {
            let name = format!("{}-line-{}", name_of(&document), snippet.line);
            let path = snippet_folder.join(format!("{name}.rs"));
            super::project::write_if_changed(&path, &snippet.program)?;
            programs.push(Program { name, kind: "test", path });
        }
    }
    Ok(programs)
}

/// Sorted, and none for what is not a folder.
fn entries(folder: &Path) -> Vec<PathBuf> {
    let listed = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut paths: Vec<_> = listed.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}
