use std::time::{Duration, SystemTime, UNIX_EPOCH};

use amqp_protocol::basic::Properties;
use amqp_protocol::{ByteStr, DeliveryMode, FieldArray, FieldValue, Timestamp};

use super::edited::{Edited, Text};
use super::{IntoBody, Message};

/// Rounded up, so that a short time never becomes the zero that means "at once".
pub(crate) fn millis(duration: Duration) -> i64 {
    duration.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(i64::MAX)
}

pub(crate) fn timestamp(time: SystemTime) -> Timestamp {
    Timestamp(time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs())
}

macro_rules! text_setters {
    ($($(#[$doc:meta])* $setter:ident => $text:ident;)*) => {$(
        $(#[$doc])*
        #[must_use]
        #[inline]
        pub fn $setter<'v>(mut self, value: impl Into<ByteStr<'v>>) -> Self {
            self.edit().set(Text::$text, value.into());
            self
        }
    )*};
}

impl Message {
    /// Has a durable queue keep the message across a broker restart.
    #[must_use]
    #[inline]
    pub fn persistent(mut self) -> Self {
        self.edit().properties.delivery_mode = Some(DeliveryMode::PERSISTENT);
        self
    }

    /// Has the broker return the message if it matches no queue, instead of dropping it.
    #[must_use]
    #[inline]
    pub fn mandatory(mut self) -> Self {
        self.mandatory = true;
        self
    }

    /// Sets a header, in place of any with the same name.
    #[must_use]
    pub fn header<'v>(mut self, name: &str, value: impl Into<FieldValue<'v>>) -> Self {
        use FieldValue::{Array, F32, F64, Table};
        let (edited, value) = (self.edit(), value.into());
        edited.has_simple_headers &= !matches!(value, F32(_) | F64(_) | Array(_) | Table(_));
        let headers = edited.properties.headers.get_or_insert_default();
        match edited.header_names.is_new(name, headers) {
            true => headers.append(name, value),
            false => headers.insert(name, value),
        }
        self
    }

    /// Routes the message by these keys too. Consumers see them.
    #[must_use]
    pub fn cc(self, keys: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.header("CC", strings(keys))
    }

    /// Routes the message by these keys too. The broker removes them before delivery.
    #[must_use]
    pub fn bcc(self, keys: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.header("BCC", strings(keys))
    }

    /// Labels the message for the [`stream_filter`](crate::Consume::stream_filter) of a stream's
    /// consumers. It is the header `x-stream-filter-value`.
    #[must_use]
    pub fn stream_filter_value(self, value: &str) -> Self {
        self.header("x-stream-filter-value", value)
    }

    /// Has the message expire if it waits in a queue for this long. RabbitMQ allows ten years.
    #[must_use]
    #[doc(alias = "expiration")]
    pub fn ttl(mut self, ttl: Duration) -> Self {
        self.edit().properties.expiration = Some(millis(ttl).to_string().into());
        self
    }

    /// Sets the rank in a priority queue. Higher goes first.
    #[must_use]
    pub fn priority(mut self, priority: u8) -> Self {
        self.edit().properties.priority = Some(priority);
        self
    }

    /// Sets when the message was made, to the second.
    #[must_use]
    pub fn timestamp(mut self, time: SystemTime) -> Self {
        self.edit().properties.timestamp = Some(timestamp(time));
        self
    }

    text_setters! {
        /// Sets the body's media type, such as `application/json`.
        content_type => ContentType;
        /// Says how the body is encoded, such as `gzip`. It does not encode it.
        content_encoding => ContentEncoding;
        /// Ties the message to another, such as a reply to its request.
        correlation_id => CorrelationId;
        /// Names the queue that a reply should go to.
        reply_to => ReplyTo;
        /// Sets your identifier for the message.
        message_id => MessageId;
        /// Sets the `type` property: your name for this kind of message.
        message_type => Type;
        /// Names the publishing user. RabbitMQ closes the channel if it is not the one logged in.
        user_id => UserId;
        /// Names the publishing application.
        app_id => AppId;
    }

    /// Replaces the body and keeps the rest.
    #[must_use]
    pub fn with_body(mut self, body: impl IntoBody) -> Self {
        self.body = body.into_body();
        self
    }

    /// Sets what [`exchange`](Self::exchange) and [`routing_key`](Self::routing_key) report, each
    /// cut to 255 bytes. It has no effect on where the message is published.
    #[must_use]
    pub fn with_origin(
        mut self,
        exchange: impl AsRef<[u8]>,
        routing_key: impl AsRef<[u8]>,
    ) -> Self {
        let [exchange, key] =
            [exchange.as_ref(), routing_key.as_ref()].map(|s| &s[..s.len().min(255)]);
        self.head = [exchange, key, self.property_list()].concat().into();
        (self.exchange_length, self.key_length) = (exchange.len() as u8, key.len() as u8);
        self
    }

    /// Sets what [`is_redelivered`](Self::is_redelivered) reports, for a handler's test.
    #[must_use]
    pub fn redelivered(mut self) -> Self {
        self.redelivered = true;
        self
    }

    /// The properties, to replace them all or to remove one.
    pub fn properties_mut(&mut self) -> &mut Properties<'static> {
        self.edit().whole()
    }

    #[inline]
    fn edit(&mut self) -> &mut Edited {
        let edited = self.edited.take().unwrap_or_else(|| self.begin_editing());
        self.edited.insert(edited)
    }

    fn begin_editing(&self) -> Box<Edited> {
        if !self.has_properties() {
            return Box::new(Edited::new(Properties::new()));
        }
        Box::new(Edited::new(self.properties().into_owned()))
    }
}

pub(crate) fn strings(keys: impl IntoIterator<Item = impl AsRef<str>>) -> FieldArray<'static> {
    keys.into_iter().map(|key| key.as_ref().to_owned()).collect()
}
