use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::{Reply, StatusCode};
use crate::{Error, ErrorKind};

/// Why a call has no successful reply.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum RpcError {
    /// No queue took the call, or its queue had no consumer as the deadline neared. In the second case a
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
        /// The whole answer, with its headers and a body to [decode](Reply::decode).
        reply: Box<Reply>,
    },
    /// The link or channel went while the call was out, and its reply with it. It may have been
    /// carried out. A publish that makes the broker close the channel gives this to all that were out,
    /// since the broker does not say which it was.
    ConnectionLost(Error),
    /// The call is malformed or its body cannot be encoded. Nothing was sent.
    Invalid(String),
    /// The broker did not take the call.
    Refused(Error),
}

// It was both before it held a reply's codecs, which are never changed.
impl UnwindSafe for RpcError {}
impl RefUnwindSafe for RpcError {}

impl RpcError {
    /// For a span.
    pub(super) fn error_type(&self) -> String {
        match self {
            Self::NoResponder => "NoResponder".into(),
            Self::Timeout => "Timeout".into(),
            Self::Remote { status, .. } => status.to_string(),
            Self::Invalid(_) => "Invalid".into(),
            Self::ConnectionLost(cause) | Self::Refused(cause) => crate::context::error_type(cause),
        }
    }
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
            _ => Self::ConnectionLost(error),
        }
    }
}

impl fmt::Display for RpcError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoResponder => f.write_str("nothing serves the call's queue"),
            Self::Timeout => f.write_str("the call timed out"),
            Self::Remote { status, text, .. } => write!(f, "the server answered {status}: {text}"),
            Self::ConnectionLost(cause) => write!(f, "the call was cut off: {cause}"),
            Self::Invalid(cause) => write!(f, "invalid call: {cause}"),
            Self::Refused(cause) => write!(f, "the call was refused: {cause}"),
        }
    }
}

impl std::error::Error for RpcError {}
