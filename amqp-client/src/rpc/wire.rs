//! How a call and its reply look in a message.

use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};

pub(super) const VERB: &str = "x-rpc-verb";
pub(super) const PATH: &str = "x-rpc-path";
/// The path with its parameters not filled in, which tells their values from its own words.
pub(super) const ROUTE: &str = "x-rpc-route";
pub(super) const SENT: &str = "x-rpc-sent";
pub(super) const STATUS: &str = "x-rpc-status";

/// How a call went, in HTTP's numbers. From 400 up it is an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StatusCode(pub u16);

impl StatusCode {
    /// The reply has a body. A reply that states no status counts as this.
    pub const OK: Self = Self(200);
    /// Something was created.
    pub const CREATED: Self = Self(201);
    /// The handler returned no body.
    pub const NO_CONTENT: Self = Self(204);
    /// The request could not be decoded, or was rejected.
    pub const BAD_REQUEST: Self = Self(400);
    /// There is no such route, or no such thing.
    pub const NOT_FOUND: Self = Self(404);
    /// The request conflicts with what exists.
    pub const CONFLICT: Self = Self(409);
    /// The handler failed.
    pub const INTERNAL_ERROR: Self = Self(500);
}

impl fmt::Display for StatusCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// `GET users/{id}` as its verb in upper case, and its path without the outer slashes.
pub(super) fn split_route(route: &str) -> (String, &str) {
    let (verb, path) = route.trim().split_once(char::is_whitespace).unwrap_or((route.trim(), ""));
    (verb.to_ascii_uppercase(), path.trim().trim_matches('/'))
}

/// Makes a value one path segment, whatever it holds.
pub(super) fn escape(value: &str) -> String {
    value.replace('%', "%25").replace('/', "%2F").replace('{', "%7B")
}

pub(super) fn unescape(segment: &str) -> String {
    let mut pieces = segment.split('%');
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

pub(super) fn now_in_millis() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_millis() as i64)
}
