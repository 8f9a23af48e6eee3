//! A channel's state, and which function answers which method.

use std::collections::BTreeMap;

use super::exchanges::Target;
use super::publishing::Routed;
use super::settling::Held;
use super::{Address, Model, Outcome, name_of, not_modelled, refuse, require};
use crate::protocol::{AnyMethod, Command, Method, basic, channel, confirm, exchange, queue, tx};
use crate::{ReplyCode, Settlement};

#[derive(Default)]
pub(super) struct Channel {
    /// We have sent a close, and ignore all until it is answered.
    closing: bool,
    pub prefetch: u16,
    pub last_tag: u64,
    pub unsettled: BTreeMap<u64, Held>,
    /// In confirm mode, the number of the last publish.
    pub confirmed: Option<u64>,
    pub transaction: Option<Transaction>,
    /// The tag and the address of its direct reply-to consumer.
    pub reply_consumer: Option<(String, String)>,
}

#[derive(Default)]
pub(super) struct Transaction {
    pub publishes: Vec<Routed>,
    pub settlements: Vec<(u64, Held, Settlement)>,
}

impl Channel {
    /// A delivery is held until the transaction that settles it is committed.
    pub fn held(&mut self, tag: u64) -> Option<&mut Held> {
        let pending = self.transaction.iter_mut().flat_map(|open| &mut open.settlements);
        let mut pending = pending.filter(|(own, ..)| *own == tag).map(|(_, held, _)| held);
        self.unsettled.get_mut(&tag).or_else(|| pending.next())
    }
}

impl Model {
    pub(super) fn channel(&mut self, (id, number): Address) -> Outcome<&mut Channel> {
        let found = self
            .connections
            .get_mut(&id)
            .and_then(|connection| connection.channels.get_mut(&number));
        found.map_or_else(|| refuse(ReplyCode::CHANNEL_ERROR, "expected 'channel.open'"), Ok)
    }

    pub(super) fn on_channel_command(
        &mut self,
        at: Address,
        Command { method, content }: Command<'_>,
    ) -> Outcome {
        if let Method::ChannelOpen(_) = method {
            self.check_channel_limit(at.0)?;
        }
        if let (Method::ChannelOpen(_), Some(connection)) =
            (&method, self.connections.get_mut(&at.0))
        {
            require(
                !connection.channels.contains_key(&at.1),
                ReplyCode::CHANNEL_ERROR,
                "second 'channel.open' seen",
            )?;
            connection.channels.insert(at.1, Channel::default());
            self.send(at, channel::OpenOk::default());
            return Ok(());
        }
        let wants_reply = method.expects_reply();
        let reply = match (self.channel(at)?.closing, method, content) {
            (true, Method::ChannelClose(_), _) => Some(channel::CloseOk::default().into()),
            (_, Method::ChannelClose(_) | Method::ChannelCloseOk(_), _) => {
                self.release_channel(at);
                self.connections
                    .get_mut(&at.0)
                    .and_then(|connection| connection.channels.remove(&at.1));
                Some(channel::CloseOk::default().into())
            }
            (true, ..) => None,
            (_, Method::BasicPublish(publish), Some(content)) => {
                self.publish(at, &publish, content).map(|()| None)?
            }
            (_, method, _) => self.answer(at, method)?,
        };
        if let Some(reply) = reply.filter(|_| wants_reply) {
            self.send(at, reply);
        }
        Ok(())
    }

