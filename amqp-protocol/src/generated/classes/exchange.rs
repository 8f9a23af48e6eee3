// Generated from the XML spec by `cargo xtask regen`. Do not edit.

//! Manages exchanges, which route each published message to queues.
//!
//! Class `exchange` (40).

use crate::generated::method::Method;
#[allow(unused_imports)]
use crate::{
    generated::{method::Request, reply_code::ReplyCode},
    values::*,
};
use crate::wire::*;

/// The number of this class on the wire.
pub const CLASS_ID: u16 = 40;

/// Creates an exchange, or checks that one exists with the same settings.
///
/// `exchange.declare` (40, 10), sent by the client. The reply is [`DeclareOk`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Declare<'a> {
    /// The exchange's name. Names that start with amq. belong to the broker.
    pub exchange: ByteStr<'a>,
    /// How it routes: direct, fanout, topic, headers or a plugin's type.
    pub r#type: ByteStr<'a>,
    /// Only check that it exists, and fail with 404 if not.
    pub passive: bool,
    /// Keep it across broker restarts.
    pub durable: bool,
    /// Delete it when the last binding from it is removed.
    pub auto_delete: bool,
    /// Accept messages from other exchanges only, not from publishers.
    pub internal: bool,
    /// Send no reply on success. A failure still closes the channel.
    pub no_wait: bool,
    /// Further settings, such as alternate-exchange.
    pub arguments: FieldTable<'a>,
}

impl core::fmt::Display for Declare<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "exchange.declare")
            .field("exchange", &self.exchange)
            .field("type", &self.r#type)
            .field("passive", &self.passive)
            .field("durable", &self.durable)
            .field("auto_delete", &self.auto_delete)
            .field("internal", &self.internal)
            .field("no_wait", &self.no_wait)
            .field("arguments", &self.arguments)
            .finish()
    }
}

impl<'a> Declare<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 10),
        name: "exchange.declare",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 11)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Declare<'static> {
        Declare {
            exchange: self.exchange.into_owned(),
            r#type: self.r#type.into_owned(),
            passive: self.passive,
            durable: self.durable,
            auto_delete: self.auto_delete,
            internal: self.internal,
            no_wait: self.no_wait,
            arguments: self.arguments.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        reader.short("exchange.declare.reserved-1")?;
        let the_exchange = reader.shortstr("exchange.declare.exchange")?;
        let the_type = reader.shortstr("exchange.declare.type")?;
        let bits_3 = reader.bits::<5>("exchange.declare.passive")?;
        let the_arguments = reader.table("exchange.declare.arguments")?;
        reader.end()?;
        Ok(
            wrap(Self {
                exchange: the_exchange,
                r#type: the_type,
                passive: bits_3[0],
                durable: bits_3[1],
                auto_delete: bits_3[2],
                internal: bits_3[3],
                no_wait: bits_3[4],
                arguments: the_arguments,
            }),
        )
    }
}

impl AnyMethod for Declare<'_> {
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
        writer.shortstr("exchange.declare.exchange", &self.exchange)?;
        writer.shortstr("exchange.declare.type", &self.r#type)?;
        writer
            .bits([
                self.passive,
                self.durable,
                self.auto_delete,
                self.internal,
                self.no_wait,
            ]);
        writer.table("exchange.declare.arguments", &self.arguments)?;
        Ok(())
    }
}

impl<'a> From<Declare<'a>> for Method<'a> {
    fn from(method: Declare<'a>) -> Self {
        Self::ExchangeDeclare(method)
    }
}

impl Request for Declare<'_> {
    type Reply = DeclareOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::ExchangeDeclareOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the exchange exists.
///
/// `exchange.declare-ok` (40, 11), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct DeclareOk;

impl core::fmt::Display for DeclareOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "exchange.declare-ok").finish()
    }
}

impl DeclareOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 11),
        name: "exchange.declare-ok",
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

impl AnyMethod for DeclareOk {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, _writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        Ok(())
    }
}

impl From<DeclareOk> for Method<'_> {
    fn from(method: DeclareOk) -> Self {
        Self::ExchangeDeclareOk(method)
    }
}

