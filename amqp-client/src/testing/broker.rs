use std::future::ready;
use std::{fmt, io};

use tokio::io::{AsyncRead, AsyncWrite};

use super::model::Handle;
use super::session;
use crate::{Config, Connection, FieldTable, Result};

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

    /// Sets the one policy, in place of any earlier, for the present and future queues whose names
    /// `applies_to` accepts. That function must not call the broker.
    ///
    /// The keys are RabbitMQ's: `delivery-limit`, `message-ttl`, `expires`, `max-length`,
    /// `max-length-bytes`, `overflow`, `dead-letter-exchange` and `dead-letter-routing-key`. With
    /// another key or a bad value the policy has no effect, and declaring a queue under it fails
    /// with the reason.
    pub fn set_policy(
        &self,
        applies_to: impl Fn(&str) -> bool + Send + Sync + 'static,
        definition: FieldTable<'_>,
    ) {
        self.0.change(|model| model.set_policy(Box::new(applies_to), &definition));
    }

    /// Limits the channels that each user may have open over all its connections, as RabbitMQ's
    /// `max-channels` does. Opening one more closes that connection with 530.
    pub fn limit_channels(&self, channels: u32) {
        self.0.change(|model| model.max_channels = channels);
    }
}

impl fmt::Debug for TestBroker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TestBroker").field("queues", &self.queue_names()).finish()
    }
}
