use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;

use super::{Channel, mode};
use crate::driver::{Shared, SharedChannel};
use crate::engine::{ChannelOptions, Mode};
use crate::error::Result;

/// A channel about to be opened. Set any options, then await it.
///
/// Cancel-safe: a channel that opens after the future is dropped is closed again.
#[must_use = "the channel opens only when this is awaited"]
pub struct OpenChannel<M> {
    shared: Arc<Shared>,
    options: ChannelOptions,
    mode: PhantomData<fn() -> M>,
}

impl<M> OpenChannel<M> {
    pub(super) fn new(shared: Arc<Shared>, mode: Mode) -> Self {
        let options = ChannelOptions { mode, max_unconfirmed: 10_000, ..Default::default() };
        Self { shared, options, mode: PhantomData }
    }

    /// Opens the channel again, with backoff, whenever the broker closes it. The calls that were
    /// pending still fail with the broker's reason. Without this, all later calls do too.
    pub fn reopen(mut self) -> Self {
        self.options.reopen = true;
        self
    }
}

impl OpenChannel<mode::Confirms> {
    /// Sets how many publishes may await their confirm before `publish` waits. The default is
    /// 10,000.
    pub fn max_unconfirmed(mut self, publishes: usize) -> Self {
        self.options.max_unconfirmed = publishes.max(1);
        self
    }

    /// Sends unconfirmed messages again after a reconnect, in order, instead of failing them as
    /// outcome-unknown. Delivery is then at-least-once: a message can arrive twice.
    ///
    /// Nothing is resent when the broker closed the channel or connection over a publish. A close
    /// need not say that a publish caused it, so each is resent at most five times. Its receipt
    /// then says [`OutcomeUnknown`](crate::ErrorKind::OutcomeUnknown).
    pub fn resend_unconfirmed(mut self) -> Self {
        self.options.resend = true;
        self
    }
}

impl<M: 'static> IntoFuture for OpenChannel<M> {
    type Output = Result<Channel<M>>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            SharedChannel::open(self.shared, self.options).await.map(Arc::new).map(Channel::new)
        })
    }
}

impl<M> fmt::Debug for OpenChannel<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("OpenChannel").field(&self.options).finish()
    }
}
