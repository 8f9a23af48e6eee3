//! The headers of a retried, parked or renewed copy.

use std::{fmt, mem};

use crate::protocol::ByteStr;
use crate::worker::failure::{Failure, FailureKind};
use crate::{Error, ErrorKind, FieldArray, FieldTable, FieldValue, Message};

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
const FAILED_AT: &str = "x-worker-failed-at";
const REPLAY: &str = "x-worker-replay";
const RENEWED: &str = "x-worker-renewed";

const MAX_ERROR_CHARS: usize = 500;

/// Why a message was parked. `Display` gives the word that is stored with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum ParkReason {
    /// It failed, and had no retry left.
    Exhausted,
    /// Its handler rejected it.
    Rejected,
    /// Its body is not of its handler's type.
    Undecodable,
    /// No route matches.
    Unrouted,
    /// It is an event of a major version that has no handler.
    UnsupportedVersion,
    /// The process died again and again while it handled this message.
    Crashed,
    /// Its headers did not fit in a frame, and were left out.
    OversizedHeaders,
    /// It carries no reason that this version knows.
    Unknown,
    /// Routes on several exchanges could be meant.
    Ambiguous,
}

const WORDS: [(ParkReason, &str); 8] = [
    (ParkReason::Exhausted, "exhausted"),
    (ParkReason::Rejected, "rejected"),
    (ParkReason::Undecodable, "undecodable"),
    (ParkReason::Unrouted, "unrouted"),
    (ParkReason::UnsupportedVersion, "unsupported-version"),
    (ParkReason::Ambiguous, "ambiguous"),
    (ParkReason::Crashed, "crashed"),
    (ParkReason::OversizedHeaders, "oversized-headers"),
];

impl fmt::Display for ParkReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(WORDS.iter().find(|(reason, _)| reason == self).map_or("unknown", |(_, word)| word))
    }
}

/// What a message's earlier copies say of it.
#[derive(Clone, Copy)]
pub(in crate::worker) struct History {
    /// The attempt that is due.
    pub attempt: u32,
    /// When the one before failed, in microseconds since 1970, if a circuit breaker noted that.
    pub failed_at: Option<i64>,
    /// This attempt may have been begun before, by a process that died.
    pub was_delivered: bool,
}

/// A server-named queue's name changes, so that tells nothing.
pub(super) fn is_of_another_queue(parked: &Message, queue: &str) -> bool {
    parked.headers().get_str(QUEUE).is_some_and(|of| of != queue && !of.starts_with("amq."))
}

/// The exchange and the key that a copy of any queue's message notes.
pub(in crate::worker) fn origin(copy: &Message) -> Option<(Vec<u8>, Vec<u8>)> {
    let stored = copy.headers();
    let bytes = |name| Some(stored.get(name)?.as_bytes()?.to_vec());
    bytes(EXCHANGE).zip(bytes(ROUTING_KEY))
}

/// Makes the copies of one queue's messages.
#[derive(Clone, Copy)]
pub(in crate::worker) struct Envelope<'a> {
    pub queue: &'a str,
    pub prefix: &'a str,
}

