//! The connection's state machine. It does no I/O and reads no clock: it is handed bytes, the time
//! and the callers' wishes, and gives back bytes to write and tasks to wake.

mod channel;
pub(crate) mod dialect;
mod events;
mod feed;
mod heartbeat;
mod inbound;
mod ledger;
mod link;
mod outbox;
mod record;
mod repairs;
mod validate;

use std::mem;
use std::task::Waker;

use amqp_protocol::{Assembler, Encoder, FieldTable, Frame, ReplyCode, connection};
use slab::Slab;
use tokio::time::Instant;

pub(crate) use channel::{
    Attempt, Channel, ChannelOptions, ConsumeOptions, Envelope, Mode, Received, Reply, Ticket,
};
pub use channel::{SettleOutcome, Settlement};
pub use events::{ConnectionEvent, ServerInfo, Status, TopologyItem};
pub(crate) use feed::Subscription;
pub(crate) use heartbeat::{Heartbeat, Pulse};
pub(crate) use inbound::refusal;
pub(crate) use link::{Link, Phase, Wake};
pub(crate) use outbox::Batch;
use outbox::Outbox;
pub(crate) use record::Entry;
pub(crate) use repairs::{Probe, ProbeKind};
pub(crate) use validate::{check_callable, check_table};

use crate::config::Config;
use crate::error::{Error, ErrorKind, Result};

/// A channel's place in the engine. Unlike its number on the wire, it lasts as long as any handle
/// to the channel does, so a handle can never reach another channel.
pub(crate) type Key = usize;

pub(crate) struct Engine {
    pub link: Link,
    channels: Slab<Channel>,
    /// By channel number.
    assemblers: Vec<Assembler>,
    /// The connection's own handle, and each channel that the user can still reach.
    handles: usize,
    close_sent: bool,
    updating_secret: bool,
    /// Why the socket has to go, once that is decided.
    ending: Option<Error>,
    /// What `close` has to report.
    doubt: Option<Error>,
}

impl Engine {
    pub fn new(config: &Config, info: ServerInfo, now: Instant) -> Self {
        let mut engine = Self {
            link: Link::new(config, now),
            channels: Slab::new(),
            assemblers: Vec::new(),
            handles: 1,
            close_sent: false,
            updating_secret: false,
            ending: None,
            doubt: None,
        };
        engine.link_established(info, now);
        engine.link.phase = Phase::Up;
        engine
    }

    /// For what cannot end a channel. Otherwise use [`update`](Self::update).
    #[inline]
    pub fn channel(&mut self, key: Key) -> (&mut Channel, &mut Link) {
        (&mut self.channels[key], &mut self.link)
    }

    /// Changes a channel, lets it take its next step, and clears it away if that was its last.
    pub fn update<T>(&mut self, key: Key, change: impl FnOnce(&mut Channel, &mut Link) -> T) -> T {
        let (channel, link) = self.channel(key);
        let result = change(channel, link);
        channel.advance(link);
        if channel.is_spent() {
            let doubt = self.channels.remove(key).take_doubt();
            self.doubt = self.doubt.take().or(doubt);
        }
        self.finish_closing();
        result
    }

    fn update_all(&mut self, mut change: impl FnMut(&mut Channel, &mut Link)) {
        let keys: Vec<Key> = self.channels.iter().map(|(key, _)| key).collect();
        keys.into_iter().for_each(|key| self.update(key, &mut change));
    }

    pub fn add_channel(&mut self, options: ChannelOptions) -> Result<Key> {
        if let Phase::Closed(reason) = &self.link.phase {
            return Err(reason.clone());
        }
        if self.link.closing {
            return Err(closed("connection"));
        }
        self.handles += usize::from(!options.internal);
        let key =
            self.channels.insert(Channel::new(self.channels.vacant_key(), options, self.link.now));
        self.update(key, |_, _| ());
        Ok(key)
    }

    /// The last handle to a channel is gone.
    pub fn abandon_channel(&mut self, key: Key) {
        if !self.update(key, Channel::abandon).internal {
            self.release_handle();
        }
    }

    pub fn release_handle(&mut self) {
        self.handles -= 1;
        if self.handles == 0 {
            self.close();
        }
    }

    /// Closes each channel first, which waits for its confirms and shows up its failed publishes.
    pub fn close(&mut self) {
        if !mem::replace(&mut self.link.closing, true) {
            self.update_all(Channel::close);
            self.finish_closing();
            self.link.wake_driver();
            self.link.announce();
        }
    }

    fn finish_closing(&mut self) {
        let link = &mut self.link;
        let connected = matches!(link.phase, Phase::Up | Phase::Replaying) && self.ending.is_none();
        if link.closing && connected && link.numbers.is_empty() && !self.close_sent {
            self.close_sent = true;
            link.tell(
                0,
                &connection::Close { reply_code: ReplyCode::REPLY_SUCCESS, ..Default::default() },
            );
        }
    }

