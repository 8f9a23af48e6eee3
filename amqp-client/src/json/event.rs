use std::fmt;

use crate::{FieldValue, Message};

pub(super) const VERSION_HEADER: &str = "x-event-version";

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

    pub(super) fn read(header: &FieldValue<'_>) -> Option<Self> {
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

pub(super) fn routing_key(name: &str) -> String {
    crate::percent::encode(name, |byte| b"%*#".contains(&byte))
}