/// Deletes an exchange and its bindings.
///
/// `exchange.delete` (40, 20), sent by the client. The reply is [`DeleteOk`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Delete<'a> {
    /// The exchange to delete.
    pub exchange: ByteStr<'a>,
    /// Fail with 406 if anything is bound to it.
    pub if_unused: bool,
    /// Send no reply on success. A failure still closes the channel.
    pub no_wait: bool,
}

impl core::fmt::Display for Delete<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "exchange.delete")
            .field("exchange", &self.exchange)
            .field("if_unused", &self.if_unused)
            .field("no_wait", &self.no_wait)
            .finish()
    }
}

impl<'a> Delete<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 20),
        name: "exchange.delete",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 21)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Delete<'static> {
        Delete {
            exchange: self.exchange.into_owned(),
            if_unused: self.if_unused,
            no_wait: self.no_wait,
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        reader.short("exchange.delete.reserved-1")?;
        let the_exchange = reader.shortstr("exchange.delete.exchange")?;
        let bits_2 = reader.bits::<2>("exchange.delete.if-unused")?;
        reader.end()?;
        Ok(
            wrap(Self {
                exchange: the_exchange,
                if_unused: bits_2[0],
                no_wait: bits_2[1],
            }),
        )
    }
}

impl AnyMethod for Delete<'_> {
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
        writer.shortstr("exchange.delete.exchange", &self.exchange)?;
        writer.bits([self.if_unused, self.no_wait]);
        Ok(())
    }
}

impl<'a> From<Delete<'a>> for Method<'a> {
    fn from(method: Delete<'a>) -> Self {
        Self::ExchangeDelete(method)
    }
}

impl Request for Delete<'_> {
    type Reply = DeleteOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::ExchangeDeleteOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the exchange is gone.
///
/// `exchange.delete-ok` (40, 21), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct DeleteOk;

impl core::fmt::Display for DeleteOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "exchange.delete-ok").finish()
    }
}

impl DeleteOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 21),
        name: "exchange.delete-ok",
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

impl AnyMethod for DeleteOk {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, _writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        Ok(())
    }
}

impl From<DeleteOk> for Method<'_> {
    fn from(method: DeleteOk) -> Self {
        Self::ExchangeDeleteOk(method)
    }
}

/// Routes matching messages from one exchange into another.
///
/// `exchange.bind` (40, 30), sent by the client. The reply is [`BindOk`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Bind<'a> {
    /// The exchange that receives the messages.
    pub destination: ByteStr<'a>,
    /// The exchange that they come from.
    pub source: ByteStr<'a>,
    /// The key or pattern to match, as the source's type reads it.
    pub routing_key: ByteStr<'a>,
    /// Send no reply on success. A failure still closes the channel.
    pub no_wait: bool,
    /// What a headers exchange matches on.
    pub arguments: FieldTable<'a>,
}

impl core::fmt::Display for Bind<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "exchange.bind")
            .field("destination", &self.destination)
            .field("source", &self.source)
            .field("routing_key", &self.routing_key)
            .field("no_wait", &self.no_wait)
            .field("arguments", &self.arguments)
            .finish()
    }
}

impl<'a> Bind<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 30),
        name: "exchange.bind",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 31)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Bind<'static> {
        Bind {
            destination: self.destination.into_owned(),
            source: self.source.into_owned(),
            routing_key: self.routing_key.into_owned(),
            no_wait: self.no_wait,
            arguments: self.arguments.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        reader.short("exchange.bind.reserved-1")?;
        let the_destination = reader.shortstr("exchange.bind.destination")?;
        let the_source = reader.shortstr("exchange.bind.source")?;
        let the_routing_key = reader.shortstr("exchange.bind.routing-key")?;
        let bits_4 = reader.bits::<1>("exchange.bind.no-wait")?;
        let the_arguments = reader.table("exchange.bind.arguments")?;
        reader.end()?;
        Ok(
            wrap(Self {
                destination: the_destination,
                source: the_source,
                routing_key: the_routing_key,
                no_wait: bits_4[0],
                arguments: the_arguments,
            }),
        )
    }
}

