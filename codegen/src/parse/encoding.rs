//! Finds out how a file was saved.

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::Error;

/// Returns the text, and a warning if the encoding had to be assumed.
pub(super) fn decode(bytes: &[u8]) -> Result<(String, Option<String>), Error> {
    let marked = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            return Err(Error::at(1, "the file is UTF-32 or not text: save it as UTF-8"));
        }
        [_, 0, ..] => Some((UTF_16LE, 0)),
        [0, _, ..] => Some((UTF_16BE, 0)),
        _ => Encoding::for_bom(bytes),
    };
    if let Some((encoding, mark)) = marked {
        return Ok((strictly(encoding, &bytes[mark..])?, None));
    }
    // Editors re-save a file without touching its declaration, so valid UTF-8 outranks it.
    if let Ok(text) = str::from_utf8(bytes) {
        return Ok((text.to_owned(), None));
    }
    match declared(bytes).filter(|&encoding| encoding != UTF_8 && encoding.is_ascii_compatible()) {
        Some(encoding) => Ok((strictly(encoding, bytes)?, None)),
        None => {
            // Names must be ASCII, so a wrong guess can touch doc text only.
            let warning = "the file is not UTF-8 and declares no other encoding: read as Latin-1";
            Ok((strictly(WINDOWS_1252, bytes)?, Some(warning.to_owned())))
        }
    }
}

fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    let first_tag = bytes.split(|&byte| byte == b'>').next()?;
    let (_, rest) = str::from_utf8(first_tag).ok()?.split_once("encoding")?;
    Encoding::for_label(rest.split(['"', '\'']).nth(1)?.as_bytes())
}

fn strictly(encoding: &'static Encoding, bytes: &[u8]) -> Result<String, Error> {
    let mut text = String::with_capacity(bytes.len() * 3 + 16);
    let mut decoder = encoding.new_decoder_without_bom_handling();
    match decoder.decode_to_string_without_replacement(bytes, &mut text, true).0 {
        DecoderResult::InputEmpty => Ok(text),
        _ => {
            let line = text.matches('\n').count() + 1;
            Err(Error::at(line, format!("the text is not valid {}", encoding.name())))
        }
    }
}