    fn answer(&mut self, at: Address, method: Method<'_>) -> Outcome<Option<Method<'static>>> {
        let queue = |name| Target::Queue(name_of(name));
        let exchange = |name| Target::Exchange(name_of(name));
        Ok(Some(match &method {
            Method::ChannelFlow(channel::Flow { active: true, .. }) => {
                channel::FlowOk { active: true, ..Default::default() }.into()
            }
            Method::ChannelFlow(_) => return refuse(ReplyCode::NOT_IMPLEMENTED, "active=false"),
            Method::ExchangeDeclare(m) => {
                self.declare_exchange(m).map(|()| exchange::DeclareOk::default())?.into()
            }
            Method::ExchangeDelete(m) => {
                self.delete_exchange(m).map(|()| exchange::DeleteOk::default())?.into()
            }
            Method::ExchangeBind(m) => {
                self.bind(at, &m.source, exchange(&m.destination), &m.routing_key, &m.arguments)?;
                exchange::BindOk::default().into()
            }
            Method::ExchangeUnbind(m) => {
                self.unbind(at, &m.source, exchange(&m.destination), &m.routing_key, &m.arguments)?;
                exchange::UnbindOk::default().into()
            }
            Method::QueueBind(m) => {
                self.bind(at, &m.exchange, queue(&m.queue), &m.routing_key, &m.arguments)?;
                queue::BindOk::default().into()
            }
            Method::QueueUnbind(m) => {
                self.unbind(at, &m.exchange, queue(&m.queue), &m.routing_key, &m.arguments)?;
                queue::UnbindOk::default().into()
            }
            Method::QueueDeclare(m) => self.declare_queue(at, m)?.into(),
            Method::QueuePurge(m) => queue::PurgeOk {
                message_count: self.queue_for(at, &name_of(&m.queue))?.purge(),
                ..Default::default()
            }
            .into(),
            Method::QueueDelete(m) => self.delete_queue(at, m)?,
            Method::BasicQos(qos) if qos.prefetch_size != 0 => {
                return refuse(ReplyCode::NOT_IMPLEMENTED, "prefetch_size!=0");
            }
            Method::BasicQos(qos) if qos.global => return not_modelled("global prefetch"),
            Method::BasicQos(qos) => {
                self.channel(at)?.prefetch = qos.prefetch_count;
                basic::QosOk::default().into()
            }
            Method::BasicConsume(m) => self.consume(at, m)?.into(),
            Method::BasicCancel(m) => self.cancel(at, m)?.into(),
            Method::BasicGet(m) => return self.get(at, m),
            Method::BasicAck(m) => {
                return self.settle(at, m.delivery_tag, m.multiple, Settlement::Ack).map(|()| None);
            }
            Method::BasicNack(m) => {
                let how = if m.requeue { Settlement::Release } else { Settlement::Reject };
                return self.settle(at, m.delivery_tag, m.multiple, how).map(|()| None);
            }
            Method::BasicReject(m) => {
                let how = if m.requeue { Settlement::Requeue } else { Settlement::Reject };
                return self.settle(at, m.delivery_tag, false, how).map(|()| None);
            }
            Method::BasicRecover(m) if !m.requeue => {
                return refuse(ReplyCode::NOT_IMPLEMENTED, "requeue=false");
            }
            Method::BasicRecover(_) => self
                .put_all_back(at, Settlement::Release)
                .map(|()| basic::RecoverOk::default())?
                .into(),
            Method::ConfirmSelect(_) => {
                let channel = self.channel(at)?;
                require(
                    channel.transaction.is_none(),
                    ReplyCode::PRECONDITION_FAILED,
                    "cannot switch from tx to confirm mode",
                )?;
                channel.confirmed.get_or_insert(0);
                confirm::SelectOk::default().into()
            }
            Method::TxSelect(_) => {
                let channel = self.channel(at)?;
                require(
                    channel.confirmed.is_none(),
                    ReplyCode::PRECONDITION_FAILED,
                    "cannot switch from confirm to tx mode",
                )?;
                channel.transaction.get_or_insert_default();
                tx::SelectOk::default().into()
            }
            Method::TxCommit(_) => self.commit(at).map(|()| tx::CommitOk::default())?.into(),
            Method::TxRollback(_) => self.roll_back(at).map(|()| tx::RollbackOk::default())?.into(),
            other => return not_modelled(other.info().name),
        }))
    }

    fn take_transaction(&mut self, at: Address) -> Outcome<Transaction> {
        let open = self.channel(at)?.transaction.as_mut().map(std::mem::take);
        open.map_or_else(
            || refuse(ReplyCode::PRECONDITION_FAILED, "channel is not transactional"),
            Ok,
        )
    }

    fn commit(&mut self, at: Address) -> Outcome {
        let Transaction { publishes, settlements } = self.take_transaction(at)?;
        let refused = publishes
            .into_iter()
            .map(|routed| self.store(at, routed))
            .filter(|stored| !stored)
            .count();
        settlements.into_iter().for_each(|(_, held, settlement)| self.apply(held, settlement));
        require(refused == 0, ReplyCode::PRECONDITION_FAILED, "partial tx completion")
    }

    fn roll_back(&mut self, at: Address) -> Outcome {
        let undone = self.take_transaction(at)?.settlements.into_iter();
        self.channel(at)?.unsettled.extend(undone.map(|(tag, held, _)| (tag, held)));
        Ok(())
    }

    /// Gives up a channel's consumers and deliveries.
    pub(super) fn release_channel(&mut self, at: Address) {
        self.roll_back(at).unwrap_or_default();
        self.put_all_back(at, Settlement::Requeue).unwrap_or_default();
        self.remove_subscribers(|subscriber| subscriber.at == at);
        if let Ok(channel) = self.channel(at) {
            *channel = Channel { closing: true, ..Channel::default() };
        }
    }
}
