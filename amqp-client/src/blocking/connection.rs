use std::sync::Arc;

use super::thread::Thread;
use super::{Channel, Publisher};
use crate::{Config, Error, OpenChannel, Result, mode};

/// A blocking [`Connection`](crate::Connection). Clones share it, across threads too.
///
/// Call [`close`](Self::close) before the program ends, or your last acks may not be sent.
#[derive(Clone, Debug)]
pub struct Connection {
    inner: crate::Connection,
    thread: Arc<Thread>,
}

impl Connection {
    /// Starts the connection's thread, and connects, given a URL or a [`Config`].
    pub fn connect(to: impl TryInto<Config, Error: Into<Error>>) -> Result<Self> {
        let (thread, inner) = Thread::connect(to.try_into().map_err(Into::into)?)?;
        Ok(Self { inner, thread })
    }

    /// Opens a channel to declare and consume on.
    pub fn channel(&self) -> Result<Channel> {
        self.open(self.inner.channel())
    }

    /// Opens a channel that can also publish, with confirms.
    pub fn publisher(&self) -> Result<Publisher> {
        self.publisher_with(|options| options)
    }

    /// As [`publisher`](Self::publisher), with options such as `|it| it.resend_unconfirmed()`.
    pub fn publisher_with(
        &self,
        options: impl FnOnce(OpenChannel<mode::Confirms>) -> OpenChannel<mode::Confirms>,
    ) -> Result<Publisher> {
        self.open(options(self.inner.publisher()))
    }

    /// See [`Connection::close`](crate::Connection::close).
    pub fn close(&self) -> Result<()> {
        self.thread.wait(|| self.inner.close())
    }

    /// The async connection, for what does not wait: its status, counters and server info.
    pub fn as_async(&self) -> &crate::Connection {
        &self.inner
    }

    fn open<M>(
        &self,
        opening: impl IntoFuture<Output = Result<crate::Channel<M>>>,
    ) -> Result<Channel<M>> {
        Ok(Channel { inner: self.thread.wait(|| opening)?, thread: self.thread.clone() })
    }
}
