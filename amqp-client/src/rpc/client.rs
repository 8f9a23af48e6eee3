use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};
use tracing::Instrument;

use super::replies::Replies;
use super::{Call, Reply, RpcError, StatusCode, wire};
use crate::json::Codecs;
use crate::{Channel, Connection, Message, Publisher, Result, context};

const REPLY_TO: &str = "amq.rabbitmq.reply-to";
/// A call's deadline is also its time to live, and this is the longest that RabbitMQ takes.
const LONGEST: Duration = Duration::from_secs(10 * 365 * 86_400);
/// How long one look at the queue's consumers serves all slow calls.
const FRESH: Duration = Duration::from_millis(100);

/// Makes calls to the servers of a queue or an exchange, any number at once. Clones share one channel.
///
/// It is a tower [`Service`](tower_service::Service), so layers apply to it.
#[derive(Clone, Debug)]
#[must_use]
pub struct RpcClient {
    shared: Arc<Shared>,
    timeout: Duration,
    codecs: Arc<Codecs>,
}

#[derive(Debug)]
struct Shared {
    exchange: String,
    /// For a call that has none. With no exchange, it is the queue's name.
    key: String,
    publisher: Publisher,
    replies: Replies,
    /// A look at a missing queue closes its channel, so it has its own.
    lookout: Channel,
    last_look: Mutex<Option<(Instant, bool)>>,
    _dispatcher: JoinSet<()>,
}

impl RpcClient {
    /// A client for the servers that consume `queue`.
    ///
    /// Cancel-safe: nothing is left open if the future is dropped.
    pub async fn new(connection: &Connection, queue: &str) -> Result<Self> {
        Self::open(connection, "", queue).await
    }

    /// A client that calls through an exchange, each call with its own
    /// [`routing_key`](Call::routing_key). If several servers get a call, the first reply counts.
    ///
    /// The exchange must exist. The client does not know the queues behind it, so a call to one that
    /// has no consumer ends in [`Timeout`](RpcError::Timeout).
    ///
    /// Cancel-safe: nothing is left open if the future is dropped.
    pub async fn via_exchange(connection: &Connection, exchange: &str) -> Result<Self> {
        Self::open(connection, exchange, "").await
    }

    async fn open(connection: &Connection, exchange: &str, key: &str) -> Result<Self> {
        let (publisher, lookout) =
            (connection.publisher().reopen().await?, connection.channel().reopen().await?);
        let (events, consumer) =
            (connection.events(), publisher.consume(REPLY_TO).no_ack().resubscribe().await?);
        let (replies, mut _dispatcher) = (Replies::default(), JoinSet::new());
        _dispatcher.spawn(replies.clone().dispatch(consumer, events));
        let shared = Shared {
            exchange: exchange.to_owned(),
            key: key.to_owned(),
            publisher,
            replies,
            lookout,
            last_look: Mutex::new(None),
            _dispatcher,
        };
        Ok(Self {
            shared: Arc::new(shared),
            timeout: Duration::from_secs(30),
            codecs: Arc::default(),
        })
    }

    /// Sets the deadline of calls that have none of their own. The default is 30 s.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Sets the body formats. The default is JSON.
    pub fn codecs(mut self, codecs: Codecs) -> Self {
        self.codecs = Arc::new(codecs);
        self
    }

    /// Makes a call, and waits for its reply. A call that is still queued at its deadline expires.
    ///
    /// Cancel-safe: the call is sent whole or not at all, and a late reply is dropped.
    pub async fn call(&self, call: Call) -> Result<Reply, RpcError> {
        let (key, limit, message) = self.prepare(call)?;
        let mut message =
            message.reply_to(REPLY_TO).header(wire::SENT, wire::now_in_millis()).ttl(limit);
        if let Some(id) = context::correlation_id() {
            message = message.header(context::HEADER, id);
        }
        #[cfg(feature = "otel")]
        let (message, span) = {
            use crate::otel::{Operation, outgoing};
            let Shared { exchange, publisher, .. } = &*self.shared;
            outgoing(Operation::Call, exchange, &key, message, || {
                Some(publisher.server_info().host)
            })
        };
        #[cfg(not(feature = "otel"))]
        let span = tracing::Span::none();

        let answer =
            self.shared.exchange_within(limit, &key, message).instrument(span.clone()).await;
        let reply = answer.map(|message| Reply { message, codecs: self.codecs.clone() });
        let reply = reply.and_then(|reply| match reply.status() {
            status if status < StatusCode::BAD_REQUEST => Ok(reply),
            status => {
                let text = wire::error_text(&reply);
                Err(RpcError::Remote { status, text, reply: reply.into() })
            }
        });
        reply.inspect_err(|error| context::mark_failed(&span, error.error_type()))
    }

