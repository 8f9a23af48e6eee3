//! Publishing: all the waiting comes first, then one step encodes the message and numbers it.
//!
//! A publish that has to wait gets a place in its channel's line, and the channel one in the
//! connection's. Room is granted under the lock, from the front of both, and nobody passes a line.

use std::collections::BTreeMap;
use std::mem;
use std::sync::LazyLock;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use amqp_protocol::basic;
use tokio::time::Instant;

use super::state::{Demand, State};
use super::{Channel, Link, Mode};
use crate::engine::Topic;
use crate::engine::link::Timer;
use crate::engine::validate::check_table;
use crate::error::{Error, Result};
use crate::message::{Message, Stored};

/// A publisher that never has to wait gets in line after this many bytes, so that other tasks run.
const YIELD_EVERY: usize = 256 << 10;
/// The bytes that a channel may write in one turn. With one message a turn, small ones would spend
/// most of their time changing tasks.
const TURN: usize = 32 << 10;
/// A future that is kept but not polled holds its room, and so all behind it, for about this long.
const GRANT_LASTS: Duration = Duration::from_millis(500);

static NO_PROPERTIES: LazyLock<basic::Properties<'static>> = LazyLock::new(basic::Properties::new);

pub(crate) struct Envelope<'a> {
    pub exchange: &'a [u8],
    pub routing_key: &'a [u8],
    pub message: Message,
    pub account: &'a AtomicU64,
}

#[derive(Default)]
pub(super) struct Publishers {
    /// The broker has said so with channel.flow.
    pub paused: bool,
    /// By id, each with its size.
    waiting: BTreeMap<u64, usize>,
    /// Those that may go ahead, each with the room that it holds.
    granted: BTreeMap<u64, usize>,
    /// When these grants lapse, unless they have been used.
    lapsing: Option<(Instant, Vec<u64>)>,
    /// What is left of the channel's turn, until the next write.
    allowance: usize,
    is_in_line: bool,
    pub bytes_since_waiting: usize,
}

impl Publishers {
    pub fn any_before(&self, id: u64) -> bool {
        [&self.waiting, &self.granted].iter().any(|all| all.range(..id).next().is_some())
    }

    pub fn give_back_allowance(&mut self, link: &mut Link) {
        link.promised -= mem::take(&mut self.allowance);
    }
}

impl Channel {
    /// Publishes if nothing is in the way. Returns the number of the receipt, in confirm mode.
    #[inline]
    pub fn try_publish(
        &mut self,
        envelope: &mut Envelope<'_>,
        link: &mut Link,
    ) -> Option<Result<u64>> {
        let publishers = &self.publishers;
        let has_room = match publishers.allowance {
            0 => link.promised == 0 && link.line_for_room.is_empty() && link.has_room(),
            left => left > envelope.message.body().len(),
        };
        let is_first = publishers.waiting.is_empty() && publishers.granted.is_empty();
        let may_go = has_room && is_first && publishers.bytes_since_waiting < YIELD_EVERY;
        let number = self.number_to_publish_on().filter(|_| may_go && self.has_window())?;
        Some(self.publish(number, envelope, link))
    }

    /// Returns the id to wait with.
    pub fn join_line(&mut self, envelope: &Envelope<'_>, link: &mut Link) -> u64 {
        let id = link.new_id();
        self.publishers.give_back_allowance(link);
        self.publishers.waiting.insert(id, envelope.message.weight());
        self.publishers.bytes_since_waiting = 0;
        // Another channel's idle allowance may be all that is in the way.
        if !link.has_room() {
            link.wake_driver();
        }
        id
    }

    pub fn is_granted(&self, id: u64) -> bool {
        self.publishers.granted.contains_key(&id)
    }

    pub fn publish_in_turn(
        &mut self,
        id: u64,
        envelope: &mut Envelope<'_>,
        link: &mut Link,
    ) -> Option<Result<u64>> {
        if let Err(error) = self.check_open() {
            return Some(Err(error));
        }
        if !self.is_granted(id) {
            return self.rejoin_if_lapsed(id, envelope, link);
        }
        let number = self.number_to_publish_on()?;
        self.publishers.allowance += self.publishers.granted.remove(&id)?;
        link.before_write.push(self.key);
        link.wake_driver();
        Some(self.publish(number, envelope, link))
    }

    fn rejoin_if_lapsed(
        &mut self,
        id: u64,
        envelope: &mut Envelope<'_>,
        link: &mut Link,
    ) -> Option<Result<u64>> {
        if self.publishers.waiting.contains_key(&id) {
            return None;
        }
        self.try_publish(envelope, link).or_else(|| {
            self.publishers.waiting.insert(id, envelope.message.weight());
            self.ask_for_room(link);
            link.wake_driver();
            None
        })
    }

    /// Takes back the grants that have gone unused since the last look, and sets the next.
    pub(super) fn lapse_grants(&mut self, link: &mut Link) {
        let Publishers { waiting, granted, lapsing, .. } = &mut self.publishers;
        if let Some((_, ids)) = lapsing.take_if(|(due, _)| *due <= link.now)
            && let Some(room) = ids.iter().filter_map(|id| granted.remove(id)).reduce(|a, b| a + b)
        {
            // Those behind may not be polled either. The ones that are rejoin, in the same order.
            link.promised -= room;
            waiting.clear();
            link.wake_all(self.key, Topic::Room(0)..=Topic::Room(u64::MAX));
        }
        if lapsing.is_none() && !granted.is_empty() {
            *lapsing = Some((link.now + GRANT_LASTS, granted.keys().copied().collect()));
            link.set_timer(link.now + GRANT_LASTS, self.key, Timer::Channel);
        }
    }

