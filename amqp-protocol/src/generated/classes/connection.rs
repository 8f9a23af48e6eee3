// Generated from the XML spec by `cargo xtask regen`. Do not edit.

//! Opens, tunes and closes a connection. These methods travel on channel 0.
//!
//! Class `connection` (10).

use crate::generated::method::Method;
#[allow(unused_imports)]
use crate::{
    generated::{method::Request, reply_code::ReplyCode},
    values::*,
};
use crate::wire::*;

/// The number of this class on the wire.
pub const CLASS_ID: u16 = 10;

/// Begins the handshake with what the broker offers.
///
/// `connection.start` (10, 10), sent by the server. The reply is [`StartOk`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Start<'a> {
    /// The major protocol version: 0.
    pub version_major: u8,
    /// The minor protocol version: 9.
    pub version_minor: u8,
    /// The broker's product, version and capabilities.
    pub server_properties: FieldTable<'a>,
    /// The SASL mechanisms on offer, separated by spaces.
    pub mechanisms: ByteStr<'a>,
    /// The locales on offer for reply texts, separated by spaces.
    pub locales: ByteStr<'a>,
}

impl core::fmt::Display for Start<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "connection.start")
            .field("version_major", &self.version_major)
            .field("version_minor", &self.version_minor)
            .field("server_properties", &self.server_properties)
            .field("mechanisms", &self.mechanisms)
            .field("locales", &self.locales)
            .finish()
    }
}

impl<'a> Start<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 10),
        name: "connection.start",
        direction: Direction::ToClient,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 11)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Start<'static> {
        Start {
            version_major: self.version_major,
            version_minor: self.version_minor,
            server_properties: self.server_properties.into_owned(),
            mechanisms: self.mechanisms.into_owned(),
            locales: self.locales.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_version_major = reader.octet("connection.start.version-major")?;
        let the_version_minor = reader.octet("connection.start.version-minor")?;
        let the_server_properties = reader.table("connection.start.server-properties")?;
        let the_mechanisms = reader.longstr("connection.start.mechanisms")?;
        let the_locales = reader.longstr("connection.start.locales")?;
        reader.end()?;
        Ok(
            wrap(Self {
                version_major: the_version_major,
                version_minor: the_version_minor,
                server_properties: the_server_properties,
                mechanisms: the_mechanisms,
                locales: the_locales,
            }),
        )
    }
}

impl AnyMethod for Start<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.octet(self.version_major);
        writer.octet(self.version_minor);
        writer.table("connection.start.server-properties", &self.server_properties)?;
        writer.longstr("connection.start.mechanisms", &self.mechanisms)?;
        writer.longstr("connection.start.locales", &self.locales)?;
        Ok(())
    }
}

impl<'a> From<Start<'a>> for Method<'a> {
    fn from(method: Start<'a>) -> Self {
        Self::ConnectionStart(method)
    }
}

impl Request for Start<'_> {
    type Reply = StartOk<'static>;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::ConnectionStartOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Picks a mechanism and a locale, and starts the login.
///
/// `connection.start-ok` (10, 11), sent by the client.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct StartOk<'a> {
    /// The client's product, capabilities and connection name.
    pub client_properties: FieldTable<'a>,
    /// One of the mechanisms on offer.
    pub mechanism: ByteStr<'a>,
    /// The first SASL message. It usually holds the password.
    #[cfg_attr(
        feature = "serde",
        serde(serialize_with = "hidden", deserialize_with = "or_default")
    )]
    pub response: ByteStr<'a>,
    /// One of the locales on offer.
    pub locale: ByteStr<'a>,
}

impl core::fmt::Debug for StartOk<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("StartOk")
            .field("client_properties", &self.client_properties)
            .field("mechanism", &self.mechanism)
            .field("response", &format_args!("<hidden>"))
            .field("locale", &self.locale)
            .finish()
    }
}

impl core::fmt::Display for StartOk<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "connection.start-ok")
            .field("client_properties", &self.client_properties)
            .field("mechanism", &self.mechanism)
            .secret("response")
            .field("locale", &self.locale)
            .finish()
    }
}

