//! All that a worker publishes. It has a connection of its own, since the broker blocks one that
//! publishes during an alarm, and the acks on it too.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{OnceCell, RwLock, Semaphore};
use tokio::time::timeout;

use crate::protocol::Scope;
use crate::worker::error::WorkerError;
use crate::worker::wait::{lock, unless};
use crate::{
    Connection, ConnectionEvent, Error, ErrorKind, Message, Publisher, ReplyCode, Result, Status,
    context,
};

const MAX_CHANNELS: u16 = 32;
/// With `retry_first_connect`, a broker that allows no further connection would be tried for ever.
const CONNECT_WITHIN: Duration = Duration::from_secs(10);
/// After that, the closing goes on in the background.
const CLOSE_WITHIN: Duration = Duration::from_millis(500);

pub(in crate::worker) struct Publishers {
    pub connection: Connection,
    /// The connection is not the user's.
    pub is_own: bool,
    copies: Publisher,
    replies: Publisher,
    /// Replies share it, and one that is tried again has it to itself.
    replying: RwLock<()>,
    /// A publish that is refused fails all on its channel, and mostly for its exchange.
    by_exchange: Mutex<HashMap<String, Arc<OnceCell<Publisher>>>>,
    /// For publishes that are tried again, each on a channel of its own.
    spare_channels: Semaphore,
    max_channels: usize,
    pending: AtomicUsize,
}

struct Pending<'a>(&'a AtomicUsize);

impl Drop for Pending<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

impl Publishers {
    pub async fn open(users: &Connection) -> Result<Self, WorkerError> {
        let own = connect_again(users).await?;
        let (is_own, connection) = (own.is_some(), own.unwrap_or_else(|| users.clone()));
        let max_channels = (connection.server_info().channel_max / 4).clamp(1, MAX_CHANNELS).into();
        Ok(Self {
            copies: connection.publisher().reopen().await?,
            replies: connection.publisher().reopen().await?,
            connection,
            is_own,
            replying: RwLock::new(()),
            by_exchange: Mutex::default(),
            spare_channels: Semaphore::new(max_channels),
            max_channels,
            pending: AtomicUsize::new(0),
        })
    }

    /// Publishes in a transaction that is rolled back, so that nothing is routed.
    pub async fn check_permission(&self) -> Result<(), WorkerError> {
        // During an alarm it would block the user's connection.
        if !self.is_own {
            return Ok(());
        }
        let probe = async {
            let channel = self.connection.tx_channel().await?;
            channel.publish("", "", "").await?;
            channel.rollback().await
        };
        match unless(self.blocked(), probe).await {
            Some(Err(error)) if error.code() == Some(ReplyCode::ACCESS_REFUSED) => {
                Err(WorkerError::Invalid(format!(
                    "a worker needs the write permission on the default exchange, \"amq.default\", \
                    for retries, parking and replies: {error}"
                )))
            }
            // Any other trouble shows when there is something to publish.
            _ => Ok(()),
        }
    }

    /// Puts a copy in a queue, and returns once the broker has confirmed it.
    pub async fn put(&self, queue: &str, copy: &Message) -> Result<()> {
        let _pending = self.begin();
        let mut receipt = self.copies.publish("", queue, copy.clone()).await?;
        if let Some(verdict) = unless(self.blocked(), &mut receipt).await {
            return verdict;
        }
        // It arrives when the alarm ends, so giving up at the receipt's deadline would make two.
        while self.copies.wait_for_confirms().await.is_err_and(|e| e.kind() == ErrorKind::Timeout) {
        }
        receipt.await
    }

    /// A bad address can make the broker drop the link. So a reply is sent twice at most, and the
    /// second time with no other that it could take along.
    pub async fn reply(&self, address: &str, reply: Message) -> Result<()> {
        let _pending = self.begin();
        let shared = self.replying.read().await;
        let first = context::publish(&self.replies, "", address, reply.clone()).await;
        drop(shared);
        match first {
            Err(error) if error.kind() == ErrorKind::OutcomeUnknown && !self.is_blocked() => {
                let _alone = self.replying.write().await;
                context::publish(&self.replies, "", address, reply).await
            }
            outcome => outcome,
        }
    }

    /// Publishes for a handler.
    pub async fn publish(&self, exchange: &str, key: &str, message: Message) -> Result<()> {
        let (_pending, slot) = (self.begin(), self.slot_of(exchange));
        let open = async || self.connection.publisher().resend_unconfirmed().await;
        let publisher = slot.get_or_try_init(open).await?;
        let is_refusal =
            |error: &Error| error.code().and_then(ReplyCode::scope) == Some(Scope::Channel);
        match context::publish(publisher, exchange, key, message.clone()).await {
            // The broker does not say whose publish it refused.
            Err(error) if is_refusal(&error) => {
                lock(&self.by_exchange).retain(|_, other| !Arc::ptr_eq(other, &slot));
                let _permit = self.spare_channels.acquire().await;
                let alone = open().await?;
                let verdict = context::publish(&alone, exchange, key, message).await;
                let _ = alone.close().await;
                verdict
            }
            outcome => outcome,
        }
    }

    fn slot_of(&self, exchange: &str) -> Arc<OnceCell<Publisher>> {
        let mut slots = lock(&self.by_exchange);
        if let Some(slot) = slots.get(exchange) {
            return slot.clone();
        }
        if slots.len() >= self.max_channels {
            slots.retain(|_, slot| Arc::strong_count(slot) > 1);
        }
        // With more exchanges in use than that, the others share a channel.
        let name = if slots.len() < self.max_channels { exchange } else { "" };
        slots.entry(name.to_owned()).or_default().clone()
    }

    fn begin(&self) -> Pending<'_> {
        self.pending.fetch_add(1, Relaxed);
        Pending(&self.pending)
    }

    pub fn any_pending(&self) -> bool {
        self.pending.load(Relaxed) > 0
    }

    pub fn is_blocked(&self) -> bool {
        matches!(self.connection.status(), Status::Blocked { .. })
    }

    /// Waits until the connection is blocked, or has ended.
    pub async fn blocked(&self) {
        let mut events = self.connection.events();
        while !self.is_blocked() && events.next().await.is_some() {}
    }

    /// Waits until the link is next lost.
    pub fn link_lost(&self) -> impl Future<Output = ()> + use<> {
        let mut events = self.connection.events();
        async move { while !matches!(events.next().await, None | Some(ConnectionEvent::Lost { .. })) {} }
    }

    /// Nothing depends on how it goes: a message is acked only once its copy is confirmed.
    pub async fn close(&self) {
        if self.is_own {
            let closing = async { drop(self.connection.close().await) };
            let _ = timeout(CLOSE_WITHIN, closing).await;
        }
    }
}

/// `None` if the broker keeps the user's connection and takes no second one.
async fn connect_again(users: &Connection) -> Result<Option<Connection>> {
    let mut cause = String::new();
    for _ in 0..3 {
        // This waits out an outage.
        users.channel().await?.close().await?;
        cause = match timeout(CONNECT_WITHIN, Connection::connect(users.config().clone())).await {
            Ok(Ok(own)) => return Ok(Some(own)),
            Ok(Err(error)) => error.to_string(),
            Err(late) => late.to_string(),
        };
    }
    users.channel().await?;
    tracing::warn!(
        "the worker has no connection of its own to publish on, so an alarm will stall it: {cause}"
    );
    Ok(None)
}
