// Generated from the XML spec by `cargo xtask regen`. Do not edit.

//! Publishes, delivers and settles messages.
//!
//! Class `basic` (60).

use crate::generated::method::Method;
#[allow(unused_imports)]
use crate::{
    generated::{method::Request, reply_code::ReplyCode},
    values::*,
};
use crate::wire::*;

/// The number of this class on the wire.
pub const CLASS_ID: u16 = 60;

/// The properties of a message. Each may be absent.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(::serde::Deserialize),
    serde(default, deny_unknown_fields)
)]
pub struct Properties<'a> {
    /// The body's media type, such as application/json.
    pub content_type: Option<ByteStr<'a>>,
    /// The encoding applied to the body, such as gzip.
    pub content_encoding: Option<ByteStr<'a>>,
    /// The application's headers. Headers exchanges route on them.
    pub headers: Option<FieldTable<'a>>,
    /// Whether a durable queue keeps the message across a restart: 2 if so, 1 if not.
    pub delivery_mode: Option<DeliveryMode>,
    /// The message's rank in a priority queue. Higher goes first.
    pub priority: Option<u8>,
    /// Ties the message to another, such as a reply to its request.
    pub correlation_id: Option<ByteStr<'a>>,
    /// The queue that a reply should go to.
    pub reply_to: Option<ByteStr<'a>>,
    /// How long the message may wait in a queue, in milliseconds, as decimal text.
    pub expiration: Option<ByteStr<'a>>,
    /// The application's identifier for the message.
    pub message_id: Option<ByteStr<'a>>,
    /// When the message was made.
    pub timestamp: Option<Timestamp>,
    /// The application's name for this kind of message.
    pub r#type: Option<ByteStr<'a>>,
    /// The publishing user. RabbitMQ checks it against the login.
    pub user_id: Option<ByteStr<'a>>,
    /// The publishing application.
    pub app_id: Option<ByteStr<'a>>,
    /// Has no meaning in this protocol version, but is carried along if set.
    pub cluster_id: Option<ByteStr<'a>>,
}

#[cfg(feature = "serde")]
impl ::serde::Serialize for Properties<'_> {
    fn serialize<T: ::serde::Serializer>(
        &self,
        serializer: T,
    ) -> Result<T::Ok, T::Error> {
        use ::serde::ser::SerializeStruct as _;
        let all = !serializer.is_human_readable();
        let count = [
            self.content_type.is_some(),
            self.content_encoding.is_some(),
            self.headers.is_some(),
            self.delivery_mode.is_some(),
            self.priority.is_some(),
            self.correlation_id.is_some(),
            self.reply_to.is_some(),
            self.expiration.is_some(),
            self.message_id.is_some(),
            self.timestamp.is_some(),
            self.r#type.is_some(),
            self.user_id.is_some(),
            self.app_id.is_some(),
            self.cluster_id.is_some(),
        ]
            .iter()
            .filter(|is_set| all || **is_set)
            .count();
        let mut fields = serializer.serialize_struct("Properties", count)?;
        if all || self.content_type.is_some() {
            fields.serialize_field("content_type", &self.content_type)?;
        }
        if all || self.content_encoding.is_some() {
            fields.serialize_field("content_encoding", &self.content_encoding)?;
        }
        if all || self.headers.is_some() {
            fields.serialize_field("headers", &self.headers)?;
        }
        if all || self.delivery_mode.is_some() {
            fields.serialize_field("delivery_mode", &self.delivery_mode)?;
        }
        if all || self.priority.is_some() {
            fields.serialize_field("priority", &self.priority)?;
        }
        if all || self.correlation_id.is_some() {
            fields.serialize_field("correlation_id", &self.correlation_id)?;
        }
        if all || self.reply_to.is_some() {
            fields.serialize_field("reply_to", &self.reply_to)?;
        }
        if all || self.expiration.is_some() {
            fields.serialize_field("expiration", &self.expiration)?;
        }
        if all || self.message_id.is_some() {
            fields.serialize_field("message_id", &self.message_id)?;
        }
        if all || self.timestamp.is_some() {
            fields.serialize_field("timestamp", &self.timestamp)?;
        }
        if all || self.r#type.is_some() {
            fields.serialize_field("type", &self.r#type)?;
        }
        if all || self.user_id.is_some() {
            fields.serialize_field("user_id", &self.user_id)?;
        }
        if all || self.app_id.is_some() {
            fields.serialize_field("app_id", &self.app_id)?;
        }
        if all || self.cluster_id.is_some() {
            fields.serialize_field("cluster_id", &self.cluster_id)?;
        }
        fields.end()
    }
}