#[cfg(feature = "serde")]
impl ::serde::Serialize for crate::values::Shown<'_, StartOk<'_>> {
    fn serialize<T: ::serde::Serializer>(
        &self,
        serializer: T,
    ) -> Result<T::Ok, T::Error> {
        use ::serde::ser::SerializeStruct as _;
        let mut fields = serializer.serialize_struct("StartOk", 4)?;
        fields.serialize_field("client_properties", &self.0.client_properties)?;
        fields.serialize_field("mechanism", &self.0.mechanism)?;
        fields.serialize_field("response", &Some(&self.0.response))?;
        fields.serialize_field("locale", &self.0.locale)?;
        fields.end()
    }
}

impl<'a> StartOk<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 11),
        name: "connection.start-ok",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: true,
        replies: &[],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> StartOk<'static> {
        StartOk {
            client_properties: self.client_properties.into_owned(),
            mechanism: self.mechanism.into_owned(),
            response: self.response.into_owned(),
            locale: self.locale.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_client_properties = reader
            .table("connection.start-ok.client-properties")?;
        let the_mechanism = reader.shortstr("connection.start-ok.mechanism")?;
        let the_response = reader.longstr("connection.start-ok.response")?;
        let the_locale = reader.shortstr("connection.start-ok.locale")?;
        reader.end()?;
        Ok(
            wrap(Self {
                client_properties: the_client_properties,
                mechanism: the_mechanism,
                response: the_response,
                locale: the_locale,
            }),
        )
    }
}

impl AnyMethod for StartOk<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.table("connection.start-ok.client-properties", &self.client_properties)?;
        writer.shortstr("connection.start-ok.mechanism", &self.mechanism)?;
        writer.longstr("connection.start-ok.response", &self.response)?;
        writer.shortstr("connection.start-ok.locale", &self.locale)?;
        Ok(())
    }
}

impl<'a> From<StartOk<'a>> for Method<'a> {
    fn from(method: StartOk<'a>) -> Self {
        Self::ConnectionStartOk(method)
    }
}

/// Asks for another step of the login.
///
/// `connection.secure` (10, 20), sent by the server. The reply is [`SecureOk`].
#[derive(Clone, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Secure<'a> {
    /// The SASL challenge. Its meaning depends on the mechanism.
    #[cfg_attr(
        feature = "serde",
        serde(serialize_with = "hidden", deserialize_with = "or_default")
    )]
    pub challenge: ByteStr<'a>,
}

impl core::fmt::Debug for Secure<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("Secure").field("challenge", &format_args!("<hidden>")).finish()
    }
}

impl core::fmt::Display for Secure<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "connection.secure").secret("challenge").finish()
    }
}

#[cfg(feature = "serde")]
impl ::serde::Serialize for crate::values::Shown<'_, Secure<'_>> {
    fn serialize<T: ::serde::Serializer>(
        &self,
        serializer: T,
    ) -> Result<T::Ok, T::Error> {
        use ::serde::ser::SerializeStruct as _;
        let mut fields = serializer.serialize_struct("Secure", 1)?;
        fields.serialize_field("challenge", &Some(&self.0.challenge))?;
        fields.end()
    }
}

impl<'a> Secure<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 20),
        name: "connection.secure",
        direction: Direction::ToClient,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 21)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Secure<'static> {
        Secure {
            challenge: self.challenge.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_challenge = reader.longstr("connection.secure.challenge")?;
        reader.end()?;
        Ok(wrap(Self { challenge: the_challenge }))
    }
}

impl AnyMethod for Secure<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.longstr("connection.secure.challenge", &self.challenge)?;
        Ok(())
    }
}

impl<'a> From<Secure<'a>> for Method<'a> {
    fn from(method: Secure<'a>) -> Self {
        Self::ConnectionSecure(method)
    }
}

impl Request for Secure<'_> {
    type Reply = SecureOk<'static>;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::ConnectionSecureOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Answers a login challenge.
///
/// `connection.secure-ok` (10, 21), sent by the client.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct SecureOk<'a> {
    /// The SASL answer. It usually holds a credential.
    #[cfg_attr(
        feature = "serde",
        serde(serialize_with = "hidden", deserialize_with = "or_default")
    )]
    pub response: ByteStr<'a>,
}

impl core::fmt::Debug for SecureOk<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("SecureOk").field("response", &format_args!("<hidden>")).finish()
    }
}

impl core::fmt::Display for SecureOk<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "connection.secure-ok").secret("response").finish()
    }
}

