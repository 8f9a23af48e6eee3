//! OpenTelemetry spans, and W3C trace context in the headers. Needs the `otel` feature.
//!
//! The spans are [`tracing`] spans: export them with the layer of `tracing-opentelemetry` 0.34
//! (`opentelemetry` 0.33). Workers, events and calls make their own. The two functions here are for
//! a plain publisher or consumer.

mod trace_context;

use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

use crate::Message;
use crate::protocol::ByteStr;

/// Starts the span of a publish, and puts its context in the message. Drop it once confirmed.
pub fn publish_span(exchange: &str, routing_key: &str, message: Message) -> (Message, Span) {
    outgoing(["publish", "send", "producer"], exchange, routing_key, message)
}

#[cfg(feature = "rpc")]
pub(crate) fn call_span(queue: &str, message: Message) -> (Message, Span) {
    outgoing(["call", "send", "client"], "", queue, message)
}

/// Starts the span for handling a message, as a child of the span that published it.
#[inline]
pub fn process_span(queue: &str, message: &Message) -> Span {
    let span = span(["process", "process", "consumer"], queue, &message.routing_key(), message);
    if !span.is_disabled()
        && let Some(parent) = trace_context::extract(&message.headers())
    {
        // It fails only if there is no OpenTelemetry layer.
        let _ = span.set_parent(parent);
    }
    span
}

fn outgoing(
    operation: [&str; 3],
    exchange: &str,
    routing_key: &str,
    message: Message,
) -> (Message, Span) {
    let destination = if exchange.is_empty() { "amq.default" } else { exchange };
    let span = span(operation, destination, &routing_key.into(), &message);
    (trace_context::inject(&span.context(), message), span)
}

#[inline]
fn span(
    [name, operation_type, kind]: [&str; 3],
    destination: &str,
    routing_key: &ByteStr<'_>,
    message: &Message,
) -> Span {
    tracing::info_span!(
        "amqp",
        otel.name = format!("{name} {destination}"),
        otel.kind = kind,
        otel.status_code = tracing::field::Empty,
        "error.type" = tracing::field::Empty,
        messaging.system = "rabbitmq",
        messaging.operation.name = name,
        "messaging.operation.type" = operation_type,
        messaging.destination.name = destination,
        messaging.rabbitmq.destination.routing_key = %routing_key,
        messaging.message.id = message.properties().message_id.map(tracing::field::display),
        messaging.message.conversation_id = message.properties().correlation_id.map(tracing::field::display),
        messaging.message.body.size = message.body().len() as i64,
    )
}