impl<'a> Properties<'a> {
    /// Starts with no property set.
    pub fn new() -> Self {
        Self::default()
    }
    /// The body's media type, such as application/json.
    #[must_use]
    #[inline]
    pub fn with_content_type(mut self, value: impl Into<ByteStr<'a>>) -> Self {
        self.content_type = Some(value.into());
        self
    }
    /// The encoding applied to the body, such as gzip.
    #[must_use]
    #[inline]
    pub fn with_content_encoding(mut self, value: impl Into<ByteStr<'a>>) -> Self {
        self.content_encoding = Some(value.into());
        self
    }
    /// The application's headers. Headers exchanges route on them.
    #[must_use]
    #[inline]
    pub fn with_headers(mut self, value: impl Into<FieldTable<'a>>) -> Self {
        self.headers = Some(value.into());
        self
    }
    /// Whether a durable queue keeps the message across a restart: 2 if so, 1 if not.
    #[must_use]
    #[inline]
    pub fn with_delivery_mode(mut self, value: DeliveryMode) -> Self {
        self.delivery_mode = Some(value);
        self
    }
    /// The message's rank in a priority queue. Higher goes first.
    #[must_use]
    #[inline]
    pub fn with_priority(mut self, value: u8) -> Self {
        self.priority = Some(value);
        self
    }
    /// Ties the message to another, such as a reply to its request.
    #[must_use]
    #[inline]
    pub fn with_correlation_id(mut self, value: impl Into<ByteStr<'a>>) -> Self {
        self.correlation_id = Some(value.into());
        self
    }
    /// The queue that a reply should go to.
    #[must_use]
    #[inline]
    pub fn with_reply_to(mut self, value: impl Into<ByteStr<'a>>) -> Self {
        self.reply_to = Some(value.into());
        self
    }
    /// How long the message may wait in a queue, in milliseconds, as decimal text.
    #[must_use]
    #[inline]
    pub fn with_expiration(mut self, value: impl Into<ByteStr<'a>>) -> Self {
        self.expiration = Some(value.into());
        self
    }
    /// The application's identifier for the message.
    #[must_use]
    #[inline]
    pub fn with_message_id(mut self, value: impl Into<ByteStr<'a>>) -> Self {
        self.message_id = Some(value.into());
        self
    }
    /// When the message was made.
    #[must_use]
    #[inline]
    pub fn with_timestamp(mut self, value: Timestamp) -> Self {
        self.timestamp = Some(value);
        self
    }
    /// The application's name for this kind of message.
    #[must_use]
    #[inline]
    pub fn with_type(mut self, value: impl Into<ByteStr<'a>>) -> Self {
        self.r#type = Some(value.into());
        self
    }
    /// The publishing user. RabbitMQ checks it against the login.
    #[must_use]
    #[inline]
    pub fn with_user_id(mut self, value: impl Into<ByteStr<'a>>) -> Self {
        self.user_id = Some(value.into());
        self
    }
    /// The publishing application.
    #[must_use]
    #[inline]
    pub fn with_app_id(mut self, value: impl Into<ByteStr<'a>>) -> Self {
        self.app_id = Some(value.into());
        self
    }
    /// Has no meaning in this protocol version, but is carried along if set.
    #[must_use]
    #[inline]
    pub fn with_cluster_id(mut self, value: impl Into<ByteStr<'a>>) -> Self {
        self.cluster_id = Some(value.into());
        self
    }
    /// Copies what is borrowed, so that the properties can outlive their input.
    pub fn into_owned(self) -> Properties<'static> {
        Properties {
            content_type: self.content_type.map(|value| value.into_owned()),
            content_encoding: self.content_encoding.map(|value| value.into_owned()),
            headers: self.headers.map(|value| value.into_owned()),
            delivery_mode: self.delivery_mode,
            priority: self.priority,
            correlation_id: self.correlation_id.map(|value| value.into_owned()),
            reply_to: self.reply_to.map(|value| value.into_owned()),
            expiration: self.expiration.map(|value| value.into_owned()),
            message_id: self.message_id.map(|value| value.into_owned()),
            timestamp: self.timestamp,
            r#type: self.r#type.map(|value| value.into_owned()),
            user_id: self.user_id.map(|value| value.into_owned()),
            app_id: self.app_id.map(|value| value.into_owned()),
            cluster_id: self.cluster_id.map(|value| value.into_owned()),
        }
    }
    /// The same properties, borrowed from these.
    pub fn reborrow(&self) -> Properties<'_> {
        Properties {
            content_type: self.content_type.as_ref().map(|value| value.reborrow()),
            content_encoding: self
                .content_encoding
                .as_ref()
                .map(|value| value.reborrow()),
            headers: self.headers.as_ref().map(|value| value.reborrow()),
            delivery_mode: self.delivery_mode,
            priority: self.priority,
            correlation_id: self.correlation_id.as_ref().map(|value| value.reborrow()),
            reply_to: self.reply_to.as_ref().map(|value| value.reborrow()),
            expiration: self.expiration.as_ref().map(|value| value.reborrow()),
            message_id: self.message_id.as_ref().map(|value| value.reborrow()),
            timestamp: self.timestamp,
            r#type: self.r#type.as_ref().map(|value| value.reborrow()),
            user_id: self.user_id.as_ref().map(|value| value.reborrow()),
            app_id: self.app_id.as_ref().map(|value| value.reborrow()),
            cluster_id: self.cluster_id.as_ref().map(|value| value.reborrow()),
        }
    }
    /// Decodes a property list: the flags, then the values that they announce.
    #[inline]
    pub fn decode(bytes: &'a [u8]) -> Result<Self, DecodeError> {
        Self::read(Reader::new(bytes, u8::MAX))
    }
    #[inline(always)]
    fn read(mut reader: Reader<'a>) -> Result<Self, DecodeError> {
        let flags = reader.flags(14)?;
        let the_content_type = if flags.has(0) {
            Some(reader.shortstr("basic.content-type")?)
        } else {
            None
        };
        let the_content_encoding = if flags.has(1) {
            Some(reader.shortstr("basic.content-encoding")?)
        } else {
            None
        };
        let the_headers = if flags.has(2) {
            Some(reader.table("basic.headers")?)
        } else {
            None
        };
        let the_delivery_mode = if flags.has(3) {
            Some(DeliveryMode(reader.octet("basic.delivery-mode")?))
        } else {
            None
        };
        let the_priority = if flags.has(4) {
            Some(reader.octet("basic.priority")?)
        } else {
            None
        };
        let the_correlation_id = if flags.has(5) {
            Some(reader.shortstr("basic.correlation-id")?)
        } else {
            None
        };
        let the_reply_to = if flags.has(6) {
            Some(reader.shortstr("basic.reply-to")?)
        } else {
            None
        };
        let the_expiration = if flags.has(7) {
            Some(reader.shortstr("basic.expiration")?)
        } else {
            None
        };
        let the_message_id = if flags.has(8) {
            Some(reader.shortstr("basic.message-id")?)
        } else {
            None
        };
        let the_timestamp = if flags.has(9) {
            Some(reader.timestamp("basic.timestamp")?)
        } else {
            None
        };
        let the_type = if flags.has(10) {
            Some(reader.shortstr("basic.type")?)
        } else {
            None
        };
        let the_user_id = if flags.has(11) {
            Some(reader.shortstr("basic.user-id")?)
        } else {
            None
        };
        let the_app_id = if flags.has(12) {
            Some(reader.shortstr("basic.app-id")?)
        } else {
            None
        };
        let the_cluster_id = if flags.has(13) {
            Some(reader.shortstr("basic.cluster-id")?)
        } else {
            None
        };
        reader.end()?;
        Ok(Self {
            content_type: the_content_type,
            content_encoding: the_content_encoding,
            headers: the_headers,
            delivery_mode: the_delivery_mode,
            priority: the_priority,
            correlation_id: the_correlation_id,
            reply_to: the_reply_to,
            expiration: the_expiration,
            message_id: the_message_id,
            timestamp: the_timestamp,
            r#type: the_type,
            user_id: the_user_id,
            app_id: the_app_id,
            cluster_id: the_cluster_id,
        })
    }
    #[inline(always)]
    pub(crate) fn validate(reader: &mut Reader<'_>) -> Result<(), DecodeError> {
        let flags = reader.flags(14)?;
        if flags.is_empty() { Ok(()) } else { Self::validate_values(flags, reader) }
    }
    fn validate_values(
        flags: Flags,
        reader: &mut Reader<'_>,
    ) -> Result<(), DecodeError> {
        if flags.has(0) {
            let _ = reader.shortstr("basic.content-type")?;
        }
        if flags.has(1) {
            let _ = reader.shortstr("basic.content-encoding")?;
        }
        if flags.has(2) {
            let _ = reader.table("basic.headers")?;
        }
        if flags.has(3) {
            let _ = DeliveryMode(reader.octet("basic.delivery-mode")?);
        }
        if flags.has(4) {
            let _ = reader.octet("basic.priority")?;
        }
        if flags.has(5) {
            let _ = reader.shortstr("basic.correlation-id")?;
        }
        if flags.has(6) {
            let _ = reader.shortstr("basic.reply-to")?;
        }
        if flags.has(7) {
            let _ = reader.shortstr("basic.expiration")?;
        }
        if flags.has(8) {
            let _ = reader.shortstr("basic.message-id")?;
        }
        if flags.has(9) {
            let _ = reader.timestamp("basic.timestamp")?;
        }
        if flags.has(10) {
            let _ = reader.shortstr("basic.type")?;
        }
        if flags.has(11) {
            let _ = reader.shortstr("basic.user-id")?;
        }
        if flags.has(12) {
            let _ = reader.shortstr("basic.app-id")?;
        }
        if flags.has(13) {
            let _ = reader.shortstr("basic.cluster-id")?;
        }
        Ok(())
    }
}

