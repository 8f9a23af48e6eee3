use std::ops::Deref;
use std::sync::Arc;
use std::{fmt, mem};

use crate::driver::SharedChannel;
use crate::engine::{DeliveryId, SettleOutcome, Settlement, WhenDropped};
use crate::error::Result;
use crate::message::Message;

/// A received [`Message`], which it dereferences to, and the duty to settle it.
///
/// Settling takes the delivery, so doing it twice does not compile. It never waits, and fails only
/// if the channel has ended for good.
///
/// Dropping an unsettled delivery requeues it, unless its consumer has
/// [`keep_on_drop`](crate::Consume::keep_on_drop). If a consumer's message has come back before, that
/// is logged and takes 1 to 10 s, so that a failing loop does not race through a delivery limit.
#[derive(Debug)]
#[must_use = "a delivery that is dropped unsettled is requeued"]
pub struct Delivery {
    message: Message,
    acker: Acker,
}

impl Delivery {
    /// Joins a message and an acker: the reverse of [`split`](Self::split).
    #[inline]
    pub fn new(message: Message, acker: Acker) -> Self {
        Self { message, acker }
    }

    /// Parts the message from the means to settle it, so that each can go to another task.
    #[inline]
    pub fn split(self) -> (Message, Acker) {
        (self.message, self.acker)
    }

    /// See [`Acker::delivery_tag`].
    pub fn delivery_tag(&self) -> Option<u64> {
        self.acker.delivery_tag()
    }

    /// See [`Acker::consumer_tag`].
    pub fn consumer_tag(&self) -> Option<&str> {
        self.acker.consumer_tag()
    }

    /// Says that the message was handled.
    #[inline]
    pub fn ack(self) -> Result<SettleOutcome> {
        self.acker.ack()
    }

    /// Puts the message back in its queue after a failed try, to be delivered again.
    ///
    /// This counts towards a quorum queue's [delivery limit](crate::Queue::delivery_limit), which
    /// is 20 by default from RabbitMQ 4.0 on. Past it, the message is dead-lettered or dropped.
    #[doc(alias = "nack")]
    pub fn requeue(self) -> Result<SettleOutcome> {
        self.acker.requeue()
    }

    /// Puts the message back in its queue as one that was not tried, as at shutdown.
    ///
    /// From RabbitMQ 4.3 on, this does not count towards a delivery limit. Older versions count it
    /// as they do [`requeue`](Self::requeue).
    pub fn release(self) -> Result<SettleOutcome> {
        self.acker.release()
    }

    /// Dead-letters the message if its queue says where to, and otherwise drops it.
    pub fn reject(self) -> Result<SettleOutcome> {
        self.acker.reject()
    }

    /// Settles this delivery and all earlier unsettled ones of the same consumer.
    ///
    /// Keep the earlier ones until then, since dropping one requeues it, or consume with
    /// [`keep_on_drop`](crate::Consume::keep_on_drop). There is no need to use this for speed: single
    /// acks are merged on the wire.
    #[doc(alias = "multiple")]
    pub fn settle_through(self, settlement: Settlement) -> Result<SettleOutcome> {
        self.acker.settle_through(settlement)
    }
}

impl Deref for Delivery {
    type Target = Message;

    #[inline]
    fn deref(&self) -> &Message {
        &self.message
    }
}

/// The means to settle one delivery. Dropping it is as dropping the [`Delivery`].
#[must_use = "an acker that is dropped requeues its message"]
pub struct Acker(Route);

enum Route {
    Channel(Arc<Source>, DeliveryId, WhenDropped),
    /// It needs no settling, so it has only the tags, and keeps no channel open.
    NoAck(Option<Arc<String>>, u64),
    Adapter(Box<dyn Settle>),
    Spent,
}

/// Where deliveries come from. They share it, so that each counts one reference.
#[derive(Debug)]
pub(super) struct Source {
    pub channel: Arc<SharedChannel>,
    pub consumer_tag: Option<Arc<String>>,
}

/// What stands behind an [`Acker`] in place of a channel. A dropped acker settles with
/// [`Requeue`](Settlement::Requeue).
pub trait Settle: Send + Sync + 'static {
    /// Settles the delivery.
    fn settle(self: Box<Self>, settlement: Settlement) -> Result<SettleOutcome>;

    /// Settles it and all earlier ones. By default there are none.
    fn settle_through(self: Box<Self>, settlement: Settlement) -> Result<SettleOutcome> {
        self.settle(settlement)
    }

    /// See [`Acker::is_stale`].
    fn is_stale(&self) -> bool {
        false
    }
}