#[cfg(feature = "serde")]
impl ::serde::Serialize for crate::values::Shown<'_, SecureOk<'_>> {
    fn serialize<T: ::serde::Serializer>(
        &self,
        serializer: T,
    ) -> Result<T::Ok, T::Error> {
        use ::serde::ser::SerializeStruct as _;
        let mut fields = serializer.serialize_struct("SecureOk", 1)?;
        fields.serialize_field("response", &Some(&self.0.response))?;
        fields.end()
    }
}

impl<'a> SecureOk<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 21),
        name: "connection.secure-ok",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: true,
        replies: &[],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> SecureOk<'static> {
        SecureOk {
            response: self.response.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_response = reader.longstr("connection.secure-ok.response")?;
        reader.end()?;
        Ok(wrap(Self { response: the_response }))
    }
}

impl AnyMethod for SecureOk<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.longstr("connection.secure-ok.response", &self.response)?;
        Ok(())
    }
}

impl<'a> From<SecureOk<'a>> for Method<'a> {
    fn from(method: SecureOk<'a>) -> Self {
        Self::ConnectionSecureOk(method)
    }
}

/// Offers limits for the connection, once the login has succeeded.
///
/// `connection.tune` (10, 30), sent by the server. The reply is [`TuneOk`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Tune {
    /// The most channels allowed, or 0 for no limit.
    pub channel_max: u16,
    /// The largest frame in bytes, its 8 bytes of framing included, or 0 for no limit.
    pub frame_max: u32,
    /// The proposed heartbeat timeout in seconds, or 0 for none.
    pub heartbeat: u16,
}

impl core::fmt::Display for Tune {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "connection.tune")
            .field("channel_max", &self.channel_max)
            .field("frame_max", &self.frame_max)
            .field("heartbeat", &self.heartbeat)
            .finish()
    }
}

impl Tune {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 30),
        name: "connection.tune",
        direction: Direction::ToClient,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 31)],
    };
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'_>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_channel_max = reader.short("connection.tune.channel-max")?;
        let the_frame_max = reader.long("connection.tune.frame-max")?;
        let the_heartbeat = reader.short("connection.tune.heartbeat")?;
        reader.end()?;
        Ok(
            wrap(Self {
                channel_max: the_channel_max,
                frame_max: the_frame_max,
                heartbeat: the_heartbeat,
            }),
        )
    }
}

impl AnyMethod for Tune {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.short(self.channel_max);
        writer.long(self.frame_max);
        writer.short(self.heartbeat);
        Ok(())
    }
}

impl From<Tune> for Method<'_> {
    fn from(method: Tune) -> Self {
        Self::ConnectionTune(method)
    }
}

impl Request for Tune {
    type Reply = TuneOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::ConnectionTuneOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Settles the limits of the connection.
///
/// `connection.tune-ok` (10, 31), sent by the client.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct TuneOk {
    /// The most channels, no higher than the offer.
    pub channel_max: u16,
    /// The largest frame in bytes, no higher than the offer.
    pub frame_max: u32,
    /// The heartbeat timeout in seconds, or 0 to turn heartbeats off.
    pub heartbeat: u16,
}

impl core::fmt::Display for TuneOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "connection.tune-ok")
            .field("channel_max", &self.channel_max)
            .field("frame_max", &self.frame_max)
            .field("heartbeat", &self.heartbeat)
            .finish()
    }
}

impl TuneOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 31),
        name: "connection.tune-ok",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: true,
        replies: &[],
    };
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'_>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_channel_max = reader.short("connection.tune-ok.channel-max")?;
        let the_frame_max = reader.long("connection.tune-ok.frame-max")?;
        let the_heartbeat = reader.short("connection.tune-ok.heartbeat")?;
        reader.end()?;
        Ok(
            wrap(Self {
                channel_max: the_channel_max,
                frame_max: the_frame_max,
                heartbeat: the_heartbeat,
            }),
        )
    }
}

impl AnyMethod for TuneOk {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.short(self.channel_max);
        writer.long(self.frame_max);
        writer.short(self.heartbeat);
        Ok(())
    }
}

impl From<TuneOk> for Method<'_> {
    fn from(method: TuneOk) -> Self {
        Self::ConnectionTuneOk(method)
    }
}

/// Enters a virtual host, as the last step of the handshake.
///
/// `connection.open` (10, 40), sent by the client. The reply is [`OpenOk`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Open<'a> {
    /// The virtual host's name. Brokers start with one named /.
    pub virtual_host: ByteStr<'a>,
}

impl core::fmt::Display for Open<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "connection.open")
            .field("virtual_host", &self.virtual_host)
            .finish()
    }
}

