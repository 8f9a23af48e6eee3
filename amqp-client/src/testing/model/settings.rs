//! A queue's arguments, and which of them each type of queue takes.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::{Outcome, not_modelled, refuse, require};
use crate::protocol::ByteStr;
use crate::{FieldTable, FieldValue, Overflow, ReplyCode};

pub(super) const TEN_YEARS_MS: u64 = 315_360_000_000;
const DEFAULT_DELIVERY_LIMIT: i64 = 20;
const DEFAULT_CONSUMER_TIMEOUT: Duration = Duration::from_secs(30 * 60);

const QUORUM_ONLY: [&str; 7] = [
    "x-consumer-timeout",
    "x-dead-letter-strategy",
    "x-delayed-retry-max",
    "x-delayed-retry-min",
    "x-delayed-retry-type",
    "x-delivery-limit",
    "x-quorum-initial-group-size",
];

const POLICY_KEYS: [&str; 8] = [
    "dead-letter-exchange",
    "dead-letter-routing-key",
    "delivery-limit",
    "expires",
    "max-length",
    "max-length-bytes",
    "message-ttl",
    "overflow",
];

/// As declared, since a second declaration must say the same even where it names a default.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Settings {
    pub quorum: bool,
    pub message_ttl: Option<Duration>,
    pub expires: Option<Duration>,
    pub max_length: Option<u64>,
    pub max_bytes: Option<u64>,
    pub dead_letter_exchange: Option<String>,
    pub dead_letter_key: Option<String>,
    pub single_active: bool,
    overflow: Option<Overflow>,
    max_priority: Option<u64>,
    at_least_once: bool,
    delivery_limit: Option<i64>,
    consumer_timeout: Option<Duration>,
    retry_type: Option<String>,
    retry_min: Option<Duration>,
    retry_max: Option<Duration>,
    /// These two change nothing on one node.
    group_size: Option<u64>,
    leader_locator: Option<String>,
}

impl Settings {
    pub fn parse(arguments: &FieldTable<'_>) -> Outcome<Self> {
        let mut settings = Self::default();
        arguments.iter().try_for_each(|(name, value)| settings.set(&name, &value))?;
        let failed = ReplyCode::PRECONDITION_FAILED;
        require(
            settings.dead_letter_key.is_none() || settings.dead_letter_exchange.is_some(),
            failed,
            "routing_key_but_no_dlx_defined",
        )?;
        let (kind, foreign) = match settings.quorum {
            true => ("quorum", &["x-max-priority"][..]),
            false => ("classic", &QUORUM_ONLY[..]),
        };
        match foreign.iter().find(|name| arguments.get(name).is_some()) {
            Some(name) => refuse(failed, format!("invalid arg '{name}' for a {kind} queue")),
            None => Ok(settings),
        }
    }

    pub fn of_policy(definition: &FieldTable<'_>) -> Outcome<Self> {
        let mut settings = Self::default();
        for (key, value) in definition {
            if !POLICY_KEYS.iter().any(|known| key == *known) {
                return not_modelled(format!("the policy key '{key}'"));
            }
            settings.set(&format!("x-{key}").into(), &value)?;
        }
        Ok(settings)
    }

    /// Of two limits the lower holds. Otherwise an argument outranks the policy, except for a quorum
    /// queue's overflow.
    pub fn under(&self, policy: Self) -> Self {
        fn lower<T: Ord>(first: Option<T>, second: Option<T>) -> Option<T> {
            first.into_iter().chain(second).min()
        }
        let own = self.clone();
        // RabbitMQ passes over a whole policy that has a key which the queue's type lacks.
        if !own.quorum && policy.delivery_limit.is_some() {
            return own;
        }
        let limits = own.delivery_limit.into_iter().chain(policy.delivery_limit);
        Self {
            message_ttl: lower(own.message_ttl, policy.message_ttl),
            expires: lower(own.expires, policy.expires),
            max_length: lower(own.max_length, policy.max_length),
            max_bytes: lower(own.max_bytes, policy.max_bytes),
            delivery_limit: limits.min_by_key(|limit| u64::try_from(*limit).unwrap_or(u64::MAX)),
            dead_letter_exchange: own.dead_letter_exchange.or(policy.dead_letter_exchange),
            dead_letter_key: own.dead_letter_key.or(policy.dead_letter_key),
            overflow: policy.overflow.filter(|_| own.quorum).or(own.overflow).or(policy.overflow),
            ..own
        }
    }