impl AnyMethod for Bind<'_> {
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
        writer.shortstr("exchange.bind.destination", &self.destination)?;
        writer.shortstr("exchange.bind.source", &self.source)?;
        writer.shortstr("exchange.bind.routing-key", &self.routing_key)?;
        writer.bits([self.no_wait]);
        writer.table("exchange.bind.arguments", &self.arguments)?;
        Ok(())
    }
}

impl<'a> From<Bind<'a>> for Method<'a> {
    fn from(method: Bind<'a>) -> Self {
        Self::ExchangeBind(method)
    }
}

impl Request for Bind<'_> {
    type Reply = BindOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::ExchangeBindOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the exchanges are bound.
///
/// `exchange.bind-ok` (40, 31), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct BindOk;

impl core::fmt::Display for BindOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "exchange.bind-ok").finish()
    }
}

impl BindOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 31),
        name: "exchange.bind-ok",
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

impl AnyMethod for BindOk {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, _writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        Ok(())
    }
}

impl From<BindOk> for Method<'_> {
    fn from(method: BindOk) -> Self {
        Self::ExchangeBindOk(method)
    }
}

/// Removes a binding between two exchanges.
///
/// `exchange.unbind` (40, 40), sent by the client. The reply is [`UnbindOk`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Unbind<'a> {
    /// The exchange that received the messages.
    pub destination: ByteStr<'a>,
    /// The exchange that they came from.
    pub source: ByteStr<'a>,
    /// The key that the binding was made with.
    pub routing_key: ByteStr<'a>,
    /// Send no reply on success. A failure still closes the channel.
    pub no_wait: bool,
    /// The arguments that the binding was made with.
    pub arguments: FieldTable<'a>,
}

impl core::fmt::Display for Unbind<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "exchange.unbind")
            .field("destination", &self.destination)
            .field("source", &self.source)
            .field("routing_key", &self.routing_key)
            .field("no_wait", &self.no_wait)
            .field("arguments", &self.arguments)
            .finish()
    }
}

impl<'a> Unbind<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 40),
        name: "exchange.unbind",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 51)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Unbind<'static> {
        Unbind {
            destination: self.destination.into_owned(),
            source: self.source.into_owned(),
            routing_key: self.routing_key.into_owned(),
            no_wait: self.no_wait,
            arguments: self.arguments.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        reader.short("exchange.unbind.reserved-1")?;
        let the_destination = reader.shortstr("exchange.unbind.destination")?;
        let the_source = reader.shortstr("exchange.unbind.source")?;
        let the_routing_key = reader.shortstr("exchange.unbind.routing-key")?;
        let bits_4 = reader.bits::<1>("exchange.unbind.no-wait")?;
        let the_arguments = reader.table("exchange.unbind.arguments")?;
        reader.end()?;
        Ok(
            wrap(Self {
                destination: the_destination,
                source: the_source,
                routing_key: the_routing_key,
                no_wait: bits_4[0],
                arguments: the_arguments,
            }),
        )
    }
}

impl AnyMethod for Unbind<'_> {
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
        writer.shortstr("exchange.unbind.destination", &self.destination)?;
        writer.shortstr("exchange.unbind.source", &self.source)?;
        writer.shortstr("exchange.unbind.routing-key", &self.routing_key)?;
        writer.bits([self.no_wait]);
        writer.table("exchange.unbind.arguments", &self.arguments)?;
        Ok(())
    }
}

impl<'a> From<Unbind<'a>> for Method<'a> {
    fn from(method: Unbind<'a>) -> Self {
        Self::ExchangeUnbind(method)
    }
}

impl Request for Unbind<'_> {
    type Reply = UnbindOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::ExchangeUnbindOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the binding between the exchanges is gone.
///
/// `exchange.unbind-ok` (40, 51), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct UnbindOk;

impl core::fmt::Display for UnbindOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "exchange.unbind-ok").finish()
    }
}

impl UnbindOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 51),
        name: "exchange.unbind-ok",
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

impl AnyMethod for UnbindOk {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, _writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        Ok(())
    }
}

impl From<UnbindOk> for Method<'_> {
    fn from(method: UnbindOk) -> Self {
        Self::ExchangeUnbindOk(method)
    }
}
