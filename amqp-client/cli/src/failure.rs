//! Why a command failed, and the exit code that says so.

use std::{fmt, io};

use amqp_client::rpc::RpcError;
use amqp_client::worker::WorkerError;
use amqp_client::{Error, ErrorKind, ReplyCode};

pub type Result<T = ()> = std::result::Result<T, Failure>;

/// Scripts depend on these numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Exit {
    /// The user's command, or the server of a call, failed.
    Handler = 1,
    Usage = 2,
    /// Trying again unchanged will not help.
    Refused = 3,
    /// Trying again later may.
    Outage = 4,
    Io = 5,
    Interrupted = 130,
    PipeClosed = 141,
}

#[derive(Debug)]
pub struct Failure {
    pub exit: Exit,
    pub message: String,
}

impl Failure {
    pub fn new(exit: Exit, message: impl fmt::Display) -> Self {
        Self { exit, message: message.to_string() }
    }

    pub fn usage(message: impl fmt::Display) -> Self {
        Self::new(Exit::Usage, message)
    }

    pub fn refused(message: impl fmt::Display) -> Self {
        Self::new(Exit::Refused, message)
    }

    pub fn io(context: impl fmt::Display, error: &io::Error) -> Self {
        use io::ErrorKind::{BrokenPipe, InvalidData, IsADirectory, NotFound};
        let exit = match error.kind() {
            BrokenPipe => Exit::PipeClosed,
            InvalidData | IsADirectory | NotFound => Exit::Usage,
            _ => Exit::Io,
        };
        Self::new(exit, format_args!("{context}: {error}"))
    }

    /// For work on a queue's messages: one that is too large to send is not the arguments' fault.
    pub fn of_queued_message(self) -> Self {
        if self.exit == Exit::Usage { Self::refused(self.message) } else { self }
    }

    /// Adds what the user should know or do next.
    pub fn then(self, advice: impl fmt::Display) -> Self {
        Self::new(self.exit, format_args!("{}. {advice}", self.message))
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        use ErrorKind::*;
        let is_node_down = error.broker_text().is_some_and(|text| text.contains(" is down"));
        let exit = match (error.kind(), error.code()) {
            (Config | InvalidArgument | LimitExceeded, _) => Exit::Usage,
            (_, Some(ReplyCode::CONNECTION_FORCED | ReplyCode::INTERNAL_ERROR)) => Exit::Outage,
            _ if is_at_limit(&error) => Exit::Outage,
            (_, Some(ReplyCode::NOT_FOUND)) if is_node_down => Exit::Outage,
            (Tls, _) if error.io_kind().is_some_and(|it| it != io::ErrorKind::InvalidData) => {
                Exit::Outage
            }
            (_, Some(_)) | (Tls | Authentication | Nacked | ConsumerCancelled | AckTimeout, _) => {
                Exit::Refused
            }
            _ => Exit::Outage,
        };
        Self::new(exit, error)
    }
}

/// Whether a vhost, a user or a node has as many connections or channels as it may.
pub fn is_at_limit(error: &Error) -> bool {
    error.code() == Some(ReplyCode::NOT_ALLOWED)
        && error.broker_text().is_some_and(|text| {
            ["connection limit", "maximum allowed"].iter().any(|words| text.contains(words))
        })
}

impl From<WorkerError> for Failure {
    fn from(error: WorkerError) -> Self {
        match error {
            WorkerError::Client(error) => error.into(),
            WorkerError::Invalid(cause) => Self::usage(cause),
            other => Self::new(Exit::Outage, other),
        }
    }
}

impl From<amqp_management::Error> for Failure {
    fn from(error: amqp_management::Error) -> Self {
        let exit = match error.kind() {
            // Not `Refused`, which from an audit says that it has found a loss.
            amqp_management::ErrorKind::Invalid | amqp_management::ErrorKind::Refused => {
                Exit::Usage
            }
            _ => Exit::Outage,
        };
        Self::new(exit, error)
    }
}

impl From<RpcError> for Failure {
    fn from(error: RpcError) -> Self {
        let exit = match &error {
            RpcError::Remote { .. } => Exit::Handler,
            RpcError::Invalid(_) => Exit::Usage,
            RpcError::Refused(cause) | RpcError::ConnectionLost(cause) => {
                Self::from(cause.clone()).exit
            }
            _ => Exit::Outage,
        };
        Self::new(exit, error)
    }
}
