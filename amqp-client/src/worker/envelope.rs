//! The headers of a retried or parked copy. They are a stored format: see docs/formats.md.

use std::mem;

use super::{Failure, FailureKind};
use crate::protocol::ByteStr;
use crate::{FieldArray, FieldValue, Message};

const FORMAT: &str = "x-worker-format";
const QUEUE: &str = "x-worker-queue";
const ATTEMPTS: &str = "x-worker-attempts";
const EXCHANGE: &str = "x-worker-exchange";
const ROUTING_KEY: &str = "x-worker-routing-key";
const ERROR: &str = "x-worker-error";
const REASON: &str = "x-worker-reason";
const CC: &str = "x-worker-cc";
const EXPIRATION: &str = "x-worker-expiration";
const USER_ID: &str = "x-worker-user-id";

const MAX_ERROR_CHARS: usize = 500;

/// The copy that waits for a retry.
pub(super) fn for_retry(
    message: &Message,
    queue: &str,
    attempts: u32,
    failure: &Failure,
) -> Message {
    let error: String = failure.to_string().chars().take(MAX_ERROR_CHARS).collect();
    let mut copy = bare_copy(message);
    let headers = copy.properties_mut().headers.get_or_insert_default();
    headers.insert(FORMAT, 1);
    headers.insert(QUEUE, queue);
    headers.insert(ATTEMPTS, i64::from(attempts));
    headers.insert(EXCHANGE, message.exchange());
    headers.insert(ROUTING_KEY, message.routing_key());
    headers.insert(ERROR, error);
    headers.remove(REASON);
    let original = message.properties();
    let copies = original.headers.as_ref().and_then(|headers| headers.get("CC"));
    for (name, value) in [
        (CC, copies),
        (EXPIRATION, original.expiration.map(Into::into)),
        (USER_ID, original.user_id.map(Into::into)),
    ] {
        value.into_iter().for_each(|value| headers.insert(name, value));
    }
    // The broker drops a message that it would dead-letter into a queue where it has died before.
    if let Some(deaths) = message.headers().get_array("x-death") {
        let elsewhere = |death: &FieldValue<'_>| {
            let died_in =
                death.as_table().and_then(|death| death.get_str("queue")).unwrap_or_default();
            died_in
                .strip_prefix(queue)
                .is_none_or(|rest| !rest.is_empty() && !rest.starts_with(".retry."))
        };
        let kept: FieldArray<'_> = deaths.iter().filter(elsewhere).collect();
        headers.remove("x-death");
        if !kept.is_empty() {
            headers.insert("x-death", kept);
        }
    }
    copy
}

/// The copy for the parking queue.
pub(super) fn for_parking(
    message: &Message,
    queue: &str,
    attempts: u32,
    failure: &Failure,
) -> Message {
    let reason = match failure.kind() {
        FailureKind::Rejected => "rejected",
        FailureKind::Undecodable => "undecodable",
        FailureKind::Unrouted => "unrouted",
        FailureKind::UnsupportedVersion => "unsupported-version",
        FailureKind::Failed | FailureKind::Panicked | FailureKind::Broker => "exhausted",
    };
    for_retry(message, queue, attempts, failure).header(REASON, reason)
}

/// Without what would route the copy elsewhere, expire it, or have the broker refuse it.
pub(super) fn bare_copy(message: &Message) -> Message {
    let mut copy = message.clone().persistent().mandatory();
    let properties = copy.properties_mut();
    (properties.expiration, properties.user_id) = (None, None);
    if let Some(headers) = &mut properties.headers {
        for name in ["CC", "BCC", "x-delivery-count"] {
            headers.remove(name);
        }
    }
    copy
}

/// The last resort, for a message whose own headers are over this connection's frame_max.
pub(super) fn without_headers(message: &Message) -> Message {
    let mut copy = bare_copy(message);
    copy.properties_mut().headers = None;
    copy.header(FORMAT, 1).header(REASON, "oversized-headers")
}

/// Makes a copy that came back look as it first did. Returns which attempt is now due.
#[inline]
pub(super) fn open(message: &mut Message, queue: &str) -> u32 {
    // Retries come through the default exchange, which spares other messages the look-up.
    if !message.exchange().is_empty() {
        return 1;
    }
    let stored = message.headers();
    if stored.get_str(QUEUE) != Some(queue) || stored.get_i64(FORMAT) != Some(1) {
        return 1;
    }
    let stored = stored.into_owned();
    let bytes = |name| stored.get(name).and_then(|value| value.as_bytes().map(<[u8]>::to_vec));
    *message = mem::take(message)
        .with_origin(bytes(EXCHANGE).unwrap_or_default(), bytes(ROUTING_KEY).unwrap_or_default());
    let properties = message.properties_mut();
    properties.expiration = bytes(EXPIRATION).map(ByteStr::from);
    // The user id stays a header: as a property it would pass for one that the broker has checked.
    let headers = properties.headers.get_or_insert_default();
    for name in [FORMAT, QUEUE, ATTEMPTS, EXCHANGE, ROUTING_KEY, ERROR, REASON, CC, EXPIRATION] {
        headers.remove(name);
    }
    stored.get(CC).into_iter().for_each(|copies| headers.insert("CC", copies));

    // A parked message that someone has moved back starts afresh.
    let attempts = stored.get_i64(ATTEMPTS).filter(|_| stored.get(REASON).is_none());
    attempts.map_or(0, |count| count.clamp(0, u32::MAX.into()) as u32).saturating_add(1)
}
