//! How a call and its reply look in a message.

use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::{ByteStr, Message, compression, percent};

pub(super) const VERB: &str = "x-rpc-verb";
pub(super) const PATH: &str = "x-rpc-path";
/// The path with its parameters not filled in, which tells their values from its own words.
pub(super) const ROUTE: &str = "x-rpc-route";
pub(super) const QUERY: &str = "x-rpc-query";
pub(super) const SENT: &str = "x-rpc-sent";
pub(super) const STATUS: &str = "x-rpc-status";
/// The `type` of a routed message that wants no reply.
pub(super) const SEND: &str = "rpc.send";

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

/// Some clients can only set headers of text. A status that cannot be read is no success.
pub(super) fn status_of(reply: &Message) -> StatusCode {
    let headers = reply.headers();
    if headers.get(STATUS).is_none() {
        return StatusCode::OK;
    }
    let code = headers.get_i64(STATUS).or_else(|| headers.get_str(STATUS)?.trim().parse().ok());
    code.and_then(|code| code.try_into().ok()).map_or(StatusCode::INTERNAL_ERROR, StatusCode)
}

/// `GET users/{id}` as its verb in upper case, and its path without the outer slashes.
pub(super) fn split_route(route: &str) -> (String, &str) {
    let (verb, path) = route.trim().split_once(char::is_whitespace).unwrap_or((route.trim(), ""));
    (verb.to_ascii_uppercase(), path.trim().trim_matches('/'))
}

/// Makes a value one path segment, whatever it holds.
pub(super) fn escape(value: &str) -> String {
    percent::encode(value, |byte| b"%/{".contains(&byte))
}

/// Adds a pair to a query, which is spelt as in a URL.
pub(super) fn with_pair(query: &str, name: &str, value: &str) -> String {
    let [name, value] =
        [name, value].map(|text| percent::encode(text, |byte| b"%&=+ #".contains(&byte)));
    format!("{query}{}{name}={value}", if query.is_empty() { "" } else { "&" })
}

/// The last value for this name.
pub(super) fn value_in(query: &str, name: &str) -> Option<String> {
    let decode = |text: &str| percent::decode(&text.replace('+', " "));
    let mut pairs = query
        .rsplit('&')
        .filter(|pair| !pair.is_empty())
        .map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    pairs.find(|(found, _)| decode(found) == name).map(|(_, value)| decode(value))
}

/// An error reply's body, with control characters escaped.
pub(super) fn error_text(reply: &Message) -> String {
    match compression::decompress(reply, 1 << 20) {
        Ok(body) => ByteStr::from(&*body).to_string(),
        Err(cause) => cause.to_string(),
    }
}

pub(super) fn now_in_millis() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_millis() as i64)
}