impl Envelope<'_> {
    pub fn for_retry(self, message: &Message, history: History, failure: &Failure) -> Message {
        let error: String = failure.to_string().chars().take(MAX_ERROR_CHARS).collect();
        self.copy(message, history.attempt, history.failed_at).header(ERROR, error)
    }

    pub fn for_parking(self, message: &Message, history: History, failure: &Failure) -> Message {
        let reason = match failure.kind() {
            // A header would replace the properties that cannot be read.
            _ if message.properties_error().is_some() => return message.clone().mandatory(),
            FailureKind::Rejected => ParkReason::Rejected,
            FailureKind::Undecodable => ParkReason::Undecodable,
            FailureKind::Unrouted => ParkReason::Unrouted,
            FailureKind::UnsupportedVersion => ParkReason::UnsupportedVersion,
            FailureKind::Ambiguous => ParkReason::Ambiguous,
            FailureKind::Crashed => ParkReason::Crashed,
            _ => ParkReason::Exhausted,
        };
        self.for_retry(message, history, failure).header(REASON, reason.to_string())
    }

    /// The copy that takes the message's place in its own queue.
    pub fn for_renewal(self, message: &Message, history: History) -> Message {
        self.copy(message, history.attempt - 1, history.failed_at).header(RENEWED, true)
    }

    fn copy(self, message: &Message, attempts: u32, failed_at: Option<i64>) -> Message {
        let mut copy = bare_copy(message);
        let headers = copy.properties_mut().headers.get_or_insert_default();
        note_origin(message, self.queue, attempts, headers);
        for name in [REASON, RENEWED, FAILED_AT, "x-death"] {
            headers.remove(name);
        }
        set_aside(message, headers);
        let own = message.headers();
        let deaths = own.get_array("x-death").unwrap_or_default();
        let deaths: FieldArray<'_> = deaths.iter().filter(|death| self.may_keep(death)).collect();
        for (name, value) in [
            (FAILED_AT, failed_at.map(FieldValue::from)),
            ("x-death", (!deaths.is_empty()).then(|| deaths.into())),
        ] {
            value.into_iter().for_each(|value| headers.insert(name, value));
        }
        copy
    }

    /// The broker drops a message that it would dead-letter into a queue where it has died before.
    /// An entry that it did not write itself can crash its dead-lettering.
    fn may_keep(self, death: &FieldValue<'_>) -> bool {
        let Some(death) = death.as_table() else { return false };
        let is_whole = ["reason", "exchange"].iter().all(|name| death.get_str(name).is_some())
            && death.get_i64("count").is_some()
            && matches!(death.get("time"), Some(FieldValue::Timestamp(_)))
            && (death.get_array("routing-keys"))
                .is_some_and(|keys| keys.iter().all(|key| key.as_str().is_some()));
        let is_ours = |queue: &str| {
            queue == self.queue
                || queue.strip_prefix(self.prefix).is_some_and(|rest| rest.starts_with(".retry."))
        };
        is_whole && death.get_str("queue").is_some_and(|queue| !is_ours(queue))
    }

    /// Makes a copy that came back look as it first did.
    #[inline]
    pub fn open(self, message: &mut Message, was_delivered: bool) -> History {
        let fresh = History { attempt: 1, failed_at: None, was_delivered };
        // Copies come through the default exchange, which spares other messages the look-up.
        if !message.exchange().is_empty() || !message.has_properties() {
            return fresh;
        }
        let stored = message.headers();
        if stored.get_str(QUEUE) != Some(self.queue) || stored.get_i64(FORMAT) != Some(1) {
            return fresh;
        }
        let stored = stored.into_owned();
        restore(message, &stored);
        // A parked message that someone has moved back starts afresh.
        if stored.get(REASON).is_some() {
            return fresh;
        }
        *message = mem::take(message).redelivered();
        History {
            attempt: attempts(&stored).saturating_add(1),
            failed_at: stored.get_i64(FAILED_AT),
            was_delivered: fresh.was_delivered || stored.get(RENEWED).is_some(),
        }
    }
}

fn restore(message: &mut Message, stored: &FieldTable<'_>) {
    let bytes = |name| stored.get(name).and_then(|value| value.as_bytes().map(<[u8]>::to_vec));
    *message = mem::take(message)
        .with_origin(bytes(EXCHANGE).unwrap_or_default(), bytes(ROUTING_KEY).unwrap_or_default());
    let properties = message.properties_mut();
    properties.expiration = bytes(EXPIRATION).map(ByteStr::from);
    // The user id stays a header: as a property it would pass for one that the broker has checked.
    let headers = properties.headers.get_or_insert_default();
    let ours = [FORMAT, QUEUE, ATTEMPTS, EXCHANGE, ROUTING_KEY, ERROR, REASON, CC, EXPIRATION];
    for name in ours.into_iter().chain([FAILED_AT, RENEWED]) {
        headers.remove(name);
    }
    stored.get(CC).into_iter().for_each(|copies| headers.insert("CC", copies));
}

