// Generated from the XML spec by `cargo xtask regen`. Do not edit.

//! Manages queues, which hold messages until consumers take them.
//!
//! Class `queue` (50).

use crate::generated::method::Method;
#[allow(unused_imports)]
use crate::{
    generated::{method::Request, reply_code::ReplyCode},
    values::*,
};
use crate::wire::*;

/// The number of this class on the wire.
pub const CLASS_ID: u16 = 50;

/// Creates a queue, or checks that one exists with the same settings.
///
/// `queue.declare` (50, 10), sent by the client. The reply is [`DeclareOk`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Declare<'a> {
    /// The queue's name. If it is empty, the broker picks one.
    pub queue: ByteStr<'a>,
    /// Only check that it exists, and fail with 404 if not.
    pub passive: bool,
    /// Keep it across broker restarts.
    pub durable: bool,
    /// Let only this connection use it, and delete it when the connection ends.
    pub exclusive: bool,
    /// Delete it when its last consumer leaves.
    pub auto_delete: bool,
    /// Send no reply on success. A failure still closes the channel.
    pub no_wait: bool,
    /// Further settings, such as x-queue-type and x-message-ttl.
    pub arguments: FieldTable<'a>,
}

impl core::fmt::Display for Declare<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "queue.declare")
            .field("queue", &self.queue)
            .field("passive", &self.passive)
            .field("durable", &self.durable)
            .field("exclusive", &self.exclusive)
            .field("auto_delete", &self.auto_delete)
            .field("no_wait", &self.no_wait)
            .field("arguments", &self.arguments)
            .finish()
    }
}

impl<'a> Declare<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 10),
        name: "queue.declare",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 11)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Declare<'static> {
        Declare {
            queue: self.queue.into_owned(),
            passive: self.passive,
            durable: self.durable,
            exclusive: self.exclusive,
            auto_delete: self.auto_delete,
            no_wait: self.no_wait,
            arguments: self.arguments.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        reader.short("queue.declare.reserved-1")?;
        let the_queue = reader.shortstr("queue.declare.queue")?;
        let bits_2 = reader.bits::<5>("queue.declare.passive")?;
        let the_arguments = reader.table("queue.declare.arguments")?;
        reader.end()?;
        Ok(
            wrap(Self {
                queue: the_queue,
                passive: bits_2[0],
                durable: bits_2[1],
                exclusive: bits_2[2],
                auto_delete: bits_2[3],
                no_wait: bits_2[4],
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
        writer.shortstr("queue.declare.queue", &self.queue)?;
        writer
            .bits([
                self.passive,
                self.durable,
                self.exclusive,
                self.auto_delete,
                self.no_wait,
            ]);
        writer.table("queue.declare.arguments", &self.arguments)?;
        Ok(())
    }
}

impl<'a> From<Declare<'a>> for Method<'a> {
    fn from(method: Declare<'a>) -> Self {
        Self::QueueDeclare(method)
    }
}

impl Request for Declare<'_> {
    type Reply = DeclareOk<'static>;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::QueueDeclareOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the queue exists, and how busy it is.
///
/// `queue.declare-ok` (50, 11), sent by the server.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct DeclareOk<'a> {
    /// The queue's name, which the broker may have picked.
    pub queue: ByteStr<'a>,
    /// The messages that wait in it, unsettled deliveries not counted.
    pub message_count: u32,
    /// Its active consumers.
    pub consumer_count: u32,
}

impl core::fmt::Display for DeclareOk<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "queue.declare-ok")
            .field("queue", &self.queue)
            .field("message_count", &self.message_count)
            .field("consumer_count", &self.consumer_count)
            .finish()
    }
}

impl<'a> DeclareOk<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 11),
        name: "queue.declare-ok",
        direction: Direction::ToClient,
        has_content: false,
        is_reply: true,
        replies: &[],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> DeclareOk<'static> {
        DeclareOk {
            queue: self.queue.into_owned(),
            message_count: self.message_count,
            consumer_count: self.consumer_count,
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let the_queue = reader.shortstr("queue.declare-ok.queue")?;
        let the_message_count = reader.long("queue.declare-ok.message-count")?;
        let the_consumer_count = reader.long("queue.declare-ok.consumer-count")?;
        reader.end()?;
        Ok(
            wrap(Self {
                queue: the_queue,
                message_count: the_message_count,
                consumer_count: the_consumer_count,
            }),
        )
    }
}

impl AnyMethod for DeclareOk<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.shortstr("queue.declare-ok.queue", &self.queue)?;
        writer.long(self.message_count);
        writer.long(self.consumer_count);
        Ok(())
    }
}

impl<'a> From<DeclareOk<'a>> for Method<'a> {
    fn from(method: DeclareOk<'a>) -> Self {
        Self::QueueDeclareOk(method)
    }
}