    pub fn leave_line(&mut self, id: u64, link: &mut Link) {
        self.publishers.waiting.remove(&id);
        link.promised -= self.publishers.granted.remove(&id).unwrap_or(0);
    }

    #[inline]
    fn number_to_publish_on(&self) -> Option<u16> {
        let State::Ready(number) = self.state else { return None };
        let is_held = self.options.mode == Mode::Transactions && self.is_between_transactions();
        (self.demand == Demand::InUse && !self.publishers.paused && !is_held).then_some(number)
    }

    #[inline]
    fn has_window(&self) -> bool {
        self.options.mode != Mode::Confirms
            || self.confirms.has_room(self.publishers.granted.len(), self.options.max_unconfirmed)
    }

    /// Joins the connection's line, if room is all that the first publisher lacks.
    #[inline]
    pub(super) fn ask_for_room(&mut self, link: &mut Link) {
        if self.publishers.waiting.is_empty() && self.publishers.granted.is_empty()
            || self.number_to_publish_on().is_none()
        {
            return;
        }
        if let Some((&last, _)) = self.publishers.granted.last_key_value() {
            link.wake_all(self.key, Topic::Room(0)..=Topic::Room(last));
        }
        if !self.publishers.waiting.is_empty()
            && self.has_window()
            && !mem::replace(&mut self.publishers.is_in_line, true)
        {
            link.line_for_room.push_back(self.key);
        }
    }

    /// It is this channel's turn.
    pub(in crate::engine) fn grant_room(&mut self, link: &mut Link) {
        self.publishers.is_in_line = false;
        let mut left = TURN.min(link.config.write_buffer);
        while left > 0
            && self.number_to_publish_on().is_some()
            && self.has_window()
            && let Some((id, size)) = self.publishers.waiting.pop_first()
        {
            let is_alone = self.publishers.waiting.is_empty() && self.publishers.granted.is_empty();
            let room = if is_alone { size.max(left) } else { size };
            self.publishers.granted.insert(id, room);
            (link.promised, left) = (link.promised + room, left.saturating_sub(room));
        }
        self.lapse_grants(link);
        self.ask_for_room(link);
    }

    #[inline]
    fn publish(
        &mut self,
        number: u16,
        envelope: &mut Envelope<'_>,
        link: &mut Link,
    ) -> Result<u64> {
        let Envelope { exchange, routing_key, message, account } = envelope;
        if self.options.mode == Mode::Transactions {
            let account = self.accounts.of(account);
            if self.transaction.add_publish(account)? {
                self.accounts.cast_doubt(account);
            }
        }
        let before = link.output.len();
        write(number, exchange, routing_key, message, link)?;
        let written = link.output.len() - before;
        let used = written.min(self.publishers.allowance);
        (self.publishers.allowance, link.promised) =
            (self.publishers.allowance - used, link.promised - used);
        self.publishers.bytes_since_waiting += written;
        link.counters.published += 1;
        if self.options.mode != Mode::Confirms {
            self.requests.unproven.publishes |= self.options.mode == Mode::Plain;
            return Ok(0);
        }
        let is_kept = self.options.resend || message.is_mandatory();
        let kept = is_kept.then(|| self.confirms.keep(exchange, routing_key, mem::take(message)));
        if self.confirms.deadlines.covers(self.confirms.last_number) {
            link.to_time.push(self.key);
        }
        Ok(self.confirms.add(self.accounts.of(account), kept))
    }

    pub(super) fn interrupt_publishing(
        &mut self,
        cause: &Error,
        comes_back: bool,
        link: &mut Link,
    ) {
        let publishers = &mut self.publishers;
        publishers.give_back_allowance(link);
        link.promised -= publishers.granted.values().sum::<usize>();
        publishers.waiting.append(&mut publishers.granted);
        (publishers.paused, publishers.lapsing) = (false, None);
        self.interrupt_confirms(cause, comes_back, link);
    }
}

#[inline]
pub(super) fn write(
    number: u16,
    exchange: &[u8],
    routing_key: &[u8],
    message: &Message,
    link: &mut Link,
) -> Result<()> {
    let (body, mandatory) = (message.body(), message.is_mandatory());
    super::assembly::check_size(body.len() as u64, link)?;
    let (exchange, routing_key) = (exchange.into(), routing_key.into());
    let (publish, output) = (
        basic::Publish { exchange, routing_key, mandatory, immediate: false, ..Default::default() },
        &mut link.output,
    );
    match message.stored_properties() {
        Stored::None => output.push_message(number, &publish, &*NO_PROPERTIES, body)?,
        Stored::Received(properties) => output.push_message(number, &publish, &properties, body)?,
        Stored::Unreadable(bytes) => output.push_raw_message(number, &publish, bytes, body)?,
        Stored::Edited { has_simple_headers } => {
            let properties = &message.properties();
            properties
                .headers
                .as_ref()
                .filter(|_| !has_simple_headers)
                .map_or(Ok(()), check_table)?;
            output.push_message(number, &publish, properties, body)?;
        }
    }
    link.wake_driver();
    Ok(())
}