impl<'a> Open<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 40),
        name: "connection.open",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 41)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Open<'static> {
        Open {
            virtual_host: self.virtual_host.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_virtual_host = reader.shortstr("connection.open.virtual-host")?;
        reader.shortstr("connection.open.reserved-1")?;
        reader.bits::<1>("connection.open.reserved-2")?;
        reader.end()?;
        Ok(
            wrap(Self {
                virtual_host: the_virtual_host,
            }),
        )
    }
}

impl AnyMethod for Open<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.shortstr("connection.open.virtual-host", &self.virtual_host)?;
        writer.octet(0);
        writer.bits([false]);
        Ok(())
    }
}

impl<'a> From<Open<'a>> for Method<'a> {
    fn from(method: Open<'a>) -> Self {
        Self::ConnectionOpen(method)
    }
}

impl Request for Open<'_> {
    type Reply = OpenOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::ConnectionOpenOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the connection is ready for channels.
///
/// `connection.open-ok` (10, 41), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct OpenOk;

impl core::fmt::Display for OpenOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "connection.open-ok").finish()
    }
}

impl OpenOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 41),
        name: "connection.open-ok",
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
        reader.shortstr("connection.open-ok.reserved-1")?;
        reader.end()?;
        Ok(wrap(Self))
    }
}

impl AnyMethod for OpenOk {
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

impl From<OpenOk> for Method<'_> {
    fn from(method: OpenOk) -> Self {
        Self::ConnectionOpenOk(method)
    }
}

/// Ends the connection. The sender then ignores all but close and close-ok.
///
/// `connection.close` (10, 50), sent by either peer. The reply is [`CloseOk`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Close<'a> {
    /// Why it is closing: 200 for an orderly close.
    pub reply_code: ReplyCode,
    /// The reason in words.
    pub reply_text: ByteStr<'a>,
    /// The class of the method that failed, or 0.
    pub class_id: u16,
    /// The method that failed, or 0.
    pub method_id: u16,
}

impl core::fmt::Display for Close<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "connection.close")
            .field("reply_code", &self.reply_code)
            .field("reply_text", &self.reply_text)
            .field("class_id", &self.class_id)
            .field("method_id", &self.method_id)
            .finish()
    }
}

impl<'a> Close<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 50),
        name: "connection.close",
        direction: Direction::Both,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 51)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Close<'static> {
        Close {
            reply_code: self.reply_code,
            reply_text: self.reply_text.into_owned(),
            class_id: self.class_id,
            method_id: self.method_id,
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_reply_code = ReplyCode(reader.short("connection.close.reply-code")?);
        let the_reply_text = reader.shortstr("connection.close.reply-text")?;
        let the_class_id = reader.short("connection.close.class-id")?;
        let the_method_id = reader.short("connection.close.method-id")?;
        reader.end()?;
        Ok(
            wrap(Self {
                reply_code: the_reply_code,
                reply_text: the_reply_text,
                class_id: the_class_id,
                method_id: the_method_id,
            }),
        )
    }
}

impl AnyMethod for Close<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.short(self.reply_code.0);
        writer.shortstr("connection.close.reply-text", &self.reply_text)?;
        writer.short(self.class_id);
        writer.short(self.method_id);
        Ok(())
    }
}

impl<'a> From<Close<'a>> for Method<'a> {
    fn from(method: Close<'a>) -> Self {
        Self::ConnectionClose(method)
    }
}

impl Request for Close<'_> {
    type Reply = CloseOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::ConnectionCloseOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Agrees to end the connection. The socket may now be closed.
///
/// `connection.close-ok` (10, 51), sent by either peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct CloseOk;

impl core::fmt::Display for CloseOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "connection.close-ok").finish()
    }
}

impl CloseOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 51),
        name: "connection.close-ok",
        direction: Direction::Both,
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

impl AnyMethod for CloseOk {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, _writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        Ok(())
    }
}

impl From<CloseOk> for Method<'_> {
    fn from(method: CloseOk) -> Self {
        Self::ConnectionCloseOk(method)
    }
}

/// Says that the broker has stopped reading from this connection, for lack of memory or
/// disk.
///
/// `connection.blocked` (10, 60), sent by the server.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Blocked<'a> {
    /// Which resource is low.
    pub reason: ByteStr<'a>,
}

impl core::fmt::Display for Blocked<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "connection.blocked")
            .field("reason", &self.reason)
            .finish()
    }
}