/// Reads what a content header holds. It fails only if that is of another class.
impl<'a> TryFrom<EncodedProperties<'a>> for Properties<'a> {
    type Error = DecodeError;
    #[inline]
    fn try_from(encoded: EncodedProperties<'a>) -> Result<Self, DecodeError> {
        match encoded.class_id {
            CLASS_ID => Self::read(Reader::validated(encoded.bytes)),
            other => Err(DecodeError::new(DecodeErrorKind::UnknownContentClass(other))),
        }
    }
}

impl AnyProperties for Properties<'_> {
    #[inline]
    fn class_id(&self) -> u16 {
        CLASS_ID
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        let mut flags = writer.flags();
        if let Some(value) = &self.content_type {
            flags.set(0);
            writer.shortstr("basic.content-type", value)?;
        }
        if let Some(value) = &self.content_encoding {
            flags.set(1);
            writer.shortstr("basic.content-encoding", value)?;
        }
        if let Some(value) = &self.headers {
            flags.set(2);
            writer.table("basic.headers", value)?;
        }
        if let Some(value) = self.delivery_mode {
            flags.set(3);
            writer.octet(value.0);
        }
        if let Some(value) = self.priority {
            flags.set(4);
            writer.octet(value);
        }
        if let Some(value) = &self.correlation_id {
            flags.set(5);
            writer.shortstr("basic.correlation-id", value)?;
        }
        if let Some(value) = &self.reply_to {
            flags.set(6);
            writer.shortstr("basic.reply-to", value)?;
        }
        if let Some(value) = &self.expiration {
            flags.set(7);
            writer.shortstr("basic.expiration", value)?;
        }
        if let Some(value) = &self.message_id {
            flags.set(8);
            writer.shortstr("basic.message-id", value)?;
        }
        if let Some(value) = self.timestamp {
            flags.set(9);
            writer.timestamp(value);
        }
        if let Some(value) = &self.r#type {
            flags.set(10);
            writer.shortstr("basic.type", value)?;
        }
        if let Some(value) = &self.user_id {
            flags.set(11);
            writer.shortstr("basic.user-id", value)?;
        }
        if let Some(value) = &self.app_id {
            flags.set(12);
            writer.shortstr("basic.app-id", value)?;
        }
        if let Some(value) = &self.cluster_id {
            flags.set(13);
            writer.shortstr("basic.cluster-id", value)?;
        }
        flags.finish();
        Ok(())
    }
}

impl core::fmt::Display for Properties<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "properties")
            .property("content_type", self.content_type.as_ref())
            .property("content_encoding", self.content_encoding.as_ref())
            .property("headers", self.headers.as_ref())
            .property("delivery_mode", self.delivery_mode.as_ref())
            .property("priority", self.priority.as_ref())
            .property("correlation_id", self.correlation_id.as_ref())
            .property("reply_to", self.reply_to.as_ref())
            .property("expiration", self.expiration.as_ref())
            .property("message_id", self.message_id.as_ref())
            .property("timestamp", self.timestamp.as_ref())
            .property("type", self.r#type.as_ref())
            .property("user_id", self.user_id.as_ref())
            .property("app_id", self.app_id.as_ref())
            .property("cluster_id", self.cluster_id.as_ref())
            .finish()
    }
}

