// Generated from the XML spec by `cargo xtask regen`. Do not edit.

//! Groups publishes and settlements so that they take effect together.
//!
//! Class `tx` (90).

use crate::generated::method::Method;
#[allow(unused_imports)]
use crate::{
    generated::{method::Request, reply_code::ReplyCode},
    values::*,
};
use crate::wire::*;

/// The number of this class on the wire.
pub const CLASS_ID: u16 = 90;

/// Makes the channel transactional. It cannot also be in confirm mode.
///
/// `tx.select` (90, 10), sent by the client. The reply is [`SelectOk`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct Select;

impl core::fmt::Display for Select {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "tx.select").finish()
    }
}

impl Select {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 10),
        name: "tx.select",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 11)],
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

impl AnyMethod for Select {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, _writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        Ok(())
    }
}

impl From<Select> for Method<'_> {
    fn from(method: Select) -> Self {
        Self::TxSelect(method)
    }
}

impl Request for Select {
    type Reply = SelectOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::TxSelectOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the channel is transactional.
///
/// `tx.select-ok` (90, 11), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct SelectOk;

impl core::fmt::Display for SelectOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "tx.select-ok").finish()
    }
}

impl SelectOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 11),
        name: "tx.select-ok",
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
        Self::TxSelectOk(method)
    }
}

/// Applies the transaction's publishes and settlements, and starts the next.
///
/// `tx.commit` (90, 20), sent by the client. The reply is [`CommitOk`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct Commit;

impl core::fmt::Display for Commit {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "tx.commit").finish()
    }
}

impl Commit {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 20),
        name: "tx.commit",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 21)],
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

impl AnyMethod for Commit {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, _writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        Ok(())
    }
}

impl From<Commit> for Method<'_> {
    fn from(method: Commit) -> Self {
        Self::TxCommit(method)
    }
}

impl Request for Commit {
    type Reply = CommitOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::TxCommitOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the transaction was applied.
///
/// `tx.commit-ok` (90, 21), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct CommitOk;

impl core::fmt::Display for CommitOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "tx.commit-ok").finish()
    }
}

impl CommitOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 21),
        name: "tx.commit-ok",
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

impl AnyMethod for CommitOk {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, _writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        Ok(())
    }
}

impl From<CommitOk> for Method<'_> {
    fn from(method: CommitOk) -> Self {
        Self::TxCommitOk(method)
    }
}

/// Discards the transaction and starts the next. Deliveries that it settled are unsettled
/// again.
///
/// `tx.rollback` (90, 30), sent by the client. The reply is [`RollbackOk`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct Rollback;

impl core::fmt::Display for Rollback {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "tx.rollback").finish()
    }
}

impl Rollback {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 30),
        name: "tx.rollback",
        direction: Direction::ToServer,
        has_content: false,
        is_reply: false,
        replies: &[MethodId::new(CLASS_ID, 31)],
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

impl AnyMethod for Rollback {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, _writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        Ok(())
    }
}

impl From<Rollback> for Method<'_> {
    fn from(method: Rollback) -> Self {
        Self::TxRollback(method)
    }
}

impl Request for Rollback {
    type Reply = RollbackOk;
    fn reply_from(method: Method<'static>) -> Option<Self::Reply> {
        match method {
            Method::TxRollbackOk(reply) => Some(reply),
            _ => None,
        }
    }
}

/// Says that the transaction was discarded.
///
/// `tx.rollback-ok` (90, 31), sent by the server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
pub struct RollbackOk;

impl core::fmt::Display for RollbackOk {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        crate::values::Line::new(f, "tx.rollback-ok").finish()
    }
}

impl RollbackOk {
    /// This method's id, name, direction and replies.
    pub const INFO: &'static MethodInfo = &MethodInfo {
        id: MethodId::new(CLASS_ID, 31),
        name: "tx.rollback-ok",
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

impl AnyMethod for RollbackOk {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        Self::INFO
    }
    #[inline(always)]
    fn write(&self, _writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        Ok(())
    }
}

impl From<RollbackOk> for Method<'_> {
    fn from(method: RollbackOk) -> Self {
        Self::TxRollbackOk(method)
    }
}
