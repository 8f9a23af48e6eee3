// Generated from the XML spec by `cargo xtask regen`. Do not edit.

use super::classes;
use crate::wire::*;

/// Any method of any class.
#[derive(Clone, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(::serde::Serialize, ::serde::Deserialize))]
#[non_exhaustive]
pub enum Method<'a> {
    /// `connection.start`
    #[cfg_attr(feature = "serde", serde(rename = "connection.start"))]
    ConnectionStart(classes::connection::Start<'a>),
    /// `connection.start-ok`
    #[cfg_attr(feature = "serde", serde(rename = "connection.start-ok"))]
    ConnectionStartOk(classes::connection::StartOk<'a>),
    /// `connection.secure`
    #[cfg_attr(feature = "serde", serde(rename = "connection.secure"))]
    ConnectionSecure(classes::connection::Secure<'a>),
    /// `connection.secure-ok`
    #[cfg_attr(feature = "serde", serde(rename = "connection.secure-ok"))]
    ConnectionSecureOk(classes::connection::SecureOk<'a>),
    /// `connection.tune`
    #[cfg_attr(feature = "serde", serde(rename = "connection.tune"))]
    ConnectionTune(classes::connection::Tune),
    /// `connection.tune-ok`
    #[cfg_attr(feature = "serde", serde(rename = "connection.tune-ok"))]
    ConnectionTuneOk(classes::connection::TuneOk),
    /// `connection.open`
    #[cfg_attr(feature = "serde", serde(rename = "connection.open"))]
    ConnectionOpen(classes::connection::Open<'a>),
    /// `connection.open-ok`
    #[cfg_attr(feature = "serde", serde(rename = "connection.open-ok"))]
    ConnectionOpenOk(classes::connection::OpenOk),
    /// `connection.close`
    #[cfg_attr(feature = "serde", serde(rename = "connection.close"))]
    ConnectionClose(classes::connection::Close<'a>),
    /// `connection.close-ok`
    #[cfg_attr(feature = "serde", serde(rename = "connection.close-ok"))]
    ConnectionCloseOk(classes::connection::CloseOk),
    /// `connection.blocked`
    #[cfg_attr(feature = "serde", serde(rename = "connection.blocked"))]
    ConnectionBlocked(classes::connection::Blocked<'a>),
    /// `connection.unblocked`
    #[cfg_attr(feature = "serde", serde(rename = "connection.unblocked"))]
    ConnectionUnblocked(classes::connection::Unblocked),
    /// `connection.update-secret`
    #[cfg_attr(feature = "serde", serde(rename = "connection.update-secret"))]
    ConnectionUpdateSecret(classes::connection::UpdateSecret<'a>),
    /// `connection.update-secret-ok`
    #[cfg_attr(feature = "serde", serde(rename = "connection.update-secret-ok"))]
    ConnectionUpdateSecretOk(classes::connection::UpdateSecretOk),
    /// `channel.open`
    #[cfg_attr(feature = "serde", serde(rename = "channel.open"))]
    ChannelOpen(classes::channel::Open),
    /// `channel.open-ok`
    #[cfg_attr(feature = "serde", serde(rename = "channel.open-ok"))]
    ChannelOpenOk(classes::channel::OpenOk),
    /// `channel.flow`
    #[cfg_attr(feature = "serde", serde(rename = "channel.flow"))]
    ChannelFlow(classes::channel::Flow),
    /// `channel.flow-ok`
    #[cfg_attr(feature = "serde", serde(rename = "channel.flow-ok"))]
    ChannelFlowOk(classes::channel::FlowOk),
    /// `channel.close`
    #[cfg_attr(feature = "serde", serde(rename = "channel.close"))]
    ChannelClose(classes::channel::Close<'a>),
    /// `channel.close-ok`
    #[cfg_attr(feature = "serde", serde(rename = "channel.close-ok"))]
    ChannelCloseOk(classes::channel::CloseOk),
    /// `exchange.declare`
    #[cfg_attr(feature = "serde", serde(rename = "exchange.declare"))]
    ExchangeDeclare(classes::exchange::Declare<'a>),
    /// `exchange.declare-ok`
    #[cfg_attr(feature = "serde", serde(rename = "exchange.declare-ok"))]
    ExchangeDeclareOk(classes::exchange::DeclareOk),
    /// `exchange.delete`
    #[cfg_attr(feature = "serde", serde(rename = "exchange.delete"))]
    ExchangeDelete(classes::exchange::Delete<'a>),
    /// `exchange.delete-ok`
    #[cfg_attr(feature = "serde", serde(rename = "exchange.delete-ok"))]
    ExchangeDeleteOk(classes::exchange::DeleteOk),
    /// `exchange.bind`
    #[cfg_attr(feature = "serde", serde(rename = "exchange.bind"))]
    ExchangeBind(classes::exchange::Bind<'a>),
    /// `exchange.bind-ok`
    #[cfg_attr(feature = "serde", serde(rename = "exchange.bind-ok"))]
    ExchangeBindOk(classes::exchange::BindOk),
    /// `exchange.unbind`
    #[cfg_attr(feature = "serde", serde(rename = "exchange.unbind"))]
    ExchangeUnbind(classes::exchange::Unbind<'a>),
    /// `exchange.unbind-ok`
    #[cfg_attr(feature = "serde", serde(rename = "exchange.unbind-ok"))]
    ExchangeUnbindOk(classes::exchange::UnbindOk),
    /// `queue.declare`
    #[cfg_attr(feature = "serde", serde(rename = "queue.declare"))]
    QueueDeclare(classes::queue::Declare<'a>),
    /// `queue.declare-ok`
    #[cfg_attr(feature = "serde", serde(rename = "queue.declare-ok"))]
    QueueDeclareOk(classes::queue::DeclareOk<'a>),
    /// `queue.bind`
    #[cfg_attr(feature = "serde", serde(rename = "queue.bind"))]
    QueueBind(classes::queue::Bind<'a>),
    /// `queue.bind-ok`
    #[cfg_attr(feature = "serde", serde(rename = "queue.bind-ok"))]
    QueueBindOk(classes::queue::BindOk),
    /// `queue.purge`
    #[cfg_attr(feature = "serde", serde(rename = "queue.purge"))]
    QueuePurge(classes::queue::Purge<'a>),
    /// `queue.purge-ok`
    #[cfg_attr(feature = "serde", serde(rename = "queue.purge-ok"))]
    QueuePurgeOk(classes::queue::PurgeOk),
    /// `queue.delete`
    #[cfg_attr(feature = "serde", serde(rename = "queue.delete"))]
    QueueDelete(classes::queue::Delete<'a>),
    /// `queue.delete-ok`
    #[cfg_attr(feature = "serde", serde(rename = "queue.delete-ok"))]
    QueueDeleteOk(classes::queue::DeleteOk),
    /// `queue.unbind`
    #[cfg_attr(feature = "serde", serde(rename = "queue.unbind"))]
    QueueUnbind(classes::queue::Unbind<'a>),
    /// `queue.unbind-ok`
    #[cfg_attr(feature = "serde", serde(rename = "queue.unbind-ok"))]
    QueueUnbindOk(classes::queue::UnbindOk),
    /// `basic.qos`
    #[cfg_attr(feature = "serde", serde(rename = "basic.qos"))]
    BasicQos(classes::basic::Qos),
    /// `basic.qos-ok`
    #[cfg_attr(feature = "serde", serde(rename = "basic.qos-ok"))]
    BasicQosOk(classes::basic::QosOk),
    /// `basic.consume`
    #[cfg_attr(feature = "serde", serde(rename = "basic.consume"))]
    BasicConsume(classes::basic::Consume<'a>),
    /// `basic.consume-ok`
    #[cfg_attr(feature = "serde", serde(rename = "basic.consume-ok"))]
    BasicConsumeOk(classes::basic::ConsumeOk<'a>),
    /// `basic.cancel`
    #[cfg_attr(feature = "serde", serde(rename = "basic.cancel"))]
    BasicCancel(classes::basic::Cancel<'a>),
    /// `basic.cancel-ok`
    #[cfg_attr(feature = "serde", serde(rename = "basic.cancel-ok"))]
    BasicCancelOk(classes::basic::CancelOk<'a>),
    /// `basic.publish`
    #[cfg_attr(feature = "serde", serde(rename = "basic.publish"))]
    BasicPublish(classes::basic::Publish<'a>),
    /// `basic.return`
    #[cfg_attr(feature = "serde", serde(rename = "basic.return"))]
    BasicReturn(classes::basic::Return<'a>),
    /// `basic.deliver`
    #[cfg_attr(feature = "serde", serde(rename = "basic.deliver"))]
    BasicDeliver(classes::basic::Deliver<'a>),
    /// `basic.get`
    #[cfg_attr(feature = "serde", serde(rename = "basic.get"))]
    BasicGet(classes::basic::Get<'a>),
    /// `basic.get-ok`
    #[cfg_attr(feature = "serde", serde(rename = "basic.get-ok"))]
    BasicGetOk(classes::basic::GetOk<'a>),
    /// `basic.get-empty`
    #[cfg_attr(feature = "serde", serde(rename = "basic.get-empty"))]
    BasicGetEmpty(classes::basic::GetEmpty),
    /// `basic.ack`
    #[cfg_attr(feature = "serde", serde(rename = "basic.ack"))]
    BasicAck(classes::basic::Ack),
    /// `basic.reject`
    #[cfg_attr(feature = "serde", serde(rename = "basic.reject"))]
    BasicReject(classes::basic::Reject),
    /// `basic.recover-async`
    #[cfg_attr(feature = "serde", serde(rename = "basic.recover-async"))]
    BasicRecoverAsync(classes::basic::RecoverAsync),
    /// `basic.recover`
    #[cfg_attr(feature = "serde", serde(rename = "basic.recover"))]
    BasicRecover(classes::basic::Recover),
    /// `basic.recover-ok`
    #[cfg_attr(feature = "serde", serde(rename = "basic.recover-ok"))]
    BasicRecoverOk(classes::basic::RecoverOk),
    /// `basic.nack`
    #[cfg_attr(feature = "serde", serde(rename = "basic.nack"))]
    BasicNack(classes::basic::Nack),
    /// `confirm.select`
    #[cfg_attr(feature = "serde", serde(rename = "confirm.select"))]
    ConfirmSelect(classes::confirm::Select),
    /// `confirm.select-ok`
    #[cfg_attr(feature = "serde", serde(rename = "confirm.select-ok"))]
    ConfirmSelectOk(classes::confirm::SelectOk),
    /// `tx.select`
    #[cfg_attr(feature = "serde", serde(rename = "tx.select"))]
    TxSelect(classes::tx::Select),
    /// `tx.select-ok`
    #[cfg_attr(feature = "serde", serde(rename = "tx.select-ok"))]
    TxSelectOk(classes::tx::SelectOk),
    /// `tx.commit`
    #[cfg_attr(feature = "serde", serde(rename = "tx.commit"))]
    TxCommit(classes::tx::Commit),
    /// `tx.commit-ok`
    #[cfg_attr(feature = "serde", serde(rename = "tx.commit-ok"))]
    TxCommitOk(classes::tx::CommitOk),
    /// `tx.rollback`
    #[cfg_attr(feature = "serde", serde(rename = "tx.rollback"))]
    TxRollback(classes::tx::Rollback),
    /// `tx.rollback-ok`
    #[cfg_attr(feature = "serde", serde(rename = "tx.rollback-ok"))]
    TxRollbackOk(classes::tx::RollbackOk),
}

/// A method that the peer answers.
pub trait Request: AnyMethod {
    /// The reply, or an enum if there are several.
    type Reply;
    /// Returns `method` as this request's reply, or `None` if it is something else.
    fn reply_from(method: Method<'static>) -> Option<Self::Reply>;
}

impl<'a> Method<'a> {
    /// Copies what is borrowed, so that the method can outlive its input.
    pub fn into_owned(self) -> Method<'static> {
        match self {
            Self::ConnectionStart(m) => Method::ConnectionStart(m.into_owned()),
            Self::ConnectionStartOk(m) => Method::ConnectionStartOk(m.into_owned()),
            Self::ConnectionSecure(m) => Method::ConnectionSecure(m.into_owned()),
            Self::ConnectionSecureOk(m) => Method::ConnectionSecureOk(m.into_owned()),
            Self::ConnectionTune(m) => Method::ConnectionTune(m),
            Self::ConnectionTuneOk(m) => Method::ConnectionTuneOk(m),
            Self::ConnectionOpen(m) => Method::ConnectionOpen(m.into_owned()),
            Self::ConnectionOpenOk(m) => Method::ConnectionOpenOk(m),
            Self::ConnectionClose(m) => Method::ConnectionClose(m.into_owned()),
            Self::ConnectionCloseOk(m) => Method::ConnectionCloseOk(m),
            Self::ConnectionBlocked(m) => Method::ConnectionBlocked(m.into_owned()),
            Self::ConnectionUnblocked(m) => Method::ConnectionUnblocked(m),
            Self::ConnectionUpdateSecret(m) => {
                Method::ConnectionUpdateSecret(m.into_owned())
            }
            Self::ConnectionUpdateSecretOk(m) => Method::ConnectionUpdateSecretOk(m),
            Self::ChannelOpen(m) => Method::ChannelOpen(m),
            Self::ChannelOpenOk(m) => Method::ChannelOpenOk(m),
            Self::ChannelFlow(m) => Method::ChannelFlow(m),
            Self::ChannelFlowOk(m) => Method::ChannelFlowOk(m),
            Self::ChannelClose(m) => Method::ChannelClose(m.into_owned()),
            Self::ChannelCloseOk(m) => Method::ChannelCloseOk(m),
            Self::ExchangeDeclare(m) => Method::ExchangeDeclare(m.into_owned()),
            Self::ExchangeDeclareOk(m) => Method::ExchangeDeclareOk(m),
            Self::ExchangeDelete(m) => Method::ExchangeDelete(m.into_owned()),
            Self::ExchangeDeleteOk(m) => Method::ExchangeDeleteOk(m),
            Self::ExchangeBind(m) => Method::ExchangeBind(m.into_owned()),
            Self::ExchangeBindOk(m) => Method::ExchangeBindOk(m),
            Self::ExchangeUnbind(m) => Method::ExchangeUnbind(m.into_owned()),
            Self::ExchangeUnbindOk(m) => Method::ExchangeUnbindOk(m),
            Self::QueueDeclare(m) => Method::QueueDeclare(m.into_owned()),
            Self::QueueDeclareOk(m) => Method::QueueDeclareOk(m.into_owned()),
            Self::QueueBind(m) => Method::QueueBind(m.into_owned()),
            Self::QueueBindOk(m) => Method::QueueBindOk(m),
            Self::QueuePurge(m) => Method::QueuePurge(m.into_owned()),
            Self::QueuePurgeOk(m) => Method::QueuePurgeOk(m),
            Self::QueueDelete(m) => Method::QueueDelete(m.into_owned()),
            Self::QueueDeleteOk(m) => Method::QueueDeleteOk(m),
            Self::QueueUnbind(m) => Method::QueueUnbind(m.into_owned()),
            Self::QueueUnbindOk(m) => Method::QueueUnbindOk(m),
            Self::BasicQos(m) => Method::BasicQos(m),
            Self::BasicQosOk(m) => Method::BasicQosOk(m),
            Self::BasicConsume(m) => Method::BasicConsume(m.into_owned()),
            Self::BasicConsumeOk(m) => Method::BasicConsumeOk(m.into_owned()),
            Self::BasicCancel(m) => Method::BasicCancel(m.into_owned()),
            Self::BasicCancelOk(m) => Method::BasicCancelOk(m.into_owned()),
            Self::BasicPublish(m) => Method::BasicPublish(m.into_owned()),
            Self::BasicReturn(m) => Method::BasicReturn(m.into_owned()),
            Self::BasicDeliver(m) => Method::BasicDeliver(m.into_owned()),
            Self::BasicGet(m) => Method::BasicGet(m.into_owned()),
            Self::BasicGetOk(m) => Method::BasicGetOk(m.into_owned()),
            Self::BasicGetEmpty(m) => Method::BasicGetEmpty(m),
            Self::BasicAck(m) => Method::BasicAck(m),
            Self::BasicReject(m) => Method::BasicReject(m),
            Self::BasicRecoverAsync(m) => Method::BasicRecoverAsync(m),
            Self::BasicRecover(m) => Method::BasicRecover(m),
            Self::BasicRecoverOk(m) => Method::BasicRecoverOk(m),
            Self::BasicNack(m) => Method::BasicNack(m),
            Self::ConfirmSelect(m) => Method::ConfirmSelect(m),
            Self::ConfirmSelectOk(m) => Method::ConfirmSelectOk(m),
            Self::TxSelect(m) => Method::TxSelect(m),
            Self::TxSelectOk(m) => Method::TxSelectOk(m),
            Self::TxCommit(m) => Method::TxCommit(m),
            Self::TxCommitOk(m) => Method::TxCommitOk(m),
            Self::TxRollback(m) => Method::TxRollback(m),
            Self::TxRollbackOk(m) => Method::TxRollbackOk(m),
        }
    }
    /// Each method's own function calls `wrap`, so the caller's result is built in place.
    #[inline(always)]
    pub(crate) fn decode<T>(
        mut reader: Reader<'a>,
        wrap: impl FnOnce(Self) -> T,
    ) -> Result<T, DecodeError> {
        let id = reader.method_id()?;
        match (id.class, id.method) {
            (10, 10) => {
                classes::connection::Start::decode(
                    reader,
                    |m| wrap(Self::ConnectionStart(m)),
                )
            }
            (10, 11) => {
                classes::connection::StartOk::decode(
                    reader,
                    |m| wrap(Self::ConnectionStartOk(m)),
                )
            }
            (10, 20) => {
                classes::connection::Secure::decode(
                    reader,
                    |m| wrap(Self::ConnectionSecure(m)),
                )
            }
            (10, 21) => {
                classes::connection::SecureOk::decode(
                    reader,
                    |m| wrap(Self::ConnectionSecureOk(m)),
                )
            }
            (10, 30) => {
                classes::connection::Tune::decode(
                    reader,
                    |m| wrap(Self::ConnectionTune(m)),
                )
            }
            (10, 31) => {
                classes::connection::TuneOk::decode(
                    reader,
                    |m| wrap(Self::ConnectionTuneOk(m)),
                )
            }
            (10, 40) => {
                classes::connection::Open::decode(
                    reader,
                    |m| wrap(Self::ConnectionOpen(m)),
                )
            }
            (10, 41) => {
                classes::connection::OpenOk::decode(
                    reader,
                    |m| wrap(Self::ConnectionOpenOk(m)),
                )
            }
            (10, 50) => {
                classes::connection::Close::decode(
                    reader,
                    |m| wrap(Self::ConnectionClose(m)),
                )
            }
            (10, 51) => {
                classes::connection::CloseOk::decode(
                    reader,
                    |m| wrap(Self::ConnectionCloseOk(m)),
                )
            }
            (10, 60) => {
                classes::connection::Blocked::decode(
                    reader,
                    |m| wrap(Self::ConnectionBlocked(m)),
                )
            }
            (10, 61) => {
                classes::connection::Unblocked::decode(
                    reader,
                    |m| wrap(Self::ConnectionUnblocked(m)),
                )
            }
            (10, 70) => {
                classes::connection::UpdateSecret::decode(
                    reader,
                    |m| wrap(Self::ConnectionUpdateSecret(m)),
                )
            }
            (10, 71) => {
                classes::connection::UpdateSecretOk::decode(
                    reader,
                    |m| wrap(Self::ConnectionUpdateSecretOk(m)),
                )
            }
            (20, 10) => {
                classes::channel::Open::decode(reader, |m| wrap(Self::ChannelOpen(m)))
            }
            (20, 11) => {
                classes::channel::OpenOk::decode(
                    reader,
                    |m| wrap(Self::ChannelOpenOk(m)),
                )
            }
            (20, 20) => {
                classes::channel::Flow::decode(reader, |m| wrap(Self::ChannelFlow(m)))
            }
            (20, 21) => {
                classes::channel::FlowOk::decode(
                    reader,
                    |m| wrap(Self::ChannelFlowOk(m)),
                )
            }
            (20, 40) => {
                classes::channel::Close::decode(reader, |m| wrap(Self::ChannelClose(m)))
            }
            (20, 41) => {
                classes::channel::CloseOk::decode(
                    reader,
                    |m| wrap(Self::ChannelCloseOk(m)),
                )
            }
            (40, 10) => {
                classes::exchange::Declare::decode(
                    reader,
                    |m| wrap(Self::ExchangeDeclare(m)),
                )
            }
            (40, 11) => {
                classes::exchange::DeclareOk::decode(
                    reader,
                    |m| wrap(Self::ExchangeDeclareOk(m)),
                )
            }
            (40, 20) => {
                classes::exchange::Delete::decode(
                    reader,
                    |m| wrap(Self::ExchangeDelete(m)),
                )
            }
            (40, 21) => {
                classes::exchange::DeleteOk::decode(
                    reader,
                    |m| wrap(Self::ExchangeDeleteOk(m)),
                )
            }
            (40, 30) => {
                classes::exchange::Bind::decode(reader, |m| wrap(Self::ExchangeBind(m)))
            }
            (40, 31) => {
                classes::exchange::BindOk::decode(
                    reader,
                    |m| wrap(Self::ExchangeBindOk(m)),
                )
            }
            (40, 40) => {
                classes::exchange::Unbind::decode(
                    reader,
                    |m| wrap(Self::ExchangeUnbind(m)),
                )
            }
            (40, 51) => {
                classes::exchange::UnbindOk::decode(
                    reader,
                    |m| wrap(Self::ExchangeUnbindOk(m)),
                )
            }
            (50, 10) => {
                classes::queue::Declare::decode(reader, |m| wrap(Self::QueueDeclare(m)))
            }
            (50, 11) => {
                classes::queue::DeclareOk::decode(
                    reader,
                    |m| wrap(Self::QueueDeclareOk(m)),
                )
            }
            (50, 20) => {
                classes::queue::Bind::decode(reader, |m| wrap(Self::QueueBind(m)))
            }
            (50, 21) => {
                classes::queue::BindOk::decode(reader, |m| wrap(Self::QueueBindOk(m)))
            }
            (50, 30) => {
                classes::queue::Purge::decode(reader, |m| wrap(Self::QueuePurge(m)))
            }
            (50, 31) => {
                classes::queue::PurgeOk::decode(reader, |m| wrap(Self::QueuePurgeOk(m)))
            }
            (50, 40) => {
                classes::queue::Delete::decode(reader, |m| wrap(Self::QueueDelete(m)))
            }
            (50, 41) => {
                classes::queue::DeleteOk::decode(
                    reader,
                    |m| wrap(Self::QueueDeleteOk(m)),
                )
            }
            (50, 50) => {
                classes::queue::Unbind::decode(reader, |m| wrap(Self::QueueUnbind(m)))
            }
            (50, 51) => {
                classes::queue::UnbindOk::decode(
                    reader,
                    |m| wrap(Self::QueueUnbindOk(m)),
                )
            }
            (60, 10) => classes::basic::Qos::decode(reader, |m| wrap(Self::BasicQos(m))),
            (60, 11) => {
                classes::basic::QosOk::decode(reader, |m| wrap(Self::BasicQosOk(m)))
            }
            (60, 20) => {
                classes::basic::Consume::decode(reader, |m| wrap(Self::BasicConsume(m)))
            }
            (60, 21) => {
                classes::basic::ConsumeOk::decode(
                    reader,
                    |m| wrap(Self::BasicConsumeOk(m)),
                )
            }
            (60, 30) => {
                classes::basic::Cancel::decode(reader, |m| wrap(Self::BasicCancel(m)))
            }
            (60, 31) => {
                classes::basic::CancelOk::decode(
                    reader,
                    |m| wrap(Self::BasicCancelOk(m)),
                )
            }
            (60, 40) => {
                classes::basic::Publish::decode(reader, |m| wrap(Self::BasicPublish(m)))
            }
            (60, 50) => {
                classes::basic::Return::decode(reader, |m| wrap(Self::BasicReturn(m)))
            }
            (60, 60) => {
                classes::basic::Deliver::decode(reader, |m| wrap(Self::BasicDeliver(m)))
            }
            (60, 70) => classes::basic::Get::decode(reader, |m| wrap(Self::BasicGet(m))),
            (60, 71) => {
                classes::basic::GetOk::decode(reader, |m| wrap(Self::BasicGetOk(m)))
            }
            (60, 72) => {
                classes::basic::GetEmpty::decode(
                    reader,
                    |m| wrap(Self::BasicGetEmpty(m)),
                )
            }
            (60, 80) => classes::basic::Ack::decode(reader, |m| wrap(Self::BasicAck(m))),
            (60, 90) => {
                classes::basic::Reject::decode(reader, |m| wrap(Self::BasicReject(m)))
            }
            (60, 100) => {
                classes::basic::RecoverAsync::decode(
                    reader,
                    |m| wrap(Self::BasicRecoverAsync(m)),
                )
            }
            (60, 110) => {
                classes::basic::Recover::decode(reader, |m| wrap(Self::BasicRecover(m)))
            }
            (60, 111) => {
                classes::basic::RecoverOk::decode(
                    reader,
                    |m| wrap(Self::BasicRecoverOk(m)),
                )
            }
            (60, 120) => {
                classes::basic::Nack::decode(reader, |m| wrap(Self::BasicNack(m)))
            }
            (85, 10) => {
                classes::confirm::Select::decode(
                    reader,
                    |m| wrap(Self::ConfirmSelect(m)),
                )
            }
            (85, 11) => {
                classes::confirm::SelectOk::decode(
                    reader,
                    |m| wrap(Self::ConfirmSelectOk(m)),
                )
            }
            (90, 10) => classes::tx::Select::decode(reader, |m| wrap(Self::TxSelect(m))),
            (90, 11) => {
                classes::tx::SelectOk::decode(reader, |m| wrap(Self::TxSelectOk(m)))
            }
            (90, 20) => classes::tx::Commit::decode(reader, |m| wrap(Self::TxCommit(m))),
            (90, 21) => {
                classes::tx::CommitOk::decode(reader, |m| wrap(Self::TxCommitOk(m)))
            }
            (90, 30) => {
                classes::tx::Rollback::decode(reader, |m| wrap(Self::TxRollback(m)))
            }
            (90, 31) => {
                classes::tx::RollbackOk::decode(reader, |m| wrap(Self::TxRollbackOk(m)))
            }
            _ => Err(DecodeError::new(DecodeErrorKind::UnknownMethod(id))),
        }
    }
}

impl AnyMethod for Method<'_> {
    #[inline]
    fn info(&self) -> &'static MethodInfo {
        match self {
            Self::ConnectionStart(_) => classes::connection::Start::INFO,
            Self::ConnectionStartOk(_) => classes::connection::StartOk::INFO,
            Self::ConnectionSecure(_) => classes::connection::Secure::INFO,
            Self::ConnectionSecureOk(_) => classes::connection::SecureOk::INFO,
            Self::ConnectionTune(_) => classes::connection::Tune::INFO,
            Self::ConnectionTuneOk(_) => classes::connection::TuneOk::INFO,
            Self::ConnectionOpen(_) => classes::connection::Open::INFO,
            Self::ConnectionOpenOk(_) => classes::connection::OpenOk::INFO,
            Self::ConnectionClose(_) => classes::connection::Close::INFO,
            Self::ConnectionCloseOk(_) => classes::connection::CloseOk::INFO,
            Self::ConnectionBlocked(_) => classes::connection::Blocked::INFO,
            Self::ConnectionUnblocked(_) => classes::connection::Unblocked::INFO,
            Self::ConnectionUpdateSecret(_) => classes::connection::UpdateSecret::INFO,
            Self::ConnectionUpdateSecretOk(_) => {
                classes::connection::UpdateSecretOk::INFO
            }
            Self::ChannelOpen(_) => classes::channel::Open::INFO,
            Self::ChannelOpenOk(_) => classes::channel::OpenOk::INFO,
            Self::ChannelFlow(_) => classes::channel::Flow::INFO,
            Self::ChannelFlowOk(_) => classes::channel::FlowOk::INFO,
            Self::ChannelClose(_) => classes::channel::Close::INFO,
            Self::ChannelCloseOk(_) => classes::channel::CloseOk::INFO,
            Self::ExchangeDeclare(_) => classes::exchange::Declare::INFO,
            Self::ExchangeDeclareOk(_) => classes::exchange::DeclareOk::INFO,
            Self::ExchangeDelete(_) => classes::exchange::Delete::INFO,
            Self::ExchangeDeleteOk(_) => classes::exchange::DeleteOk::INFO,
            Self::ExchangeBind(_) => classes::exchange::Bind::INFO,
            Self::ExchangeBindOk(_) => classes::exchange::BindOk::INFO,
            Self::ExchangeUnbind(_) => classes::exchange::Unbind::INFO,
            Self::ExchangeUnbindOk(_) => classes::exchange::UnbindOk::INFO,
            Self::QueueDeclare(_) => classes::queue::Declare::INFO,
            Self::QueueDeclareOk(_) => classes::queue::DeclareOk::INFO,
            Self::QueueBind(_) => classes::queue::Bind::INFO,
            Self::QueueBindOk(_) => classes::queue::BindOk::INFO,
            Self::QueuePurge(_) => classes::queue::Purge::INFO,
            Self::QueuePurgeOk(_) => classes::queue::PurgeOk::INFO,
            Self::QueueDelete(_) => classes::queue::Delete::INFO,
            Self::QueueDeleteOk(_) => classes::queue::DeleteOk::INFO,
            Self::QueueUnbind(_) => classes::queue::Unbind::INFO,
            Self::QueueUnbindOk(_) => classes::queue::UnbindOk::INFO,
            Self::BasicQos(_) => classes::basic::Qos::INFO,
            Self::BasicQosOk(_) => classes::basic::QosOk::INFO,
            Self::BasicConsume(_) => classes::basic::Consume::INFO,
            Self::BasicConsumeOk(_) => classes::basic::ConsumeOk::INFO,
            Self::BasicCancel(_) => classes::basic::Cancel::INFO,
            Self::BasicCancelOk(_) => classes::basic::CancelOk::INFO,
            Self::BasicPublish(_) => classes::basic::Publish::INFO,
            Self::BasicReturn(_) => classes::basic::Return::INFO,
            Self::BasicDeliver(_) => classes::basic::Deliver::INFO,
            Self::BasicGet(_) => classes::basic::Get::INFO,
            Self::BasicGetOk(_) => classes::basic::GetOk::INFO,
            Self::BasicGetEmpty(_) => classes::basic::GetEmpty::INFO,
            Self::BasicAck(_) => classes::basic::Ack::INFO,
            Self::BasicReject(_) => classes::basic::Reject::INFO,
            Self::BasicRecoverAsync(_) => classes::basic::RecoverAsync::INFO,
            Self::BasicRecover(_) => classes::basic::Recover::INFO,
            Self::BasicRecoverOk(_) => classes::basic::RecoverOk::INFO,
            Self::BasicNack(_) => classes::basic::Nack::INFO,
            Self::ConfirmSelect(_) => classes::confirm::Select::INFO,
            Self::ConfirmSelectOk(_) => classes::confirm::SelectOk::INFO,
            Self::TxSelect(_) => classes::tx::Select::INFO,
            Self::TxSelectOk(_) => classes::tx::SelectOk::INFO,
            Self::TxCommit(_) => classes::tx::Commit::INFO,
            Self::TxCommitOk(_) => classes::tx::CommitOk::INFO,
            Self::TxRollback(_) => classes::tx::Rollback::INFO,
            Self::TxRollbackOk(_) => classes::tx::RollbackOk::INFO,
        }
    }
    fn expects_reply(&self) -> bool {
        match self {
            Self::ConnectionStart(m) => m.expects_reply(),
            Self::ConnectionStartOk(m) => m.expects_reply(),
            Self::ConnectionSecure(m) => m.expects_reply(),
            Self::ConnectionSecureOk(m) => m.expects_reply(),
            Self::ConnectionTune(m) => m.expects_reply(),
            Self::ConnectionTuneOk(m) => m.expects_reply(),
            Self::ConnectionOpen(m) => m.expects_reply(),
            Self::ConnectionOpenOk(m) => m.expects_reply(),
            Self::ConnectionClose(m) => m.expects_reply(),
            Self::ConnectionCloseOk(m) => m.expects_reply(),
            Self::ConnectionBlocked(m) => m.expects_reply(),
            Self::ConnectionUnblocked(m) => m.expects_reply(),
            Self::ConnectionUpdateSecret(m) => m.expects_reply(),
            Self::ConnectionUpdateSecretOk(m) => m.expects_reply(),
            Self::ChannelOpen(m) => m.expects_reply(),
            Self::ChannelOpenOk(m) => m.expects_reply(),
            Self::ChannelFlow(m) => m.expects_reply(),
            Self::ChannelFlowOk(m) => m.expects_reply(),
            Self::ChannelClose(m) => m.expects_reply(),
            Self::ChannelCloseOk(m) => m.expects_reply(),
            Self::ExchangeDeclare(m) => m.expects_reply(),
            Self::ExchangeDeclareOk(m) => m.expects_reply(),
            Self::ExchangeDelete(m) => m.expects_reply(),
            Self::ExchangeDeleteOk(m) => m.expects_reply(),
            Self::ExchangeBind(m) => m.expects_reply(),
            Self::ExchangeBindOk(m) => m.expects_reply(),
            Self::ExchangeUnbind(m) => m.expects_reply(),
            Self::ExchangeUnbindOk(m) => m.expects_reply(),
            Self::QueueDeclare(m) => m.expects_reply(),
            Self::QueueDeclareOk(m) => m.expects_reply(),
            Self::QueueBind(m) => m.expects_reply(),
            Self::QueueBindOk(m) => m.expects_reply(),
            Self::QueuePurge(m) => m.expects_reply(),
            Self::QueuePurgeOk(m) => m.expects_reply(),
            Self::QueueDelete(m) => m.expects_reply(),
            Self::QueueDeleteOk(m) => m.expects_reply(),
            Self::QueueUnbind(m) => m.expects_reply(),
            Self::QueueUnbindOk(m) => m.expects_reply(),
            Self::BasicQos(m) => m.expects_reply(),
            Self::BasicQosOk(m) => m.expects_reply(),
            Self::BasicConsume(m) => m.expects_reply(),
            Self::BasicConsumeOk(m) => m.expects_reply(),
            Self::BasicCancel(m) => m.expects_reply(),
            Self::BasicCancelOk(m) => m.expects_reply(),
            Self::BasicPublish(m) => m.expects_reply(),
            Self::BasicReturn(m) => m.expects_reply(),
            Self::BasicDeliver(m) => m.expects_reply(),
            Self::BasicGet(m) => m.expects_reply(),
            Self::BasicGetOk(m) => m.expects_reply(),
            Self::BasicGetEmpty(m) => m.expects_reply(),
            Self::BasicAck(m) => m.expects_reply(),
            Self::BasicReject(m) => m.expects_reply(),
            Self::BasicRecoverAsync(m) => m.expects_reply(),
            Self::BasicRecover(m) => m.expects_reply(),
            Self::BasicRecoverOk(m) => m.expects_reply(),
            Self::BasicNack(m) => m.expects_reply(),
            Self::ConfirmSelect(m) => m.expects_reply(),
            Self::ConfirmSelectOk(m) => m.expects_reply(),
            Self::TxSelect(m) => m.expects_reply(),
            Self::TxSelectOk(m) => m.expects_reply(),
            Self::TxCommit(m) => m.expects_reply(),
            Self::TxCommitOk(m) => m.expects_reply(),
            Self::TxRollback(m) => m.expects_reply(),
            Self::TxRollbackOk(m) => m.expects_reply(),
        }
    }
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        match self {
            Self::ConnectionStart(m) => m.write(writer),
            Self::ConnectionStartOk(m) => m.write(writer),
            Self::ConnectionSecure(m) => m.write(writer),
            Self::ConnectionSecureOk(m) => m.write(writer),
            Self::ConnectionTune(m) => m.write(writer),
            Self::ConnectionTuneOk(m) => m.write(writer),
            Self::ConnectionOpen(m) => m.write(writer),
            Self::ConnectionOpenOk(m) => m.write(writer),
            Self::ConnectionClose(m) => m.write(writer),
            Self::ConnectionCloseOk(m) => m.write(writer),
            Self::ConnectionBlocked(m) => m.write(writer),
            Self::ConnectionUnblocked(m) => m.write(writer),
            Self::ConnectionUpdateSecret(m) => m.write(writer),
            Self::ConnectionUpdateSecretOk(m) => m.write(writer),
            Self::ChannelOpen(m) => m.write(writer),
            Self::ChannelOpenOk(m) => m.write(writer),
            Self::ChannelFlow(m) => m.write(writer),
            Self::ChannelFlowOk(m) => m.write(writer),
            Self::ChannelClose(m) => m.write(writer),
            Self::ChannelCloseOk(m) => m.write(writer),
            Self::ExchangeDeclare(m) => m.write(writer),
            Self::ExchangeDeclareOk(m) => m.write(writer),
            Self::ExchangeDelete(m) => m.write(writer),
            Self::ExchangeDeleteOk(m) => m.write(writer),
            Self::ExchangeBind(m) => m.write(writer),
            Self::ExchangeBindOk(m) => m.write(writer),
            Self::ExchangeUnbind(m) => m.write(writer),
            Self::ExchangeUnbindOk(m) => m.write(writer),
            Self::QueueDeclare(m) => m.write(writer),
            Self::QueueDeclareOk(m) => m.write(writer),
            Self::QueueBind(m) => m.write(writer),
            Self::QueueBindOk(m) => m.write(writer),
            Self::QueuePurge(m) => m.write(writer),
            Self::QueuePurgeOk(m) => m.write(writer),
            Self::QueueDelete(m) => m.write(writer),
            Self::QueueDeleteOk(m) => m.write(writer),
            Self::QueueUnbind(m) => m.write(writer),
            Self::QueueUnbindOk(m) => m.write(writer),
            Self::BasicQos(m) => m.write(writer),
            Self::BasicQosOk(m) => m.write(writer),
            Self::BasicConsume(m) => m.write(writer),
            Self::BasicConsumeOk(m) => m.write(writer),
            Self::BasicCancel(m) => m.write(writer),
            Self::BasicCancelOk(m) => m.write(writer),
            Self::BasicPublish(m) => m.write(writer),
            Self::BasicReturn(m) => m.write(writer),
            Self::BasicDeliver(m) => m.write(writer),
            Self::BasicGet(m) => m.write(writer),
            Self::BasicGetOk(m) => m.write(writer),
            Self::BasicGetEmpty(m) => m.write(writer),
            Self::BasicAck(m) => m.write(writer),
            Self::BasicReject(m) => m.write(writer),
            Self::BasicRecoverAsync(m) => m.write(writer),
            Self::BasicRecover(m) => m.write(writer),
            Self::BasicRecoverOk(m) => m.write(writer),
            Self::BasicNack(m) => m.write(writer),
            Self::ConfirmSelect(m) => m.write(writer),
            Self::ConfirmSelectOk(m) => m.write(writer),
            Self::TxSelect(m) => m.write(writer),
            Self::TxSelectOk(m) => m.write(writer),
            Self::TxCommit(m) => m.write(writer),
            Self::TxCommitOk(m) => m.write(writer),
            Self::TxRollback(m) => m.write(writer),
            Self::TxRollbackOk(m) => m.write(writer),
        }
    }
}

impl core::fmt::Debug for Method<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.write_str(self.info().name)?;
        f.write_str(" ")?;
        match self {
            Self::ConnectionStart(m) => m.fmt(f),
            Self::ConnectionStartOk(m) => m.fmt(f),
            Self::ConnectionSecure(m) => m.fmt(f),
            Self::ConnectionSecureOk(m) => m.fmt(f),
            Self::ConnectionTune(m) => m.fmt(f),
            Self::ConnectionTuneOk(m) => m.fmt(f),
            Self::ConnectionOpen(m) => m.fmt(f),
            Self::ConnectionOpenOk(m) => m.fmt(f),
            Self::ConnectionClose(m) => m.fmt(f),
            Self::ConnectionCloseOk(m) => m.fmt(f),
            Self::ConnectionBlocked(m) => m.fmt(f),
            Self::ConnectionUnblocked(m) => m.fmt(f),
            Self::ConnectionUpdateSecret(m) => m.fmt(f),
            Self::ConnectionUpdateSecretOk(m) => m.fmt(f),
            Self::ChannelOpen(m) => m.fmt(f),
            Self::ChannelOpenOk(m) => m.fmt(f),
            Self::ChannelFlow(m) => m.fmt(f),
            Self::ChannelFlowOk(m) => m.fmt(f),
            Self::ChannelClose(m) => m.fmt(f),
            Self::ChannelCloseOk(m) => m.fmt(f),
            Self::ExchangeDeclare(m) => m.fmt(f),
            Self::ExchangeDeclareOk(m) => m.fmt(f),
            Self::ExchangeDelete(m) => m.fmt(f),
            Self::ExchangeDeleteOk(m) => m.fmt(f),
            Self::ExchangeBind(m) => m.fmt(f),
            Self::ExchangeBindOk(m) => m.fmt(f),
            Self::ExchangeUnbind(m) => m.fmt(f),
            Self::ExchangeUnbindOk(m) => m.fmt(f),
            Self::QueueDeclare(m) => m.fmt(f),
            Self::QueueDeclareOk(m) => m.fmt(f),
            Self::QueueBind(m) => m.fmt(f),
            Self::QueueBindOk(m) => m.fmt(f),
            Self::QueuePurge(m) => m.fmt(f),
            Self::QueuePurgeOk(m) => m.fmt(f),
            Self::QueueDelete(m) => m.fmt(f),
            Self::QueueDeleteOk(m) => m.fmt(f),
            Self::QueueUnbind(m) => m.fmt(f),
            Self::QueueUnbindOk(m) => m.fmt(f),
            Self::BasicQos(m) => m.fmt(f),
            Self::BasicQosOk(m) => m.fmt(f),
            Self::BasicConsume(m) => m.fmt(f),
            Self::BasicConsumeOk(m) => m.fmt(f),
            Self::BasicCancel(m) => m.fmt(f),
            Self::BasicCancelOk(m) => m.fmt(f),
            Self::BasicPublish(m) => m.fmt(f),
            Self::BasicReturn(m) => m.fmt(f),
            Self::BasicDeliver(m) => m.fmt(f),
            Self::BasicGet(m) => m.fmt(f),
            Self::BasicGetOk(m) => m.fmt(f),
            Self::BasicGetEmpty(m) => m.fmt(f),
            Self::BasicAck(m) => m.fmt(f),
            Self::BasicReject(m) => m.fmt(f),
            Self::BasicRecoverAsync(m) => m.fmt(f),
            Self::BasicRecover(m) => m.fmt(f),
            Self::BasicRecoverOk(m) => m.fmt(f),
            Self::BasicNack(m) => m.fmt(f),
            Self::ConfirmSelect(m) => m.fmt(f),
            Self::ConfirmSelectOk(m) => m.fmt(f),
            Self::TxSelect(m) => m.fmt(f),
            Self::TxSelectOk(m) => m.fmt(f),
            Self::TxCommit(m) => m.fmt(f),
            Self::TxCommitOk(m) => m.fmt(f),
            Self::TxRollback(m) => m.fmt(f),
            Self::TxRollbackOk(m) => m.fmt(f),
        }
    }
}

/// One short line, with control characters escaped, and no secret. A field that is
/// empty, zero or false is left out.
impl core::fmt::Display for Method<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        match self {
            Self::ConnectionStart(m) => m.fmt(f),
            Self::ConnectionStartOk(m) => m.fmt(f),
            Self::ConnectionSecure(m) => m.fmt(f),
            Self::ConnectionSecureOk(m) => m.fmt(f),
            Self::ConnectionTune(m) => m.fmt(f),
            Self::ConnectionTuneOk(m) => m.fmt(f),
            Self::ConnectionOpen(m) => m.fmt(f),
            Self::ConnectionOpenOk(m) => m.fmt(f),
            Self::ConnectionClose(m) => m.fmt(f),
            Self::ConnectionCloseOk(m) => m.fmt(f),
            Self::ConnectionBlocked(m) => m.fmt(f),
            Self::ConnectionUnblocked(m) => m.fmt(f),
            Self::ConnectionUpdateSecret(m) => m.fmt(f),
            Self::ConnectionUpdateSecretOk(m) => m.fmt(f),
            Self::ChannelOpen(m) => m.fmt(f),
            Self::ChannelOpenOk(m) => m.fmt(f),
            Self::ChannelFlow(m) => m.fmt(f),
            Self::ChannelFlowOk(m) => m.fmt(f),
            Self::ChannelClose(m) => m.fmt(f),
            Self::ChannelCloseOk(m) => m.fmt(f),
            Self::ExchangeDeclare(m) => m.fmt(f),
            Self::ExchangeDeclareOk(m) => m.fmt(f),
            Self::ExchangeDelete(m) => m.fmt(f),
            Self::ExchangeDeleteOk(m) => m.fmt(f),
            Self::ExchangeBind(m) => m.fmt(f),
            Self::ExchangeBindOk(m) => m.fmt(f),
            Self::ExchangeUnbind(m) => m.fmt(f),
            Self::ExchangeUnbindOk(m) => m.fmt(f),
            Self::QueueDeclare(m) => m.fmt(f),
            Self::QueueDeclareOk(m) => m.fmt(f),
            Self::QueueBind(m) => m.fmt(f),
            Self::QueueBindOk(m) => m.fmt(f),
            Self::QueuePurge(m) => m.fmt(f),
            Self::QueuePurgeOk(m) => m.fmt(f),
            Self::QueueDelete(m) => m.fmt(f),
            Self::QueueDeleteOk(m) => m.fmt(f),
            Self::QueueUnbind(m) => m.fmt(f),
            Self::QueueUnbindOk(m) => m.fmt(f),
            Self::BasicQos(m) => m.fmt(f),
            Self::BasicQosOk(m) => m.fmt(f),
            Self::BasicConsume(m) => m.fmt(f),
            Self::BasicConsumeOk(m) => m.fmt(f),
            Self::BasicCancel(m) => m.fmt(f),
            Self::BasicCancelOk(m) => m.fmt(f),
            Self::BasicPublish(m) => m.fmt(f),
            Self::BasicReturn(m) => m.fmt(f),
            Self::BasicDeliver(m) => m.fmt(f),
            Self::BasicGet(m) => m.fmt(f),
            Self::BasicGetOk(m) => m.fmt(f),
            Self::BasicGetEmpty(m) => m.fmt(f),
            Self::BasicAck(m) => m.fmt(f),
            Self::BasicReject(m) => m.fmt(f),
            Self::BasicRecoverAsync(m) => m.fmt(f),
            Self::BasicRecover(m) => m.fmt(f),
            Self::BasicRecoverOk(m) => m.fmt(f),
            Self::BasicNack(m) => m.fmt(f),
            Self::ConfirmSelect(m) => m.fmt(f),
            Self::ConfirmSelectOk(m) => m.fmt(f),
            Self::TxSelect(m) => m.fmt(f),
            Self::TxSelectOk(m) => m.fmt(f),
            Self::TxCommit(m) => m.fmt(f),
            Self::TxCommitOk(m) => m.fmt(f),
            Self::TxRollback(m) => m.fmt(f),
            Self::TxRollbackOk(m) => m.fmt(f),
        }
    }
}

#[cfg(feature = "serde")]
impl Method<'_> {
    pub(crate) fn serialize_with_secrets<S: ::serde::Serializer>(
        &self,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        match self {
            Self::ConnectionStartOk(m) => {
                serializer
                    .serialize_newtype_variant(
                        "Method",
                        1,
                        "connection.start-ok",
                        &crate::values::Shown(m),
                    )
            }
            Self::ConnectionSecure(m) => {
                serializer
                    .serialize_newtype_variant(
                        "Method",
                        2,
                        "connection.secure",
                        &crate::values::Shown(m),
                    )
            }
            Self::ConnectionSecureOk(m) => {
                serializer
                    .serialize_newtype_variant(
                        "Method",
                        3,
                        "connection.secure-ok",
                        &crate::values::Shown(m),
                    )
            }
            Self::ConnectionUpdateSecret(m) => {
                serializer
                    .serialize_newtype_variant(
                        "Method",
                        12,
                        "connection.update-secret",
                        &crate::values::Shown(m),
                    )
            }
            _ => ::serde::Serialize::serialize(self, serializer),
        }
    }
}

pub(crate) fn show_properties(
    encoded: EncodedProperties<'_>,
    f: &mut core::fmt::Formatter<'_>,
) -> core::fmt::Result {
    match encoded.class_id {
        60 => {
            write!(
                f, "{}", classes::basic::Properties::try_from(encoded)
                .unwrap_or_default()
            )
        }
        _ => f.write_str("properties"),
    }
}

impl MethodId {
    /// What the spec says of this id, if it defines it.
    pub const fn info(self) -> Option<&'static MethodInfo> {
        match (self.class, self.method) {
            (10, 10) => Some(classes::connection::Start::INFO),
            (10, 11) => Some(classes::connection::StartOk::INFO),
            (10, 20) => Some(classes::connection::Secure::INFO),
            (10, 21) => Some(classes::connection::SecureOk::INFO),
            (10, 30) => Some(classes::connection::Tune::INFO),
            (10, 31) => Some(classes::connection::TuneOk::INFO),
            (10, 40) => Some(classes::connection::Open::INFO),
            (10, 41) => Some(classes::connection::OpenOk::INFO),
            (10, 50) => Some(classes::connection::Close::INFO),
            (10, 51) => Some(classes::connection::CloseOk::INFO),
            (10, 60) => Some(classes::connection::Blocked::INFO),
            (10, 61) => Some(classes::connection::Unblocked::INFO),
            (10, 70) => Some(classes::connection::UpdateSecret::INFO),
            (10, 71) => Some(classes::connection::UpdateSecretOk::INFO),
            (20, 10) => Some(classes::channel::Open::INFO),
            (20, 11) => Some(classes::channel::OpenOk::INFO),
            (20, 20) => Some(classes::channel::Flow::INFO),
            (20, 21) => Some(classes::channel::FlowOk::INFO),
            (20, 40) => Some(classes::channel::Close::INFO),
            (20, 41) => Some(classes::channel::CloseOk::INFO),
            (40, 10) => Some(classes::exchange::Declare::INFO),
            (40, 11) => Some(classes::exchange::DeclareOk::INFO),
            (40, 20) => Some(classes::exchange::Delete::INFO),
            (40, 21) => Some(classes::exchange::DeleteOk::INFO),
            (40, 30) => Some(classes::exchange::Bind::INFO),
            (40, 31) => Some(classes::exchange::BindOk::INFO),
            (40, 40) => Some(classes::exchange::Unbind::INFO),
            (40, 51) => Some(classes::exchange::UnbindOk::INFO),
            (50, 10) => Some(classes::queue::Declare::INFO),
            (50, 11) => Some(classes::queue::DeclareOk::INFO),
            (50, 20) => Some(classes::queue::Bind::INFO),
            (50, 21) => Some(classes::queue::BindOk::INFO),
            (50, 30) => Some(classes::queue::Purge::INFO),
            (50, 31) => Some(classes::queue::PurgeOk::INFO),
            (50, 40) => Some(classes::queue::Delete::INFO),
            (50, 41) => Some(classes::queue::DeleteOk::INFO),
            (50, 50) => Some(classes::queue::Unbind::INFO),
            (50, 51) => Some(classes::queue::UnbindOk::INFO),
            (60, 10) => Some(classes::basic::Qos::INFO),
            (60, 11) => Some(classes::basic::QosOk::INFO),
            (60, 20) => Some(classes::basic::Consume::INFO),
            (60, 21) => Some(classes::basic::ConsumeOk::INFO),
            (60, 30) => Some(classes::basic::Cancel::INFO),
            (60, 31) => Some(classes::basic::CancelOk::INFO),
            (60, 40) => Some(classes::basic::Publish::INFO),
            (60, 50) => Some(classes::basic::Return::INFO),
            (60, 60) => Some(classes::basic::Deliver::INFO),
            (60, 70) => Some(classes::basic::Get::INFO),
            (60, 71) => Some(classes::basic::GetOk::INFO),
            (60, 72) => Some(classes::basic::GetEmpty::INFO),
            (60, 80) => Some(classes::basic::Ack::INFO),
            (60, 90) => Some(classes::basic::Reject::INFO),
            (60, 100) => Some(classes::basic::RecoverAsync::INFO),
            (60, 110) => Some(classes::basic::Recover::INFO),
            (60, 111) => Some(classes::basic::RecoverOk::INFO),
            (60, 120) => Some(classes::basic::Nack::INFO),
            (85, 10) => Some(classes::confirm::Select::INFO),
            (85, 11) => Some(classes::confirm::SelectOk::INFO),
            (90, 10) => Some(classes::tx::Select::INFO),
            (90, 11) => Some(classes::tx::SelectOk::INFO),
            (90, 20) => Some(classes::tx::Commit::INFO),
            (90, 21) => Some(classes::tx::CommitOk::INFO),
            (90, 30) => Some(classes::tx::Rollback::INFO),
            (90, 31) => Some(classes::tx::RollbackOk::INFO),
            _ => None,
        }
    }
}

impl core::fmt::Display for MethodId {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        match self.info() {
            Some(info) => f.write_str(info.name),
            None => write!(f, "{}.{}", self.class, self.method),
        }
    }
}

#[inline(always)]
pub(crate) fn validate_properties(
    class: u16,
    reader: &mut Reader<'_>,
) -> Result<(), DecodeError> {
    match class {
        60 => classes::basic::Properties::validate(reader),
        _ => Err(DecodeError::new(DecodeErrorKind::UnknownContentClass(class))),
    }
}
