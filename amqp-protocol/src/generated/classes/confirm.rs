// Generated from the XML spec by `cargo xtask regen`. Do not edit.

//! Has the broker answer each publish with an ack or a nack.
//!
//! Class `confirm` (85).

use crate::generated::method::Method;
#[allow(unused_imports)]
use crate::{
    generated::{method::Request, reply_code::ReplyCode},
    values::*,
};
use crate::wire::*;

/// The number of this class on the wire.
pub const CLASS_ID: u16 = 85;

/// Puts the channel in confirm mode. Later publishes are numbered from 1.
///
/// `confirm.select` (85, 10), sent by the client. The reply is [`SelectOk`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
pub struct Select {
    /// Send no reply on success. A failure still closes the channel.
    pub no_wait: bool,
}

impl core::fmt::Display for Select {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "confirm.select")
            .field("no_wait", &self.no_wait)
            .finish()
    }
}

impl Select {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 10),
        name: "confirm.select",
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
        let bits_0 = reader.bits::<1>("confirm.select.no-wait")?;
        reader.end()?;
        Ok(wrap(Self { no_wait: bits_0[0] }))
    }
}

impl AnyMethod for Select {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    fn expects_reply(&self) -> bool {
        !self.no_wait
    }
    #[inline(always)]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.bits([self.no_wait]);
        Ok(())
    }
}

impl From<Select> for Method<'_> {
    fn from(method: Select) -> Self {
        Self::ConfirmSelect(method)
    }
}

impl Request for Select {
    type Reply = SelectOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::ConfirmSelectOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the channel is in confirm mode.
///
/// `confirm.select-ok` (85, 11), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct SelectOk;

impl core::fmt::Display for SelectOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "confirm.select-ok").finish()
    }
}

impl SelectOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 11),
        name: "confirm.select-ok",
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

impl AnyMethod for SelectOk {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, _writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        Ok(())
    }
}

impl From<SelectOk> for Method<'_> {
    fn from(method: SelectOk) -> Self {
        Self::ConfirmSelectOk(method)
    }
}