impl core::fmt::Debug for Properties<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        let mut set = f.debug_struct("Properties");
        if let Some(value) = &self.content_type {
            set.field("content_type", value);
        }
        if let Some(value) = &self.content_encoding {
            set.field("content_encoding", value);
        }
        if let Some(value) = &self.headers {
            set.field("headers", value);
        }
        if let Some(value) = &self.delivery_mode {
            set.field("delivery_mode", value);
        }
        if let Some(value) = &self.priority {
            set.field("priority", value);
        }
        if let Some(value) = &self.correlation_id {
            set.field("correlation_id", value);
        }
        if let Some(value) = &self.reply_to {
            set.field("reply_to", value);
        }
        if let Some(value) = &self.expiration {
            set.field("expiration", value);
        }
        if let Some(value) = &self.message_id {
            set.field("message_id", value);
        }
        if let Some(value) = &self.timestamp {
            set.field("timestamp", value);
        }
        if let Some(value) = &self.r#type {
            set.field("type", value);
        }
        if let Some(value) = &self.user_id {
            set.field("user_id", value);
        }
        if let Some(value) = &self.app_id {
            set.field("app_id", value);
        }
        if let Some(value) = &self.cluster_id {
            set.field("cluster_id", value);
        }
        set.finish()
    }
}

/// Limits how many deliveries may be unsettled at once.
///
/// `basic.qos` (60, 10), sent by the client. The reply is [`QosOk`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Qos {
    /// The limit in bytes. RabbitMQ accepts only 0, for none.
    pub prefetch_size: u32,
    /// The limit in messages, or 0 for none.
    pub prefetch_count: u16,
    /// In RabbitMQ, share the limit over the channel instead of giving it to each later
    /// consumer.
    pub global: bool,
}

impl core::fmt::Display for Qos {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.qos")
            .field("prefetch_size", &self.prefetch_size)
            .field("prefetch_count", &self.prefetch_count)
            .field("global", &self.global)
            .finish()
    }
}

impl Qos {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 10),
        name: "basic.qos",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 11)],
    };
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'_>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_prefetch_size = reader.long("basic.qos.prefetch-size")?;
        let the_prefetch_count = reader.short("basic.qos.prefetch-count")?;
        let bits_2 = reader.bits::<1>("basic.qos.global")?;
        reader.end()?;
        Ok(
            wrap(Self {
                prefetch_size: the_prefetch_size,
                prefetch_count: the_prefetch_count,
                global: bits_2[0],
            }),
        )
    }
}

impl AnyMethod for Qos {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.long(self.prefetch_size);
        writer.short(self.prefetch_count);
        writer.bits([self.global]);
        Ok(())
    }
}

impl From<Qos> for Method<'_> {
    fn from(method: Qos) -> Self {
        Self::BasicQos(method)
    }
}

impl Request for Qos {
    type Reply = QosOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::BasicQosOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the prefetch limit is in force.
///
/// `basic.qos-ok` (60, 11), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct QosOk;

impl core::fmt::Display for QosOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.qos-ok").finish()
    }
}

impl QosOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 11),
        name: "basic.qos-ok",
        direction: Direction::ToClient,
        has_content: false,
        is_reply: true,
        replies: &[],
    };
    #[inline(never)]
    pub(crate) fn decode<T>(
        reader: Reader<'_>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        reader.end()?;
        Ok(wrap(Self))
    }
}

impl AnyMethod for QosOk {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, _writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        Ok(())
    }
}

impl From<QosOk> for Method<'_> {
    fn from(method: QosOk) -> Self {
        Self::BasicQosOk(method)
    }
}

/// Starts a consumer, to which the broker pushes a queue's messages.
///
/// `basic.consume` (60, 20), sent by the client. The reply is [`ConsumeOk`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Consume<'a> {
    /// The queue to consume.
    pub queue: ByteStr<'a>,
    /// A name for the consumer, unique on the channel. If it is empty, the broker picks one.
    pub consumer_tag: ByteStr<'a>,
    /// Skip messages published on this connection. RabbitMQ ignores it.
    pub no_local: bool,
    /// Count each message as settled once it is sent.
    pub no_ack: bool,
    /// Be the queue's only consumer, or fail with 403.
    pub exclusive: bool,
    /// Send no reply on success. A failure still closes the channel.
    pub no_wait: bool,
    /// Further settings, such as x-priority and x-stream-offset.
    pub arguments: FieldTable<'a>,
}

impl core::fmt::Display for Consume<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.consume")
            .field("queue", &self.queue)
            .field("consumer_tag", &self.consumer_tag)
            .field("no_local", &self.no_local)
            .field("no_ack", &self.no_ack)
            .field("exclusive", &self.exclusive)
            .field("no_wait", &self.no_wait)
            .field("arguments", &self.arguments)
            .finish()
    }
}

impl<'a> Consume<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 20),
        name: "basic.consume",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 21)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Consume<'static> {
        Consume {
            queue: self.queue.into_owned(),
            consumer_tag: self.consumer_tag.into_owned(),
            no_local: self.no_local,
            no_ack: self.no_ack,
            exclusive: self.exclusive,
            no_wait: self.no_wait,
            arguments: self.arguments.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        reader.short("basic.consume.reserved-1")?;
        let the_queue = reader.shortstr("basic.consume.queue")?;
        let the_consumer_tag = reader.shortstr("basic.consume.consumer-tag")?;
        let bits_3 = reader.bits::<4>("basic.consume.no-local")?;
        let the_arguments = reader.table("basic.consume.arguments")?;
        reader.end()?;
        Ok(
            wrap(Self {
                queue: the_queue,
                consumer_tag: the_consumer_tag,
                no_local: bits_3[0],
                no_ack: bits_3[1],
                exclusive: bits_3[2],
                no_wait: bits_3[3],
                arguments: the_arguments,
            }),
        )
    }
}

