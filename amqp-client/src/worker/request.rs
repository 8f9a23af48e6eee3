use std::any::Any;
use std::fmt;
use std::ops::Deref;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::broker::Publishers;
use super::failure::Failure;
use super::membership::Membership;
use super::settings::Settings;
use super::wait::lock;
use crate::{Acker, BoxError, Message, Publisher, Result, context};

pub(crate) type Handling = Pin<Box<dyn Future<Output = Result<Response, BoxError>> + Send>>;
pub(crate) type Endpoint = Arc<dyn Fn(Request) -> Handling + Send + Sync>;
/// A payload that was decoded for its order key. The first clone of the request to ask gets it.
pub(super) type Decoded = Arc<Mutex<Option<Box<dyn Any + Send>>>>;

/// What a handler is given: the [`Message`], which it dereferences to, and its body as a `T`.
///
/// A retried message looks as it first did, with its original exchange and routing key, and
/// [is redelivered](Message::is_redelivered).
#[derive(Clone, Debug)]
pub struct Request<T = Raw> {
    /// The decoded body.
    pub payload: T,
    pub(crate) parts: Parts,
}

#[derive(Clone)]
pub(crate) struct Parts {
    pub message: Message,
    pub attempt: u32,
    /// The schedule has no retry left.
    pub is_last_attempt: bool,
    /// It may have crashed the process, so no other message runs.
    pub is_isolated: bool,
    pub scope: Arc<Scope>,
    pub extras: Option<Box<Extras>>,
}

/// What few requests have.
#[derive(Clone, Default)]
pub(crate) struct Extras {
    pub(super) take_acker: Option<Arc<dyn Fn() -> Option<Acker> + Send + Sync>>,
    pub(super) decoded: Option<Decoded>,
    pub(super) has_reached_handler: Option<Arc<AtomicBool>>,
    pub(super) membership: Option<Arc<Membership>>,
    /// What the layers that it has entered wrap, the innermost last.
    pub(super) wrapped: Vec<Endpoint>,
    /// The named parts of its route.
    #[cfg_attr(not(feature = "rpc"), allow(dead_code))]
    pub params: Vec<(String, String)>,
}

/// What the requests of one subscription share.
#[derive(Clone, Default)]
pub(crate) struct Scope {
    pub(super) queue: String,
    pub(super) output: Output,
    pub settings: Arc<Settings>,
}

#[derive(Clone, Default)]
pub(super) enum Output {
    Worker(Arc<Publishers>),
    Given(Publisher),
    #[default]
    None,
}

/// The payload of a request whose body is left as bytes.
#[derive(Clone, Copy, Debug)]
pub struct Raw;

/// What a body can be decoded as: [`Raw`], or with the `json` feature any type that is
/// `Deserialize`, or an `Encoded`.
pub trait Payload: sealed::Decode + Send + 'static {}

pub(super) mod sealed {
    use super::{Failure, Message, Settings};

    pub trait Decode: Sized {
        fn decode(message: &Message, settings: &Settings) -> Result<Self, Failure>;
    }
}

impl<T: sealed::Decode + Send + 'static> Payload for T {}

impl sealed::Decode for Raw {
    #[inline]
    fn decode(_: &Message, _: &Settings) -> Result<Self, Failure> {
        Ok(Self)
    }
}

impl<T> Request<T> {
    /// Which attempt this is, from 1. A redelivery after a crash or a lost link does not count as
    /// another: [`is_redelivered`](Message::is_redelivered) tells of that.
    pub fn attempt(&self) -> u32 {
        self.parts.attempt
    }

    /// The queue that the message came from. For a server-named queue, it is its first name.
    pub fn queue(&self) -> &str {
        &self.parts.scope.queue
    }

    /// Publishes a message that carries on this one's [correlation id](crate::context) and trace,
    /// and waits for its confirm. If the broker refuses it, no other handler's publish fails.
    ///
    /// Cancel-safe: the message is sent whole or not at all.
    pub fn publish(
        &self,
        exchange: &str,
        routing_key: &str,
        message: impl Into<Message>,
    ) -> impl Future<Output = Result<()>> {
        let (output, message) = (&self.parts.scope.output, message.into());
        async move {
            match output {
                Output::Worker(publishers) => {
                    publishers.publish(exchange, routing_key, message).await
                }
                Output::Given(publisher) => {
                    context::publish(publisher, exchange, routing_key, message).await
                }
                Output::None => Ok(()),
            }
        }
    }

