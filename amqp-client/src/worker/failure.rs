use std::fmt;
use std::time::Duration;

use crate::{BoxError, Message};

/// An error that a handler returns to decide what becomes of its message. Any other error counts
/// as [`Failed`](FailureKind::Failed).
///
/// ```
/// use amqp_client::BoxError;
/// use amqp_client::worker::{Failure, Request};
///
/// async fn handle(request: Request, _: ()) -> Result<(), BoxError> {
///     let amount: u32 = request.text()?.parse().map_err(Failure::reject)?;
///     Ok(())
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Failure {
    kind: FailureKind,
    text: String,
    #[cfg(feature = "rpc")]
    pub(super) status: Option<crate::rpc::StatusCode>,
}

/// Why a message was not handled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FailureKind {
    /// The handler or a layer returned an error. It is retried.
    Failed,
    /// The handler panicked. It is retried.
    Panicked,
    /// The handler rejected the message.
    Rejected,
    /// The body is not of the handler's type.
    Undecodable,
    /// No route matches.
    Unrouted,
    /// It is an event of a major version that has no handler.
    UnsupportedVersion,
    /// The broker did not take the message's copy or its reply.
    Broker,
}

impl Failure {
    /// Says that retrying is pointless: the message is parked at once, with this reason.
    pub fn reject(reason: impl fmt::Display) -> Self {
        Self::new(FailureKind::Rejected, reason)
    }

    /// Why the message was not handled.
    pub fn kind(&self) -> FailureKind {
        self.kind
    }

    pub(super) fn new(kind: FailureKind, text: impl fmt::Display) -> Self {
        Self {
            kind,
            text: text.to_string(),
            #[cfg(feature = "rpc")]
            status: None,
        }
    }

    /// Finds a `Failure` however many layers have wrapped it.
    pub(super) fn within(error: &BoxError) -> Self {
        let first: &(dyn std::error::Error + 'static) = &**error;
        let chain = || std::iter::successors(Some(first), |error| error.source()).take(16);
        chain().find_map(|error| error.downcast_ref().cloned()).unwrap_or_else(|| {
            Self::new(
                FailureKind::Failed,
                chain().map(ToString::to_string).collect::<Vec<_>>().join(": "),
            )
        })
    }

    pub(super) fn from_panic(payload: &(dyn std::any::Any + Send)) -> Self {
        let text = payload
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(payload.downcast_ref().copied());
        Self::new(
            FailureKind::Panicked,
            format!("the handler panicked: {}", text.unwrap_or("no message")),
        )
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl std::error::Error for Failure {}

/// What the worker does about a failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// It tries again after this long.
    RetryAfter(Duration),
    /// It moves the message to the parking queue.
    Park,
    /// It answers the call with an error.
    Answer,
    /// Nothing: the handler took the acker, or there is nobody to answer.
    None,
}

/// A failure, as the [error hook](super::Worker::on_error) sees it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Report<'a> {
    /// The queue that the message came from.
    pub queue: &'a str,
    /// The message.
    pub message: &'a Message,
    /// Which attempt failed, from 1.
    pub attempt: u32,
    /// How it failed.
    pub failure: &'a Failure,
    /// What happens next.
    pub action: Action,
}