    /// How closing went, once it is over. Only the first to ask hears of a failure.
    pub fn close_result(&mut self) -> Option<Result<()>> {
        let Phase::Closed(_) = self.link.phase else { return None };
        let doubts = self.channels.iter_mut().map(|(_, channel)| channel.take_doubt());
        Some(doubts.fold(self.doubt.take(), Option::or).map_or(Ok(()), Err))
    }

    pub fn status(&self) -> Status {
        match (&self.link.phase, &self.link.outage, &self.link.blocked) {
            (Phase::Closed(reason), ..) => Status::Closed { cause: reason.clone() },
            (_, Some((attempt, cause)), _) => {
                Status::Recovering { attempt: *attempt, cause: cause.clone() }
            }
            (_, _, Some(reason)) => Status::Blocked { reason: reason.clone() },
            _ => Status::Connected,
        }
    }

    pub fn update_secret(&mut self, secret: &str) -> Result<()> {
        if !self.updating_secret && !self.link.closing {
            let reason = "the credentials were renewed".into();
            self.link.send(0, &connection::UpdateSecret { new_secret: secret.into(), reason })?;
            self.updating_secret = true;
        }
        Ok(())
    }

    pub fn send_heartbeat(&mut self) {
        self.link.outbox.push_frame(&Frame::Heartbeat);
    }

    /// Swaps what waits to be written into the driver's empty batch.
    pub fn take_outgoing(&mut self, batch: &mut Batch) {
        self.link.driver = None;
        while let Some(key) = self.link.settling.pop() {
            if let Some(channel) = self.channels.get_mut(key) {
                channel.flush_settlements(&mut self.link);
            }
        }
        self.link.outbox.swap(batch);
        self.link.unsent_answers = 0;
        self.feed_the_starved();
    }

    fn feed_the_starved(&mut self) {
        while let Some(key) = self.link.starved.pop() {
            if let Some(channel) = self.channels.get_mut(key) {
                channel.offer_room(&mut self.link);
            }
        }
    }

    /// Has the next thing for the driver to do wake it.
    pub fn park_driver(&mut self, waker: &Waker) {
        self.link.driver = Some(waker.clone());
    }

    pub fn ending(&self) -> Option<Error> {
        self.ending.clone()
    }

    /// Gives back the memory that a burst left in queues and buffers.
    pub fn trim(&mut self) {
        self.link.outbox.trim();
        self.channels.iter_mut().for_each(|(_, channel)| channel.trim());
    }

    /// A socket has finished its handshake. Channels wait until the topology is replayed.
    pub fn link_established(&mut self, info: ServerInfo, now: Instant) {
        self.channels.iter_mut().for_each(|(_, channel)| channel.restart_consumer_clocks(now));
        self.link.outbox = Outbox::new(Encoder::new(info.frame_max));
        self.link.dialect = dialect::Dialect::of(&info);
        self.link.info = info;
        self.link.phase = Phase::Replaying;
    }

    /// The socket is gone. Returns whether to connect again.
    pub fn link_lost(&mut self, cause: &Error, now: Instant) -> bool {
        if self.link.closing || self.link.recovery.max_attempts == Some(0) {
            if !self.link.closing {
                self.link.emit(ConnectionEvent::Lost { cause: cause.clone() });
            } else if cause.kind() != ErrorKind::Closed {
                self.doubt =
                    Some(cause.causing(cause.kind(), "the connection did not close cleanly"));
            }
            self.terminate(cause);
            return false;
        }
        self.drop_link(Phase::Down);
        self.link.now = now;
        self.link.outage = Some((0, cause.clone()));
        self.link.emit(ConnectionEvent::Lost { cause: cause.clone() });
        self.update_all(|channel, link| channel.link_lost(cause, link));
        true
    }

    pub fn retrying(&mut self, attempt: u32, cause: &Error) {
        self.link.outage = Some((attempt, cause.clone()));
        self.link.emit(ConnectionEvent::Retrying { attempt, cause: cause.clone() });
    }

    /// Ends the connection for good, and hands every waiter the one reason.
    pub fn terminate(&mut self, reason: &Error) {
        if let Phase::Closed(_) = self.link.phase {
            return;
        }
        if !self.link.closing {
            self.link.emit(ConnectionEvent::GaveUp { cause: reason.clone() });
        }
        let last_word = if self.link.closing { closed("connection") } else { reason.clone() };
        self.drop_link(Phase::Closed(last_word));
        self.update_all(|channel, link| channel.link_lost(reason, link));
        self.link.events.close();
        self.link.announce();
    }

    fn drop_link(&mut self, phase: Phase) {
        (self.ending, self.close_sent, self.updating_secret) = (None, false, false);
        self.assemblers = Vec::new();
        self.link.reset(phase);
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
