//! Our errors as those of the standard library.

extern crate std;

use std::io::{Error, ErrorKind};

use super::{DecodeError, DecodeErrorKind, EncodeError};

impl From<DecodeError> for Error {
    fn from(error: DecodeError) -> Self {
        match error.kind() {
            DecodeErrorKind::UnexpectedEnd => Self::new(ErrorKind::UnexpectedEof, error),
            _ => Self::new(ErrorKind::InvalidData, error),
        }
    }
}

impl From<EncodeError> for Error {
    fn from(error: EncodeError) -> Self {
        Self::new(ErrorKind::InvalidInput, error)
    }
}
