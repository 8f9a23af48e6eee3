//! The connection's state machine. It does no I/O and reads no clock: it is handed bytes, the time
//! and the callers' wishes, and gives back bytes to write and [effects](Effect) to carry out.

mod broadcast;
mod calls;
mod channel;
mod close_reason;
mod counters;
pub(crate) mod dialect;
mod events;
mod heartbeat;
mod inbound;
mod link;
mod notices;
mod phase;
mod places;
mod recovery;
mod sequence_map;
mod topology;
mod validate;
mod write_buffer;

use amqp_protocol::{FieldTable, connection};
use slab::Slab;
use tokio::time::Instant;

pub(crate) use broadcast::Receiver;
pub(crate) use channel::{
    Channel, ChannelOptions, ConsumeOptions, DeliveryId, Envelope, Mode, ReceiptState, Received,
    Reply, WhenDropped,
};
pub use channel::{SettleOutcome, Settlement};
pub(crate) use close_reason::CloseReason;
pub use counters::Counters;
pub use events::{ConnectionEvent, ServerInfo, Status, TlsInfo, TlsVersion, TopologyItem};
pub(crate) use heartbeat::{Heartbeat, HeartbeatStatus};
pub(crate) use inbound::refusal;
use link::Timer;
pub(crate) use link::{CONNECTION, Effect, Link, Topic};
pub(crate) use notices::{MAX_EARLY as MAX_EARLY_NOTICES, is_notice};
pub(crate) use validate::{Level, check_callable, check_table};
pub(crate) use write_buffer::Batch;

use crate::config::Config;
use crate::error::{Error, ErrorKind, Result};

/// A channel's place in the engine. Unlike its number on the wire, it lasts as long as any handle
/// to the channel does, so a handle can never reach another channel.
pub(crate) type Key = usize;

pub(crate) struct Engine {
    pub link: Link,
    pub calls: calls::Calls,
    channels: Slab<Channel>,
    recovery: recovery::Recovery,
    /// The connection's own handle, and each channel that the user can still reach.
    handles: usize,
    /// What `close` has to report, of the connection itself or of a channel that is gone.
    loss: Option<Error>,
    close_reason: CloseReason,
}

impl Engine {
    pub fn new(config: &Config, info: ServerInfo, now: Instant) -> Self {
        let (link, (calls, recovery)) = (Link::new(config, info, now), Default::default());
        let (channels, loss, close_reason) = Default::default();
        Self { link, calls, channels, recovery, handles: 1, loss, close_reason }
    }

    /// For the paths that every message takes, which need no further step.
    #[inline]
    pub fn channel(&mut self, key: Key) -> (&mut Channel, &mut Link) {
        (&mut self.channels[key], &mut self.link)
    }

    /// Changes a channel, lets it take its next step, and clears it away if that was its last.
    pub fn change<T>(&mut self, key: Key, change: impl FnOnce(&mut Channel, &mut Link) -> T) -> T {
        let (channel, link) = self.channel(key);
        let result = change(channel, link);
        channel.advance(link);
        if channel.is_gone() {
            self.loss = self.loss.take().or(self.channels.remove(key).unreported_loss());
        }
        result
    }

    fn change_all(&mut self, mut change: impl FnMut(&mut Channel, &mut Link)) {
        let keys: Vec<Key> = self.channels.iter().map(|(key, _)| key).collect();
        keys.into_iter().for_each(|key| self.change(key, &mut change));
    }

    /// Does whatever the changes so far, or the time, have made due.
    pub fn advance(&mut self, now: Instant) {
        self.link.now = now;
        while let Some(key) = self.link.to_time.pop() {
            self.channels.get_mut(key).into_iter().for_each(|c| c.confirms.note_time(now));
        }
        while let Some((_, key, timer)) = self.link.next_due_timer() {
            if self.channels.contains(key) {
                self.change(key, |channel, link| match timer {
                    Timer::Channel => {}
                    Timer::Consumer(id) => channel.on_consumer_timer(id, link),
                    Timer::Dropped(tag) => channel.requeue_dropped(tag, link),
                    Timer::Confirms => _ = channel.watch_deadlines(link),
                });
            }
        }
        self.advance_recovery();
        if self.offer_place() {
            self.advance_recovery();
        }
        self.advance_phase();
        self.grant_room();
    }

    pub fn grant_room(&mut self) {
        while let Some(key) = self.link.next_in_line_for_room() {
            self.channels.get_mut(key).into_iter().for_each(|c| c.grant_room(&mut self.link));
        }
    }

    pub fn add_channel(&mut self, options: ChannelOptions) -> Result<Key> {
        self.link.check_open()?;
        (self.handles, self.link.live_channels) = (self.handles + 1, self.link.live_channels + 1);
        Ok(self.insert_channel(options))
    }

    fn insert_channel(&mut self, options: ChannelOptions) -> Key {
        let key = self.channels.vacant_key();
        self.channels.insert(Channel::new(key, self.link.new_id(), options, self.link.now));
        self.change(key, |_, _| key)
    }

    /// The last handle to a channel, or to the connection itself, is gone.
    pub fn release_handle(&mut self, key: Key) {
        if key != CONNECTION {
            self.change(key, Channel::abandon);
        }
        self.handles -= 1;
        if self.handles == 0 {
            self.close(CloseReason::default());
        }
    }

    pub fn update_secret(&mut self, secret: &str) -> Result<()> {
        if self.link.check_open().is_ok() && !std::mem::replace(&mut self.link.renewing, true) {
            let reason = "the credentials were renewed".into();
            let update = connection::UpdateSecret {
                new_secret: secret.into(),
                reason,
                ..Default::default()
            };
            self.link.try_send(0, &update).inspect_err(|_| self.link.renewing = false)?;
        }
        Ok(())
    }

    /// Swaps what waits to be written into the driver's empty batch.
    pub fn take_outgoing(&mut self, batch: &mut Batch) {
        while let Some(key) = self.link.before_write.pop() {
            self.channels.get_mut(key).into_iter().for_each(|c| c.before_write(&mut self.link));
        }
        self.calls.before_write(&mut self.link);
        self.link.output.swap(batch);
        self.link.unsent_answers = 0;
    }

    /// Gives back the memory that a burst left in queues and buffers.
    pub fn trim(&mut self) {
        self.link.output.trim();
        self.link.effects.shrink_to_fit();
        self.channels.iter_mut().for_each(|(_, channel)| channel.trim());
    }
}

/// The broker treats tables that differ only in their order as the same.
fn sorted(table: &FieldTable<'_>) -> FieldTable<'static> {
    let mut entries: Vec<_> = table.iter().collect();
    entries.sort_by(|(a, _), (b, _)| a.cmp(b));
    entries.into_iter().collect()
}

pub(crate) fn closed(what: &str) -> Error {
    Error::new(ErrorKind::Closed, format!("the {what} was closed by this program"))
}
