//! Percent-escapes, for the opt-in features.
#![allow(dead_code, reason = "each feature uses a part")]

/// Escapes the ASCII characters that `is_special` picks, which must include `%`.
pub(crate) fn encode(text: &str, is_special: impl Fn(u8) -> bool) -> String {
    let mut encoded = String::with_capacity(text.len());
    for character in text.chars() {
        match u8::try_from(character) {
            Ok(byte) if is_special(byte) => encoded += &format!("%{byte:02X}"),
            _ => encoded.push(character),
        }
    }
    encoded
}

/// A `%` that starts no escape stays as it is.
pub(crate) fn decode(text: &str) -> String {
    let mut pieces = text.split('%');
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let digits = piece.get(..2).filter(|hex| !hex.starts_with('+'));
        match digits.and_then(|hex| u8::from_str_radix(hex, 16).ok()) {
            Some(byte) => bytes.extend([byte].iter().chain(&piece.as_bytes()[2..])),
            None => bytes.extend(b"%".iter().chain(piece.as_bytes())),
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