impl AnyMethod for Consume<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    fn expects_reply(&self) -> bool {
        !self.no_wait
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.short(0);
        writer.shortstr("basic.consume.queue", &self.queue)?;
        writer.shortstr("basic.consume.consumer-tag", &self.consumer_tag)?;
        writer.bits([self.no_local, self.no_ack, self.exclusive, self.no_wait]);
        writer.table("basic.consume.arguments", &self.arguments)?;
        Ok(())
    }
}

impl<'a> From<Consume<'a>> for Method<'a> {
    fn from(method: Consume<'a>) -> Self {
        Self::BasicConsume(method)
    }
}

impl Request for Consume<'_> {
    type Reply = ConsumeOk<'static>;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::BasicConsumeOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the consumer has started. Deliveries may follow at once.
///
/// `basic.consume-ok` (60, 21), sent by the server.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct ConsumeOk<'a> {
    /// The consumer's name, which the broker may have picked.
    pub consumer_tag: ByteStr<'a>,
}

impl core::fmt::Display for ConsumeOk<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.consume-ok")
            .field("consumer_tag", &self.consumer_tag)
            .finish()
    }
}

impl<'a> ConsumeOk<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 21),
        name: "basic.consume-ok",
        direction: Direction::ToClient,
        has_content: false,
        is_reply: true,
        replies: &[],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> ConsumeOk<'static> {
        ConsumeOk {
            consumer_tag: self.consumer_tag.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_consumer_tag = reader.shortstr("basic.consume-ok.consumer-tag")?;
        reader.end()?;
        Ok(
            wrap(Self {
                consumer_tag: the_consumer_tag,
            }),
        )
    }
}

impl AnyMethod for ConsumeOk<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.shortstr("basic.consume-ok.consumer-tag", &self.consumer_tag)?;
        Ok(())
    }
}

impl<'a> From<ConsumeOk<'a>> for Method<'a> {
    fn from(method: ConsumeOk<'a>) -> Self {
        Self::BasicConsumeOk(method)
    }
}

/// Stops a consumer. The broker sends it when the queue is deleted or unavailable.
///
/// `basic.cancel` (60, 30), sent by either peer. The reply is [`CancelOk`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Cancel<'a> {
    /// The consumer to stop.
    pub consumer_tag: ByteStr<'a>,
    /// Send no reply on success. A failure still closes the channel.
    pub no_wait: bool,
}

impl core::fmt::Display for Cancel<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.cancel")
            .field("consumer_tag", &self.consumer_tag)
            .field("no_wait", &self.no_wait)
            .finish()
    }
}

impl<'a> Cancel<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 30),
        name: "basic.cancel",
        direction: Direction::Both,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 31)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Cancel<'static> {
        Cancel {
            consumer_tag: self.consumer_tag.into_owned(),
            no_wait: self.no_wait,
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_consumer_tag = reader.shortstr("basic.cancel.consumer-tag")?;
        let bits_1 = reader.bits::<1>("basic.cancel.no-wait")?;
        reader.end()?;
        Ok(
            wrap(Self {
                consumer_tag: the_consumer_tag,
                no_wait: bits_1[0],
            }),
        )
    }
}

impl AnyMethod for Cancel<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    fn expects_reply(&self) -> bool {
        !self.no_wait
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.shortstr("basic.cancel.consumer-tag", &self.consumer_tag)?;
        writer.bits([self.no_wait]);
        Ok(())
    }
}

impl<'a> From<Cancel<'a>> for Method<'a> {
    fn from(method: Cancel<'a>) -> Self {
        Self::BasicCancel(method)
    }
}

impl Request for Cancel<'_> {
    type Reply = CancelOk<'static>;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::BasicCancelOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the consumer has stopped. No delivery for it follows.
///
/// `basic.cancel-ok` (60, 31), sent by either peer.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct CancelOk<'a> {
    /// The consumer that stopped.
    pub consumer_tag: ByteStr<'a>,
}

impl core::fmt::Display for CancelOk<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.cancel-ok")
            .field("consumer_tag", &self.consumer_tag)
            .finish()
    }
}

impl<'a> CancelOk<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 31),
        name: "basic.cancel-ok",
        direction: Direction::Both,
        has_content: false,
        is_reply: true,
        replies: &[],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> CancelOk<'static> {
        CancelOk {
            consumer_tag: self.consumer_tag.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_consumer_tag = reader.shortstr("basic.cancel-ok.consumer-tag")?;
        reader.end()?;
        Ok(
            wrap(Self {
                consumer_tag: the_consumer_tag,
            }),
        )
    }
}

impl AnyMethod for CancelOk<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.shortstr("basic.cancel-ok.consumer-tag", &self.consumer_tag)?;
        Ok(())
    }
}

impl<'a> From<CancelOk<'a>> for Method<'a> {
    fn from(method: CancelOk<'a>) -> Self {
        Self::BasicCancelOk(method)
    }
}

/// Hands a message to an exchange.
///
/// `basic.publish` (60, 40), sent by the client. A content header and a body follow it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Publish<'a> {
    /// The exchange. The empty name routes to the queue named by the key.
    pub exchange: ByteStr<'a>,
    /// The key that the exchange routes on.
    pub routing_key: ByteStr<'a>,
    /// Return the message if it matches no queue, instead of dropping it.
    pub mandatory: bool,
    /// Return the message if no consumer is ready. RabbitMQ refuses it.
    pub immediate: bool,
}

impl core::fmt::Display for Publish<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.publish")
            .field("exchange", &self.exchange)
            .field("routing_key", &self.routing_key)
            .field("mandatory", &self.mandatory)
            .field("immediate", &self.immediate)
            .finish()
    }
}

