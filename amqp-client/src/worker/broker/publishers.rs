//! All that a worker publishes. It has a connection of its own, since the broker blocks one that
//! publishes during an alarm, and the acks on it too.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::{OnceCell, RwLock};
use tokio::time::{sleep, timeout};

use super::channels::has_ended;
use super::crashes::TokenChannel;
use crate::protocol::Scope;
use crate::worker::error::WorkerError;
use crate::worker::wait::unless;
use crate::{
    Connection, ConnectionEvent, Error, ErrorKind, Message, Publisher, ReplyCode, Result, Status,
    context,
};

const MAX_KNOWN_EXCHANGES: usize = 10_000;
const AFTER_SHORTAGE: Duration = Duration::from_millis(100);
/// With `retry_first_connect`, a broker that allows no further connection would be tried for ever.
const CONNECT_WITHIN: Duration = Duration::from_secs(10);
/// After that, the closing goes on in the background.
const CLOSE_WITHIN: Duration = Duration::from_millis(500);

pub(in crate::worker) struct Publishers {
    pub connection: Connection,
    /// The connection is not the user's.
    pub is_own: bool,
    copies: Publisher,
    replies: OnceCell<Publisher>,
    /// Replies share it, and one that is tried again has it to itself.
    replying: RwLock<()>,
    handlers: RwLock<HandlersChannel>,
    pub(super) tokens: TokenChannel,
    pending: AtomicUsize,
}

/// A publish that is refused fails all on its channel, and mostly for its exchange. So the first to
/// an exchange has the channel to itself, as has each that is tried again.
struct HandlersChannel {
    publisher: Publisher,
    accepted: HashSet<String>,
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
        let publisher = connection.publisher().resend_unconfirmed().await?;
        Ok(Self {
            copies: connection.publisher().reopen().await?,
            replies: OnceCell::new(),
            replying: RwLock::new(()),
            handlers: RwLock::new(HandlersChannel { publisher, accepted: HashSet::new() }),
            tokens: TokenChannel::new(&connection),
            pending: AtomicUsize::new(0),
            connection,
            is_own,
        })
    }

    /// Opens the channels that a subscription will need, so that a shortage shows at its start.
    pub async fn reserve(&self, counts_crashes: bool, has_calls: bool) -> Result<()> {
        let opening = async {
            if counts_crashes {
                self.tokens.channel.reserve().await?;
            }
            if has_calls {
                self.replies().await?;
            }
            Ok(())
        };
        // During an alarm nothing can be opened, and the subscription starts all the same.
        unless(self.blocked(), opening).await.unwrap_or(Ok(()))
    }

    async fn replies(&self) -> Result<&Publisher> {
        self.replies.get_or_try_init(async || self.connection.publisher().reopen().await).await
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
            channel.rollback().await?;
            channel.close().await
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
        let (replies, shared) = (self.replies().await?, self.replying.read().await);
        let first = context::publish(replies, "", address, reply.clone()).await;
        drop(shared);
        match first {
            Err(error) if error.kind() == ErrorKind::OutcomeUnknown && !self.is_blocked() => {
                let _alone = self.replying.write().await;
                context::publish(replies, "", address, reply).await
            }
            outcome => outcome,
        }
    }

    /// Publishes for a handler.
    pub async fn publish(&self, exchange: &str, key: &str, message: Message) -> Result<()> {
        let _pending = self.begin();
        let shared = self.handlers.read().await;
        if shared.accepted.contains(exchange) {
            match context::publish(&shared.publisher, exchange, key, message.clone()).await {
                // The broker does not say whose publish it refused.
                Err(error) if is_refusal(&error) => {}
                outcome => return outcome,
            }
        }
        drop(shared);

        let HandlersChannel { publisher, accepted } = &mut *self.handlers.write().await;
        while has_ended(publisher) {
            match self.connection.publisher().resend_unconfirmed().await {
                // That is the worker's own trouble, and must not count against a message.
                Err(error) if is_shortage(&error) && !self.has_ended() => {
                    sleep(AFTER_SHORTAGE).await
                }
                opened => *publisher = opened?,
            }
        }
        if accepted.len() == MAX_KNOWN_EXCHANGES {
            accepted.clear();
        }
        // Before the verdict, so that others do not all go alone after a caller who left early.
        accepted.insert(exchange.to_owned());
        let verdict = context::publish(publisher, exchange, key, message).await;
        if verdict.as_ref().is_err_and(is_refusal) {
            accepted.remove(exchange);
        }
        verdict
    }

    fn begin(&self) -> Pending<'_> {
        self.pending.fetch_add(1, Relaxed);
        Pending(&self.pending)
    }

    pub fn any_pending(&self) -> bool {
        self.pending.load(Relaxed) > 0
    }

    pub fn has_ended(&self) -> bool {
        matches!(self.connection.status(), Status::Closed { .. })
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

fn is_refusal(error: &Error) -> bool {
    error.code().and_then(ReplyCode::scope) == Some(Scope::Channel)
}

fn is_shortage(error: &Error) -> bool {
    error.kind() == ErrorKind::LimitExceeded || error.code() == Some(ReplyCode::NOT_ALLOWED)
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
    users.channel().await?.close().await?;
    tracing::warn!(
        "the worker has no connection of its own to publish on, so an alarm will stall it: {cause}"
    );
    Ok(None)
}
