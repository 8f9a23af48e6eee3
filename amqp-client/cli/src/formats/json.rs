//! JSON in printable ASCII, which no code page can garble and no terminal takes for a command.

use std::io::{self, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use serde_json::ser::Formatter;

/// Escapes make text up to six times as long, so a larger body is always Base64.
const MAX_TEXT_BYTES: usize = 16 << 20;

/// To be flattened into the object that holds it.
#[derive(Serialize)]
pub enum Body<'a> {
    #[serde(rename = "body")]
    Text(&'a str),
    #[serde(rename = "body_base64")]
    Base64(String),
}

impl<'a> From<&'a [u8]> for Body<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        let is_binary = |byte: &u8| *byte < b' ' && !b"\t\n\r".contains(byte);
        match str::from_utf8(bytes) {
            Ok(text) if bytes.len() <= MAX_TEXT_BYTES && !bytes.iter().any(is_binary) => {
                Self::Text(text)
            }
            _ => Self::Base64(BASE64_STANDARD.encode(bytes)),
        }
    }
}

pub fn write_line(out: &mut Vec<u8>, value: &impl Serialize) {
    let written = value.serialize(&mut serde_json::Serializer::with_formatter(&mut *out, Ascii));
    debug_assert!(written.is_ok(), "each of our types has a JSON form");
    out.push(b'\n');
}

pub fn line(value: &impl Serialize) -> Vec<u8> {
    let mut out = Vec::new();
    write_line(&mut out, value);
    out
}

struct Ascii;

impl Formatter for Ascii {
    fn write_string_fragment<W: ?Sized + Write>(
        &mut self,
        out: &mut W,
        mut text: &str,
    ) -> io::Result<()> {
        while let Some(at) = text.bytes().position(|byte| byte > b'~') {
            out.write_all(&text.as_bytes()[..at])?;
            let mut rest = text[at..].chars();
            for unit in rest.next().unwrap_or_default().encode_utf16(&mut [0; 2]) {
                write!(out, "\\u{unit:04x}")?;
            }
            text = rest.as_str();
        }
        out.write_all(text.as_bytes())
    }
}
