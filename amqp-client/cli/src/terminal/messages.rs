//! The ways to print a message.

use std::io::{self, IsTerminal, Write};

use amqp_client::{ByteStr, Message, compression};
use serde_json::Value;

use super::{Form, Styles};
use crate::formats::{dump, json};

const SHOWN_BYTES: usize = 2000;
const MAX_DECOMPRESSED: usize = 1 << 20;

pub enum View {
    /// The body alone, and a line end.
    Body,
    /// For a person: the route, the properties and the start of the body.
    Details(Styles),
    /// A line of a dump.
    Json,
}

impl View {
    pub fn body(form: Form) -> Self {
        if form == Form::Json { Self::Json } else { Self::Body }
    }

    pub fn details(form: Form) -> Self {
        if form == Form::Json { Self::Json } else { Self::Details(Styles::detect()) }
    }

    pub fn render<'m>(&self, messages: impl IntoIterator<Item = &'m Message>) -> Vec<u8> {
        let (mut out, is_terminal) = (Vec::new(), io::stdout().is_terminal());
        for message in messages {
            match self {
                Self::Body => write_body(&mut out, message.body(), is_terminal),
                // A `Vec` takes every write.
                Self::Details(styles) => _ = write_details(&mut out, message, styles),
                Self::Json => dump::write(&mut out, message),
            }
        }
        out
    }
}

/// A program gets the exact bytes. A terminal gets no control character but line ends and tabs.
pub fn write_body(out: &mut Vec<u8>, body: &[u8], is_terminal: bool) {
    if is_terminal {
        for piece in body.split_inclusive(|byte| b"\n\t".contains(byte)) {
            let text = piece.strip_suffix(b"\n").or(piece.strip_suffix(b"\t")).unwrap_or(piece);
            out.extend(ByteStr::from(text).to_string().bytes().chain(piece[text.len()..].to_vec()));
        }
    } else {
        out.extend_from_slice(body);
    }
    out.push(b'\n');
}

fn write_details(out: &mut Vec<u8>, message: &Message, styles: &Styles) -> io::Result<()> {
    let Styles { strong, faint, .. } = styles;
    let (exchange, key, size) = (message.exchange(), message.routing_key(), message.body().len());
    let again = if message.is_redelivered() { ", redelivered" } else { "" };
    writeln!(out, "{strong}exchange {exchange:?}, key {key:?}, {size} bytes{again}{strong:#}")?;

    if let Some(error) = message.properties_error() {
        writeln!(out, "  {faint}unreadable properties:{faint:#} {error}")?;
    }
    let mut properties = message.properties();
    let headers = properties.headers.take().unwrap_or_default();
    if let Value::Object(properties) = serde_json::to_value(properties)? {
        for (name, value) in properties {
            write!(out, "  {faint}{name}:{faint:#} ")?;
            match value.as_str() {
                Some(text) => writeln!(out, "{:?}", ByteStr::from(text))?,
                None => json::write_line(out, &value),
            }
        }
    }
    for (name, value) in &headers {
        writeln!(out, "  {faint}header {name}:{faint:#} {value}")?;
    }

    let body = compression::decompress(message, MAX_DECOMPRESSED);
    let body = body.as_deref().unwrap_or(message.body());
    let (shown, rest) = body.split_at(body.len().min(SHOWN_BYTES));
    for line in shown.split_inclusive(|&byte| byte == b'\n') {
        let line = ByteStr::from(line.strip_suffix(b"\n").unwrap_or(line));
        writeln!(out, "  {faint}|{faint:#} {line}")?;
    }
    if !rest.is_empty() {
        writeln!(out, "  {faint}and {} bytes more, which --json shows{faint:#}", rest.len())?;
    }
    writeln!(out)
}
