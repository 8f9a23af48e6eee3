//! The one type for messages that are sent, received, returned and forwarded.

mod body;
mod broker_headers;
mod edited;
mod header_names;
mod setters;

use std::borrow::Cow;
use std::fmt;

use amqp_protocol::basic::{CLASS_ID, Properties};
use amqp_protocol::{ByteStr, DecodeError, EncodedProperties, FieldTable};
use bytes::{Bytes, BytesMut};

pub use body::IntoBody;
pub use broker_headers::{Death, DeathReason};
use edited::Edited;
pub(crate) use setters::{millis, strings, timestamp};

/// Small deliveries share blocks of this size, which is all that keeping one of them pins.
const BLOCK: usize = 4096;

/// A body with its properties.
///
/// The setters chain, and cannot fail: a value that AMQP cannot carry is refused by `publish`.
/// A received message can be published again as it is, with every property intact.
///
/// ```
/// use amqp_client::Message;
///
/// let message = Message::new("{}").persistent().content_type("application/json").header("v", 2);
/// assert_eq!(message.headers().get_i64("v"), Some(2));
/// assert_eq!(message.properties().content_type.unwrap(), "application/json");
/// ```
#[derive(Clone, Default)]
pub struct Message {
    body: Bytes,
    /// As received: the exchange, the routing key, then the property list. Otherwise empty.
    head: Bytes,
    /// The properties once any is set, which then outrank those in `head`.
    edited: Option<Box<Edited>>,
    exchange_length: u8,
    key_length: u8,
    mandatory: bool,
    redelivered: bool,
}

/// A message's properties in whichever form it holds them.
pub(crate) enum Stored<'a> {
    Edited { has_simple_headers: bool },
    Received(EncodedProperties<'a>),
    Unreadable(&'a [u8]),
    None,
}

impl Message {
    /// A message with no properties. A borrowed body is copied, and an owned one is not.
    #[inline]
    pub fn new(body: impl IntoBody) -> Self {
        Self { body: body.into_body(), ..Self::default() }
    }

    /// The body. Cloning it copies nothing.
    #[inline]
    pub fn body(&self) -> &Bytes {
        &self.body
    }

    /// The body as text, if it is UTF-8.
    pub fn text(&self) -> Result<&str, std::str::Utf8Error> {
        str::from_utf8(&self.body)
    }

    /// All properties. Each call decodes them, without allocating.
    pub fn properties(&self) -> Properties<'_> {
        match &self.edited {
            Some(edited) => edited.view(),
            None if !self.has_properties() => Properties::new(),
            None => Properties::decode(self.property_list()).unwrap_or_default(),
        }
    }

    /// Why the properties of a received message cannot be read, if so. The message then seems to
    /// have none. Publishing it again passes them on as they came, unless you set one.
    pub fn properties_error(&self) -> Option<DecodeError> {
        let is_received = self.edited.is_none() && self.has_properties();
        is_received.then(|| EncodedProperties::new(CLASS_ID, self.property_list()).err())?
    }

    /// The headers, which are empty if the message has none.
    #[inline]
    pub fn headers(&self) -> FieldTable<'_> {
        match &self.edited {
            Some(edited) => {
                edited.properties.headers.as_ref().map(FieldTable::reborrow).unwrap_or_default()
            }
            None if !self.has_properties() => FieldTable::new(),
            None => self.properties().headers.unwrap_or_default(),
        }
    }

    /// Whether any property is set. It is much cheaper than decoding them to see.
    #[inline]
    pub fn has_properties(&self) -> bool {
        match &self.edited {
            Some(edited) => !edited.is_empty(),
            None => !matches!(self.property_list(), [] | [0, 0]),
        }
    }

    /// The exchange that a received or returned message was published to.
    pub fn exchange(&self) -> ByteStr<'_> {
        self.head[..self.exchange_length.into()].into()
    }

    /// The key that a received or returned message was published with.
    pub fn routing_key(&self) -> ByteStr<'_> {
        self.head[self.exchange_length.into()..self.route_length()].into()
    }

    /// Whether the broker may have delivered this message before.
    pub fn is_redelivered(&self) -> bool {
        self.redelivered
    }

    /// Whether [`mandatory`](Self::mandatory) was set.
    #[inline]
    pub fn is_mandatory(&self) -> bool {
        self.mandatory
    }

    /// Copies a message out of the read buffer, into `block` if it is small.
    #[inline(always)]
    pub(crate) fn received(
        block: Option<&mut BytesMut>,
        (exchange, key): (&[u8], &[u8]),
        redelivered: bool,
        properties: &[u8],
        body: Cow<'_, [u8]>,
    ) -> Self {
        let head = [exchange, key, properties];
        let size = head.iter().map(|part| part.len()).sum::<usize>() + body.len();
        let (head, body) = match block {
            Some(block) if size <= BLOCK / 2 => {
                if block.capacity() < size {
                    *block = BytesMut::with_capacity(BLOCK);
                }
                head.iter().for_each(|part| block.extend_from_slice(part));
                let head = block.split().freeze();
                block.extend_from_slice(&body);
                (head, block.split().freeze())
            }
            _ => (head.concat().into(), body.into_owned().into()),
        };
        let (exchange_length, key_length) = (exchange.len() as u8, key.len() as u8);
        Self {
            body,
            head,
            edited: None,
            exchange_length,
            key_length,
            mandatory: false,
            redelivered,
        }
    }

    #[inline]
    pub(crate) fn stored_properties(&self) -> Stored<'_> {
        match &self.edited {
            Some(edited) => Stored::Edited { has_simple_headers: edited.has_simple_headers },
            None if !self.has_properties() => Stored::None,
            None => EncodedProperties::new(CLASS_ID, self.property_list())
                .map_or(Stored::Unreadable(self.property_list()), Stored::Received),
        }
    }

    /// About how much memory the message holds.
    #[inline]
    pub(crate) fn weight(&self) -> usize {
        let edited = self.edited.as_ref().map_or(0, |edited| {
            size_of::<Edited>()
                + edited.properties.headers.as_ref().map_or(0, |h| h.as_bytes().len())
        });
        2 * size_of::<Self>() + self.head.len() + self.body.len() + edited
    }

    #[inline]
    fn route_length(&self) -> usize {
        usize::from(self.exchange_length) + usize::from(self.key_length)
    }

    #[inline]
    fn property_list(&self) -> &[u8] {
        &self.head[self.route_length()..]
    }
}

impl<B: IntoBody> From<B> for Message {
    #[inline]
    fn from(body: B) -> Self {
        Self::new(body)
    }
}

/// Shows the body's length only, since a body can be huge or private.
impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Message")
            .field("exchange", &self.exchange())
            .field("routing_key", &self.routing_key())
            .field("properties", &self.properties())
            .field("body", &format_args!("{} bytes", self.body.len()))
            .finish_non_exhaustive()
    }
}
