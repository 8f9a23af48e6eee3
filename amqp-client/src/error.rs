use std::convert::Infallible;
use std::sync::Arc;
use std::{fmt, io};

use amqp_protocol::{ByteStr, EncodeError, MethodId, ReplyCode};

use crate::message::Message;

/// The result of most calls.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Any error, as the callbacks that you write may return it.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// What went wrong, in a form to match on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The URL, a setting or a certificate file is wrong.
    Config,
    /// An argument was refused before anything was sent. The channel is unharmed.
    InvalidArgument,
    /// No host could be reached, or the peer hung up during the handshake.
    Connect,
    /// The TLS handshake failed.
    Tls,
    /// The broker refused the login, or no credentials could be had.
    Authentication,
    /// A deadline passed.
    Timeout,
    /// The peer broke the protocol, or does not speak it.
    Protocol,
    /// A limit was reached, such as the number of channels or the size of a message.
    LimitExceeded,
    /// The socket failed or the broker went silent.
    ConnectionLost,
    /// The broker closed the connection. [`Error::code`] says why.
    ConnectionClosed,
    /// The broker closed the channel. [`Error::code`] says why.
    ChannelClosed,
    /// This program closed the channel or the connection.
    Closed,
    /// The broker cancelled the consumer, usually because its queue was deleted.
    ConsumerCancelled,
    /// A delivery stayed unsettled past the broker's consumer timeout, so it closed the channel or
    /// cancelled the consumer.
    AckTimeout,
    /// The broker did not take responsibility for the message.
    Nacked,
    /// A mandatory message matched no queue. [`Error::returned`] has it.
    Returned,
    /// The message or commit may or may not have taken effect. Repeating it may duplicate it.
    OutcomeUnknown,
    /// The transaction was interrupted, and none of it took effect.
    TransactionAborted,
    /// A stream of returns was not read in time, and missed some.
    Lagged,
}

/// How many publishes failed, in each way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unconfirmed {
    /// Refused by the broker.
    pub nacked: u64,
    /// Mandatory, and matched no queue.
    pub returned: u64,
    /// Never answered.
    pub unknown: u64,
}

/// The error of every call. It is cheap to clone, and its message is one line with the whole cause.
#[derive(Clone)]
pub struct Error(Arc<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    message: String,
    broker: Option<(ReplyCode, String)>,
    method: Option<MethodId>,
    io: Option<io::ErrorKind>,
    returned: Option<Message>,
    unconfirmed: Option<Unconfirmed>,
    failures: Vec<(usize, Error)>,
}

impl Error {
    /// The kind of failure.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The broker's reply code, if the broker gave the reason.
    pub fn code(&self) -> Option<ReplyCode> {
        self.0.broker.as_ref().map(|(code, _)| *code)
    }

    /// The broker's own words, with control characters escaped.
    pub fn broker_text(&self) -> Option<&str> {
        self.0.broker.as_ref().map(|(_, text)| text.as_str())
    }

    /// The method that the broker blamed.
    pub fn method(&self) -> Option<MethodId> {
        self.0.method
    }

    /// The kind of the I/O error behind this one.
    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        self.0.io
    }

    /// The message that came back, for [`ErrorKind::Returned`].
    pub fn returned(&self) -> Option<&Message> {
        self.0.returned.as_ref()
    }

    /// The counts behind a failed [`wait_for_confirms`](crate::Channel::wait_for_confirms).
    pub fn unconfirmed(&self) -> Option<Unconfirmed> {
        self.0.unconfirmed
    }

    /// The messages of a [`publish_batch`](crate::Channel::publish_batch) that failed, each by its
    /// place in the batch and with its own error. For any other call there are none.
    pub fn failures(&self) -> &[(usize, Error)] {
        &self.0.failures
    }

    /// An error of your own making, for a test or an adapter.
    #[cold]
    pub fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        let message = message.to_string();
        let (broker, method, io, returned, unconfirmed, failures) = Default::default();
        Self(Arc::new(Details {
            kind,
            message,
            broker,
            method,
            io,
            returned,
            unconfirmed,
            failures,
        }))
    }

    pub(crate) fn invalid(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::InvalidArgument, message)
    }

    pub(crate) fn config(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Config, message)
    }

    pub(crate) fn protocol(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Protocol, format!("protocol error: {message}"))
    }

    pub(crate) fn io(kind: ErrorKind, context: impl fmt::Display, error: &io::Error) -> Self {
        Self::new(kind, format!("{context}: {error}")).edit(|e| e.io = Some(error.kind()))
    }

    /// A `connection.close` or `channel.close` from the broker.
    pub(crate) fn broker(
        kind: ErrorKind,
        code: ReplyCode,
        text: &ByteStr<'_>,
        method: MethodId,
    ) -> Self {
        let what = if kind == ErrorKind::ConnectionClosed { "connection" } else { "channel" };
        let method = (method.class != 0).then_some(method);
        let on = method.map(|method| format!(" on {method}")).unwrap_or_default();
        let error = Self::new(kind, format!("the broker closed the {what}{on}: {} {text}", code.0));
        error.edit(|e| (e.broker, e.method) = (Some((code, text.to_string())), method))
    }

    pub(crate) fn unroutable(code: ReplyCode, text: &ByteStr<'_>, message: Message) -> Self {
        let (exchange, key) = (message.exchange(), message.routing_key());
        let summary = format!(
            "the message was returned: {} {text} for key {key:?} on exchange {exchange:?}",
            code.0
        );
        Self::new(ErrorKind::Returned, summary)
            .edit(|e| (e.broker, e.returned) = (Some((code, text.to_string())), Some(message)))
    }

    /// The consequence of this error for something else. The broker's details carry over.
    pub(crate) fn causing(&self, kind: ErrorKind, what: impl fmt::Display) -> Self {
        self.clone().edit(|e| (e.kind, e.message) = (kind, format!("{what}: {}", e.message)))
    }

    pub(crate) fn leaving_unknown(&self, what: &str) -> Self {
        self.causing(ErrorKind::OutcomeUnknown, format!("the outcome of {what} is unknown"))
    }

    pub(crate) fn hint(self, kind: ErrorKind, hint: impl fmt::Display) -> Self {
        self.edit(|e| (e.kind, e.message) = (kind, format!("{} ({hint})", e.message)))
    }

    /// This error as the first of several.
    pub(crate) fn counting(&self, counts: Unconfirmed) -> Self {
        let Unconfirmed { nacked, returned, unknown } = counts;
        let summary =
            format!("{nacked} nacked, {returned} returned and {unknown} unknown; the first");
        self.causing(self.kind(), summary).edit(|e| e.unconfirmed = Some(counts))
    }

    pub(crate) fn of_batch(size: usize, failures: Vec<(usize, Error)>) -> Option<Self> {
        let (_, first) = failures.first()?;
        let summary = format!("{} of {size} messages failed; the first", failures.len());
        Some(first.causing(first.kind(), summary).edit(|e| e.failures = failures))
    }

    fn edit(mut self, change: impl FnOnce(&mut Details)) -> Self {
        change(Arc::make_mut(&mut self.0));
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.0.kind, self.0.message)
    }
}

impl std::error::Error for Error {}

impl From<EncodeError> for Error {
    fn from(error: EncodeError) -> Self {
        Self::invalid(error)
    }
}

impl From<Infallible> for Error {
    fn from(never: Infallible) -> Self {
        match never {}
    }
}
