//! The `traceparent`, `tracestate` and `baggage` headers. They need no global propagator.

use opentelemetry::Context;
use opentelemetry::baggage::{BaggageExt, KeyValueMetadata};
use opentelemetry::trace::{SpanContext, SpanId, TraceContextExt, TraceFlags, TraceId};

use crate::{FieldTable, Message, percent};

pub(super) fn inject(context: &Context, mut message: Message) -> Message {
    if !context.baggage().is_empty() {
        message = message.header("baggage", context.baggage().to_string());
    }
    let span = context.span().span_context().clone();
    if !span.is_valid() {
        return message;
    }
    let parent = format!(
        "00-{}-{}-{:02x}",
        span.trace_id(),
        span.span_id(),
        known(span.trace_flags()).to_u8()
    );
    let mut message = message.header("traceparent", parent);
    let headers = message.properties_mut().headers.get_or_insert_default();
    match span.trace_state().header() {
        state if state.is_empty() => drop(headers.remove("tracestate")),
        state => headers.insert("tracestate", state),
    }
    message
}

pub(super) fn extract(headers: &FieldTable<'_>) -> Option<Context> {
    let traced = remote_span(headers).map(|span| Context::new().with_remote_span_context(span));
    let Some(baggage) = headers.get_str("baggage") else { return traced };
    // The baggage itself stops at W3C's limits.
    let entries: Vec<_> = baggage.split(',').filter_map(baggage_entry).collect();
    Some(traced.unwrap_or_default().with_baggage(entries))
}

fn remote_span(headers: &FieldTable<'_>) -> Option<SpanContext> {
    let mut fields = headers.get_str("traceparent")?.trim().split('-');
    let mut hex = |digits| {
        let field = fields
            .next()
            .filter(|f| f.len() == digits && f.bytes().all(|b| b.is_ascii_hexdigit()))?;
        u128::from_str_radix(field, 16).ok()
    };
    let (version, trace, span, flags) = (hex(2)?, hex(32)?, hex(16)?, hex(2)?);
    let state =
        headers.get_str("tracestate").and_then(|state| state.parse().ok()).unwrap_or_default();
    let (trace, span) = (TraceId::from(trace), SpanId::from(span as u64));
    let remote = SpanContext::new(trace, span, known(TraceFlags::new(flags as u8)), true, state);
    (version != 0xff && remote.is_valid()).then_some(remote)
}

/// W3C has a flag that is not understood set to zero.
fn known(flags: TraceFlags) -> TraceFlags {
    flags & TraceFlags::SAMPLED
}

fn baggage_entry(entry: &str) -> Option<KeyValueMetadata> {
    let (pair, metadata) = entry.split_once(';').unwrap_or((entry, ""));
    let (name, value) = pair.split_once('=')?;
    Some(KeyValueMetadata::new(
        name.trim().to_owned(),
        percent::decode(value.trim()),
        metadata.trim(),
    ))
}
