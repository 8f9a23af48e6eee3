use std::fmt;

use super::StatusCode;
use crate::{Error, ErrorKind};

/// Why a call has no successful reply.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum RpcError {
    /// The queue does not exist, or had no consumer as the deadline neared. In the second case a
    /// server may have begun the call before it went.
    NoResponder,
    /// The deadline passed. The server may still carry the call out.
    Timeout,
    /// The server answered with an error.
    #[non_exhaustive]
    Remote {
        /// Its status, 400 or above.
        status: StatusCode,
        /// Its explanation, with control characters escaped.
        text: String,
    },
    /// The link or channel went while the call was out, and its reply with it. It may have been
    /// carried out.
    ConnectionLost(Error),
    /// The call is malformed or its body cannot be encoded. Nothing was sent.
    Invalid(String),
    /// The broker did not take the call.
    Refused(Error),
}

impl From<Error> for RpcError {
    fn from(error: Error) -> Self {
        match error.kind() {
            ErrorKind::Returned => Self::NoResponder,
            ErrorKind::Timeout => Self::Timeout,
            ErrorKind::InvalidArgument | ErrorKind::LimitExceeded => {
                Self::Invalid(error.to_string())
            }
            ErrorKind::Nacked | ErrorKind::ChannelClosed => Self::Refused(error),
            ErrorKind::OutcomeUnknown if error.method().is_some() => Self::Refused(error),
            _ => Self::ConnectionLost(error),
        }
    }
}

impl fmt::Display for RpcError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoResponder => f.write_str("nothing serves the call's queue"),
            Self::Timeout => f.write_str("the call timed out"),
            Self::Remote { status, text } => write!(f, "the server answered {status}: {text}"),
            Self::ConnectionLost(cause) => write!(f, "the call was cut off: {cause}"),
            Self::Invalid(cause) => write!(f, "invalid call: {cause}"),
            Self::Refused(cause) => write!(f, "the call was refused: {cause}"),
        }
    }
}

impl std::error::Error for RpcError {}
