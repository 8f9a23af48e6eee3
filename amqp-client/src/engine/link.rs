//! What all channels of a connection share.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::task::Waker;

use amqp_protocol::{AnyMethod, Frame};
use slab::Slab;
use tokio::time::Instant;
use tracing::Level;

use super::Key;
use super::broadcast::Sender;
use super::counters::Counters;
use super::dialect::Dialect;
use super::events::{ConnectionEvent, ServerInfo};
use super::notices::Notices;
use super::phase::{Closing, Phase};
use super::places::Places;
use super::recovery::Step;
use super::topology::Topology;
use super::write_buffer::WriteBuffer;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::message::Message;

/// Acks and other answers cannot wait for room, so a peer that provokes this many without reading
/// any is no longer read.
const MAX_UNSENT_ANSWERS: usize = 500_000;

/// Stands for the connection where a channel's key is expected.
pub(crate) const CONNECTION: Key = Key::MAX;

/// What has to wait until the lock is released, because it can run the user's code.
pub(crate) enum Effect {
    Wake(Waker),
    Log(Level, String),
    Drop(Box<dyn Send>),
    DropMessage(Message),
}

/// What a task waits for, so that a change wakes only those that it concerns.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Topic {
    /// The channel or connection opens, starts to close, or ends.
    State,
    /// The reply to a request, or a consumer's start or stop, by its id.
    Id(u64),
    /// Room for the publish with this id.
    Room(u64),
    /// The verdicts on all publishes up to this number.
    Confirms(u64),
}

/// Why to look at a channel again.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Timer {
    /// For its next step.
    Channel,
    Consumer(u64),
    /// The pause of the dropped delivery with this tag is over.
    Dropped(u64),
    /// A confirm may be overdue.
    Confirms,
}

pub(crate) struct Link {
    pub info: ServerInfo,
    pub topology: Topology,
    pub events: Sender<ConnectionEvent>,
    pub notices: Notices,
    pub effects: Vec<Effect>,
    /// The last part of the key tells apart those that wait for the same thing.
    pub waiters: BTreeMap<(Key, Topic, u64), Waker>,
    /// Set while the driver waits.
    pub driver: Option<Waker>,
    /// Why the socket has to go, once that is decided.
    pub hang_up: Option<Error>,
    pub now: Instant,
    /// The deliveries and verdicts since the driver last looked.
    pub arrivals: usize,
    pub(super) phase: Phase,
    pub(super) closing: Closing,
    pub(super) config: Config,
    pub(super) dialect: Dialect,
    pub(super) output: WriteBuffer,
    /// The channel that each number, less one, stands for.
    pub(super) numbers: Slab<Key>,
    /// The user's channels that have not ended, with or without a number.
    pub(super) live_channels: usize,
    pub(super) places: Places,
    /// Why the broker does not read, and since when.
    pub(super) blocked: Option<(String, Instant)>,
    pub(super) counters: Counters,
    pub(super) renewing: bool,
    /// When the broker last accepted a new secret.
    pub(super) renewed: Option<Instant>,
    /// What recovery has yet to send.
    pub(super) steps: BTreeSet<Step>,
    /// Retries, which wait for the next round. Otherwise they could keep one from ever ending.
    pub(super) next_steps: BTreeSet<Step>,
    pub(super) timers: BTreeSet<(Instant, Key, Timer)>,
    /// Channels with settlements to merge into the next write, or room to give back.
    pub(super) before_write: Vec<Key>,
    /// The channels with publishes whose time has not been noted.
    pub(super) to_time: Vec<Key>,
    /// Channels with a publisher that lacks only room in `output`, first come first served.
    pub(super) line_for_room: VecDeque<Key>,
    /// The room that publishers have been granted and have not used yet.
    pub(super) promised: usize,
    pub(super) unsent_answers: usize,
    /// The weight of the waiting deliveries that no prefetch limits, and of those acked ahead.
    pub(super) unlimited: usize,
    pub(super) acked_ahead: usize,
    pub(super) next_drop_warning: Instant,
    last_id: u64,
}

