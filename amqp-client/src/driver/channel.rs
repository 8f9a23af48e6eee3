//! What the handles of one channel share, and the waiting that their calls involve.

use std::fmt;
use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::task::Poll;

use amqp_protocol::{AnyMethod, Method, OwnedContent};

use super::{OnDrop, Shared};
use crate::engine::{Channel, ChannelOptions, Engine, Envelope, Key, Link, Mode, Reply, Topic};
use crate::error::Result;
use crate::topology::QueueName;

/// Keeps a channel open, and its connection too. Dropping it closes the channel in good order.
pub(crate) struct SharedChannel {
    pub connection: Arc<Shared>,
    key: Key,
    options: ChannelOptions,
    /// The channels of its no-ack consumers, if their acks would otherwise wait for a commit.
    companions: Mutex<Vec<Weak<Self>>>,
}

impl SharedChannel {
    pub async fn open(connection: Arc<Shared>, options: ChannelOptions) -> Result<Self> {
        let key = connection.update(|engine| engine.add_channel(options))?;
        let opening = Self { connection, key, options, companions: Mutex::default() };
        opening
            .wait_in_time("opening a channel", Topic::State, |channel, _| channel.opened())
            .await?;
        Ok(opening)
    }

    /// A channel where acks take effect at once: this one, or one that closes along with it.
    pub async fn outside_transactions(self: Arc<Self>) -> Result<Arc<Self>> {
        if self.options.mode != Mode::Transactions {
            return Ok(self);
        }
        let options = ChannelOptions { mode: Mode::Plain, ..self.options };
        let companion = Arc::new(Self::open(self.connection.clone(), options).await?);
        self.companions().retain(|other| other.strong_count() > 0);
        self.companions().push(Arc::downgrade(&companion));
        self.with(|channel, _| channel.check_open()).map(|()| companion)
    }

    fn companions(&self) -> MutexGuard<'_, Vec<Weak<Self>>> {
        self.companions.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `access` under the lock.
    #[inline]
    pub fn with<T>(&self, access: impl FnOnce(&mut Channel, &mut Link) -> T) -> T {
        let mut engine = self.connection.lock();
        let (channel, link) = engine.channel(self.key);
        access(channel, link)
    }

    /// As `with`, for a change that may give the engine something to do.
    pub fn update<T>(&self, change: impl FnOnce(&mut Channel, &mut Link) -> T) -> T {
        self.connection.update(|engine| engine.change(self.key, change))
    }

    pub async fn wait<T>(
        &self,
        topic: Topic,
        mut check: impl FnMut(&mut Channel, &mut Link) -> Option<T>,
    ) -> T {
        let check = |engine: &mut Engine| {
            let (channel, link) = engine.channel(self.key);
            check(channel, link)
        };
        self.connection.wait(self.key, topic, check).await
    }

    pub async fn wait_in_time<T>(
        &self,
        what: &str,
        topic: Topic,
        check: impl FnMut(&mut Channel, &mut Link) -> Option<Result<T>>,
    ) -> Result<T> {
        self.connection.within(self.connection.request_timeout, what, self.wait(topic, check)).await
    }

    pub async fn request(
        &self,
        method: Method<'static>,
        queue: Option<QueueName>,
    ) -> Result<Reply> {
        let name = method.info().name;
        let id = self.update(|channel, link| channel.add_request(method, queue, link));
        self.reply(name, id).await
    }

    pub async fn request_with_content(
        &self,
        method: Method<'static>,
        content: Option<OwnedContent>,
    ) -> Result<Reply> {
        let name = method.info().name;
        let id = self.update(|c, link| c.add_request_with_content(method, content, link))?;
        self.reply(name, id).await
    }

    /// Withdraws the request unless it is answered.
    pub async fn reply(&self, name: &str, id: u64) -> Result<Reply> {
        let mut leaving = OnDrop(Some(|| self.update(|c, link| c.withdraw_request(id, link))));
        let reply = self.wait_in_time(name, Topic::Id(id), |c, _| c.take_reply(id).map(Ok)).await?;
        leaving.0 = None;
        reply
    }

    /// Returns the number of the receipt, in confirm mode.
    #[inline]
    pub async fn publish(&self, envelope: &mut Envelope<'_>) -> Result<u64> {
        match self.with(|channel, link| channel.try_publish(envelope, link)) {
            Some(Ok(receipt)) => Ok(receipt),
            // Boxed, so that the future of the usual case stays small.
            first => Box::pin(self.publish_later(envelope, first)).await,
        }
    }

    async fn publish_later(
        &self,
        envelope: &mut Envelope<'_>,
        first: Option<Result<u64>>,
    ) -> Result<u64> {
        if let Some(failed) = first {
            yield_once().await;
            return failed;
        }
        let id = self.update(|channel, link| channel.join_line(envelope, link));
        let _leaving = OnDrop(Some(|| self.update(|channel, link| channel.leave_line(id, link))));
        // Those that were granted room earlier have yet to run.
        if self.with(|channel, _| channel.is_granted(id)) {
            yield_once().await;
        }
        let publish = |c: &mut Channel, link: &mut Link| c.publish_in_turn(id, envelope, link);
        self.wait_in_time("waiting for room to publish", Topic::Room(id), publish).await
    }

    pub async fn close(&self, how: impl FnOnce(&mut Channel, &mut Link)) -> Result<()> {
        self.update(how);
        let companions: Vec<_> = self.companions().iter().filter_map(Weak::upgrade).collect();
        companions.iter().for_each(|companion| companion.update(Channel::close));
        let closed = self.wait(Topic::State, |channel, _| channel.close_verdict());
        self.connection.within(self.connection.close_timeout, "closing the channel", closed).await
    }
}

/// Unlike `yield_now`, this keeps the task's place ahead of those that are woken meanwhile.
async fn yield_once() {
    let mut has_yielded = false;
    let yielding = poll_fn(|cx| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    });
    yielding.await;
}

impl Drop for SharedChannel {
    fn drop(&mut self) {
        self.connection.update(|engine| engine.release_handle(self.key));
    }
}

impl fmt::Debug for SharedChannel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{}", self.key)
    }
}
