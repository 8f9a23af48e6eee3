//! One queue: its settings, its messages and its subscribers.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use super::{Address, ConnectionId, Outcome, not_modelled, refuse, require};
use crate::protocol::DeliveryMode;
use crate::{FieldTable, Message, Overflow, ReplyCode};

const TEN_YEARS_MS: u64 = 315_360_000_000;

#[derive(Clone, Default, PartialEq)]
pub(super) struct Settings {
    pub quorum: bool,
    pub message_ttl: Option<Duration>,
    pub expires: Option<Duration>,
    pub max_length: Option<u64>,
    pub max_bytes: Option<u64>,
    pub overflow: Option<Overflow>,
    pub max_priority: Option<u64>,
    pub dead_letter_exchange: Option<String>,
    pub dead_letter_key: Option<String>,
    pub holds_dead_letters: bool,
    pub delivery_limit: Option<u64>,
    pub single_active: bool,
}

impl Settings {
    pub fn parse(arguments: &FieldTable<'_>) -> Outcome<Self> {
        let mut settings = Self::default();
        for (name, value) in arguments {
            let invalid = || {
                refuse(ReplyCode::PRECONDITION_FAILED, format!("invalid arg '{name}' for queue"))
            };
            let number = |range: std::ops::RangeInclusive<u64>| {
                let number =
                    value.as_i64().and_then(|n| n.try_into().ok()).filter(|n| range.contains(n));
                number.map_or_else(invalid, |number| Ok(Some(number)))
            };
            match (name.as_bytes(), value.as_str()) {
                (b"x-queue-type", Some(kind @ ("classic" | "quorum"))) => {
                    settings.quorum = kind == "quorum"
                }
                (b"x-queue-type", Some("stream")) => return not_modelled("streams"),
                (b"x-message-ttl", _) => {
                    settings.message_ttl = number(0..=TEN_YEARS_MS)?.map(Duration::from_millis)
                }
                (b"x-expires", _) => {
                    settings.expires = number(1..=TEN_YEARS_MS)?.map(Duration::from_millis)
                }
                (b"x-max-length", _) => settings.max_length = number(0..=u64::MAX)?,
                (b"x-max-length-bytes", _) => settings.max_bytes = number(0..=u64::MAX)?,
                (b"x-max-priority", _) => settings.max_priority = number(0..=255)?,
                (b"x-delivery-limit", _) => settings.delivery_limit = number(0..=u64::MAX)?,
                (b"x-overflow", Some("drop-head")) => settings.overflow = Some(Overflow::DropHead),
                (b"x-overflow", Some("reject-publish")) => {
                    settings.overflow = Some(Overflow::RejectPublish)
                }
                (b"x-overflow", Some("reject-publish-dlx")) => {
                    settings.overflow = Some(Overflow::RejectPublishDeadLetter)
                }
                (b"x-dead-letter-exchange", Some(name)) => {
                    settings.dead_letter_exchange = Some(name.to_owned())
                }
                (b"x-dead-letter-routing-key", Some(key)) => {
                    settings.dead_letter_key = Some(key.to_owned())
                }
                (b"x-dead-letter-strategy", Some(how @ ("at-least-once" | "at-most-once"))) => {
                    settings.holds_dead_letters = how == "at-least-once";
                }
                (b"x-single-active-consumer", _) if value.as_bool().is_some() => {
                    settings.single_active = value == true.into()
                }
                _ => return not_modelled(format!("the queue argument '{name}' = {value:?}")),
            }
        }
        let failed = ReplyCode::PRECONDITION_FAILED;
        require(
            settings.dead_letter_key.is_none() || settings.dead_letter_exchange.is_some(),
            failed,
            "routing_key_but_no_dlx_defined",
        )?;
        require(
            !settings.quorum || settings.max_priority.is_none(),
            failed,
            "invalid arg 'x-max-priority' for a quorum queue",
        )?;
        require(
            settings.quorum || settings.delivery_limit.is_none(),
            failed,
            "invalid arg 'x-delivery-limit' for a classic queue",
        )?;
        Ok(settings)
    }
}

pub(super) fn ttl_of(message: &Message) -> Option<Duration> {
    let millis = message.properties().expiration?.to_str().ok()?.parse().ok();
    millis.filter(|&millis| millis <= TEN_YEARS_MS).map(Duration::from_millis)
}

pub(super) struct Entry {
    pub message: Message,
    /// Its routing key, CC and BCC, which dead-lettering uses again.
    pub keys: Vec<Vec<u8>>,
    pub deliveries: u64,
    /// Kept while it is out, so that a requeue puts it back where it was.
    place: (Reverse<u64>, u64),
    expires: Option<Instant>,
}

pub(super) struct Subscriber {
    pub at: Address,
    pub tag: String,
    pub no_ack: bool,
    pub exclusive: bool,
    pub priority: i64,
    pub prefetch: u16,
    pub held: u16,
    pub id: u64,
}

pub(super) struct Queue {
    /// Tells it from an earlier queue of the same name.
    pub id: u64,
    pub settings: Settings,
    pub durable: bool,
    pub auto_delete: bool,
    pub owner: Option<ConnectionId>,
    pub subscribers: VecDeque<Subscriber>,
    pub last_used: Instant,
    pub ready: BTreeMap<(Reverse<u64>, u64), Entry>,
    pub bytes: u64,
}

impl Queue {
    pub fn entry(&self, message: Message, keys: Vec<Vec<u8>>, serial: u64, now: Instant) -> Entry {
        let priority = u64::from(message.properties().priority.unwrap_or(0))
            .min(self.settings.max_priority.unwrap_or(0));
        let expires = self
            .settings
            .message_ttl
            .into_iter()
            .chain(ttl_of(&message))
            .min()
            .map(|ttl| now + ttl);
        Entry { message, keys, deliveries: 0, place: (Reverse(priority), serial), expires }
    }

    pub fn put(&mut self, entry: Entry) {
        self.bytes += entry.message.body().len() as u64;
        self.ready.insert(entry.place, entry);
    }

    pub fn take(&mut self) -> Option<Entry> {
        let (_, entry) = self.ready.pop_first()?;
        self.bytes -= entry.message.body().len() as u64;
        Some(entry)
    }

    pub fn purge(&mut self) -> u32 {
        self.bytes = 0;
        std::mem::take(&mut self.ready).len() as u32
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
        self.head_expires().into_iter().chain(self.expires()).min()
    }

    /// The place of the subscriber whose turn it is.
    pub fn next_subscriber(&self) -> Option<usize> {
        let eligible = if self.settings.single_active { 1 } else { usize::MAX };
        let all = self.subscribers.iter().enumerate().take(eligible);
        let free = all.filter(|(_, s)| s.no_ack || s.prefetch == 0 || s.held < s.prefetch);
        free.min_by_key(|(_, subscriber)| Reverse(subscriber.priority)).map(|(place, _)| place)
    }

    pub fn lose_transient_messages(&mut self) {
        let quorum = self.settings.quorum;
        self.ready.retain(|_, entry| {
            quorum || entry.message.properties().delivery_mode == Some(DeliveryMode::PERSISTENT)
        });
        self.bytes = self.ready.values().map(|entry| entry.message.body().len() as u64).sum();
    }
}