/// Routes matching messages from an exchange into a queue.
///
/// `queue.bind` (50, 20), sent by the client. The reply is [`BindOk`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Bind<'a> {
    /// The queue that receives the messages.
    pub queue: ByteStr<'a>,
    /// The exchange that they come from.
    pub exchange: ByteStr<'a>,
    /// The key or pattern to match, as the exchange's type reads it.
    pub routing_key: ByteStr<'a>,
    /// Send no reply on success. A failure still closes the channel.
    pub no_wait: bool,
    /// What a headers exchange matches on.
    pub arguments: FieldTable<'a>,
}

impl core::fmt::Display for Bind<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "queue.bind")
            .field("queue", &self.queue)
            .field("exchange", &self.exchange)
            .field("routing_key", &self.routing_key)
            .field("no_wait", &self.no_wait)
            .field("arguments", &self.arguments)
            .finish()
    }
}

impl<'a> Bind<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 20),
        name: "queue.bind",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 21)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Bind<'static> {
        Bind {
            queue: self.queue.into_owned(),
            exchange: self.exchange.into_owned(),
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
        reader.short("queue.bind.reserved-1")?;
        let the_queue = reader.shortstr("queue.bind.queue")?;
        let the_exchange = reader.shortstr("queue.bind.exchange")?;
        let the_routing_key = reader.shortstr("queue.bind.routing-key")?;
        let bits_4 = reader.bits::<1>("queue.bind.no-wait")?;
        let the_arguments = reader.table("queue.bind.arguments")?;
        reader.end()?;
        Ok(
            wrap(Self {
                queue: the_queue,
                exchange: the_exchange,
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
        writer.shortstr("queue.bind.queue", &self.queue)?;
        writer.shortstr("queue.bind.exchange", &self.exchange)?;
        writer.shortstr("queue.bind.routing-key", &self.routing_key)?;
        writer.bits([self.no_wait]);
        writer.table("queue.bind.arguments", &self.arguments)?;
        Ok(())
    }
}

impl<'a> From<Bind<'a>> for Method<'a> {
    fn from(method: Bind<'a>) -> Self {
        Self::QueueBind(method)
    }
}

impl Request for Bind<'_> {
    type Reply = BindOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::QueueBindOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the queue is bound.
///
/// `queue.bind-ok` (50, 21), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct BindOk;

impl core::fmt::Display for BindOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "queue.bind-ok").finish()
    }
}

impl BindOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 21),
        name: "queue.bind-ok",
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
        Self::QueueBindOk(method)
    }
}

/// Discards the messages that wait in a queue. Unsettled deliveries stay.
///
/// `queue.purge` (50, 30), sent by the client. The reply is [`PurgeOk`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Purge<'a> {
    /// The queue to empty.
    pub queue: ByteStr<'a>,
    /// Send no reply on success. A failure still closes the channel.
    pub no_wait: bool,
}

impl core::fmt::Display for Purge<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "queue.purge")
            .field("queue", &self.queue)
            .field("no_wait", &self.no_wait)
            .finish()
    }
}

impl<'a> Purge<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 30),
        name: "queue.purge",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 31)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Purge<'static> {
        Purge {
            queue: self.queue.into_owned(),
            no_wait: self.no_wait,
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        reader.short("queue.purge.reserved-1")?;
        let the_queue = reader.shortstr("queue.purge.queue")?;
        let bits_2 = reader.bits::<1>("queue.purge.no-wait")?;
        reader.end()?;
        Ok(
            wrap(Self {
                queue: the_queue,
                no_wait: bits_2[0],
            }),
        )
    }
}

impl AnyMethod for Purge<'_> {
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
        writer.shortstr("queue.purge.queue", &self.queue)?;
        writer.bits([self.no_wait]);
        Ok(())
    }
}

impl<'a> From<Purge<'a>> for Method<'a> {
    fn from(method: Purge<'a>) -> Self {
        Self::QueuePurge(method)
    }
}

impl Request for Purge<'_> {
    type Reply = PurgeOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::QueuePurgeOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the queue was emptied.
///
/// `queue.purge-ok` (50, 31), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct PurgeOk {
    /// The messages discarded.
    pub message_count: u32,
}

impl core::fmt::Display for PurgeOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "queue.purge-ok")
            .field("message_count", &self.message_count)
            .finish()
    }
}

impl PurgeOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 31),
        name: "queue.purge-ok",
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
        let the_message_count = reader.long("queue.purge-ok.message-count")?;
        reader.end()?;
        Ok(
            wrap(Self {
                message_count: the_message_count,
            }),
        )
    }
}

impl AnyMethod for PurgeOk {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.long(self.message_count);
        Ok(())
    }
}

impl From<PurgeOk> for Method<'_> {
    fn from(method: PurgeOk) -> Self {
        Self::QueuePurgeOk(method)
    }
}

