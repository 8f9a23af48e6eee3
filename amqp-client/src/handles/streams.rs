//! Streams that only watch. They hold nothing open, and nothing waits for them.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll};

use amqp_protocol::OwnedCommand;
use futures_core::Stream;

use crate::engine::{ConnectionEvent, Receiver};
use crate::error::{Error, ErrorKind, Result};
use crate::message::Message;

/// A stream of [`ConnectionEvent`]s.
#[derive(Debug)]
pub struct ConnectionEvents(pub(super) Receiver<ConnectionEvent>);

impl ConnectionEvents {
    /// Waits for the next event.
    ///
    /// Cancel-safe: no event is lost if the future is dropped.
    pub async fn next(&mut self) -> Option<ConnectionEvent> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }
}

impl Stream for ConnectionEvents {
    type Item = ConnectionEvent;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.poll(cx).map(|next| {
            next.map(|event| event.unwrap_or_else(|count| ConnectionEvent::Missed { count }))
        })
    }
}

/// A stream of the mandatory messages that matched no queue. It ends with its channel.
///
/// It holds 1,024. If more come before it is read, it yields one [`Lagged`](ErrorKind::Lagged)
/// error with their number, and goes on.
#[derive(Debug)]
pub struct Returns(pub(super) Receiver<Message>);

impl Returns {
    /// Waits for the next returned message.
    ///
    /// Cancel-safe: no message is lost if the future is dropped.
    pub async fn next(&mut self) -> Option<Result<Message>> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }
}

impl Stream for Returns {
    type Item = Result<Message>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let lagged = |count| lagged(count, "returned messages");
        self.0.poll(cx).map(|next| next.map(|message| message.map_err(lagged)))
    }
}

/// A stream of the methods, added by an extension of the spec, that the broker sends unasked. It
/// lasts across reconnects, and ends with its channel or connection. Answer a request among them
/// with `send`.
///
/// The first stream also gets up to 16 that came before it. Each holds 1,024. For any others it
/// yields one [`Lagged`](ErrorKind::Lagged) error with their number, and goes on. So it does after
/// the error for content that is too large or cannot be read.
#[derive(Debug)]
pub struct Notices(pub(super) Receiver<Result<OwnedCommand>>);

impl Notices {
    /// Waits for the next method, with its content if it has any.
    ///
    /// Cancel-safe: none is lost if the future is dropped.
    pub async fn next(&mut self) -> Option<Result<OwnedCommand>> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }
}

impl Stream for Notices {
    type Item = Result<OwnedCommand>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.poll(cx).map(|next| next.map(|it| it.map_err(|count| lagged(count, "notices"))?))
    }
}

fn lagged(count: u64, what: &str) -> Error {
    Error::new(ErrorKind::Lagged, format!("{count} {what} were not read in time"))
}
