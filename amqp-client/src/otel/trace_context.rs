//! The `traceparent` and `tracestate` headers. They need no global propagator to be installed.

use opentelemetry::Context;
use opentelemetry::trace::{SpanContext, SpanId, TraceContextExt, TraceFlags, TraceId};

use crate::{FieldTable, Message};

pub(super) fn inject(context: &Context, message: Message) -> Message {
    let span = context.span().span_context().clone();
    if !span.is_valid() {
        return message;
    }
    let parent =
        format!("00-{}-{}-{:02x}", span.trace_id(), span.span_id(), span.trace_flags().to_u8());
    let mut message = message.header("traceparent", parent);
    let headers = message.properties_mut().headers.get_or_insert_default();
    match span.trace_state().header() {
        state if state.is_empty() => drop(headers.remove("tracestate")),
        state => headers.insert("tracestate", state),
    }
    message
}

pub(super) fn extract(headers: &FieldTable<'_>) -> Option<Context> {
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
    let remote = SpanContext::new(trace, span, TraceFlags::new(flags as u8), true, state);
    (version != 0xff && remote.is_valid()).then(|| Context::new().with_remote_span_context(remote))
}