impl<'a> Publish<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 40),
        name: "basic.publish",
        direction: Direction::ToServer,
        has_content: true,
        is_reply: false,
        replies: &[],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Publish<'static> {
        Publish {
            exchange: self.exchange.into_owned(),
            routing_key: self.routing_key.into_owned(),
            mandatory: self.mandatory,
            immediate: self.immediate,
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        reader.short("basic.publish.reserved-1")?;
        let the_exchange = reader.shortstr("basic.publish.exchange")?;
        let the_routing_key = reader.shortstr("basic.publish.routing-key")?;
        let bits_3 = reader.bits::<2>("basic.publish.mandatory")?;
        reader.end()?;
        Ok(
            wrap(Self {
                exchange: the_exchange,
                routing_key: the_routing_key,
                mandatory: bits_3[0],
                immediate: bits_3[1],
            }),
        )
    }
}

impl AnyMethod for Publish<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.short(0);
        writer.shortstr("basic.publish.exchange", &self.exchange)?;
        writer.shortstr("basic.publish.routing-key", &self.routing_key)?;
        writer.bits([self.mandatory, self.immediate]);
        Ok(())
    }
}

impl<'a> From<Publish<'a>> for Method<'a> {
    fn from(method: Publish<'a>) -> Self {
        Self::BasicPublish(method)
    }
}

/// Gives back a mandatory message that matched no queue.
///
/// `basic.return` (60, 50), sent by the server. A content header and a body follow it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Return<'a> {
    /// Why it came back: usually 312.
    pub reply_code: ReplyCode,
    /// The reason in words.
    pub reply_text: ByteStr<'a>,
    /// The exchange that the message was published to.
    pub exchange: ByteStr<'a>,
    /// The key that the message was published with.
    pub routing_key: ByteStr<'a>,
}

impl core::fmt::Display for Return<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.return")
            .field("reply_code", &self.reply_code)
            .field("reply_text", &self.reply_text)
            .field("exchange", &self.exchange)
            .field("routing_key", &self.routing_key)
            .finish()
    }
}

impl<'a> Return<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 50),
        name: "basic.return",
        direction: Direction::ToClient,
        has_content: true,
        is_reply: false,
        replies: &[],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Return<'static> {
        Return {
            reply_code: self.reply_code,
            reply_text: self.reply_text.into_owned(),
            exchange: self.exchange.into_owned(),
            routing_key: self.routing_key.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_reply_code = ReplyCode(reader.short("basic.return.reply-code")?);
        let the_reply_text = reader.shortstr("basic.return.reply-text")?;
        let the_exchange = reader.shortstr("basic.return.exchange")?;
        let the_routing_key = reader.shortstr("basic.return.routing-key")?;
        reader.end()?;
        Ok(
            wrap(Self {
                reply_code: the_reply_code,
                reply_text: the_reply_text,
                exchange: the_exchange,
                routing_key: the_routing_key,
            }),
        )
    }
}

impl AnyMethod for Return<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.short(self.reply_code.0);
        writer.shortstr("basic.return.reply-text", &self.reply_text)?;
        writer.shortstr("basic.return.exchange", &self.exchange)?;
        writer.shortstr("basic.return.routing-key", &self.routing_key)?;
        Ok(())
    }
}

impl<'a> From<Return<'a>> for Method<'a> {
    fn from(method: Return<'a>) -> Self {
        Self::BasicReturn(method)
    }
}

/// Pushes a message to a consumer.
///
/// `basic.deliver` (60, 60), sent by the server. A content header and a body follow it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Deliver<'a> {
    /// The consumer that it is for.
    pub consumer_tag: ByteStr<'a>,
    /// The number to settle this delivery by. It is valid on this channel only.
    pub delivery_tag: u64,
    /// The message may have been delivered before.
    pub redelivered: bool,
    /// The exchange that the message was published to.
    pub exchange: ByteStr<'a>,
    /// The key that the message was published with.
    pub routing_key: ByteStr<'a>,
}

impl core::fmt::Display for Deliver<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.deliver")
            .field("consumer_tag", &self.consumer_tag)
            .field("delivery_tag", &self.delivery_tag)
            .field("redelivered", &self.redelivered)
            .field("exchange", &self.exchange)
            .field("routing_key", &self.routing_key)
            .finish()
    }
}

impl<'a> Deliver<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 60),
        name: "basic.deliver",
        direction: Direction::ToClient,
        has_content: true,
        is_reply: false,
        replies: &[],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Deliver<'static> {
        Deliver {
            consumer_tag: self.consumer_tag.into_owned(),
            delivery_tag: self.delivery_tag,
            redelivered: self.redelivered,
            exchange: self.exchange.into_owned(),
            routing_key: self.routing_key.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_consumer_tag = reader.shortstr("basic.deliver.consumer-tag")?;
        let the_delivery_tag = reader.longlong("basic.deliver.delivery-tag")?;
        let bits_2 = reader.bits::<1>("basic.deliver.redelivered")?;
        let the_exchange = reader.shortstr("basic.deliver.exchange")?;
        let the_routing_key = reader.shortstr("basic.deliver.routing-key")?;
        reader.end()?;
        Ok(
            wrap(Self {
                consumer_tag: the_consumer_tag,
                delivery_tag: the_delivery_tag,
                redelivered: bits_2[0],
                exchange: the_exchange,
                routing_key: the_routing_key,
            }),
        )
    }
}

impl AnyMethod for Deliver<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.shortstr("basic.deliver.consumer-tag", &self.consumer_tag)?;
        writer.longlong(self.delivery_tag);
        writer.bits([self.redelivered]);
        writer.shortstr("basic.deliver.exchange", &self.exchange)?;
        writer.shortstr("basic.deliver.routing-key", &self.routing_key)?;
        Ok(())
    }
}

