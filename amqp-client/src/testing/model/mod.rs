//! RabbitMQ 4.3's behaviour as plain data and functions. Nothing here waits.

mod channels;
mod connections;
mod consumers;
mod dead_letter;
mod exchanges;
mod handle;
mod policy;
mod publishing;
mod queue;
mod queues;
mod routing;
mod settings;
mod settling;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt::Display;

use tokio::time::Instant;

use connections::Connection;
use exchanges::Exchange;
pub(super) use handle::Handle;
use queue::Queue;

use crate::protocol::ByteStr;
use crate::{Message, ReplyCode};

pub(super) type ConnectionId = u64;
/// A channel of a connection.
type Address = (ConnectionId, u16);

pub(super) struct Model {
    pub published: VecDeque<Message>,
    pub alarm: bool,
    pub stopped: bool,
    pub nacks_owed: u64,
    /// For each user.
    pub max_channels: u32,
    policy: Option<policy::Policy>,
    exchanges: BTreeMap<String, Exchange>,
    queues: BTreeMap<String, Queue>,
    connections: BTreeMap<ConnectionId, Connection>,
    /// Queues that may have something to deliver, expire or drop.
    stirred: BTreeSet<String>,
    held_letters: Vec<dead_letter::Letter>,
    timeouts: BTreeSet<settling::Timeout>,
    now: Instant,
    last_id: u64,
}

impl Default for Model {
    fn default() -> Self {
        Self {
            published: VecDeque::new(),
            alarm: false,
            stopped: false,
            nacks_owed: 0,
            max_channels: u32::MAX,
            policy: None,
            exchanges: exchanges::standard(),
            queues: BTreeMap::new(),
            connections: BTreeMap::new(),
            stirred: BTreeSet::new(),
            held_letters: Vec::new(),
            timeouts: BTreeSet::new(),
            now: Instant::now(),
            last_id: 0,
        }
    }
}

impl Model {
    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    fn next_deadline(&self) -> Option<Instant> {
        let heartbeats = self.connections.values().filter_map(Connection::heartbeat_due);
        let timeout = self.timeouts.first().map(|(due, ..)| *due);
        self.queues.values().filter_map(Queue::deadline).chain(heartbeats).chain(timeout).min()
    }

    /// Plays out what was due until `now`, each thing at its own time.
    fn catch_up(&mut self, now: Instant) {
        while let Some(due) = self.next_deadline().filter(|&due| due <= now) {
            self.now = self.now.max(due);
            self.send_heartbeats();
            self.time_out_deliveries();
            self.expire_queues();
            self.settle_down();
        }
        self.now = self.now.max(now);
    }

    fn settle_down(&mut self) {
        loop {
            while let Some(name) = self.stirred.pop_first() {
                self.run_queue(&name);
            }
            self.offer_held_letters();
            if self.stirred.is_empty() {
                return;
            }
        }
    }
}

/// An error for the client, which closes its channel or its connection.
#[derive(Clone)]
struct Refusal {
    code: ReplyCode,
    text: String,
    ends_connection: bool,
}

type Outcome<T = ()> = Result<T, Refusal>;

fn refuse<T>(code: ReplyCode, detail: impl Display) -> Outcome<T> {
    let mut text = format!("{} - {detail}", code.name().unwrap_or_default());
    while text.len() > 255 {
        text.pop();
    }
    Err(Refusal {
        code,
        text,
        ends_connection: code.scope() == Some(crate::protocol::Scope::Connection),
    })
}

/// It closes the channel only, so that the test sees this error and not a reconnect.
fn not_modelled<T>(what: impl Display) -> Outcome<T> {
    refuse(ReplyCode::NOT_IMPLEMENTED, format!("the test broker does not model {what}"))
        .map_err(|refusal| Refusal { ends_connection: false, ..refusal })
}

fn require(condition: bool, code: ReplyCode, detail: impl Display) -> Outcome {
    if condition { Ok(()) } else { refuse(code, detail) }
}

/// RabbitMQ strips line breaks from the names of queues and exchanges.
fn name_of(name: &ByteStr<'_>) -> String {
    name.to_string_lossy().replace(['\r', '\n'], "")
}
