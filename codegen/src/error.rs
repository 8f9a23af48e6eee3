use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Why no code was generated: file, line and cause.
#[derive(Debug)]
pub struct Error {
    file: Option<PathBuf>,
    line: Option<usize>,
    cause: String,
}

impl Error {
    pub(crate) fn new(cause: impl fmt::Display) -> Self {
        Self { file: None, line: None, cause: cause.to_string() }
    }

    pub(crate) fn at(line: usize, cause: impl fmt::Display) -> Self {
        Self { line: Some(line), ..Self::new(cause) }
    }

    pub(crate) fn in_file(self, path: &Path) -> Self {
        Self { file: self.file.or(Some(path.to_owned())), ..self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, "{}:{line}: ", file.display())?,
            (Some(file), None) => write!(f, "{}: ", file.display())?,
            (None, Some(line)) => write!(f, "line {line}: ")?,
            (None, None) => {}
        }
        // The cause quotes the spec, which must not be able to drive a terminal.
        self.cause.chars().try_for_each(|c| match c.is_control() {
            true => write!(f, "{}", c.escape_default()),
            false => write!(f, "{c}"),
        })
    }
}

impl std::error::Error for Error {}

/// Where something is written. A spec that is held in memory has no file.
#[derive(Clone, Debug, Default)]
pub(crate) struct Place {
    pub file: Option<Arc<Path>>,
    pub line: usize,
}

impl Place {
    pub fn error(&self, cause: impl fmt::Display) -> Error {
        Error { file: self.file.as_deref().map(Path::to_owned), ..Error::at(self.line, cause) }
    }

    /// In words, for a message about the other place.
    pub fn seen_from(&self, other: &Self) -> String {
        match self.file.as_ref().filter(|_| self.file != other.file) {
            Some(file) => format!("in {}:{}", file.display(), self.line),
            None => format!("on line {}", self.line),
        }
    }
}
