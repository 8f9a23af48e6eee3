use std::fmt;
use std::time::SystemTime;

use super::{CodecError, Codecs, Encodable};
use crate::{Error, FieldValue, Message, Publisher, context};

const VERSION_HEADER: &str = "x-event-version";

/// A type that is published as an event.
///
/// ```
/// use amqp_client::json::{Event, Version};
///
/// #[derive(serde::Serialize, serde::Deserialize)]
/// struct OrderCreated {
///     id: u64,
/// }
///
/// impl Event for OrderCreated {
///     const NAME: &str = "order.created";
///     const VERSION: Version = Version::new(1, 0);
/// }
/// ```
pub trait Event {
    /// The `type` property, and the routing key. In the key, `*`, `#` and `%` are percent-escaped,
    /// so that a name never acts as a wildcard.
    const NAME: &'static str;

    /// Raise the minor version for a change that old handlers can ignore, and the major otherwise.
    const VERSION: Version;
}

/// The version of an event's schema.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Version {
    /// A handler takes only events with its own major version.
    pub major: u32,
    /// A handler takes events with any minor version.
    pub minor: u32,
}

impl Version {
    /// Pairs the two numbers.
    pub const fn new(major: u32, minor: u32) -> Self {
        Self { major, minor }
    }

    /// The version that a message states, if it states one that can be read.
    pub fn of(message: &Message) -> Option<Self> {
        Self::read(&message.headers().get(VERSION_HEADER)?)
    }

    fn read(header: &FieldValue<'_>) -> Option<Self> {
        if let Some(major) = header.as_i64() {
            return Some(Self::new(major.try_into().ok()?, 0));
        }
        let mut parts = header.as_str()?.trim().trim_start_matches(['v', 'V']).split('.');
        Some(Self::new(
            parts.next()?.parse().ok()?,
            parts.next().and_then(|minor| minor.parse().ok()).unwrap_or(0),
        ))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.major, self.minor)
    }
}

#[cfg(feature = "worker")]
pub(super) fn has_version_of<E: Event>(headers: Option<&crate::FieldTable<'_>>) -> bool {
    let stated = headers.and_then(|headers| headers.get(VERSION_HEADER));
    stated.is_none_or(|it| Version::read(&it).is_some_and(|it| it.major == E::VERSION.major))
}

pub(super) fn routing_key(name: &str) -> String {
    name.replace('%', "%25").replace('*', "%2A").replace('#', "%23")
}

/// Publishes events to one exchange. Clones share the channel.
#[derive(Clone, Debug)]
#[must_use]
pub struct EventPublisher {
    publisher: Publisher,
    exchange: String,
    app_id: String,
    codecs: Codecs,
}

/// Why an event was not published.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum EventError {
    /// It could not be encoded, and nothing was sent.
    Codec(CodecError),
    /// It was not sent, or not confirmed.
    Publish(Error),
}

impl EventPublisher {
    /// Publishes to `exchange`, which must exist, in the name of the application `app_id`.
    pub fn new(publisher: Publisher, exchange: &str, app_id: &str) -> Self {
        Self {
            publisher,
            exchange: exchange.to_owned(),
            app_id: app_id.to_owned(),
            codecs: Codecs::new(),
        }
    }

    /// Sets the body format. The default is JSON.
    pub fn codecs(mut self, codecs: Codecs) -> Self {
        self.codecs = codecs;
        self
    }

    /// Publishes a persistent event, and waits for its confirm. An event that nobody subscribes to
    /// is no error.
    ///
    /// It carries its type, version, a fresh message id, the time, the app id and the current
    /// [correlation id](crate::context).
    ///
    /// Cancel-safe: the event is sent whole or not at all.
    pub async fn publish<E: Event + Encodable>(&self, event: &E) -> Result<(), EventError> {
        let message = (self.codecs.encode(event).map_err(EventError::Codec)?)
            .persistent()
            .message_type(E::NAME)
            .message_id(uuid::Uuid::new_v4().to_string())
            .timestamp(SystemTime::now())
            .app_id(&self.app_id)
            .header(VERSION_HEADER, E::VERSION.to_string());
        context::publish(&self.publisher, &self.exchange, &routing_key(E::NAME), message)
            .await
            .map_err(EventError::Publish)
    }
}

impl fmt::Display for EventError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Codec(error) => error.fmt(f),
            Self::Publish(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for EventError {}