impl Link {
    pub(super) fn new(config: &Config, info: ServerInfo, now: Instant) -> Self {
        let (topology, events, effects, waiters, driver, hang_up, numbers) = Default::default();
        let (blocked, renewing, steps, timers, before_write, line_for_room) = Default::default();
        let [promised, unsent_answers, unlimited, acked_ahead] = [0; 4];
        let (dialect, output) = (Dialect::of(&info), WriteBuffer::new(info.frame_max));
        Self {
            info,
            topology,
            events,
            notices: Notices::default(),
            effects,
            waiters,
            driver,
            hang_up,
            now,
            arrivals: 0,
            phase: Phase::Up,
            closing: Closing::No,
            config: Config { write_buffer: config.write_buffer_in_effect(), ..config.clone() },
            dialect,
            output,
            numbers,
            live_channels: 0,
            places: Places::default(),
            blocked,
            counters: Counters::default(),
            renewing,
            renewed: None,
            steps,
            next_steps: BTreeSet::new(),
            to_time: Vec::new(),
            timers,
            before_write,
            line_for_room,
            promised,
            unsent_answers,
            unlimited,
            acked_ahead,
            next_drop_warning: now,
            last_id: 0,
        }
    }

    /// Ids only grow, so they also say which of two things came first.
    pub fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    pub(super) fn try_send(&mut self, channel: u16, method: &impl AnyMethod) -> Result<()> {
        self.output.push_method(channel, method)?;
        self.wake_driver();
        Ok(())
    }

    /// Sends a method of our own making, whose fields are known to fit.
    pub(super) fn send(&mut self, channel: u16, method: &impl AnyMethod) {
        self.unsent_answers += 1;
        self.try_send(channel, method).unwrap_or_else(|error| self.warn(error));
    }

    pub fn send_heartbeat(&mut self) {
        self.output.push_frame(&Frame::Heartbeat);
    }

    #[inline]
    pub(super) fn has_room(&self) -> bool {
        self.output.len() + self.promised < self.config.write_buffer && self.blocked.is_none()
    }

    pub(super) fn next_in_line_for_room(&mut self) -> Option<Key> {
        self.has_room().then(|| self.line_for_room.pop_front())?
    }

    /// Whether the driver should read the socket.
    #[inline]
    pub fn wants_input(&self) -> bool {
        self.unlimited < self.config.delivery_buffer && self.unsent_answers < MAX_UNSENT_ANSWERS
    }

    pub(super) fn set_timer(&mut self, due: Instant, key: Key, timer: Timer) {
        if self.timers.insert((due, key, timer)) {
            self.wake_driver();
        }
    }

    pub(super) fn next_due_timer(&mut self) -> Option<(Instant, Key, Timer)> {
        self.timers.first().filter(|(due, ..)| *due <= self.now)?;
        self.timers.pop_first()
    }

    #[inline]
    pub(super) fn wake_driver(&mut self) {
        if let Some(driver) = self.driver.take() {
            self.effects.push(Effect::Wake(driver));
        }
    }

    #[inline]
    pub(super) fn wake_task(&mut self, slot: &mut Option<Waker>) {
        self.effects.extend(slot.take().map(Effect::Wake));
    }

    pub(super) fn wake(&mut self, key: Key, topic: Topic) {
        self.wake_all(key, topic..=topic);
    }

    pub(super) fn wake_all(&mut self, key: Key, topics: RangeInclusive<Topic>) {
        let range = (key, *topics.start(), 0)..=(key, *topics.end(), u64::MAX);
        while let Some((&waiter, _)) = self.waiters.range(range.clone()).next() {
            self.effects.extend(self.waiters.remove(&waiter).map(Effect::Wake));
        }
    }

    pub(super) fn warn(&mut self, line: impl Display) {
        self.effects.push(Effect::Log(Level::WARN, line.to_string()));
    }

    pub(super) fn emit(&mut self, event: ConnectionEvent) {
        let level = match event {
            ConnectionEvent::Recovered | ConnectionEvent::Unblocked => Level::INFO,
            ConnectionEvent::Retrying { .. } => Level::DEBUG,
            _ => Level::WARN,
        };
        self.effects.push(Effect::Log(level, event.to_string()));
        self.events.send(&event, &mut self.effects);
    }
}

/// Keeps the waker of the one task that polls something.
#[inline]
pub(super) fn remember(slot: &mut Option<Waker>, waker: &Waker) {
    if !slot.as_ref().is_some_and(|old| old.will_wake(waker)) {
        *slot = Some(waker.clone());
    }
}