    /// Sends a call that wants no reply, and returns once a queue has it. The deadline is only for
    /// that: the message is persistent, and waits for a server as long as it takes.
    ///
    /// A worker routes it as a call, and retries and parks it as any other message. A
    /// [plain](Call::plain) one is then just a message, for the fallback rather than `plain_call`.
    ///
    /// Cancel-safe: the message is sent whole or not at all.
    pub async fn send(&self, call: Call) -> Result<(), RpcError> {
        let has_route = call.verb().is_some();
        let (key, limit, mut message) = self.prepare(call)?;
        if has_route {
            // With a type, a worker that lacks the route leaves it for a newer one.
            message = message.message_type(wire::SEND).message_id(uuid::Uuid::new_v4().to_string());
        }
        let sending = context::publish(
            &self.shared.publisher,
            &self.shared.exchange,
            &key,
            message.persistent(),
        );
        Ok(timeout(limit, sending).await.map_err(|_| RpcError::Timeout)??)
    }

    /// Returns the routing key, the time limit and the message.
    fn prepare(&self, mut call: Call) -> Result<(String, Duration, Message), RpcError> {
        let key = call.key.take().unwrap_or_else(|| self.shared.key.clone());
        let limit = call.timeout.unwrap_or(self.timeout).min(LONGEST);
        Ok((key, limit, call.into_message(&self.codecs).map_err(RpcError::Invalid)?.mandatory()))
    }
}

impl Shared {
    async fn exchange_within(
        &self,
        limit: Duration,
        key: &str,
        message: Message,
    ) -> Result<Message, RpcError> {
        let mut deserted = false;
        let answer = {
            let mut exchange = pin!(self.exchange(key, message));
            // Late in the wait, find out which of two errors the deadline would be.
            let mut look = pin!(async {
                sleep(limit - (limit / 2).min(Duration::from_secs(1))).await;
                let is_own_queue = self.exchange.is_empty() && key == self.key;
                deserted = is_own_queue && self.is_deserted().await;
                std::future::pending::<()>().await;
            });
            let both = poll_fn(|cx| {
                let _ = look.as_mut().poll(cx);
                exchange.as_mut().poll(cx)
            });
            timeout(limit, both).await
        };
        answer.unwrap_or(Err(if deserted { RpcError::NoResponder } else { RpcError::Timeout }))
    }

    async fn exchange(&self, key: &str, message: Message) -> Result<Message, RpcError> {
        let mut expected = self.replies.expect();
        let mut receipt = Some(
            self.publisher
                .publish(&self.exchange, key, message.correlation_id(&expected.id))
                .await?,
        );
        expected.mark_sent();
        // A reply can overtake the confirm, and then there is no need to wait for that.
        let answer = poll_fn(|cx| {
            let answer = Pin::new(&mut expected.answer).poll(cx);
            if answer.is_pending()
                && let Some(Poll::Ready(verdict)) =
                    receipt.as_mut().map(|receipt| Pin::new(receipt).poll(cx))
            {
                receipt = None;
                if let Err(error) = verdict {
                    return Poll::Ready(Err(error));
                }
            }
            answer.map(Ok)
        });
        match answer.await? {
            Ok(answer) => answer.map_err(RpcError::ConnectionLost),
            Err(_) => Err(RpcError::ConnectionLost(self.publisher.closed().await)),
        }
    }

    async fn is_deserted(&self) -> bool {
        let mut last_look = self.last_look.lock().await;
        if let Some((_, deserted)) = last_look.filter(|(when, _)| when.elapsed() < FRESH) {
            return deserted;
        }
        let deserted = match self.lookout.inspect_queue(&self.key).await {
            Ok(queue) => queue.consumer_count() == 0,
            Err(error) => error.code() == Some(crate::ReplyCode::NOT_FOUND),
        };
        last_look.insert((Instant::now(), deserted)).1
    }
}

impl tower_service::Service<Call> for RpcClient {
    type Response = Reply;
    type Error = RpcError;
    type Future = Pin<Box<dyn Future<Output = Result<Reply, RpcError>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), RpcError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, call: Call) -> Self::Future {
        let client = self.clone();
        Box::pin(async move { RpcClient::call(&client, call).await })
    }
}
