//! What the broker did, as seen at its end of every link, and what the user has allowed.

use std::collections::{BTreeMap, BTreeSet};

use amqp_client::{FieldTable, Message, Settlement};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Confirmed,
    Nacked,
    Returned,
    Committed,
}

#[derive(Default)]
pub struct Record {
    /// By message. One that was resent can have several.
    pub verdicts: BTreeSet<(u64, Verdict)>,
    /// The messages that came over the wire, whatever became of them.
    pub arrived: BTreeSet<u64>,
    pub deleted_without_waiting: BTreeSet<String>,
    /// Each has its index here as its routing key, by which the user knows it.
    pub deliveries: Vec<Delivered>,
    /// The consumers that the broker cancelled, by the user's tag.
    pub cancelled: BTreeSet<String>,
    /// The links on which it cancelled a consumer, or closed a channel over a user's call.
    pub upset_links: BTreeSet<usize>,
    /// The links that a fault ended.
    pub faulted_links: BTreeSet<usize>,
    /// Those that ended with a close that was answered.
    pub orderly_links: BTreeSet<usize>,
    /// The links and channel numbers that the broker closed.
    pub closed_channels: BTreeSet<(usize, u16)>,
    pub limits: Limits,
    messages: u64,
}

/// What the user has set, for the broker's side to hold the client to.
#[derive(Default)]
pub struct Limits {
    /// By message, that of its channel.
    pub max_unconfirmed: BTreeMap<u64, usize>,
    /// By consumer.
    pub prefetch: BTreeMap<String, usize>,
    pub no_ack: BTreeSet<String>,
}

#[derive(Debug)]
pub struct Delivered {
    pub message: Option<u64>,
    /// `None` for a `get`.
    pub consumer: Option<String>,
    pub link: usize,
    pub channel: u16,
    pub size: usize,
    pub reached_client: bool,
    pub reached_user: bool,
    /// What the user asked for, and what the client sent.
    pub asked: Option<Settlement>,
    pub sent: Option<Settlement>,
}

impl Record {
    pub fn new_id(&mut self) -> u64 {
        self.messages += 1;
        self.messages
    }

    pub fn says(&self, id: u64, verdict: Verdict) -> bool {
        self.verdicts.contains(&(id, verdict))
    }
}

/// The id travels in BCC, which the broker strips, so that it cannot help to match a return.
pub fn labelled(message: Message, id: u64, also_to: Option<&str>) -> Message {
    message.persistent().bcc([id.to_string().as_str()].into_iter().chain(also_to))
}

pub fn id_of(headers: &FieldTable<'_>) -> Option<u64> {
    headers.get_array("BCC")?.iter().next()?.as_str()?.parse().ok()
}
