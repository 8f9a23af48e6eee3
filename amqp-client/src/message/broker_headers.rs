//! Typed views of the headers that RabbitMQ adds.

use std::time::{SystemTime, UNIX_EPOCH};

use amqp_protocol::{FieldTable, FieldValue};

use super::Message;

/// One entry of `x-death`: a queue that dead-lettered the message, for one reason.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Death {
    /// The queue that the message left.
    pub queue: String,
    /// Why it left.
    pub reason: DeathReason,
    /// How often it left that queue for that reason.
    pub count: u64,
    /// When it first did.
    pub time: Option<SystemTime>,
    /// The exchange that it had been published to.
    pub exchange: String,
    /// The keys that it had been published with, CC included.
    pub routing_keys: Vec<String>,
}

/// Why a message was dead-lettered.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeathReason {
    /// A consumer rejected it.
    Rejected,
    /// Its time to live passed.
    Expired,
    /// The queue was full.
    MaxLength,
    /// It was delivered more often than the queue allows.
    DeliveryLimit,
    /// A reason that this client does not know.
    Other(String),
}

impl Message {
    /// The message's dead-lettering history, newest first.
    pub fn deaths(&self) -> Vec<Death> {
        let headers = self.headers();
        let entries = headers.get_array("x-death").unwrap_or_default();
        entries.iter().filter_map(|entry| entry.as_table().map(death)).collect()
    }

    /// How many earlier deliveries a quorum queue has counted towards its delivery limit. It can be
    /// `None` when there were none. Other queues do not count.
    pub fn delivery_count(&self) -> Option<u64> {
        self.headers().get_i64("x-delivery-count")?.try_into().ok()
    }

    /// How often a quorum queue has handed the message out before, whether or not that counted
    /// towards its limit. It is `None` the first time, and before RabbitMQ 4.3.
    pub fn acquired_count(&self) -> Option<u64> {
        self.headers().get_i64("x-acquired-count")?.try_into().ok()
    }

    /// The message's position in a stream.
    pub fn stream_offset(&self) -> Option<u64> {
        self.headers().get_i64("x-stream-offset")?.try_into().ok()
    }
}

fn death(entry: &FieldTable<'_>) -> Death {
    let lossy = |value: FieldValue<'_>| {
        String::from_utf8_lossy(value.as_bytes().unwrap_or_default()).into_owned()
    };
    let text = |key| entry.get(key).map(lossy).unwrap_or_default();
    let time = entry.get("time").and_then(|time| time.as_timestamp());
    Death {
        queue: text("queue"),
        reason: match text("reason").as_str() {
            "rejected" => DeathReason::Rejected,
            "expired" => DeathReason::Expired,
            "maxlen" => DeathReason::MaxLength,
            "delivery_limit" => DeathReason::DeliveryLimit,
            other => DeathReason::Other(other.to_owned()),
        },
        count: entry.get_i64("count").and_then(|count| count.try_into().ok()).unwrap_or(1),
        time: time.and_then(|time| UNIX_EPOCH.checked_add(time.since_epoch())),
        exchange: text("exchange"),
        routing_keys: entry
            .get_array("routing-keys")
            .unwrap_or_default()
            .iter()
            .map(lossy)
            .collect(),
    }
}
