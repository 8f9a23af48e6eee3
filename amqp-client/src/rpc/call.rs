use std::fmt::{self, Display};
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use super::wire::{self, StatusCode};
use crate::Message;
use crate::json::body::sealed::Write;
use crate::json::{CodecError, Codecs, Decodable, Encodable};

/// A request to make with [`RpcClient::call`](super::RpcClient::call).
#[derive(Clone)]
#[must_use]
pub struct Call {
    route: Option<(String, String)>,
    message: Message,
    body: Option<Body>,
    pub(super) key: Option<String>,
    pub(super) timeout: Option<Duration>,
}

/// Only the client knows the codecs. A value holds neither an `f32` nor a `u128` as it is, so the
/// body is also written at once, as JSON or in its own format.
#[derive(Clone)]
struct Body {
    written: Result<Message, CodecError>,
    value: Option<Result<serde_json::Value, String>>,
}

impl Call {
    /// A call to a route, as the server spells it: `GET users/{id}`.
    pub fn new(route: &str) -> Self {
        let (verb, path) = wire::split_route(route);
        let template = path.contains('{').then_some(path);
        let message =
            template.into_iter().fold(Message::default(), |m, it| m.header(wire::ROUTE, it));
        Self { route: Some((verb, path.to_owned())), ..Self::plain(message) }
    }

    /// A call with no route, for any server that answers to `reply_to` with the `correlation_id`.
    pub fn plain(message: impl Into<Message>) -> Self {
        Self { route: None, message: message.into(), body: None, key: None, timeout: None }
    }

    /// Fills in `{name}` in the path. A value never picks the route: `all` for `orders/{id}` does
    /// not reach `orders/all`. An empty one counts as none, and the call fails as invalid.
    pub fn param(mut self, name: &str, value: impl Display) -> Self {
        let value = wire::escape(&value.to_string());
        if let Some((_, path)) = self.route.as_mut().filter(|_| !value.is_empty()) {
            *path = path.replace(&format!("{{{name}}}"), &value);
        }
        self
    }

    /// Adds a query parameter, for the handler's [`query`](crate::worker::Request::query). It plays
    /// no part in picking the route, and a handler that does not ask for it ignores it.
    pub fn query(self, name: &str, value: impl Display) -> Self {
        let headers = self.message.headers();
        let query = wire::with_pair(
            headers.get_str(wire::QUERY).unwrap_or_default(),
            name,
            &value.to_string(),
        );
        self.header(wire::QUERY, query)
    }

    /// Sets the routing key, for a client that calls [through an exchange](super::RpcClient::via_exchange).
    /// For any other client it names another queue.
    pub fn routing_key(mut self, key: &str) -> Self {
        self.key = Some(key.to_owned());
        self
    }

    /// Sets a typed body.
    pub fn body(mut self, body: &(impl Encodable + ?Sized)) -> Self {
        let value = Write::to_value(body).map(|value| value.map_err(|error| error.to_string()));
        let written = Write::write(body, &Codecs::new());
        self.message = self
            .message
            .with_body(written.as_ref().map(|it| it.body().clone()).unwrap_or_default());
        self.body = Some(Body { written, value });
        self
    }

    /// Sets a header, such as a token that a layer adds.
    pub fn header<'v>(mut self, name: &str, value: impl Into<crate::FieldValue<'v>>) -> Self {
        self.message = self.message.header(name, value);
        self
    }

    /// Sets this call's deadline, in place of [the client's](super::RpcClient::timeout).
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// The verb, in upper case, unless the call is [plain](Self::plain).
    pub fn verb(&self) -> Option<&str> {
        self.route.as_ref().map(|(verb, _)| verb.as_str())
    }

    /// The path, with the parameters that have been filled in, unless the call is plain.
    pub fn path(&self) -> Option<&str> {
        self.route.as_ref().map(|(_, path)| path.as_str())
    }

    /// The [routing key](Self::routing_key), if one was set.
    pub fn key(&self) -> Option<&str> {
        self.key.as_deref()
    }

    /// The [timeout](Self::timeout), if one was set.
    pub fn time_limit(&self) -> Option<Duration> {
        self.timeout
    }

    /// The headers, the query among them, and the body. A serde body is JSON here, whatever the
    /// client's codecs make of it.
    pub fn message(&self) -> &Message {
        &self.message
    }

    pub(super) fn into_message(self, codecs: &Codecs) -> Result<Message, String> {
        let mut message = self.message;
        if let Some(body) = self.body {
            let encoded = match (body.value, codecs.own_json_type()) {
                (None, _) => body.written,
                (Some(_), Some(name)) => body.written.map(|json| json.content_type(&*name)),
                (Some(value), None) => Write::write(&value?, codecs),
            };
            let encoded = encoded.map_err(|error| error.to_string())?;
            message = message
                .with_body(encoded.body().clone())
                .content_type(encoded.properties().content_type.unwrap_or_default());
            message = codecs.compress(message).map_err(|error| error.to_string())?;
        }
        match self.route {
            Some((_, path)) if path.contains('{') => {
                Err(format!("the path {path:?} has a parameter with no value"))
            }
            Some((verb, path)) => Ok(message.header(wire::VERB, verb).header(wire::PATH, path)),
            None => Ok(message),
        }
    }
}

/// Shows the route only, since a header or the body may hold a token.
impl fmt::Debug for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Call").field("route", &self.route).finish_non_exhaustive()
    }
}

/// An answer. It dereferences to its [`Message`].
#[derive(Clone, Debug)]
pub struct Reply {
    pub(super) message: Message,
    pub(super) codecs: Arc<Codecs>,
}

impl Reply {
    /// The status.
    pub fn status(&self) -> StatusCode {
        wire::status_of(&self.message)
    }

    /// Reads the body.
    pub fn decode<T: Decodable>(&self) -> Result<T, CodecError> {
        self.codecs.decode(&self.message)
    }
}

impl Deref for Reply {
    type Target = Message;

    fn deref(&self) -> &Message {
        &self.message
    }
}