fn attempts(stored: &FieldTable<'_>) -> u32 {
    stored.get_i64(ATTEMPTS).map_or(0, |count| count.clamp(0, u32::MAX.into()) as u32)
}

/// A parked message's reason, last error and number of attempts.
pub(super) fn cause_of_parking(parked: &Message) -> (ParkReason, String, u32) {
    let stored = parked.headers();
    let known = WORDS.iter().find(|(_, word)| stored.get_str(REASON) == Some(word));
    let reason = known.map_or(ParkReason::Unknown, |(reason, _)| *reason);
    (reason, stored.get_str(ERROR).unwrap_or_default().to_owned(), attempts(&stored))
}

/// A message that had crashed gets a mark, so that what is left of its crash log does not apply.
pub(super) fn for_replay(parked: &Message, queue: &str) -> Message {
    let mut copy = copy_of_parked(parked, queue);
    // A retry that was dead-lettered has no reason, so a worker would count on.
    let stored = parked.headers();
    if stored.get(REASON).is_none() && stored.get(ATTEMPTS).is_some() {
        let headers = copy.properties_mut().headers.get_or_insert_default();
        headers.insert(ATTEMPTS, 0i64);
        headers.remove(FAILED_AT);
        headers.remove(RENEWED);
    }
    match cause_of_parking(parked).0 {
        ParkReason::Crashed => copy.header(REPLAY, fastrand::i64(0..)),
        _ => copy,
    }
}

/// A message that no worker parked can still have an origin, and what a bare copy leaves out.
pub(super) fn copy_of_parked(parked: &Message, queue: &str) -> Message {
    let mut copy = bare_copy(parked);
    if parked.properties_error().is_none() {
        let headers = &mut copy.properties_mut().headers;
        let table = headers.get_or_insert_default();
        if !parked.exchange().is_empty() && table.get(FORMAT).is_none() {
            note_origin(parked, queue, 0, table);
        }
        set_aside(parked, table);
        headers.take_if(|headers| headers.is_empty());
    }
    copy
}

fn note_origin(original: &Message, queue: &str, attempts: u32, headers: &mut FieldTable<'static>) {
    headers.insert(FORMAT, 1);
    headers.insert(QUEUE, queue);
    headers.insert(ATTEMPTS, i64::from(attempts));
    headers.insert(EXCHANGE, original.exchange());
    headers.insert(ROUTING_KEY, original.routing_key());
}

/// Keeps in a copy's headers what [`bare_copy`] takes from the original.
fn set_aside(original: &Message, headers: &mut FieldTable<'static>) {
    let (properties, own) = (original.properties(), original.headers());
    for (name, value) in [
        (CC, own.get("CC")),
        (EXPIRATION, properties.expiration.map(Into::into)),
        (USER_ID, properties.user_id.map(Into::into)),
    ] {
        value.into_iter().for_each(|value| headers.insert(name, value));
    }
}

/// Without what would route the copy elsewhere, expire it, or have the broker refuse or miscount it.
pub(in crate::worker) fn bare_copy(message: &Message) -> Message {
    if message.properties_error().is_some() {
        return message.clone().mandatory();
    }
    let mut copy = message.clone().persistent().mandatory();
    let properties = copy.properties_mut();
    (properties.expiration, properties.user_id) = (None, None);
    if let Some(headers) = &mut properties.headers {
        for name in ["CC", "BCC", "x-delivery-count", "x-acquired-count"] {
            headers.remove(name);
        }
    }
    copy
}

pub(in crate::worker) fn is_too_large(refusal: &Error) -> bool {
    matches!(refusal.kind(), ErrorKind::InvalidArgument | ErrorKind::LimitExceeded)
}

/// The last resort, for a message whose own headers are over this connection's frame_max.
pub(in crate::worker) fn without_headers(message: &Message) -> Message {
    let mut copy = bare_copy(message);
    copy.properties_mut().headers = None;
    copy.header(FORMAT, 1).header(REASON, ParkReason::OversizedHeaders.to_string())
}
