//! The dump file: one message to a line. It is a stored format, described in `docs/formats.md`.

use std::io::{self, Read};

use amqp_client::{ByteStr, FieldValue, Message, Properties};
use amqp_protocol::EncodedProperties;
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};

use super::json::{self, Body};
use super::lines::Lines;

const FORMAT: u64 = 1;
/// Room for the largest body that RabbitMQ takes, in Base64.
pub const MAX_LINE_BYTES: usize = 700 << 20;
/// A content header's own bytes, besides its properties.
const HEADER_FRAME_OVERHEAD: usize = 20;
const MAX_DEPTH: u8 = 64;
const MAX_EXPIRATION_MS: u64 = 315_360_000_000;

#[derive(Serialize)]
struct Written<'a> {
    format: u64,
    exchange: ByteStr<'a>,
    routing_key: ByteStr<'a>,
    properties: Properties<'a>,
    /// No reader takes this field, so such a message cannot be restored with its properties missing.
    #[serde(skip_serializing_if = "Option::is_none")]
    unreadable_properties: Option<String>,
    #[serde(flatten)]
    body: Body<'a>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    format: u64,
    #[serde(default)]
    exchange: ByteStr<'static>,
    #[serde(default)]
    routing_key: ByteStr<'static>,
    #[serde(default)]
    properties: Properties<'static>,
    body: Option<String>,
    body_base64: Option<String>,
}

pub fn write(out: &mut Vec<u8>, message: &Message) {
    let line = Written {
        format: FORMAT,
        exchange: message.exchange(),
        routing_key: message.routing_key(),
        properties: message.properties(),
        unreadable_properties: message.properties_error().map(|error| error.to_string()),
        body: message.body()[..].into(),
    };
    json::write_line(out, &line);
}

/// Reads the messages of a dump. It refuses one that a broker with this frame size would.
pub struct Reader<'a> {
    lines: Lines<'a>,
    frame_max: usize,
}

impl<'a> Reader<'a> {
    pub fn new(input: impl Read + 'a, frame_max: usize) -> Self {
        Self { lines: Lines::new(input, MAX_LINE_BYTES), frame_max }
    }

    pub fn next(&mut self) -> io::Result<Option<Message>> {
        while let Some(line) = self.lines.next()? {
            if line.trim_ascii().is_empty() {
                continue;
            }
            let cause = match parse(line, self.frame_max) {
                Ok(message) => return Ok(Some(message)),
                Err(Flaw::Other(cause)) => cause,
                Err(Flaw::Unfinished) if self.lines.is_unended() => {
                    "the file ends in the middle of it. If a dump was killed there, that message is \
                    still in its queue: delete the line"
                        .into()
                }
                Err(Flaw::Unfinished) => {
                    "the message does not end on this line; `jq -c` puts each on one".into()
                }
            };
            return Err(self.lines.error(cause));
        }
        Ok(None)
    }
}

/// Whether this is the start of a line that we wrote, and not all of it.
pub fn is_torn(line: &[u8]) -> bool {
    let start = br#"{"format":"#;
    (line.starts_with(start) || start.starts_with(line))
        && serde_json::from_slice::<serde::de::IgnoredAny>(line).is_err_and(|error| error.is_eof())
}

enum Flaw {
    Unfinished,
    Other(String),
}

fn parse(line: &[u8], frame_max: usize) -> Result<Message, Flaw> {
    let text = str::from_utf8(line).map_err(|error| {
        Flaw::Other(format!(
            "byte {} is not UTF-8; save the file as UTF-8",
            error.valid_up_to() + 1
        ))
    })?;
    if !text.trim_start().starts_with('{') {
        return Err(Flaw::Other("expected a message, as one JSON object".into()));
    }
    let stored: Stored = serde_json::from_str(text).map_err(|error| explain(text, &error))?;
    into_message(stored, frame_max).map_err(Flaw::Other)
}

fn explain(text: &str, error: &serde_json::Error) -> Flaw {
    #[derive(Deserialize)]
    struct Versioned {
        format: u64,
    }
    match serde_json::from_str(text).map(|Versioned { format }| check_format(format)) {
        Ok(Err(cause)) => Flaw::Other(cause),
        _ if error.is_eof() => Flaw::Unfinished,
        _ => {
            let cause = error.to_string();
            let cause = cause.rsplit_once(" at line ").map_or(&*cause, |(cause, _)| cause);
            Flaw::Other(format!("{cause:.400}, at column {}", error.column()))
        }
    }
}

fn check_format(format: u64) -> Result<(), String> {
    match format {
        FORMAT => Ok(()),
        _ => Err(format!("it has format {format}, and this version of amqp reads format {FORMAT}")),
    }
}

fn into_message(stored: Stored, frame_max: usize) -> Result<Message, String> {
    check_format(stored.format)?;
    let body = match (stored.body, stored.body_base64) {
        (Some(text), None) => text.into_bytes(),
        (None, Some(coded)) => {
            BASE64_STANDARD.decode(coded).map_err(|error| format!("body_base64: {error}"))?
        }
        _ => return Err("a message needs either `body` or `body_base64`".into()),
    };
    if stored.exchange.len().max(stored.routing_key.len()) > 255 {
        return Err("an exchange or a routing key can have at most 255 bytes".into());
    }
    check_properties(&stored.properties, frame_max)?;
    let mut message = Message::new(body).with_origin(stored.exchange, stored.routing_key);
    *message.properties_mut() = stored.properties;
    Ok(message)
}

/// What the client or the broker would refuse only when the message's turn came.
fn check_properties(properties: &Properties<'_>, frame_max: usize) -> Result<(), String> {
    let mut encoded = Vec::new();
    EncodedProperties::encode(properties, &mut encoded).map_err(|error| error.to_string())?;
    if encoded.len() + HEADER_FRAME_OVERHEAD > frame_max {
        return Err(format!("its properties do not fit in a frame of {frame_max} bytes"));
    }
    let is_duration = |text: &ByteStr<'_>| {
        text.to_string_lossy().parse().is_ok_and(|millis: u64| millis <= MAX_EXPIRATION_MS)
    };
    if !properties.expiration.as_ref().is_none_or(is_duration) {
        return Err("`expiration` must be a number of milliseconds, up to ten years".into());
    }
    for (name, value) in properties.headers.iter().flatten() {
        if (name == "CC" || name == "BCC") && value.as_array().is_none() {
            return Err(format!("the header {name} must be an array"));
        }
        check_value(&value, 1).map_err(|cause| format!("the header {name:?} {cause}"))?;
    }
    Ok(())
}

fn check_value(value: &FieldValue<'_>, depth: u8) -> Result<(), &'static str> {
    let check = |inner: FieldValue<'_>| check_value(&inner, depth + 1);
    match value {
        FieldValue::Table(_) | FieldValue::Array(_) if depth == MAX_DEPTH => {
            Err("nests over 64 deep")
        }
        FieldValue::Table(table) => table.iter().map(|(_, inner)| inner).try_for_each(check),
        FieldValue::Array(array) => array.iter().try_for_each(check),
        _ if value.as_f64().is_some_and(|float| !float.is_finite()) => Err("is NaN or infinite"),
        _ => Ok(()),
    }
}
