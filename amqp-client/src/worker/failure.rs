use std::error::Error;
use std::fmt;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use crate::BoxError;

/// How many causes of an error are read, since a chain can be a loop.
const MAX_CAUSES: usize = 64;

/// An error that a handler returns to decide what becomes of its message. It counts wherever it is
/// in an error's chain. Any other error counts as [`Failed`](FailureKind::Failed).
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
pub struct Failure(pub(crate) Box<Verdict>);

/// It is the failure's `source`. Wrappers such as `anyhow` hide the type of the error that they
/// hold, but pass its source on.
#[derive(Clone, Debug)]
pub(crate) struct Verdict {
    kind: FailureKind,
    text: String,
    pub(super) delay: Option<Duration>,
    pub(super) is_in_place: bool,
    /// No worker will ever have a route for the message.
    pub(super) is_final: bool,
    /// What a caller is to be told.
    #[cfg_attr(not(feature = "rpc"), allow(dead_code))]
    pub status: Option<u16>,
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
    /// No route matches. It is retried, since another version of the worker may have one.
    Unrouted,
    /// It is an event of a major version that has no handler. It is retried too.
    UnsupportedVersion,
    /// The broker did not take the message's copy or its reply, or the connection has ended.
    Broker,
    /// The process died again and again while it handled this message alone.
    Crashed,
    /// A layer shed the message. That is no attempt.
    Overloaded,
    /// A layer's `poll_ready` failed, so it can take no more requests.
    LayerFailed,
    /// It is a call whose caller has left, or will have before the answer.
    Expired,
    /// The handler was stopped at the end of the grace period.
    Interrupted,
    /// The handler succeeded, and returned a message that nobody waits for.
    UnwantedResponse,
    /// Routes on several exchanges could be meant. It is retried as an unrouted one is.
    Ambiguous,
}

impl Failure {
    /// Says that retrying is pointless: the message is parked at once, with this reason.
    pub fn reject(reason: impl fmt::Display) -> Self {
        Self::new(FailureKind::Rejected, reason)
    }

    /// Has the message retried on the schedule, as any other error does. Go on with
    /// [`after`](Self::after) or [`in_place`](Self::in_place).
    pub fn retry(reason: impl fmt::Display) -> Self {
        Self::new(FailureKind::Failed, reason)
    }

    /// Picks the retry's delay from the schedule: the shortest that is at least `delay`, or else
    /// the longest. The schedule still says how many retries there are.
    #[must_use]
    pub fn after(mut self, delay: Duration) -> Self {
        self.0.delay = Some(delay);
        self
    }

    /// Has the retry wait in this process instead of the broker, so that no later message with its
    /// [key](super::Subscription::order_by) goes ahead. It takes up a handler's place meanwhile.
    #[must_use]
    pub fn in_place(mut self) -> Self {
        self.0.is_in_place = true;
        self
    }

    /// Why the message was not handled.
    pub fn kind(&self) -> FailureKind {
        self.0.kind
    }

    /// What a worker makes of a handler's error: the `Failure` in its chain, or else a
    /// [`Failed`](FailureKind::Failed) with the text of the whole chain.
    pub fn of(error: impl Into<BoxError>) -> Self {
        let error = error.into();
        let first: &(dyn Error + 'static) = &*error;
        let chain = || std::iter::successors(Some(first), |&error| error.source()).take(MAX_CAUSES);
        match chain().find_map(|error| error.downcast_ref::<Verdict>()) {
            Some(verdict) => Self(Box::new(verdict.clone())),
            None if is_shed(first) => Self::new(FailureKind::Overloaded, first),
            None => Self::retry(chain().map(ToString::to_string).collect::<Vec<_>>().join(": ")),
        }
    }

    pub(crate) fn new(kind: FailureKind, text: impl fmt::Display) -> Self {
        let text = text.to_string();
        Self(Box::new(Verdict {
            kind,
            text,
            delay: None,
            is_in_place: false,
            is_final: false,
            status: None,
        }))
    }
}

/// It goes by the words, which are the same in every version of tower, as the type is not.
pub(super) fn is_shed(error: &dyn Error) -> bool {
    error.to_string() == "service overloaded"
}

/// A panic anywhere in `work` is a failure of its message alone.
#[inline]
pub(super) async fn catching<T>(
    work: impl Future<Output = Result<T, BoxError>>,
) -> Result<T, Failure> {
    let mut work = pin!(work);
    poll_fn(|cx| {
        let poll = || work.as_mut().poll(cx).map_err(Failure::of);
        catch_unwind(AssertUnwindSafe(poll)).unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref().copied()).unwrap_or("no message");
            let text = format!("the handler panicked: {text}");
            Poll::Ready(Err(Failure::new(FailureKind::Panicked, text)))
        })
    })
    .await
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.text)
    }
}

impl Error for Failure {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(&*self.0)
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a worker's failure of the kind {:?}", self.kind)
    }
}

impl Error for Verdict {}
