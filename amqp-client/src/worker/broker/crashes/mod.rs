//! Counts how often the process died while it handled a message.
//!
//! The broker's own count will not do: a classic queue has none, and a quorum queue also counts lost
//! links, and every message that was merely fetched ahead. So before a redelivered message runs, the
//! worker puts a token in a queue named after that message, and fetches it without acking. When the
//! handler ends, it deletes that queue. If the process dies instead, the token goes back, and the next
//! run uses a further queue. So identical messages that die together count as one death. The message
//! itself stays where it is, and so in order.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::Mutex as AsyncMutex;
use tokio::time::{Instant, sleep, timeout};

use super::publishers::Publishers;
use crate::protocol::{EncodedProperties, queue};
use crate::worker::wait::{lock, unless};
use crate::{Acker, Channel, Message, Queue, ReplyCode, Result, Status, TopologyItem};

/// The first is among other messages, and the rest alone. One more came before it was redelivered.
const MAX_DEATHS: usize = 4;
const CHANNELS: usize = 8;
const FORGOTTEN_AFTER: Duration = Duration::from_secs(3600);
/// Past this, or once it is refused, messages run uncounted for a while.
const PATIENCE: Duration = Duration::from_secs(10);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(30);
/// How long the token of an identical message may lie in its queue before it is fetched.
const TIME_TO_FETCH: Duration = Duration::from_millis(50);
/// How long a worker that only lost its link gets to take its token away.
const TIME_TO_OBJECT: Duration = Duration::from_secs(2);

pub(in crate::worker) struct CrashLog {
    prefix: String,
    publishers: Arc<Publishers>,
    channels: [AsyncMutex<Option<Channel>>; CHANNELS],
    is_off_until: Mutex<Option<Instant>>,
}

#[derive(Clone, Copy, PartialEq)]
pub(in crate::worker) enum Suspicion {
    None,
    /// It was running when a process died, so from now on it runs alone.
    Suspect,
    Guilty,
}

/// One message's entry in the log.
pub(in crate::worker) struct Record {
    fingerprint: u64,
    deaths: usize,
    /// A token may be in the broker, even if it was not fetched.
    has_begun: bool,
    has_run: bool,
    token: Option<Acker>,
}

impl Record {
    /// Only a handler that has run without a crash clears what is known against the message.
    pub fn mark_run(&mut self) {
        self.has_run = true;
    }

    pub fn suspicion(&self) -> Suspicion {
        match self.deaths {
            0 => Suspicion::None,
            MAX_DEATHS => Suspicion::Guilty,
            _ => Suspicion::Suspect,
        }
    }
}

impl CrashLog {
    pub fn new(prefix: &str, publishers: Arc<Publishers>) -> Self {
        let (channels, is_off_until) = Default::default();
        Self { prefix: prefix.to_owned(), publishers, channels, is_off_until }
    }

    /// `None` while the log cannot be kept.
    pub async fn look_up(&self, message: &Message, attempt: u32) -> Option<Record> {
        let (fingerprint, mut deaths) = (fingerprint(message, attempt), 0);
        let has_token = async |death: usize| {
            let queue = &self.queue(fingerprint, death);
            let declare = async |channel: Channel| channel.declare_queue(queue.clone()).await;
            self.request(fingerprint, declare).await.map(|queue| queue.message_count() > 0)
        };
        while deaths < MAX_DEATHS && has_token(deaths).await? {
            sleep(if deaths + 1 == MAX_DEATHS { TIME_TO_OBJECT } else { TIME_TO_FETCH }).await;
            if !has_token(deaths).await? {
                break;
            }
            deaths += 1;
        }
        Some(Record { fingerprint, deaths, has_begun: false, has_run: false, token: None })
    }

    /// Notes that the handler is about to run.
    pub async fn begin(&self, record: &mut Record) {
        let queue = &self.queue(record.fingerprint, record.deaths);
        let hold_token = async |channel: Channel| {
            // An identical message may have been handled meanwhile, which deletes the queue.
            channel.send(queue::Declare { no_wait: true, ..queue.clone().into() }).await?;
            channel.publish("", queue.name(), "").await?;
            channel.get(queue.name()).await
        };
        record.has_begun = true;
        record.token = self
            .request(record.fingerprint, hold_token)
            .await
            .flatten()
            .map(|token| token.split().1);
    }

    /// Notes that the process has survived the message, unless it was not run and is still a
    /// suspect.
    pub fn clear(self: &Arc<Self>, record: Record) -> Option<impl Future<Output = ()> + use<>> {
        let stays_suspect = !record.has_run && record.suspicion() == Suspicion::Suspect;
        let from = if stays_suspect { record.deaths } else { 0 };
        let deleting = (record.has_begun || from == 0).then(|| self.delete(&record, from));
        record.token.map(Acker::ack);
        deleting
    }

