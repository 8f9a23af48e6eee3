// Generated from the XML spec by `cargo xtask regen`. Do not edit.

//! Opens and closes the independent conversations that share a connection.
//!
//! Class `channel` (20).

use crate::generated::method::Method;
#[allow(unused_imports)]
use crate::{
    generated::{method::Request, reply_code::ReplyCode},
    values::*,
};
use crate::wire::*;

/// The number of this class on the wire.
pub const CLASS_ID: u16 = 20;

/// Opens the channel whose number is on the frame.
///
/// `channel.open` (20, 10), sent by the client. The reply is [`OpenOk`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct Open;

impl core::fmt::Display for Open {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "channel.open").finish()
    }
}

impl Open {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 10),
        name: "channel.open",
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
        reader.shortstr("channel.open.reserved-1")?;
        reader.end()?;
        Ok(wrap(Self))
    }
}

impl AnyMethod for Open {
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

impl From<Open> for Method<'_> {
    fn from(method: Open) -> Self {
        Self::ChannelOpen(method)
    }
}

impl Request for Open {
    type Reply = OpenOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::ChannelOpenOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the channel is ready.
///
/// `channel.open-ok` (20, 11), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct OpenOk;

impl core::fmt::Display for OpenOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "channel.open-ok").finish()
    }
}

impl OpenOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 11),
        name: "channel.open-ok",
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
        reader.longstr("channel.open-ok.reserved-1")?;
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
        writer.long(0);
        Ok(())
    }
}

impl From<OpenOk> for Method<'_> {
    fn from(method: OpenOk) -> Self {
        Self::ChannelOpenOk(method)
    }
}

/// Asks the peer to pause or resume sending messages. RabbitMQ refuses a client's request
/// to pause.
///
/// `channel.flow` (20, 20), sent by either peer. The reply is [`FlowOk`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Flow {
    /// True to resume, false to pause.
    pub active: bool,
}

impl core::fmt::Display for Flow {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "channel.flow")
            .field("active", &self.active)
            .finish()
    }
}

impl Flow {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 20),
        name: "channel.flow",
        direction: Direction::Both,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 21)],
    };
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'_>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let bits_0 = reader.bits::<1>("channel.flow.active")?;
        reader.end()?;
        Ok(wrap(Self { active: bits_0[0] }))
    }
}

impl AnyMethod for Flow {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.bits([self.active]);
        Ok(())
    }
}

impl From<Flow> for Method<'_> {
    fn from(method: Flow) -> Self {
        Self::ChannelFlow(method)
    }
}

impl Request for Flow {
    type Reply = FlowOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::ChannelFlowOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Reports the flow state now in force.
///
/// `channel.flow-ok` (20, 21), sent by either peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct FlowOk {
    /// True if messages flow.
    pub active: bool,
}

impl core::fmt::Display for FlowOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "channel.flow-ok")
            .field("active", &self.active)
            .finish()
    }
}

impl FlowOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 21),
        name: "channel.flow-ok",
        direction: Direction::Both,
        has_content: false,
        is_reply: true,
        replies: &[],
    };
    #[inline(never)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'_>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let bits_0 = reader.bits::<1>("channel.flow-ok.active")?;
        reader.end()?;
        Ok(wrap(Self { active: bits_0[0] }))
    }
}

impl AnyMethod for FlowOk {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.bits([self.active]);
        Ok(())
    }
}

impl From<FlowOk> for Method<'_> {
    fn from(method: FlowOk) -> Self {
        Self::ChannelFlowOk(method)
    }
}

/// Ends the channel. Its unsettled deliveries go back to their queues.
///
/// `channel.close` (20, 40), sent by either peer. The reply is [`CloseOk`].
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
        crate::values::Line::new(f, "channel.close")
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
        id: MethodId::new(CLASS_ID, 40),
        name: "channel.close",
        direction: Direction::Both,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 41)],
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
        let the_reply_code = ReplyCode(reader.short("channel.close.reply-code")?);
        let the_reply_text = reader.shortstr("channel.close.reply-text")?;
        let the_class_id = reader.short("channel.close.class-id")?;
        let the_method_id = reader.short("channel.close.method-id")?;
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
        writer.shortstr("channel.close.reply-text", &self.reply_text)?;
        writer.short(self.class_id);
        writer.short(self.method_id);
        Ok(())
    }
}

impl<'a> From<Close<'a>> for Method<'a> {
    fn from(method: Close<'a>) -> Self {
        Self::ChannelClose(method)
    }
}

impl Request for Close<'_> {
    type Reply = CloseOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::ChannelCloseOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Agrees to end the channel. Its number may be used again.
///
/// `channel.close-ok` (20, 41), sent by either peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct CloseOk;

impl core::fmt::Display for CloseOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "channel.close-ok").finish()
    }
}

impl CloseOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 41),
        name: "channel.close-ok",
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
        Self::ChannelCloseOk(method)
    }
}