impl<'a> From<Deliver<'a>> for Method<'a> {
    fn from(method: Deliver<'a>) -> Self {
        Self::BasicDeliver(method)
    }
}

/// Fetches one message without a consumer.
///
/// `basic.get` (60, 70), sent by the client. The reply is [`GetOk`] or [`GetEmpty`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Get<'a> {
    /// The queue to fetch from.
    pub queue: ByteStr<'a>,
    /// Count the message as settled once it is sent.
    pub no_ack: bool,
}

impl core::fmt::Display for Get<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.get")
            .field("queue", &self.queue)
            .field("no_ack", &self.no_ack)
            .finish()
    }
}

impl<'a> Get<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 70),
        name: "basic.get",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 71), MethodId::new(CLASS_ID, 72)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Get<'static> {
        Get {
            queue: self.queue.into_owned(),
            no_ack: self.no_ack,
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        reader.short("basic.get.reserved-1")?;
        let the_queue = reader.shortstr("basic.get.queue")?;
        let bits_2 = reader.bits::<1>("basic.get.no-ack")?;
        reader.end()?;
        Ok(
            wrap(Self {
                queue: the_queue,
                no_ack: bits_2[0],
            }),
        )
    }
}

impl AnyMethod for Get<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.short(0);
        writer.shortstr("basic.get.queue", &self.queue)?;
        writer.bits([self.no_ack]);
        Ok(())
    }
}

impl<'a> From<Get<'a>> for Method<'a> {
    fn from(method: Get<'a>) -> Self {
        Self::BasicGet(method)
    }
}

/// The replies to [`Get`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum GetReply {
    /// `basic.get-ok`
    GetOk(GetOk<'static>),
    /// `basic.get-empty`
    GetEmpty(GetEmpty),
}

impl Request for Get<'_> {
    type Reply = GetReply;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::BasicGetOk(reply) => Some(GetReply::GetOk(reply)),
            Method::BasicGetEmpty(reply) => Some(GetReply::GetEmpty(reply)),
            _ => None,
        }
    }
}

/// Carries the fetched message.
///
/// `basic.get-ok` (60, 71), sent by the server. A content header and a body follow it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct GetOk<'a> {
    /// The number to settle this delivery by. It is valid on this channel only.
    pub delivery_tag: u64,
    /// The message may have been delivered before.
    pub redelivered: bool,
    /// The exchange that the message was published to.
    pub exchange: ByteStr<'a>,
    /// The key that the message was published with.
    pub routing_key: ByteStr<'a>,
    /// The messages that still wait in the queue.
    pub message_count: u32,
}

impl core::fmt::Display for GetOk<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.get-ok")
            .field("delivery_tag", &self.delivery_tag)
            .field("redelivered", &self.redelivered)
            .field("exchange", &self.exchange)
            .field("routing_key", &self.routing_key)
            .field("message_count", &self.message_count)
            .finish()
    }
}

impl<'a> GetOk<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 71),
        name: "basic.get-ok",
        direction: Direction::ToClient,
        has_content: true,
        is_reply: true,
        replies: &[],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> GetOk<'static> {
        GetOk {
            delivery_tag: self.delivery_tag,
            redelivered: self.redelivered,
            exchange: self.exchange.into_owned(),
            routing_key: self.routing_key.into_owned(),
            message_count: self.message_count,
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_delivery_tag = reader.longlong("basic.get-ok.delivery-tag")?;
        let bits_1 = reader.bits::<1>("basic.get-ok.redelivered")?;
        let the_exchange = reader.shortstr("basic.get-ok.exchange")?;
        let the_routing_key = reader.shortstr("basic.get-ok.routing-key")?;
        let the_message_count = reader.long("basic.get-ok.message-count")?;
        reader.end()?;
        Ok(
            wrap(Self {
                delivery_tag: the_delivery_tag,
                redelivered: bits_1[0],
                exchange: the_exchange,
                routing_key: the_routing_key,
                message_count: the_message_count,
            }),
        )
    }
}

impl AnyMethod for GetOk<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.longlong(self.delivery_tag);
        writer.bits([self.redelivered]);
        writer.shortstr("basic.get-ok.exchange", &self.exchange)?;
        writer.shortstr("basic.get-ok.routing-key", &self.routing_key)?;
        writer.long(self.message_count);
        Ok(())
    }
}

impl<'a> From<GetOk<'a>> for Method<'a> {
    fn from(method: GetOk<'a>) -> Self {
        Self::BasicGetOk(method)
    }
}

/// Says that the queue had no message to fetch.
///
/// `basic.get-empty` (60, 72), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct GetEmpty;

impl core::fmt::Display for GetEmpty {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.get-empty").finish()
    }
}

impl GetEmpty {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 72),
        name: "basic.get-empty",
        direction: Direction::ToClient,
        has_content: false,
        is_reply: true,
        replies: &[],
    };
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'_>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        reader.shortstr("basic.get-empty.reserved-1")?;
        reader.end()?;
        Ok(wrap(Self))
    }
}

impl AnyMethod for GetEmpty {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.octet(0);
        Ok(())
    }
}

impl From<GetEmpty> for Method<'_> {
    fn from(method: GetEmpty) -> Self {
        Self::BasicGetEmpty(method)
    }
}

/// From a client, settles a delivery as handled. From the broker, confirms a publish.
///
/// `basic.ack` (60, 80), sent by either peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Ack {
    /// The number of the delivery or the publish.
    pub delivery_tag: u64,
    /// Also cover every earlier one that is unsettled. With tag 0, cover all.
    pub multiple: bool,
}

impl core::fmt::Display for Ack {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.ack")
            .field("delivery_tag", &self.delivery_tag)
            .field("multiple", &self.multiple)
            .finish()
    }
}