    /// With [`Guarantee::Manual`](super::Guarantee::Manual), takes over the settling of the
    /// message. Otherwise, and the second time, it gives `None`.
    ///
    /// Settling works as if the handler had returned that outcome: `reject` parks the message, and
    /// `requeue` or a drop is a failed attempt. `release` puts it back untried. A shutdown waits for
    /// the acker as for a handler, and afterwards it is stale.
    pub fn take_acker(&self) -> Option<Acker> {
        self.parts.extras.as_ref()?.take_acker.as_ref()?()
    }

    /// The message, for a layer to change before the handler sees it. A retry keeps the original.
    pub fn message_mut(&mut self) -> &mut Message {
        self.parts.extras.iter_mut().for_each(|extras| extras.decoded = None);
        &mut self.parts.message
    }
}

/// For a handler's unit test, with no worker and no broker.
///
/// ```
/// use amqp_client::worker::{Failure, FailureKind, Raw, Request};
/// use amqp_client::BoxError;
///
/// async fn bill(order: Request, (): ()) -> Result<(), BoxError> {
///     order.text()?.parse::<u32>().map_err(Failure::reject)?;
///     Ok(())
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let error = bill(Request::new(Raw, "no number").with_attempt(2), ()).await.unwrap_err();
/// assert_eq!(Failure::of(error).kind(), FailureKind::Rejected);
/// # }
/// ```
impl<T> Request<T> {
    /// A first attempt. What the handler publishes goes nowhere, unless you
    /// [give it a publisher](Self::with_publisher).
    pub fn new(payload: T, message: impl Into<Message>) -> Self {
        let (message, scope, extras) = (message.into(), Arc::default(), None);
        let (is_last_attempt, is_isolated) = (false, false);
        let parts = Parts { message, attempt: 1, is_last_attempt, is_isolated, scope, extras };
        Self { payload, parts }
    }

    /// Sets what [`attempt`](Self::attempt) reports.
    #[must_use]
    pub fn with_attempt(mut self, attempt: u32) -> Self {
        self.parts.attempt = attempt;
        self
    }

    /// Sets what [`queue`](Self::queue) reports.
    #[must_use]
    pub fn with_queue(mut self, queue: &str) -> Self {
        Arc::make_mut(&mut self.parts.scope).queue = queue.to_owned();
        self
    }

    /// Sets where [`publish`](Self::publish) sends to, such as a channel of the test broker.
    #[must_use]
    pub fn with_publisher(mut self, publisher: Publisher) -> Self {
        Arc::make_mut(&mut self.parts.scope).output = Output::Given(publisher);
        self
    }

    /// Sets what [`take_acker`](Self::take_acker) gives.
    #[must_use]
    pub fn with_acker(mut self, acker: Acker) -> Self {
        let acker = Mutex::new(Some(acker));
        self.parts.extras().take_acker = Some(Arc::new(move || lock(&acker).take()));
        self
    }
}

impl Request {
    #[inline]
    pub(super) fn decoded<T: Payload>(self) -> Result<Request<T>, Failure> {
        let Self { parts, .. } = self;
        let kept = parts.extras.as_ref().and_then(|extras| {
            extras.has_reached_handler.iter().for_each(|it| it.store(true, Relaxed));
            lock(extras.decoded.as_ref()?).take()
        });
        let payload = match kept.and_then(|payload| payload.downcast().ok()) {
            Some(payload) => *payload,
            None => T::decode(&parts.message, &parts.scope.settings)?,
        };
        Ok(Request { payload, parts })
    }
}

impl Parts {
    pub fn extras(&mut self) -> &mut Extras {
        self.extras.get_or_insert_default()
    }
}

impl fmt::Debug for Parts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "attempt {} of {:?} from {:?}", self.attempt, self.message, self.scope.queue)
    }
}

impl<T> Deref for Request<T> {
    type Target = Message;

    #[inline]
    fn deref(&self) -> &Message {
        &self.parts.message
    }
}

/// What a handler returns: nothing, or a message that answers a call. `()` and [`Message`] convert.
///
/// If the request is no call, a message is dropped, and the [error hook](super::Worker::on_error)
/// hears of that.
#[derive(Clone, Debug, Default)]
pub struct Response(pub(crate) Option<Box<Message>>);

impl Response {
    /// The message, if there is one.
    pub fn message(&self) -> Option<&Message> {
        self.0.as_deref()
    }
}

impl From<()> for Response {
    #[inline]
    fn from((): ()) -> Self {
        Self(None)
    }
}

impl From<Message> for Response {
    fn from(message: Message) -> Self {
        Self(Some(Box::new(message)))
    }
}