struct Callback<F>(F);

impl<F: FnOnce(Settlement) + Send + Sync + 'static> Settle for Callback<F> {
    fn settle(self: Box<Self>, settlement: Settlement) -> Result<SettleOutcome> {
        (self.0)(settlement);
        Ok(SettleOutcome::Queued)
    }
}

impl Acker {
    /// With no id, there is nothing left to settle.
    #[inline]
    pub(super) fn new(
        source: &Arc<Source>,
        tag: u64,
        id: Option<DeliveryId>,
        then: WhenDropped,
    ) -> Self {
        Self(match id {
            Some(id) => Route::Channel(source.clone(), id, then),
            None => Route::NoAck(source.consumer_tag.clone(), tag),
        })
    }

    /// An acker that tells `on_settle` instead of a broker, for tests and adapters.
    pub fn from_fn(on_settle: impl FnOnce(Settlement) + Send + Sync + 'static) -> Self {
        Self::from_adapter(Callback(on_settle))
    }

    /// As [`from_fn`](Self::from_fn), for an adapter that has its own answers to give.
    pub fn from_adapter(adapter: impl Settle) -> Self {
        Self(Route::Adapter(Box::new(adapter)))
    }

    /// The number that the broker gave the delivery, for logs and traces. It starts again from 1 after
    /// a reconnect. An acker that was made by hand has none.
    pub fn delivery_tag(&self) -> Option<u64> {
        match self.0 {
            Route::Channel(_, DeliveryId { tag, .. }, _) | Route::NoAck(_, tag) => Some(tag),
            _ => None,
        }
    }

    /// The [tag](crate::Consumer::tag) of the consumer that it came to, unless it came by a `get`.
    pub fn consumer_tag(&self) -> Option<&str> {
        match &self.0 {
            Route::Channel(source, ..) => source.consumer_tag.as_deref().map(String::as_str),
            Route::NoAck(tag, _) => tag.as_deref().map(String::as_str),
            _ => None,
        }
    }

    /// Whether the message has already gone back to its queue, as after a reconnect. Handling it
    /// would then be work done twice.
    pub fn is_stale(&self) -> bool {
        match &self.0 {
            Route::Channel(source, id, _) => {
                source.channel.with(|channel, _| channel.is_stale(*id))
            }
            Route::Adapter(adapter) => adapter.is_stale(),
            Route::NoAck(..) | Route::Spent => false,
        }
    }

    /// See [`Delivery::ack`].
    #[inline]
    pub fn ack(mut self) -> Result<SettleOutcome> {
        self.settle(Settlement::Ack)
    }

    /// See [`Delivery::requeue`].
    pub fn requeue(mut self) -> Result<SettleOutcome> {
        self.settle(Settlement::Requeue)
    }

    /// See [`Delivery::release`].
    pub fn release(mut self) -> Result<SettleOutcome> {
        self.settle(Settlement::Release)
    }

    /// See [`Delivery::reject`].
    pub fn reject(mut self) -> Result<SettleOutcome> {
        self.settle(Settlement::Reject)
    }

    /// See [`Delivery::settle_through`].
    pub fn settle_through(mut self, settlement: Settlement) -> Result<SettleOutcome> {
        match mem::replace(&mut self.0, Route::Spent) {
            Route::Channel(source, id, _) => {
                source.channel.with(|channel, link| channel.settle_through(id, settlement, link))
            }
            Route::Adapter(adapter) => adapter.settle_through(settlement),
            Route::NoAck(..) | Route::Spent => Ok(SettleOutcome::Already),
        }
    }

    #[inline]
    fn settle(&mut self, settlement: Settlement) -> Result<SettleOutcome> {
        match mem::replace(&mut self.0, Route::Spent) {
            Route::Channel(source, id, _) => {
                source.channel.with(|channel, link| channel.settle(id, settlement, link))
            }
            Route::Adapter(adapter) => adapter.settle(settlement),
            Route::NoAck(..) | Route::Spent => Ok(SettleOutcome::Already),
        }
    }
}

impl Drop for Acker {
    #[inline]
    fn drop(&mut self) {
        match &self.0 {
            Route::Channel(source, id, then) => {
                source.channel.update(|channel, link| channel.on_dropped(*id, *then, link));
            }
            Route::Adapter(_) => drop(self.settle(Settlement::Requeue)),
            Route::NoAck(..) | Route::Spent => {}
        }
    }
}

impl fmt::Debug for Acker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Route::Channel(_, id, _) => f.debug_struct("Acker").field("tag", &id.tag).finish(),
            _ => f.write_str("Acker"),
        }
    }
}