impl Ack {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 80),
        name: "basic.ack",
        direction: Direction::Both,
        has_content: false,
        is_reply: false,
        replies: &[],
    };
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'_>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_delivery_tag = reader.longlong("basic.ack.delivery-tag")?;
        let bits_1 = reader.bits::<1>("basic.ack.multiple")?;
        reader.end()?;
        Ok(
            wrap(Self {
                delivery_tag: the_delivery_tag,
                multiple: bits_1[0],
            }),
        )
    }
}

impl AnyMethod for Ack {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.longlong(self.delivery_tag);
        writer.bits([self.multiple]);
        Ok(())
    }
}

impl From<Ack> for Method<'_> {
    fn from(method: Ack) -> Self {
        Self::BasicAck(method)
    }
}

/// Turns down one delivery.
///
/// `basic.reject` (60, 90), sent by the client.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Reject {
    /// The number of the delivery.
    pub delivery_tag: u64,
    /// Put the message back in its queue, instead of dropping or dead-lettering it.
    pub requeue: bool,
}

impl core::fmt::Display for Reject {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.reject")
            .field("delivery_tag", &self.delivery_tag)
            .field("requeue", &self.requeue)
            .finish()
    }
}

impl Reject {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 90),
        name: "basic.reject",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[],
    };
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'_>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_delivery_tag = reader.longlong("basic.reject.delivery-tag")?;
        let bits_1 = reader.bits::<1>("basic.reject.requeue")?;
        reader.end()?;
        Ok(
            wrap(Self {
                delivery_tag: the_delivery_tag,
                requeue: bits_1[0],
            }),
        )
    }
}

impl AnyMethod for Reject {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.longlong(self.delivery_tag);
        writer.bits([self.requeue]);
        Ok(())
    }
}

impl From<Reject> for Method<'_> {
    fn from(method: Reject) -> Self {
        Self::BasicReject(method)
    }
}

/// Does what recover does, with no reply. Use recover instead.
///
/// Deprecated: the spec advises against it.
///
/// `basic.recover-async` (60, 100), sent by the client.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct RecoverAsync {
    /// Let any consumer have the messages. RabbitMQ accepts only true.
    pub requeue: bool,
}

impl core::fmt::Display for RecoverAsync {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.recover-async")
            .field("requeue", &self.requeue)
            .finish()
    }
}

impl RecoverAsync {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 100),
        name: "basic.recover-async",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[],
    };
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'_>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let bits_0 = reader.bits::<1>("basic.recover-async.requeue")?;
        reader.end()?;
        Ok(wrap(Self { requeue: bits_0[0] }))
    }
}

impl AnyMethod for RecoverAsync {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.bits([self.requeue]);
        Ok(())
    }
}

impl From<RecoverAsync> for Method<'_> {
    fn from(method: RecoverAsync) -> Self {
        Self::BasicRecoverAsync(method)
    }
}

/// Has all unsettled deliveries of the channel delivered again. Their tags become void.
///
/// `basic.recover` (60, 110), sent by the client. The reply is [`RecoverOk`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Recover {
    /// Let any consumer have the messages. RabbitMQ accepts only true.
    pub requeue: bool,
}

impl core::fmt::Display for Recover {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.recover")
            .field("requeue", &self.requeue)
            .finish()
    }
}

impl Recover {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 110),
        name: "basic.recover",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 111)],
    };
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'_>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let bits_0 = reader.bits::<1>("basic.recover.requeue")?;
        reader.end()?;
        Ok(wrap(Self { requeue: bits_0[0] }))
    }
}

impl AnyMethod for Recover {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.bits([self.requeue]);
        Ok(())
    }
}

impl From<Recover> for Method<'_> {
    fn from(method: Recover) -> Self {
        Self::BasicRecover(method)
    }
}

impl Request for Recover {
    type Reply = RecoverOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::BasicRecoverOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the unsettled deliveries were put back.
///
/// `basic.recover-ok` (60, 111), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct RecoverOk;

impl core::fmt::Display for RecoverOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.recover-ok").finish()
    }
}

impl RecoverOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 111),
        name: "basic.recover-ok",
        direction: Direction::ToClient,
        has_content: false,
        is_reply: true,
        replies: &[],
    };
    #[inline(never)]
    pub(crate) fn decode<T>(
        reader: Reader<'_>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        reader.end()?;
        Ok(wrap(Self))
    }
}

impl AnyMethod for RecoverOk {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, _writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        Ok(())
    }
}

impl From<RecoverOk> for Method<'_> {
    fn from(method: RecoverOk) -> Self {
        Self::BasicRecoverOk(method)
    }
}

/// From a client, turns down deliveries. From the broker, says that a publish was not
/// stored.
///
/// `basic.nack` (60, 120), sent by either peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Nack {
    /// The number of the delivery or the publish.
    pub delivery_tag: u64,
    /// Also cover every earlier one that is unsettled. With tag 0, cover all.
    pub multiple: bool,
    /// Put the messages back in their queues. It has no meaning from the broker.
    pub requeue: bool,
}

impl core::fmt::Display for Nack {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "basic.nack")
            .field("delivery_tag", &self.delivery_tag)
            .field("multiple", &self.multiple)
            .field("requeue", &self.requeue)
            .finish()
    }
}

impl Nack {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 120),
        name: "basic.nack",
        direction: Direction::Both,
        has_content: false,
        is_reply: false,
        replies: &[],
    };
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'_>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_delivery_tag = reader.longlong("basic.nack.delivery-tag")?;
        let bits_1 = reader.bits::<2>("basic.nack.multiple")?;
        reader.end()?;
        Ok(
            wrap(Self {
                delivery_tag: the_delivery_tag,
                multiple: bits_1[0],
                requeue: bits_1[1],
            }),
        )
    }
}

impl AnyMethod for Nack {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.longlong(self.delivery_tag);
        writer.bits([self.multiple, self.requeue]);
        Ok(())
    }
}

impl From<Nack> for Method<'_> {
    fn from(method: Nack) -> Self {
        Self::BasicNack(method)
    }
}
