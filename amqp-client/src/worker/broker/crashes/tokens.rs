//! A dead process can record nothing. So a worker puts an empty message in a queue and fetches it
//! without acking. If the process dies, that token goes back, and the next worker finds it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use crate::protocol::queue;
use crate::worker::broker::channels::SharedChannel;
use crate::worker::broker::layout::classic;
use crate::worker::broker::publishers::Publishers;
use crate::worker::wait::{lock, unless};
use crate::{
    Acker, Channel, Connection, Delivery, Error, ErrorKind, Queue, ReplyCode, Result, TopologyItem,
};

/// How long another worker's token may lie in its queue before it is fetched.
pub(super) const TIME_TO_FETCH: Duration = Duration::from_millis(50);
const FORGOTTEN_AFTER: Duration = Duration::from_secs(3600);
/// Past this, or once it is refused, messages run uncounted for a while.
const PATIENCE: Duration = Duration::from_secs(10);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(30);

/// The channel that holds the tokens of all a worker's subscriptions.
pub(in crate::worker) struct TokenChannel {
    pub channel: SharedChannel,
    /// The broker has refused a classic queue, as it can be set to.
    needs_quorum: AtomicBool,
}

/// The queues of one subscription, each by what follows `Q.crashes` in its name.
pub(super) struct Tokens {
    prefix: String,
    publishers: Arc<Publishers>,
    /// It stays set until a request succeeds, so that one warning covers a run of failures.
    is_off_until: Mutex<Option<Instant>>,
}

impl TokenChannel {
    pub fn new(connection: &Connection) -> Self {
        Self { channel: SharedChannel::new(connection), needs_quorum: AtomicBool::new(false) }
    }
}

impl Tokens {
    pub fn new(prefix: &str, publishers: Arc<Publishers>) -> Self {
        Self { prefix: format!("{prefix}.crashes"), publishers, is_off_until: Mutex::new(None) }
    }

    /// How many tokens lie in the queue. More than were `known` count only if they outlast the pause.
    pub async fn count_left_in(&self, queue: &str, known: u32, pause: Duration) -> Option<u32> {
        let declare = async |channel: Channel, queue: Queue| channel.declare_queue(queue).await;
        let count = async || Some(self.request(queue, declare).await?.message_count());
        let first = count().await?;
        if first <= known {
            return Some(first);
        }
        sleep(pause).await;
        count().await
    }

    pub async fn hold(&self, queue: &str) -> Option<Acker> {
        let hold = async |channel: Channel, queue: Queue| {
            // An identical message may have been handled meanwhile, which deletes the queue.
            channel.send(queue::Declare { no_wait: true, ..queue.clone().into() }).await?;
            channel.publish("", queue.name(), "").await?;
            channel.get(queue.name()).await
        };
        self.request(queue, hold).await.flatten().map(acker)
    }

    pub async fn fetch(&self, queue: &str) -> Option<Acker> {
        let fetch = async |channel: Channel, queue: Queue| {
            channel.send(queue::Declare { no_wait: true, ..queue.clone().into() }).await?;
            channel.get(queue.name()).await
        };
        self.request(queue, fetch).await.flatten().map(acker)
    }

    pub async fn purge(&self, queue: &str) {
        let purge = async |channel: Channel, queue: Queue| channel.purge_queue(queue.name()).await;
        self.request(queue, purge).await;
    }

    /// It keeps trying, since a token that stays behind counts against a healthy message.
    pub async fn delete(&self, queue: &str) {
        let delete =
            async |channel: Channel, queue: Queue| channel.delete_queue(queue.name()).await;
        while let Err(error) = self.send(queue, delete).await {
            if self.publishers.has_ended() || error.code() == Some(ReplyCode::ACCESS_REFUSED) {
                return;
            }
            sleep(Duration::from_millis(100)).await;
        }
    }

    pub fn link_lost(&self) -> impl Future<Output = ()> + use<> {
        self.publishers.link_lost()
    }

    /// Gives up rather than hold a message's handler back for long.
    async fn request<T, F: Future<Output = Result<T>>>(
        &self,
        queue: &str,
        request: impl Fn(Channel, Queue) -> F,
    ) -> Option<T> {
        if self.is_off() {
            return None;
        }
        let twice = async {
            match self.send(queue, &request).await {
                Err(error) if error.kind() != ErrorKind::Timeout => {
                    self.send(queue, &request).await
                }
                answer => answer,
            }
        };
        // Those in line behind a request that has failed need not find out for themselves.
        let is_off = async {
            while !self.is_off() {
                sleep(PATIENCE / 10).await;
            }
        };
        let cause = match unless(self.publishers.blocked(), unless(is_off, twice)).await?? {
            Ok(answer) => {
                *lock(&self.is_off_until) = None;
                return Some(answer);
            }
            Err(cause) => cause,
        };
        if lock(&self.is_off_until).replace(Instant::now() + PAUSE_AFTER_FAILURE).is_none() {
            tracing::warn!("crashes cannot be counted in {:?} for now: {cause}", self.prefix);
        }
        None
    }

    fn is_off(&self) -> bool {
        lock(&self.is_off_until).is_some_and(|until| Instant::now() < until)
    }

    async fn send<T, F: Future<Output = Result<T>>>(
        &self,
        queue: &str,
        request: impl Fn(Channel, Queue) -> F,
    ) -> Result<T> {
        let TokenChannel { channel, needs_quorum } = &self.publishers.tokens;
        let name = format!("{}{queue}", self.prefix);
        let in_turn = async |channel: Channel| {
            let queue = match needs_quorum.load(Relaxed) {
                true => Queue::quorum(&name),
                false => classic(Queue::classic(&name)),
            };
            let answer =
                timeout(PATIENCE, request(channel, queue.expires_after(FORGOTTEN_AFTER))).await;
            let answer = answer.unwrap_or_else(|late| Err(Error::new(ErrorKind::Timeout, late)));
            if let Some(is_needed) = answer.as_ref().err().and_then(wants_quorum) {
                needs_quorum.store(is_needed, Relaxed);
            }
            answer
        };
        let answer = channel.run(in_turn).await;
        channel.connection.forget(&TopologyItem::Queue(name));
        answer
    }
}

fn acker(token: Delivery) -> Acker {
    token.split().1
}

/// Whether the refusal says that the queue has to be a quorum queue, or that it must not be one.
fn wants_quorum(refusal: &Error) -> Option<bool> {
    let text = refusal.broker_text()?;
    // RabbitMQ closes the connection with this if classic queues are disabled.
    if text.contains("Cannot declare a queue") {
        return Some(true);
    }
    text.contains("inequivalent arg 'x-queue-type'").then(|| text.ends_with("'quorum'"))
}