impl<'a> Blocked<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 60),
        name: "connection.blocked",
        direction: Direction::ToClient,
        has_content: false,
        is_reply: false,
        replies: &[],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Blocked<'static> {
        Blocked {
            reason: self.reason.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_reason = reader.shortstr("connection.blocked.reason")?;
        reader.end()?;
        Ok(wrap(Self { reason: the_reason }))
    }
}

impl AnyMethod for Blocked<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.shortstr("connection.blocked.reason", &self.reason)?;
        Ok(())
    }
}

impl<'a> From<Blocked<'a>> for Method<'a> {
    fn from(method: Blocked<'a>) -> Self {
        Self::ConnectionBlocked(method)
    }
}

/// Says that the broker reads from this connection again.
///
/// `connection.unblocked` (10, 61), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct Unblocked;

impl core::fmt::Display for Unblocked {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "connection.unblocked").finish()
    }
}

impl Unblocked {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 61),
        name: "connection.unblocked",
        direction: Direction::ToClient,
        has_content: false,
        is_reply: false,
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

impl AnyMethod for Unblocked {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, _writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        Ok(())
    }
}

impl From<Unblocked> for Method<'_> {
    fn from(method: Unblocked) -> Self {
        Self::ConnectionUnblocked(method)
    }
}

/// Replaces a credential that is about to expire, such as an OAuth 2 token.
///
/// `connection.update-secret` (10, 70), sent by the client. The reply is
/// [`UpdateSecretOk`].
#[derive(Clone, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct UpdateSecret<'a> {
    /// The new credential.
    #[cfg_attr(
        feature = "serde",
        serde(serialize_with = "hidden", deserialize_with = "or_default")
    )]
    pub new_secret: ByteStr<'a>,
    /// Why it changes, for the broker's log.
    pub reason: ByteStr<'a>,
}

impl core::fmt::Debug for UpdateSecret<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("UpdateSecret")
            .field("new_secret", &format_args!("<hidden>"))
            .field("reason", &self.reason)
            .finish()
    }
}

impl core::fmt::Display for UpdateSecret<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "connection.update-secret")
            .secret("new_secret")
            .field("reason", &self.reason)
            .finish()
    }
}

#[cfg(feature = "serde")]
impl ::serde::Serialize for crate::values::Shown<'_, UpdateSecret<'_>> {
    fn serialize<T: ::serde::Serializer>(
        &self,
        serializer: T,
    ) -> Result<T::Ok, T::Error> {
        use ::serde::ser::SerializeStruct as _;
        let mut fields = serializer.serialize_struct("UpdateSecret", 2)?;
        fields.serialize_field("new_secret", &Some(&self.0.new_secret))?;
        fields.serialize_field("reason", &self.0.reason)?;
        fields.end()
    }
}

impl<'a> UpdateSecret<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 70),
        name: "connection.update-secret",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 71)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> UpdateSecret<'static> {
        UpdateSecret {
            new_secret: self.new_secret.into_owned(),
            reason: self.reason.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_new_secret = reader.longstr("connection.update-secret.new-secret")?;
        let the_reason = reader.shortstr("connection.update-secret.reason")?;
        reader.end()?;
        Ok(
            wrap(Self {
                new_secret: the_new_secret,
                reason: the_reason,
            }),
        )
    }
}

impl AnyMethod for UpdateSecret<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.longstr("connection.update-secret.new-secret", &self.new_secret)?;
        writer.shortstr("connection.update-secret.reason", &self.reason)?;
        Ok(())
    }
}

impl<'a> From<UpdateSecret<'a>> for Method<'a> {
    fn from(method: UpdateSecret<'a>) -> Self {
        Self::ConnectionUpdateSecret(method)
    }
}

impl Request for UpdateSecret<'_> {
    type Reply = UpdateSecretOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::ConnectionUpdateSecretOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the new credential is in force.
///
/// `connection.update-secret-ok` (10, 71), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct UpdateSecretOk;

impl core::fmt::Display for UpdateSecretOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "connection.update-secret-ok").finish()
    }
}

impl UpdateSecretOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 71),
        name: "connection.update-secret-ok",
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

impl AnyMethod for UpdateSecretOk {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, _writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        Ok(())
    }
}

impl From<UpdateSecretOk> for Method<'_> {
    fn from(method: UpdateSecretOk) -> Self {
        Self::ConnectionUpdateSecretOk(method)
    }
}
