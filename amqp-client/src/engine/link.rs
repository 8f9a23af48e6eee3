//! What all channels of a connection share.

use std::sync::Arc;
use std::task::Waker;

use amqp_protocol::{AnyMethod, Encoder};
use slab::Slab;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::Key;
use super::dialect::Dialect;
use super::events::{ConnectionEvent, ServerInfo};
use super::feed::Feed;
use super::outbox::Outbox;
use super::record::Record;
use crate::config::{Config, Recovery};
use crate::error::{Error, Result};

/// Acks and other answers cannot wait for room, so a peer that provokes this many without reading
/// any is no longer read.
const MAX_UNSENT_ANSWERS: usize = 500_000;

pub(crate) enum Phase {
    /// There is no socket.
    Down,
    /// There is a socket, and only recovery may use it.
    Replaying,
    Up,
    Closed(Error),
}

/// A wake-up that is owed, and is made once the lock is released.
pub(crate) enum Wake {
    Task(Waker),
    Waiters(Arc<Notify>),
}

pub(crate) struct Link {
    pub phase: Phase,
    /// The user has asked for the connection to close.
    pub closing: bool,
    pub info: ServerInfo,
    pub record: Record,
    pub wakes: Vec<Wake>,
    /// Signalled when the connection starts or finishes closing.
    pub signal: Arc<Notify>,
    /// Signalled when recovery has something new to schedule.
    pub repairs: Arc<Notify>,
    pub events: Feed<ConnectionEvent>,
    pub(super) dialect: Dialect,
    pub(super) now: Instant,
    pub(super) outbox: Outbox,
    pub(super) driver: Option<Waker>,
    /// The channel that each number, less one, stands for.
    pub(super) numbers: Slab<Key>,
    pub(super) blocked: Option<String>,
    /// The attempt and the last failure, from a loss until the recovery is complete.
    pub(super) outage: Option<(u32, Error)>,
    /// Channels with settlements to merge into the next write.
    pub(super) settling: Vec<Key>,
    /// Channels with a publisher that waits for the outbox.
    pub(super) starved: Vec<Key>,
    pub(super) unsent_answers: usize,
    /// The weight of the waiting deliveries that no prefetch limits.
    pub(super) buffered: usize,
    pub(super) consumers_started: u64,
    pub(super) recovery: Recovery,
    pub(super) max_message_size: u64,
    write_buffer: usize,
    delivery_buffer: usize,
}

impl Link {
    pub(super) fn new(config: &Config, now: Instant) -> Self {
        Self {
            phase: Phase::Down,
            closing: false,
            info: ServerInfo::default(),
            record: Record::default(),
            wakes: Vec::new(),
            signal: Arc::default(),
            repairs: Arc::default(),
            events: Feed::default(),
            dialect: Dialect::default(),
            now,
            outbox: Outbox::new(Encoder::new(0)),
            driver: None,
            numbers: Slab::new(),
            blocked: None,
            outage: None,
            settling: Vec::new(),
            starved: Vec::new(),
            unsent_answers: 0,
            buffered: 0,
            consumers_started: 0,
            recovery: config.recovery.clone(),
            max_message_size: config.max_message_size,
            write_buffer: config.write_buffer,
            delivery_buffer: config.delivery_buffer,
        }
    }

    pub(super) fn reset(&mut self, phase: Phase) {
        (self.phase, self.blocked, self.driver, self.unsent_answers) = (phase, None, None, 0);
        self.outbox = Outbox::new(Encoder::new(0));
        self.numbers.clear();
        self.settling.clear();
        self.starved.clear();
    }

    pub(super) fn send(&mut self, channel: u16, method: &impl AnyMethod) -> Result<()> {
        self.outbox.push_method(channel, method)?;
        self.wake_driver();
        Ok(())
    }

    /// Sends a method of our own making, whose fields are known to fit.
    pub(super) fn tell(&mut self, channel: u16, method: &impl AnyMethod) {
        self.unsent_answers += 1;
        if let Err(error) = self.send(channel, method) {
            tracing::error!(%error, "could not encode {}", method.info().name);
        }
    }

    #[inline]
    pub(super) fn has_room(&self) -> bool {
        self.outbox.len() < self.write_buffer && self.blocked.is_none()
    }

    /// Whether the driver should read the socket.
    #[inline]
    pub fn wants_input(&self) -> bool {
        self.buffered < self.delivery_buffer && self.unsent_answers < MAX_UNSENT_ANSWERS
    }

    #[inline]
    pub(super) fn unbuffer(&mut self, weight: usize) {
        let was_paused = !self.wants_input();
        self.buffered -= weight;
        if was_paused && self.wants_input() {
            self.wake_driver();
        }
    }

    /// Why a call is still waiting, for the message of its timeout.
    pub fn holdup(&self) -> String {
        match (&self.outage, &self.blocked) {
            (Some((_, cause)), _) => format!("the connection is down: {cause}"),
            (_, Some(reason)) => format!("the broker has blocked the connection: {reason}"),
            _ if !self.wants_input() => "reading is paused until consumers catch up".to_owned(),
            _ => "the broker has not answered".to_owned(),
        }
    }

    #[inline]
    pub(super) fn wake_driver(&mut self) {
        if let Some(driver) = self.driver.take() {
            self.wakes.push(Wake::Task(driver));
        }
    }

    pub(super) fn announce(&mut self) {
        self.wakes.push(Wake::Waiters(self.signal.clone()));
    }

    pub(super) fn request_repair(&mut self) {
        self.wakes.push(Wake::Waiters(self.repairs.clone()));
    }

    pub fn emit(&mut self, event: ConnectionEvent) {
        match event {
            ConnectionEvent::Recovered | ConnectionEvent::Unblocked => tracing::info!("{event}"),
            ConnectionEvent::Retrying { .. } => tracing::debug!("{event}"),
            _ => tracing::warn!("{event}"),
        }
        self.events.publish(&event);
    }
}

/// Keeps the waker of the one task that polls something.
#[inline]
pub(super) fn remember(slot: &mut Option<Waker>, waker: &Waker) {
    if !slot.as_ref().is_some_and(|old| old.will_wake(waker)) {
        *slot = Some(waker.clone());
    }
}
