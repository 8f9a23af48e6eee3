use std::fmt;

use crate::Error;

/// Why a worker did not start, did not go on, or did not stop cleanly.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum WorkerError {
    /// A subscription cannot work as it is set up, or there is none of that name.
    Invalid(String),
    /// The broker or the connection failed.
    Client(Error),
    /// The grace period ended, and handlers were stopped. Their messages are requeued.
    #[non_exhaustive]
    Interrupted {
        /// How many, with the ackers that handlers had taken and not settled, and the at-most-once
        /// messages that could not be parked.
        handlers: u64,
    },
    /// A subscription stopped by itself, since a layer can take no more requests or the runtime
    /// has shut down.
    Stopped(String),
    /// The [audit](super::Worker::audit) found that a message could be lost, or could not be made.
    Audit(String),
}

impl From<Error> for WorkerError {
    fn from(error: Error) -> Self {
        Self::Client(error)
    }
}

impl fmt::Display for WorkerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Invalid(cause) | Self::Stopped(cause) => f.write_str(cause),
            Self::Audit(cause) => write!(f, "the audit failed: {cause}"),
            Self::Client(error) => error.fmt(f),
            Self::Interrupted { handlers: count } => {
                write!(f, "{count} handlers were still running at the deadline")
            }
        }
    }
}

impl std::error::Error for WorkerError {}
