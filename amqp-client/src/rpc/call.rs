use std::fmt::{self, Display};
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::wire::{self, StatusCode};
use crate::Message;
use crate::json::{CodecError, Codecs};

/// A request to make with [`RpcClient::call`](super::RpcClient::call).
#[derive(Clone)]
#[must_use]
pub struct Call {
    route: Option<(String, String)>,
    message: Message,
    body: Option<Body>,
    pub(super) timeout: Option<Duration>,
}

/// Only the client knows the format. A value holds neither an `f32` nor a `u128` as it is, so JSON
/// is written at once.
#[derive(Clone)]
struct Body {
    json: Result<Message, CodecError>,
    value: Result<serde_json::Value, String>,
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
        Self { route: None, message: message.into(), body: None, timeout: None }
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

    /// Sets a typed body.
    pub fn body(mut self, body: &(impl Serialize + ?Sized)) -> Self {
        let value = serde_json::to_value(body).map_err(|error| error.to_string());
        self.body = Some(Body { json: Codecs::new().encode(body), value });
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

    pub(super) fn into_message(self, codecs: &Codecs) -> Result<Message, String> {
        let mut message = self.message;
        if let Some(body) = self.body {
            let encoded = match codecs.own_json_type() {
                Some(content_type) => body.json.map(|json| json.content_type(content_type)),
                None => codecs.encode(&body.value?),
            };
            let encoded = encoded.map_err(|error| error.to_string())?;
            message = message
                .with_body(encoded.body().clone())
                .content_type(encoded.properties().content_type.unwrap_or_default());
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

/// A successful answer. It dereferences to its [`Message`].
#[derive(Clone, Debug)]
pub struct Reply {
    pub(super) message: Message,
    pub(super) codecs: Arc<Codecs>,
}

impl Reply {
    /// The status.
    pub fn status(&self) -> StatusCode {
        let stated = self.message.headers().get_i64(wire::STATUS);
        stated.map_or(StatusCode::OK, |code| {
            code.try_into().map_or(StatusCode::INTERNAL_ERROR, StatusCode)
        })
    }

    /// Reads the body.
    pub fn decode<T: DeserializeOwned>(&self) -> Result<T, CodecError> {
        self.codecs.decode(&self.message)
    }
}

impl Deref for Reply {
    type Target = Message;

    fn deref(&self) -> &Message {
        &self.message
    }
}