    /// A lost link puts the token back too, and other workers would take that for a death.
    pub fn clear_if_link_is_lost(self: &Arc<Self>, record: &Record) -> impl Future + use<> {
        let (lost, deleting) = (self.publishers.link_lost(), self.delete(record, 0));
        async {
            lost.await;
            deleting.await;
        }
    }

    /// It keeps trying, since a token that stays behind counts against a healthy message.
    fn delete(self: &Arc<Self>, record: &Record, from: usize) -> impl Future<Output = ()> + use<> {
        let (log, fingerprint) = (self.clone(), record.fingerprint);
        let used = MAX_DEATHS.min(record.deaths + 1);
        async move {
            for death in (from..used).rev() {
                let queue = &log.queue(fingerprint, death);
                let delete = async |channel: Channel| channel.delete_queue(queue.name()).await;
                while let Err(error) = log.on_channel(fingerprint, delete).await {
                    let has_ended =
                        matches!(log.publishers.connection.status(), Status::Closed { .. });
                    if has_ended || error.code() == Some(ReplyCode::ACCESS_REFUSED) {
                        return;
                    }
                    sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }

    fn queue(&self, fingerprint: u64, death: usize) -> Queue {
        let name = format!("{}.crashes.{fingerprint:016x}.{}", self.prefix, death + 1);
        Queue::classic(&name).argument("x-queue-type", "classic").expires_after(FORGOTTEN_AFTER)
    }

    /// Gives up rather than hold the message's handler back for long.
    async fn request<T, F: Future<Output = Result<T>>>(
        &self,
        fingerprint: u64,
        request: impl Fn(Channel) -> F,
    ) -> Option<T> {
        if lock(&self.is_off_until).is_some_and(|until| Instant::now() < until) {
            return None;
        }
        let twice = async {
            match self.on_channel(fingerprint, &request).await {
                Err(_) => self.on_channel(fingerprint, &request).await,
                answer => answer,
            }
        };
        let cause = match timeout(PATIENCE, unless(self.publishers.blocked(), twice)).await {
            Ok(None) => return None,
            Ok(Some(Ok(answer))) => return Some(answer),
            Ok(Some(Err(error))) => error.to_string(),
            Err(late) => late.to_string(),
        };
        *lock(&self.is_off_until) = Some(Instant::now() + PAUSE_AFTER_FAILURE);
        tracing::warn!(
            "crashes cannot be counted in {:?} for now: {cause}",
            format!("{}.crashes.*", self.prefix)
        );
        None
    }

    /// The requests about one message take turns, in the order in which they were made.
    async fn on_channel<T, F: Future<Output = Result<T>>>(
        &self,
        fingerprint: u64,
        request: impl Fn(Channel) -> F,
    ) -> Result<T> {
        let connection = &self.publishers.connection;
        let mut slot = self.channels[fingerprint as usize % CHANNELS].lock().await;
        let channel = match slot.clone() {
            Some(channel) => channel,
            None => slot.insert(connection.channel().await?).clone(),
        };
        let answer = request(channel).await;
        slot.take_if(|_| answer.as_ref().is_err_and(|error| error.code().is_some()));
        for queue in (0..MAX_DEATHS).map(|death| self.queue(fingerprint, death)) {
            connection.forget(&TopologyItem::Queue(queue.name().to_owned()));
        }
        answer
    }
}

/// The same in every process and release, and for a renewed copy as for its original.
pub(super) fn fingerprint(message: &Message, attempt: u32) -> u64 {
    let mut properties = message.properties();
    let headers = properties.headers.take().unwrap_or_default();
    (properties.delivery_mode, properties.expiration, properties.user_id) = (None, None, None);
    let mut encoded = Vec::new();
    let _ = EncodedProperties::encode(&properties, &mut encoded);

    let changing = [
        "x-worker-user-id",
        "x-death",
        "x-first-death-",
        "x-last-death-",
        "x-delivery-count",
        "x-acquired-count",
    ];
    let lasting = headers
        .iter()
        .filter(|(name, _)| !changing.iter().any(|start| name.starts_with(start.as_bytes())));
    // A sum, since the broker may reorder them.
    let headers = lasting.fold(0u64, |sum, (name, value)| {
        sum.wrapping_add(fnv1a([crate::FieldTable::new().with(name, value).as_bytes()]))
    });
    let (exchange, key) = (message.exchange(), message.routing_key());
    let (headers, attempt) = (headers.to_be_bytes(), attempt.to_be_bytes());
    fnv1a([&exchange[..], &key, &encoded, &headers, &attempt, message.body()])
}

fn fnv1a<const N: usize>(parts: [&[u8]; N]) -> u64 {
    let bytes = parts.iter().flat_map(|part| part.iter().chain(&[0xff]));
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3)
    })
}
