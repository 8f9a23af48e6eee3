use alloc::string::{String, ToString};
use core::fmt;

use crate::values::ByteStr;

/// Why a value could not be turned into a table, or read from one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConvertError {
    /// The keys that lead to the value, the outermost first.
    path: String,
    cause: String,
}

impl ConvertError {
    pub(super) fn new(cause: impl fmt::Display) -> Self {
        Self { path: String::new(), cause: cause.to_string() }
    }

    pub(super) fn within(mut self, key: &[u8]) -> Self {
        let dot = if self.path.is_empty() { "" } else { "." };
        self.path = alloc::format!("{}{dot}{}", ByteStr::from(key), self.path);
        self
    }
}

impl fmt::Display for ConvertError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let colon = if self.path.is_empty() { "" } else { ": " };
        // The cause can quote the table.
        write!(f, "{}{colon}{}", self.path, ByteStr::from(&self.cause))
    }
}

impl core::error::Error for ConvertError {}

impl serde::ser::Error for ConvertError {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self::new(cause)
    }
}

impl serde::de::Error for ConvertError {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self::new(cause)
    }
}
