//! The correlation id of the work in progress. Needs the `worker`, `json` or `delay` feature.
//!
//! A worker runs each handler in the [`scope`] of its message's id. Events, calls and
//! `Request::publish` pick it up by themselves; use [`propagate`] with a publisher of your own.

use std::fmt::Display;

use tracing::field::display;
use tracing::{Instrument, Span};

use crate::protocol::ByteStr;
use crate::{Error, Message, Publisher, ReplyCode, Result};

/// Carries the id when the `correlation_id` property is taken, as it is in a call.
#[cfg(feature = "worker")]
pub(crate) const HEADER: &str = "x-correlation-id";

tokio::task_local! {
    static CURRENT: ByteStr<'static>;
}

/// The current correlation id, if there is one.
pub fn correlation_id() -> Option<ByteStr<'static>> {
    CURRENT.try_with(ByteStr::clone).ok()
}

/// Runs `work` with a correlation id, which its log lines show too. A task that it spawns does not
/// inherit the id: wrap that in a scope of its own.
///
/// Cancel-safe if `work` is.
pub async fn scope<T>(id: impl Into<ByteStr<'static>>, work: impl Future<Output = T>) -> T {
    let id = id.into();
    // The highest level, so that the id is there whichever lines are logged.
    let span = tracing::error_span!("message", correlation_id = %id);
    CURRENT.scope(id, work.instrument(span)).await
}

/// Gives a message the current correlation id, unless it has one.
pub fn propagate(message: Message) -> Message {
    match correlation_id() {
        Some(id) if message.properties().correlation_id.is_none() && id.len() <= 255 => {
            message.correlation_id(id)
        }
        _ => message,
    }
}

/// Publishes as part of the current work, and waits for the confirm.
#[cfg(any(feature = "delay", feature = "worker"))]
pub(crate) async fn publish(
    publisher: &Publisher,
    exchange: &str,
    key: &str,
    message: Message,
) -> Result<()> {
    send(publisher, exchange, key, message).await?.await
}

/// As `publish`, and returns the wait for the confirm.
pub(crate) async fn send(
    publisher: &Publisher,
    exchange: &str,
    key: &str,
    message: Message,
) -> Result<impl Future<Output = Result<()>> + use<>> {
    let message = propagate(message);
    #[cfg(feature = "otel")]
    let (message, span) = crate::otel::publish_span_on(publisher, exchange, key, message);
    #[cfg(not(feature = "otel"))]
    let span = Span::none();
    let sent = publisher.publish(exchange, key, message).instrument(span.clone()).await;
    let receipt = sent.inspect_err(|error| mark_failed(&span, error_type(error)))?;
    Ok(async move { receipt.await.inspect_err(|error| mark_failed(&span, error_type(error))) })
}

pub(crate) fn mark_failed(span: &Span, error_type: impl Display) {
    span.record("otel.status_code", "error").record("error.type", display(error_type));
}

/// The broker's reply code says more than the kind, which for most refusals is `OutcomeUnknown`.
pub(crate) fn error_type(error: &Error) -> String {
    let name = error.code().and_then(ReplyCode::name);
    name.map_or_else(|| format!("{:?}", error.kind()), str::to_owned)
}
