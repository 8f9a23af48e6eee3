//! A hold on one channel, and the waiting that its calls involve.

use std::fmt;
use std::sync::Arc;

use amqp_protocol::{AnyMethod, Method};
use tokio::sync::{Mutex, Notify};

use super::Shared;
use crate::engine::{Attempt, Channel, ChannelOptions, Envelope, Key, Link, Reply};
use crate::error::{ErrorKind, Result};

/// Keeps a channel open, and its connection too. Dropping it closes the channel in good order.
pub(crate) struct Lease {
    pub shared: Arc<Shared>,
    key: Key,
    signal: Arc<Notify>,
    /// Callers queue fairly here, so that a change wakes one of them and not all.
    requesters: Mutex<()>,
    writers: Mutex<()>,
}

impl Lease {
    pub async fn open(shared: Arc<Shared>, options: ChannelOptions) -> Result<Self> {
        let key = shared.lock().add_channel(options)?;
        let signal = shared.lock().channel(key).0.signal.clone();
        let lease =
            Self { shared, key, signal, requesters: Mutex::new(()), writers: Mutex::new(()) };
        lease.in_time("opening a channel", lease.until(|channel, _| channel.is_ready())).await?;
        Ok(lease)
    }

    /// Runs `access` under the lock.
    #[inline]
    pub fn with<T>(&self, access: impl FnOnce(&mut Channel, &mut Link) -> T) -> T {
        let mut engine = self.shared.lock();
        let (channel, link) = engine.channel(self.key);
        access(channel, link)
    }

    /// As `with`, for a change that may give the channel something to send.
    pub fn update<T>(&self, change: impl FnOnce(&mut Channel, &mut Link) -> T) -> T {
        self.shared.lock().update(self.key, change)
    }

    /// Asks `check` again after each change to the channel, until it has an answer.
    pub async fn wait<T>(&self, mut check: impl FnMut(&mut Channel, &mut Link) -> Option<T>) -> T {
        let check = |engine: &mut crate::engine::Engine| {
            let (channel, link) = engine.channel(self.key);
            let answer = check(channel, link);
            channel.watched |= answer.is_none();
            answer
        };
        self.shared.wait_on(&self.signal, check).await
    }

    async fn until(
        &self,
        mut done: impl FnMut(&mut Channel, &mut Link) -> Result<bool>,
    ) -> Result<()> {
        self.wait(|channel, link| done(channel, link).map(|done| done.then_some(())).transpose())
            .await
    }

    pub async fn in_time<T>(&self, what: &str, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.shared.within(self.shared.request_timeout, what, work).await
    }

    /// `build` runs when the request goes out, as a queue may have been renamed until then.
    pub async fn request(&self, build: impl Fn() -> Method<'static>) -> Result<Reply> {
        let sample = build();
        let exchange = async {
            let _turn = self.requesters.lock().await;
            loop {
                self.until(|channel, link| channel.try_request(build(), link)).await?;
                let waiting = Requester(self);
                let reply = self.wait(|channel, _| channel.take_reply()).await;
                std::mem::forget(waiting);
                match reply {
                    Err(error) if is_repeatable(&sample) && is_outage(&error) => {}
                    reply => return reply,
                }
            }
        };
        self.in_time(sample.info().name, exchange).await
    }

    pub async fn send(&self, method: Method<'static>) -> Result<()> {
        let sending = async {
            let _turn = self.writers.lock().await;
            self.until(|channel, link| channel.try_send(&method, link)).await
        };
        self.in_time(method.info().name, sending).await
    }

    /// Returns the number of the receipt, in confirm mode.
    #[inline]
    pub async fn publish(&self, mut envelope: Envelope<'_>) -> Result<u64> {
        match self.with(|channel, link| channel.try_publish(&mut envelope, link)) {
            Ok(Attempt::Accepted(receipt)) => Ok(receipt),
            // Boxed, so that the future of the usual case stays small.
            first => Box::pin(self.publish_later(envelope, first)).await,
        }
    }

    async fn publish_later(
        &self,
        mut envelope: Envelope<'_>,
        mut attempt: Result<Attempt>,
    ) -> Result<u64> {
        if !matches!(attempt, Ok(Attempt::Wait)) {
            tokio::task::yield_now().await;
            attempt = attempt
                .and_then(|_| self.with(|channel, link| channel.try_publish(&mut envelope, link)));
        }
        if let Attempt::Accepted(receipt) = attempt? {
            return Ok(receipt);
        }
        let waiting = async {
            let _turn = self.writers.lock().await;
            let accepted = self.wait(|channel, link| {
                loop {
                    match channel.try_publish(&mut envelope, link) {
                        Ok(Attempt::Accepted(receipt)) => return Some(Ok(receipt)),
                        Ok(Attempt::Yield) => {}
                        Ok(Attempt::Wait) => return None,
                        Err(error) => return Some(Err(error)),
                    }
                }
            });
            accepted.await
        };
        self.in_time("waiting for room to publish", waiting).await
    }

    pub async fn close(&self) -> Result<()> {
        self.update(Channel::close);
        let closed = self
            .wait(|channel, _| channel.ended().map(|_| channel.take_doubt().map_or(Ok(()), Err)));
        self.shared.within(self.shared.close_timeout, "closing the channel", closed).await
    }
}

/// Asking again changes nothing, so these can wait out a link that died under them.
fn is_repeatable(request: &Method<'_>) -> bool {
    use Method::{
        ExchangeBind, ExchangeDeclare, ExchangeUnbind, QueueBind, QueueDeclare, QueueUnbind,
    };
    matches!(
        request,
        ExchangeDeclare(_)
            | ExchangeBind(_)
            | ExchangeUnbind(_)
            | QueueDeclare(_)
            | QueueBind(_)
            | QueueUnbind(_)
    )
}

fn is_outage(error: &crate::error::Error) -> bool {
    matches!(error.kind(), ErrorKind::ConnectionLost | ErrorKind::ConnectionClosed)
        && error.method().is_none()
}

/// Tells the engine if a caller leaves before its reply comes.
struct Requester<'a>(&'a Lease);

impl Drop for Requester<'_> {
    fn drop(&mut self) {
        self.0.with(Channel::disown_request);
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.shared.lock().abandon_channel(self.key);
    }
}

impl fmt::Debug for Lease {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{}", self.key)
    }
}
