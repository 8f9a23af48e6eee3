//! OpenTelemetry spans, and W3C trace context and baggage in the headers. Needs the `otel` feature.
//!
//! The spans are [`tracing`] spans: export them with the layer of `tracing-opentelemetry` 0.34
//! (`opentelemetry` 0.33). Workers, events and calls make their own. The functions here are for a
//! plain publisher or consumer.

mod propagation;
mod span;

use tracing::Span;

use crate::{Channel, Delivery, Message};
pub(crate) use span::{Operation, incoming, outgoing};

/// Starts the span of a publish on `channel`, and puts its context in the message. Drop it once the
/// message is confirmed.
pub fn publish_span_on<M>(
    channel: &Channel<M>,
    exchange: &str,
    routing_key: &str,
    message: Message,
) -> (Message, Span) {
    outgoing(Operation::Publish, exchange, routing_key, message, || {
        Some(channel.server_info().host)
    })
}

/// As [`publish_span_on`], without the broker's address.
pub fn publish_span(exchange: &str, routing_key: &str, message: Message) -> (Message, Span) {
    outgoing(Operation::Publish, exchange, routing_key, message, || None)
}

/// Starts the span for handling a delivery of `channel`. It is a child of the span that published
/// the message, and has a link to that too.
pub fn process_span_on<M>(channel: &Channel<M>, queue: &str, delivery: &Delivery) -> Span {
    incoming(queue, delivery, delivery.delivery_tag(), || Some(channel.server_info().host))
}

/// As [`process_span_on`], without the broker's address and the delivery tag.
#[inline]
pub fn process_span(queue: &str, message: &Message) -> Span {
    incoming(queue, message, None, || None)
}
