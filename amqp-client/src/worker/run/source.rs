//! The channel that a subscription consumes on, and its consumer.

use std::pin::pin;
use std::sync::{Mutex, MutexGuard};
use std::task::{Context, Waker};

use tokio::sync::Mutex as AsyncMutex;

use crate::worker::decision::Guarantee;
use crate::worker::wait::lock;
use crate::{
    Acker, Channel, Connection, Consumer, Error, QueueName, Result, SettleOutcome, TxChannel,
};

pub(super) struct Source {
    pub prefetch: u16,
    priority: Option<i32>,
    channel: AnyChannel,
    consumer: Mutex<Option<Subscribed>>,
}

enum AnyChannel {
    Plain(Channel),
    /// For at-most-once. The lock is held from ack to commit, so that each learns its own outcome.
    Transactional(TxChannel, AsyncMutex<()>),
}

pub(super) struct Subscribed {
    pub consumer: Consumer,
    pub is_cancelled: bool,
}

macro_rules! on_channel {
    ($source:expr, |$channel:ident| $work:expr) => {
        match &$source.channel {
            AnyChannel::Plain($channel) => $work,
            AnyChannel::Transactional($channel, _) => $work,
        }
    };
}

impl Source {
    pub async fn open(
        connection: &Connection,
        guarantee: Guarantee,
        prefetch: u16,
        priority: Option<i32>,
    ) -> Result<Self> {
        let channel = match guarantee {
            Guarantee::AtMostOnce => AnyChannel::Transactional(
                connection.tx_channel().reopen().await?,
                AsyncMutex::new(()),
            ),
            _ => AnyChannel::Plain(connection.channel().reopen().await?),
        };
        Ok(Self { prefetch, priority, channel, consumer: Mutex::new(None) })
    }

    pub async fn subscribe(&self, queue: QueueName, prefetch: u16) -> Result<()> {
        let consume = on_channel!(self, |channel| channel.consume(queue));
        let consume = self.priority.into_iter().fold(consume, crate::Consume::priority);
        let consumer = consume.prefetch(prefetch).resubscribe().await?;
        *self.consumer() = Some(Subscribed { consumer, is_cancelled: false });
        Ok(())
    }

    pub fn consumer(&self) -> MutexGuard<'_, Option<Subscribed>> {
        lock(&self.consumer)
    }

    /// The consumer ends once the intake has had what was on its way.
    pub fn cancel(&self) {
        if let Some(Subscribed { consumer, is_cancelled }) = &mut *self.consumer() {
            *is_cancelled = true;
            // One poll starts it, and it goes on in the background.
            let _ = pin!(consumer.cancel()).poll(&mut Context::from_waker(Waker::noop()));
        }
    }

    pub fn is_cancelled(&self) -> bool {
        self.consumer().as_ref().is_none_or(|it| it.is_cancelled)
    }

    pub fn is_active(&self) -> bool {
        self.consumer().as_ref().is_some_and(|it| it.consumer.is_active())
    }

    pub fn is_transactional(&self) -> bool {
        matches!(self.channel, AnyChannel::Transactional(..))
    }

    /// Makes the settlements so far take effect, with the ack of `acker`. Returns false if that was
    /// stale.
    pub async fn commit(&self, acker: Option<Acker>) -> Result<bool> {
        let AnyChannel::Transactional(channel, turn) = &self.channel else { return Ok(true) };
        let _turn = turn.lock().await;
        match acker {
            Some(acker) if acker.is_stale() => Ok(false),
            acker => {
                let outcome = acker.map(Acker::ack).transpose()?;
                channel.commit().await.map(|()| outcome != Some(SettleOutcome::Stale))
            }
        }
    }

    pub async fn closed(&self) -> Error {
        on_channel!(self, |channel| channel.closed().await)
    }

    pub async fn close(&self) -> Result<()> {
        on_channel!(self, |channel| channel.close().await)
    }

    pub async fn close_keeping_order(&self) -> Result<()> {
        on_channel!(self, |channel| channel.close_keeping_order().await)
    }
}
