//! A span's name and attributes, by OpenTelemetry's conventions for RabbitMQ.

use std::cell::LazyCell;

use opentelemetry::trace::TraceContextExt;
use tracing::Span;
use tracing::field::Empty;
use tracing_opentelemetry::OpenTelemetrySpanExt;

use super::propagation;
use crate::protocol::ByteStr;
use crate::{Host, Message};

const DEFAULT_EXCHANGE: &str = "amq.default";

#[derive(Clone, Copy)]
pub(crate) enum Operation {
    Publish,
    #[cfg_attr(not(feature = "rpc"), allow(dead_code))]
    Call,
    Process,
}

/// The exchange, the routing key, and for a consumer the queue.
type Destination<'a> = [ByteStr<'a>; 3];

pub(crate) fn outgoing(
    operation: Operation,
    exchange: &str,
    routing_key: &str,
    message: Message,
    server: impl FnOnce() -> Option<Host>,
) -> (Message, Span) {
    let span =
        start(operation, [exchange, routing_key, ""].map(Into::into), &message, None, server);
    (propagation::inject(&span.context(), message), span)
}

#[inline]
pub(crate) fn incoming(
    queue: &str,
    message: &Message,
    delivery_tag: Option<u64>,
    server: impl FnOnce() -> Option<Host>,
) -> Span {
    let destination = [message.exchange(), message.routing_key(), queue.into()];
    let span = start(Operation::Process, destination, message, delivery_tag, server);
    if !span.is_disabled()
        && let Some(parent) = propagation::extract(&message.headers())
    {
        span.add_link(parent.span().span_context().clone());
        // It fails only if there is no OpenTelemetry layer.
        let _ = span.set_parent(parent);
    }
    span
}

/// Nothing is worked out unless the span is enabled.
#[inline]
fn start(
    operation: Operation,
    destination: Destination<'_>,
    message: &Message,
    delivery_tag: Option<u64>,
    server: impl FnOnce() -> Option<Host>,
) -> Span {
    let [name, operation_type, kind] = match operation {
        Operation::Publish => ["publish", "send", "producer"],
        Operation::Call => ["call", "send", "client"],
        Operation::Process => ["process", "process", "consumer"],
    };
    let (properties, server) = (LazyCell::new(|| message.properties()), LazyCell::new(server));
    let [_, routing_key, _] = &destination;
    tracing::info_span!(
        "amqp",
        otel.name = span_name(name, &destination),
        otel.kind = kind,
        otel.status_code = Empty,
        "error.type" = Empty,
        server.address = server.as_ref().map(Host::name),
        server.port = server.as_ref().map(|host| i64::from(host.port())),
        messaging.system = "rabbitmq",
        messaging.operation.name = name,
        "messaging.operation.type" = operation_type,
        messaging.destination.name =
            join(&destination, |_| true).unwrap_or(DEFAULT_EXCHANGE.into()),
        messaging.destination.anonymous = destination.iter().any(is_server_named).then_some(true),
        messaging.rabbitmq.destination.routing_key =
            (!routing_key.is_empty()).then(|| display(routing_key)),
        messaging.rabbitmq.message.delivery_tag = delivery_tag.map(|tag| tag as i64),
        messaging.message.id = properties.message_id.as_ref().map(display),
        messaging.message.conversation_id = properties.correlation_id.as_ref().map(display),
        messaging.message.body.size = message.body().len() as i64,
    )
}

/// A name that the broker made up is left out: it is new each time, and backends index spans by name.
fn span_name(operation: &str, destination: &Destination<'_>) -> String {
    match join(destination, |part| !is_server_named(part)) {
        Some(shown) => format!("{operation} {shown}"),
        None if destination.iter().any(is_server_named) => operation.into(),
        None => format!("{operation} {DEFAULT_EXCHANGE}"),
    }
}

/// The parts that are not empty, with colons between. A queue that is also the key stands once.
fn join(
    [exchange, key, queue]: &Destination<'_>,
    is_wanted: impl Fn(&ByteStr<'_>) -> bool,
) -> Option<String> {
    let parts = [exchange, key].into_iter().chain((queue != key).then_some(queue));
    let parts: Vec<_> =
        parts.filter(|part| !part.is_empty() && is_wanted(part)).map(ToString::to_string).collect();
    (!parts.is_empty()).then(|| parts.join(":"))
}

fn is_server_named(name: &ByteStr<'_>) -> bool {
    name.starts_with(b"amq.gen-") || name.starts_with(b"amq.rabbitmq.reply-to")
}
