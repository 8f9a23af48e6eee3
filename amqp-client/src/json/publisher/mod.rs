//! Events on their way out.

mod batch;
mod error;

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};
use std::time::SystemTime;

use tower_layer::Layer;
use tower_service::Service;

use super::event::{Event, VERSION_HEADER, routing_key};
use super::{CodecError, Codecs, Encodable};
use crate::{BoxError, Message, Publisher, context};
pub use error::{BatchError, EventError};

type Sending = Pin<Box<dyn Future<Output = Result<(), EventError>> + Send>>;

/// Publishes events to one exchange. Clones share the channel.
///
/// It is a tower [`Service`] that takes an [`Outgoing`].
#[derive(Clone)]
#[must_use]
pub struct EventPublisher {
    publisher: Publisher,
    exchange: String,
    app_id: String,
    codecs: Codecs,
    layered: Option<Arc<dyn Fn(Outgoing) -> Sending + Send + Sync>>,
}

/// An event as a message, with where it goes. You or a layer can change any of it before it is sent.
#[derive(Clone, Debug)]
#[must_use = "the event is not published until it is sent"]
pub struct Outgoing {
    /// The publisher's exchange, at first.
    pub exchange: String,
    /// The event's name, at first. A worker's queue gets an event with another key only if it is
    /// bound for that key too.
    pub routing_key: String,
    /// The body and the properties.
    pub message: Message,
    member: Option<Arc<batch::Member>>,
}

impl Outgoing {
    /// Changes the message with its setters.
    pub fn edit(mut self, change: impl FnOnce(Message) -> Message) -> Self {
        self.message = change(self.message);
        self
    }
}

impl EventPublisher {
    /// Publishes to `exchange`, which must exist, in the name of the application `app_id`.
    pub fn new(publisher: Publisher, exchange: &str, app_id: &str) -> Self {
        let (exchange, app_id) = (exchange.to_owned(), app_id.to_owned());
        Self { publisher, exchange, app_id, codecs: Codecs::new(), layered: None }
    }

    /// Sets the body format. The default is JSON.
    pub fn codecs(mut self, codecs: Codecs) -> Self {
        self.codecs = codecs;
        self
    }

    /// Wraps the sending of each event, and the layers added so far, in a tower layer. Each event
    /// gets a clone of the layered service.
    pub fn layer<L>(mut self, layer: L) -> Self
    where
        L: Layer<Self>,
        L::Service: Service<Outgoing, Response = (), Error: Into<BoxError>, Future: Send>
            + Clone
            + Send
            + 'static,
    {
        let service = Mutex::new(layer.layer(self.clone()));
        self.layered = Some(Arc::new(move |event| {
            let mut service = service.lock().unwrap_or_else(PoisonError::into_inner).clone();
            let own = |error: <L::Service as Service<Outgoing>>::Error| {
                EventError::of_layers(error.into())
            };
            Box::pin(async move {
                poll_fn(|cx| service.poll_ready(cx)).await.map_err(own)?;
                service.call(event).await.map_err(own)
            })
        }));
        self
    }

    /// Publishes a persistent event, and waits for its confirm. An event that nobody subscribes to
    /// is no error. It is [`prepare`](Self::prepare) and [`send`](Self::send) in one.
    ///
    /// Cancel-safe: the event is sent whole or not at all.
    pub async fn publish<E: Event + Encodable>(&self, event: &E) -> Result<(), EventError> {
        self.send(self.prepare(event).map_err(EventError::Codec)?).await
    }

    /// Makes an event's message, and sends nothing.
    ///
    /// It is persistent, and carries its type, version, a fresh message id, the time, the app id and
    /// the current [correlation id](crate::context).
    pub fn prepare<E: Event + Encodable>(&self, event: &E) -> Result<Outgoing, CodecError> {
        let message = (context::propagate(self.codecs.encode(event)?))
            .persistent()
            .message_type(E::NAME)
            .message_id(uuid::Uuid::new_v4().to_string())
            .timestamp(SystemTime::now())
            .app_id(&self.app_id)
            .header(VERSION_HEADER, E::VERSION.to_string());
        let (exchange, routing_key) = (self.exchange.clone(), routing_key(E::NAME));
        Ok(Outgoing { exchange, routing_key, message, member: None })
    }

    /// Publishes a prepared event through the layers, and waits for its confirm.
    ///
    /// Cancel-safe: the event is sent whole or not at all.
    pub async fn send(&self, event: Outgoing) -> Result<(), EventError> {
        if let Some(layered) = &self.layered {
            return layered(event).await;
        }
        let Outgoing { exchange, routing_key, message, member } = event;
        let mut this_try = batch::Try::begin(member.as_deref()).await?;
        match context::send(&self.publisher, &exchange, &routing_key, message).await {
            Ok(confirm) => {
                this_try.turn = None;
                this_try.end(confirm.await)
            }
            Err(error) => this_try.end(Err(error)),
        }
    }
}

impl Service<Outgoing> for EventPublisher {
    type Response = ();
    type Error = EventError;
    type Future = Sending;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), EventError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, event: Outgoing) -> Sending {
        let events = self.clone();
        Box::pin(async move { events.send(event).await })
    }
}

impl fmt::Debug for EventPublisher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventPublisher")
            .field("publisher", &self.publisher)
            .field("exchange", &self.exchange)
            .field("app_id", &self.app_id)
            .finish_non_exhaustive()
    }
}