    fn set(&mut self, name: &ByteStr<'_>, value: &FieldValue<'_>) -> Outcome {
        let number = |range| number(name, value, range).map(Some);
        let millis = |least| Ok(number(least..=TEN_YEARS_MS)?.map(Duration::from_millis));
        match (name.as_bytes(), value.as_str()) {
            (b"x-queue-type", Some(kind @ ("classic" | "quorum"))) => {
                self.quorum = kind == "quorum"
            }
            (b"x-queue-type", Some("stream")) => return not_modelled("streams"),
            (b"x-message-ttl", _) => self.message_ttl = millis(0)?,
            (b"x-expires", _) => self.expires = millis(1)?,
            (b"x-max-length", _) => self.max_length = number(0..=u64::MAX)?,
            (b"x-max-length-bytes", _) => self.max_bytes = number(0..=u64::MAX)?,
            (b"x-max-priority", _) => self.max_priority = number(0..=255)?,
            (b"x-delivery-limit", _) => {
                self.delivery_limit = Some(value.as_i64().map_or_else(|| invalid(name), Ok)?);
            }
            (b"x-consumer-timeout", _) => self.consumer_timeout = Some(timeout(name, value)?),
            (b"x-delayed-retry-type", Some(kind)) => self.retry_type = Some(kind.to_owned()),
            (b"x-delayed-retry-min", _) => self.retry_min = Some(timeout(name, value)?),
            (b"x-delayed-retry-max", _) => self.retry_max = Some(timeout(name, value)?),
            (b"x-quorum-initial-group-size", _) => self.group_size = number(1..=u64::MAX)?,
            (b"x-queue-leader-locator", Some(how @ ("client-local" | "balanced"))) => {
                self.leader_locator = Some(how.to_owned());
            }
            (b"x-overflow", Some("drop-head")) => self.overflow = Some(Overflow::DropHead),
            (b"x-overflow", Some("reject-publish")) => {
                self.overflow = Some(Overflow::RejectPublish)
            }
            (b"x-overflow", Some("reject-publish-dlx")) => {
                self.overflow = Some(Overflow::RejectPublishDeadLetter);
            }
            (b"x-dead-letter-exchange", Some(name)) => {
                self.dead_letter_exchange = Some(name.to_owned());
            }
            (b"x-dead-letter-routing-key", Some(key)) => {
                self.dead_letter_key = Some(key.to_owned())
            }
            (b"x-dead-letter-strategy", Some(how @ ("at-least-once" | "at-most-once"))) => {
                self.at_least_once = how == "at-least-once";
            }
            (b"x-single-active-consumer", _) if value.as_bool().is_some() => {
                self.single_active = *value == true.into();
            }
            _ => return not_modelled(format!("the queue argument '{name}' = {value:?}")),
        }
        Ok(())
    }

    pub fn overflow(&self) -> Overflow {
        match self.overflow {
            Some(Overflow::RejectPublishDeadLetter) if self.quorum => Overflow::DropHead,
            set => set.unwrap_or(Overflow::DropHead),
        }
    }

    pub fn holds_dead_letters(&self) -> bool {
        self.at_least_once && self.overflow() == Overflow::RejectPublish
    }

    pub fn priority(&self, asked: Option<u8>) -> u64 {
        match self.quorum {
            true => asked.unwrap_or(4).min(31).into(),
            false => u64::from(asked.unwrap_or(0)).min(self.max_priority.unwrap_or(0)),
        }
    }

    /// A negative limit is none.
    pub fn delivery_limit(&self) -> Option<u64> {
        let limit = self.delivery_limit.unwrap_or(DEFAULT_DELIVERY_LIMIT);
        limit.try_into().ok().filter(|_| self.quorum)
    }

    pub fn consumer_timeout(&self) -> Option<Duration> {
        self.quorum.then(|| self.consumer_timeout.unwrap_or(DEFAULT_CONSUMER_TIMEOUT))
    }

    /// How long a message waits that has just been put back, having failed this often in all.
    pub fn retry_delay(&self, has_just_failed: bool, failures: u64) -> Option<Duration> {
        let applies = match self.retry_type.as_deref()? {
            "failed" => has_just_failed,
            "returned" => !has_just_failed,
            other => other == "all",
        };
        let step = self.retry_min.filter(|_| applies)?;
        let steps = failures.clamp(1, u32::MAX.into()) as u32;
        Some(step.saturating_mul(steps).min(self.retry_max.unwrap_or(step)))
    }
}

/// Any length is taken, and one that no clock can reach is as good as ten years.
pub(super) fn timeout(name: &ByteStr<'_>, value: &FieldValue<'_>) -> Outcome<Duration> {
    Ok(Duration::from_millis(number(name, value, 0..=u64::MAX)?.min(TEN_YEARS_MS)))
}

fn number(name: &ByteStr<'_>, value: &FieldValue<'_>, range: RangeInclusive<u64>) -> Outcome<u64> {
    let number = value.as_i64().and_then(|n| n.try_into().ok()).filter(|n| range.contains(n));
    number.map_or_else(|| invalid(name), Ok)
}

fn invalid<T>(name: &ByteStr<'_>) -> Outcome<T> {
    refuse(ReplyCode::PRECONDITION_FAILED, format!("invalid arg '{name}' for queue"))
}
