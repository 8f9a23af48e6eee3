//! One queue: its messages and its subscribers.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use super::settings::{Settings, TEN_YEARS_MS};
use super::{Address, ConnectionId};
use crate::Message;
use crate::protocol::DeliveryMode;

pub(super) fn ttl_of(message: &Message) -> Option<Duration> {
    let millis = message.properties().expiration?.to_str().ok()?.parse().ok();
    millis.filter(|&millis| millis <= TEN_YEARS_MS).map(Duration::from_millis)
}

/// A message on its way through the broker.
#[derive(Clone)]
pub(super) struct Envelope {
    pub message: Message,
    /// Its routing key, CC and BCC, which dead-lettering uses again.
    pub keys: Vec<Vec<u8>>,
    /// Its `x-death` header is this broker's, and not one that it was published with.
    pub has_died: bool,
}

#[derive(Clone)]
pub(super) struct Entry {
    pub envelope: Envelope,
    /// How often it was put back, and how many of those count towards the delivery limit.
    pub returns: u64,
    pub failures: u64,
    /// Kept while it is out, so that a classic queue puts it back where it was.
    place: (Reverse<u64>, u64),
    expires: Option<Instant>,
}

impl Entry {
    pub fn size(&self) -> u64 {
        self.envelope.message.body().len() as u64
    }
}

pub(super) struct Subscriber {
    pub at: Address,
    pub tag: String,
    pub no_ack: bool,
    pub exclusive: bool,
    pub priority: i64,
    pub prefetch: u16,
    pub held: u16,
    pub timeout: Option<Duration>,
    /// It gets nothing until it has settled this many deliveries that timed out.
    pub timed_out: usize,
    pub id: u64,
}

pub(super) struct Queue {
    /// Tells it from an earlier queue of the same name.
    pub id: u64,
    pub declared: Settings,
    /// With the policy applied.
    pub settings: Settings,
    pub durable: bool,
    pub auto_delete: bool,
    pub owner: Option<ConnectionId>,
    pub subscribers: VecDeque<Subscriber>,
    pub last_used: Instant,
    pub ready: BTreeMap<(Reverse<u64>, u64), Entry>,
    /// By when their retry delay ends.
    pub delayed: BTreeMap<(Instant, u64), Entry>,
    pub bytes: u64,
}

impl Queue {
    pub fn entry(&self, envelope: Envelope, serial: u64, now: Instant) -> Entry {
        let priority = self.settings.priority(envelope.message.properties().priority);
        let ttl = self.settings.message_ttl.into_iter().chain(ttl_of(&envelope.message)).min();
        let (place, expires) = ((Reverse(priority), serial), ttl.map(|ttl| now + ttl));
        Entry { envelope, returns: 0, failures: 0, place, expires }
    }

    pub fn put(&mut self, entry: Entry) {
        self.bytes += entry.size();
        self.ready.insert(entry.place, entry);
    }

    /// A quorum queue delivers what was put back first, in the order that it was.
    pub fn put_back(
        &mut self,
        mut entry: Entry,
        delay: Option<Duration>,
        serial: u64,
        now: Instant,
    ) {
        if self.settings.quorum {
            entry.place = (Reverse(u64::MAX), serial);
        }
        match delay {
            Some(delay) => drop(self.delayed.insert((now + delay, serial), entry)),
            None => self.put(entry),
        }
    }

    pub fn end_delays(&mut self, now: Instant) {
        while let Some(due) = self.delayed.first_entry().filter(|first| first.key().0 <= now) {
            let entry = due.remove();
            self.put(entry);
        }
    }

    pub fn take(&mut self) -> Option<Entry> {
        let (_, entry) = self.ready.pop_first()?;
        self.bytes -= entry.size();
        Some(entry)
    }

    pub fn purge(&mut self) -> u32 {
        self.bytes = 0;
        (std::mem::take(&mut self.ready).len() + std::mem::take(&mut self.delayed).len()) as u32
    }

    /// Whether it would be over its limits with this many more messages and bytes.
    pub fn is_over(&self, messages: u64, bytes: u64) -> bool {
        self.settings.max_length.is_some_and(|max| self.ready.len() as u64 + messages > max)
            || self.settings.max_bytes.is_some_and(|max| self.bytes + bytes > max)
    }

    /// As on RabbitMQ, a message expires only once it is at the head.
    pub fn head_expires(&self) -> Option<Instant> {
        self.ready.first_key_value()?.1.expires
    }

    pub fn expires(&self) -> Option<Instant> {
        self.settings
            .expires
            .filter(|_| self.subscribers.is_empty())
            .map(|idle| self.last_used + idle)
    }

    pub fn deadline(&self) -> Option<Instant> {
        let delay_ends = self.delayed.first_key_value().map(|((due, _), _)| *due);
        [self.head_expires(), self.expires(), delay_ends].into_iter().flatten().min()
    }

    /// The place of the subscriber whose turn it is.
    pub fn next_subscriber(&self) -> Option<usize> {
        let eligible = if self.settings.single_active { 1 } else { usize::MAX };
        let all =
            self.subscribers.iter().enumerate().filter(|(_, s)| s.timed_out == 0).take(eligible);
        let free = all.filter(|(_, s)| s.no_ack || s.prefetch == 0 || s.held < s.prefetch);
        free.min_by_key(|(_, subscriber)| Reverse(subscriber.priority)).map(|(place, _)| place)
    }

    pub fn lose_transient_messages(&mut self) {
        let quorum = self.settings.quorum;
        self.ready.retain(|_, entry| {
            quorum
                || entry.envelope.message.properties().delivery_mode
                    == Some(DeliveryMode::PERSISTENT)
        });
        self.bytes = self.ready.values().map(Entry::size).sum();
    }
}