/// Deletes a queue with its messages, and cancels its consumers.
///
/// `queue.delete` (50, 40), sent by the client. The reply is [`DeleteOk`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Delete<'a> {
    /// The queue to delete.
    pub queue: ByteStr<'a>,
    /// Fail with 406 if it has consumers.
    pub if_unused: bool,
    /// Fail with 406 if it has messages.
    pub if_empty: bool,
    /// Send no reply on success. A failure still closes the channel.
    pub no_wait: bool,
}

impl core::fmt::Display for Delete<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "queue.delete")
            .field("queue", &self.queue)
            .field("if_unused", &self.if_unused)
            .field("if_empty", &self.if_empty)
            .field("no_wait", &self.no_wait)
            .finish()
    }
}

impl<'a> Delete<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 40),
        name: "queue.delete",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 41)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Delete<'static> {
        Delete {
            queue: self.queue.into_owned(),
            if_unused: self.if_unused,
            if_empty: self.if_empty,
            no_wait: self.no_wait,
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        reader.short("queue.delete.reserved-1")?;
        let the_queue = reader.shortstr("queue.delete.queue")?;
        let bits_2 = reader.bits::<3>("queue.delete.if-unused")?;
        reader.end()?;
        Ok(
            wrap(Self {
                queue: the_queue,
                if_unused: bits_2[0],
                if_empty: bits_2[1],
                no_wait: bits_2[2],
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
        writer.shortstr("queue.delete.queue", &self.queue)?;
        writer.bits([self.if_unused, self.if_empty, self.no_wait]);
        Ok(())
    }
}

impl<'a> From<Delete<'a>> for Method<'a> {
    fn from(method: Delete<'a>) -> Self {
        Self::QueueDelete(method)
    }
}

impl Request for Delete<'_> {
    type Reply = DeleteOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::QueueDeleteOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the queue is gone.
///
/// `queue.delete-ok` (50, 41), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct DeleteOk {
    /// The messages deleted with it.
    pub message_count: u32,
}

impl core::fmt::Display for DeleteOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "queue.delete-ok")
            .field("message_count", &self.message_count)
            .finish()
    }
}

impl DeleteOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 41),
        name: "queue.delete-ok",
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
        let the_message_count = reader.long("queue.delete-ok.message-count")?;
        reader.end()?;
        Ok(
            wrap(Self {
                message_count: the_message_count,
            }),
        )
    }
}

impl AnyMethod for DeleteOk {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.long(self.message_count);
        Ok(())
    }
}

impl From<DeleteOk> for Method<'_> {
    fn from(method: DeleteOk) -> Self {
        Self::QueueDeleteOk(method)
    }
}

/// Removes a binding between an exchange and a queue.
///
/// `queue.unbind` (50, 50), sent by the client. The reply is [`UnbindOk`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Unbind<'a> {
    /// The queue that received the messages.
    pub queue: ByteStr<'a>,
    /// The exchange that they came from.
    pub exchange: ByteStr<'a>,
    /// The key that the binding was made with.
    pub routing_key: ByteStr<'a>,
    /// The arguments that the binding was made with.
    pub arguments: FieldTable<'a>,
}

impl core::fmt::Display for Unbind<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "queue.unbind")
            .field("queue", &self.queue)
            .field("exchange", &self.exchange)
            .field("routing_key", &self.routing_key)
            .field("arguments", &self.arguments)
            .finish()
    }
}

impl<'a> Unbind<'a> {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 50),
        name: "queue.unbind",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 51)],
    };
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Unbind<'static> {
        Unbind {
            queue: self.queue.into_owned(),
            exchange: self.exchange.into_owned(),
            routing_key: self.routing_key.into_owned(),
            arguments: self.arguments.into_owned(),
        }
    }
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        reader.short("queue.unbind.reserved-1")?;
        let the_queue = reader.shortstr("queue.unbind.queue")?;
        let the_exchange = reader.shortstr("queue.unbind.exchange")?;
        let the_routing_key = reader.shortstr("queue.unbind.routing-key")?;
        let the_arguments = reader.table("queue.unbind.arguments")?;
        reader.end()?;
        Ok(
            wrap(Self {
                queue: the_queue,
                exchange: the_exchange,
                routing_key: the_routing_key,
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
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.short(0);
        writer.shortstr("queue.unbind.queue", &self.queue)?;
        writer.shortstr("queue.unbind.exchange", &self.exchange)?;
        writer.shortstr("queue.unbind.routing-key", &self.routing_key)?;
        writer.table("queue.unbind.arguments", &self.arguments)?;
        Ok(())
    }
}

impl<'a> From<Unbind<'a>> for Method<'a> {
    fn from(method: Unbind<'a>) -> Self {
        Self::QueueUnbind(method)
    }
}

impl Request for Unbind<'_> {
    type Reply = UnbindOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::QueueUnbindOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the queue's binding is gone.
///
/// `queue.unbind-ok` (50, 51), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct UnbindOk;

impl core::fmt::Display for UnbindOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "queue.unbind-ok").finish()
    }
}

impl UnbindOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 51),
        name: "queue.unbind-ok",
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
        Self::QueueUnbindOk(method)
    }
}
