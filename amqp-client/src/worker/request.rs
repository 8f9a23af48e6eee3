use std::ops::Deref;
use std::sync::Arc;

use super::handover::Handover;
use crate::{Acker, Message, Publisher, Result, context};

/// What the requests of one subscription share.
#[derive(Debug)]
pub(super) struct Surroundings {
    pub publisher: Publisher,
    #[cfg(feature = "json")]
    pub codecs: crate::json::Codecs,
}

/// What a handler is given: the [`Message`], which it dereferences to, and its body as a `T`.
///
/// A retried message looks as it first did, with its original exchange and routing key.
#[derive(Debug)]
pub struct Request<T = Raw> {
    /// The decoded body.
    pub payload: T,
    pub(super) parts: Parts,
}

#[derive(Debug)]
pub(super) struct Parts {
    pub message: Message,
    pub attempt: u32,
    pub acker: Option<Handover>,
    pub surroundings: Arc<Surroundings>,
    #[cfg(feature = "rpc")]
    pub params: Vec<(String, String)>,
}

/// The payload of a request whose body is left as bytes.
#[derive(Clone, Copy, Debug)]
pub struct Raw;

/// What a body can be decoded as: [`Raw`], or with the `json` feature any type that is
/// `Deserialize`.
pub trait Payload: sealed::Decode + Send + 'static {}

pub(super) mod sealed {
    use super::super::{Failure, Request};

    pub trait Decode: Sized {
        fn decode(request: &Request) -> Result<Self, Failure>;
    }
}

impl<T: sealed::Decode + Send + 'static> Payload for T {}

impl sealed::Decode for Raw {
    #[inline]
    fn decode(_: &Request) -> Result<Self, super::Failure> {
        Ok(Self)
    }
}

impl<T> Request<T> {
    /// Which attempt this is, from 1. A redelivery after a crash does not count as another.
    pub fn attempt(&self) -> u32 {
        self.parts.attempt
    }

    /// Publishes a message that carries on this one's [correlation id](crate::context) and trace,
    /// and waits for its confirm.
    ///
    /// Cancel-safe: the message is sent whole or not at all.
    pub fn publish(
        &self,
        exchange: &str,
        routing_key: &str,
        message: impl Into<Message>,
    ) -> impl Future<Output = Result<()>> {
        context::publish(&self.parts.surroundings.publisher, exchange, routing_key, message.into())
    }

    /// With [`Guarantee::Manual`](super::Guarantee::Manual), takes over the settling of the
    /// message. Otherwise, and the second time, it gives `None`.
    ///
    /// If the handler fails having dropped or requeued the acker, the message is retried as usual.
    pub fn take_acker(&self) -> Option<Acker> {
        self.parts.acker.as_ref()?.take()
    }

    /// The message, for a layer to change before the handler sees it. A retry keeps the original.
    pub fn message_mut(&mut self) -> &mut Message {
        &mut self.parts.message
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
#[derive(Clone, Debug, Default)]
pub struct Response(
    #[cfg_attr(not(feature = "rpc"), allow(dead_code))] pub(super) Option<Box<Message>>,
);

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
