use std::fmt;

use amqp_client::ByteStr;

/// Why a broker or a file could not be read. It never holds a password.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    text: String,
}

/// What to do about an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An address, a file or a topology is wrong.
    Invalid,
    /// The API refused the login, or what answered is not that API.
    Refused,
    /// The API did not answer, or failed. Trying again later may help.
    Unreachable,
}

impl Error {
    /// The text can quote what a server or a file said, so its control characters are escaped.
    pub(crate) fn new(kind: ErrorKind, text: impl fmt::Display) -> Self {
        Self { kind, text: ByteStr::from(text.to_string()).to_string() }
    }

    pub(crate) fn invalid(text: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Invalid, text)
    }

    /// What to do about it.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl std::error::Error for Error {}
