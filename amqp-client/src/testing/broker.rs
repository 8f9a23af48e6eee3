use std::future::ready;
use std::{fmt, io};

use tokio::io::{AsyncRead, AsyncWrite};

use super::model::Handle;
use super::session;
use crate::{Config, Connection, Result};

/// A broker inside your test. Each one is separate from all others, and clones share it.
#[derive(Clone, Default)]
pub struct TestBroker(pub(super) Handle);

impl TestBroker {
    /// A broker with the standard exchanges and no queues. It accepts any login.
    pub fn new() -> Self {
        Self::default()
    }

    /// A config that reaches this broker, to adjust or to hand to the code under test.
    pub fn config(&self) -> Config {
        let broker = self.clone();
        Config::new().hosts([("test-broker", 5672)]).connector(move |_| ready(broker.open_stream()))
    }

    /// A raw byte stream to this broker, to put a proxy or another client in front of it. It fails
    /// while the broker is stopped, and outside a tokio runtime.
    pub fn open_stream(&self) -> io::Result<impl AsyncRead + AsyncWrite + Send + Unpin + use<>> {
        let runtime = tokio::runtime::Handle::try_current().map_err(io::Error::other)?;
        let id = self.0.change(|model| model.accept()).ok_or(io::ErrorKind::ConnectionRefused)?;
        let (client, server) = tokio::io::duplex(64 << 10);
        runtime.spawn(session::serve(self.0.clone(), id, server));
        Ok(client)
    }

    /// Connects with [`config`](Self::config).
    ///
    /// Cancel-safe: as [`Connection::connect`].
    pub async fn connect(&self) -> Result<Connection> {
        Connection::connect(self.config()).await
    }

    /// Cuts every connection without a word, as a network fault does.
    pub fn drop_connections(&self) {
        self.0.change(|model| model.drop_connections());
    }

    /// Shuts down: closes every connection with 320, forgets all that is not durable or
    /// persistent, and refuses connections until [`restart`](Self::restart).
    pub fn stop(&self) {
        self.0.change(|model| model.stop());
    }

    /// [Stops](Self::stop), and accepts connections again.
    pub fn restart(&self) {
        self.stop();
        self.0.change(|model| model.stopped = false);
    }

    /// Raises a resource alarm. As on RabbitMQ, a connection is blocked when it next publishes.
    pub fn block(&self) {
        self.0.change(|model| model.alarm = true);
    }

    /// Clears the alarm.
    pub fn unblock(&self) {
        self.0.change(|model| model.alarm = false);
    }

    /// Nacks and drops the next publish made in confirm mode. Call it again for one more.
    pub fn nack_next_publish(&self) {
        self.0.change(|model| model.nacks_owed += 1);
    }
}

impl fmt::Debug for TestBroker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TestBroker").field("queues", &self.queue_names()).finish()
    }
}
