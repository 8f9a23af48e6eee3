//! JSON in other character sets than UTF-8, and the labels that name them.

use std::borrow::Cow;

use serde::de::DeserializeOwned;

use crate::BoxError;

#[derive(Clone, Copy, PartialEq)]
enum Charset {
    Utf8,
    Utf16,
    Latin1,
}

impl Charset {
    fn named(name: &str) -> Option<Self> {
        let bare: String = name.chars().filter(char::is_ascii_alphanumeric).collect();
        match &*bare.to_ascii_lowercase() {
            "utf8" => Some(Self::Utf8),
            "utf16" | "utf16le" | "utf16be" => Some(Self::Utf16),
            "iso88591" | "latin1" => Some(Self::Latin1),
            _ => None,
        }
    }

    /// Spring puts it in `content_encoding`, alone or as in `gzip:UTF-16`.
    fn stated(content_type: &str, encoding: &[u8]) -> Option<Self> {
        match parts(content_type).find_map(charset_in) {
            Some(name) => Self::named(name),
            None => str::from_utf8(encoding).ok()?.split([',', ':', ';']).find_map(Self::named),
        }
    }
}

/// Labels are often wrong, so they count only for a body that cannot be read as UTF-8.
pub(super) fn read_json<T: DeserializeOwned>(
    body: &[u8],
    content_type: &str,
    encoding: &[u8],
) -> Result<T, BoxError> {
    let stated = || Charset::stated(content_type, encoding);
    // JSON starts with an ASCII character, which shows the byte order where no mark does.
    let text = match body {
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [_, 0, ..] | [0, _, ..]
            if stated() != Some(Charset::Utf16) =>
        {
            return Err("it is binary, or UTF-16 that is not labelled with that charset".into());
        }
        [0xff, 0xfe, units @ ..] | units @ [_, 0, ..] => utf16(units, u16::from_le_bytes)?,
        [0xfe, 0xff, units @ ..] | units @ [0, _, ..] => utf16(units, u16::from_be_bytes)?,
        [0xef, 0xbb, 0xbf, json @ ..] | json => match serde_json::from_slice(json) {
            Ok(value) => return Ok(value),
            Err(cause) if str::from_utf8(json).is_ok() => return Err(cause.into()),
            Err(_) if stated() == Some(Charset::Latin1) => {
                body.iter().copied().map(char::from).collect()
            }
            Err(cause) => {
                return Err(format!("it is not UTF-8, nor labelled as ISO-8859-1: {cause}").into());
            }
        },
    };
    Ok(serde_json::from_str(&text)?)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, BoxError> {
    let (pairs, []) = bytes.as_chunks() else {
        return Err("its UTF-16 is damaged: it has an odd number of bytes".into());
    };
    let text: Result<_, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    text.map_err(|cause| format!("its UTF-16 is damaged: {cause}").into())
}

/// The content type, less any other charset if the body is UTF-8. A reply takes its call's label.
pub(super) fn true_label<'a>(content_type: &'a str, body: &[u8]) -> Cow<'a, str> {
    let is_other =
        |part: &str| charset_in(part).is_some_and(|it| Charset::named(it) != Some(Charset::Utf8));
    // UTF-16 can pass for UTF-8 that has zeros.
    if parts(content_type).any(is_other) && !body.contains(&0) && str::from_utf8(body).is_ok() {
        parts(content_type).filter(|part| !is_other(part)).collect::<Vec<_>>().join(";").into()
    } else {
        content_type.into()
    }
}

/// The media type, and then each parameter.
fn parts(content_type: &str) -> impl Iterator<Item = &str> {
    let (mut is_quoted, mut is_escaped) = (false, false);
    content_type.split(move |character| {
        is_quoted ^= character == '"' && !is_escaped;
        is_escaped = character == '\\' && is_quoted && !is_escaped;
        character == ';' && !is_quoted
    })
}

fn charset_in(parameter: &str) -> Option<&str> {
    let (name, value) = parameter.split_once('=')?;
    name.trim().eq_ignore_ascii_case("charset").then_some(value)
}
