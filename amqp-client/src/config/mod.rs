//! Everything that is settled before connecting.

mod auth;
mod connector;
mod recovery;
#[cfg(feature = "tls")]
mod tls;
mod url;

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use amqp_protocol::{FieldTable, FieldValue};
use tokio::io::{AsyncRead, AsyncWrite};

pub(crate) use auth::CredentialSource;
pub use auth::{Credentials, Mechanism, Sasl};
pub use connector::Host;
pub(crate) use connector::{Connector, Stream};
pub(crate) use recovery::Retry;
pub use recovery::{HostOrder, Recovery};
#[cfg(feature = "tls")]
pub(crate) use tls::Source;
#[cfg(feature = "tls")]
pub use tls::Tls;

use crate::error::BoxError;

pub(crate) type BoxFuture<T> = std::pin::Pin<Box<dyn Future<Output = T> + Send>>;

/// As good as for ever, and safe to add to an `Instant`.
fn bounded(duration: Duration) -> Duration {
    duration.min(Duration::from_secs(10 * 365 * 86_400))
}

/// Where and how to connect. Start [from a URL](Self::from_url), [from the
/// environment](Self::from_env) or from [`new`](Self::new), then chain setters.
///
/// ```
/// use std::time::Duration;
/// use amqp_client::Config;
///
/// let config = Config::from_url("amqp://app:secret@rabbit-1,rabbit-2/orders")?
///     .connection_name("billing")
///     .heartbeat(Duration::from_secs(10));
/// # Ok::<(), amqp_client::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Config {
    /// Names with their ports. With none, the port follows from whether TLS is on.
    pub(crate) hosts: Vec<(String, Option<u16>)>,
    pub(crate) vhost: String,
    pub(crate) credentials: CredentialSource,
    pub(crate) mechanisms: Vec<Mechanism>,
    pub(crate) locale: String,
    pub(crate) client_properties: FieldTable<'static>,
    pub(crate) heartbeat: Option<Duration>,
    pub(crate) channel_max: u16,
    pub(crate) frame_max: u32,
    pub(crate) connect_timeout: Duration,
    pub(crate) request_timeout: Duration,
    pub(crate) close_timeout: Duration,
    pub(crate) write_buffer: usize,
    pub(crate) max_send_rate: u64,
    pub(crate) delivery_buffer: usize,
    pub(crate) max_message_size: u64,
    pub(crate) socket: SocketOptions,
    pub(crate) connector: Option<Connector>,
    pub(crate) recovery: Recovery,
    #[cfg(feature = "tls")]
    pub(crate) tls: Option<Tls>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct SocketOptions {
    pub keepalive: Duration,
    pub keepalive_interval: Option<Duration>,
    pub send_buffer: Option<u32>,
    pub receive_buffer: Option<u32>,
    pub local_address: Option<IpAddr>,
}

impl Default for Config {
    fn default() -> Self {
        Self::new()
    }
}

impl Config {
    /// The defaults: `guest` at `localhost`, in the virtual host `/`.
    pub fn new() -> Self {
        Self {
            hosts: vec![("localhost".to_owned(), None)],
            vhost: "/".to_owned(),
            credentials: CredentialSource::Fixed(Credentials::new("guest", "guest")),
            mechanisms: vec![Mechanism::plain(), Mechanism::amqplain()],
            locale: "en_US".to_owned(),
            client_properties: FieldTable::new(),
            heartbeat: None,
            channel_max: 0,
            frame_max: 131_072,
            connect_timeout: Duration::from_secs(10),
            request_timeout: Duration::from_secs(60),
            close_timeout: Duration::from_secs(10),
            write_buffer: 1 << 20,
            max_send_rate: 0,
            delivery_buffer: 64 << 20,
            max_message_size: 512 << 20,
            socket: SocketOptions { keepalive: Duration::from_secs(60), ..Default::default() },
            connector: None,
            recovery: Recovery::new(),
            #[cfg(feature = "tls")]
            tls: None,
        }
    }

    /// Sets the brokers to try, as names or IP addresses with their ports.
    pub fn hosts(mut self, hosts: impl IntoIterator<Item = (impl Into<String>, u16)>) -> Self {
        self.hosts = hosts.into_iter().map(|(name, port)| (name.into(), Some(port))).collect();
        self
    }

    /// Sets the virtual host. Unlike a URL, this can name the empty one.
    pub fn vhost(mut self, vhost: &str) -> Self {
        self.vhost = vhost.to_owned();
        self
    }

    /// The vhost that it connects to.
    pub fn vhost_name(&self) -> &str {
        &self.vhost
    }

    /// The user that it logs in as, unless a provider says that.
    pub fn user_name(&self) -> Option<&str> {
        match &self.credentials {
            CredentialSource::Fixed(credentials) => Some(credentials.user()),
            CredentialSource::Provider(_) => None,
        }
    }

    /// Sets the user and password.
    pub fn credentials(mut self, user: &str, password: &str) -> Self {
        self.credentials = CredentialSource::Fixed(Credentials::new(user, password));
        self
    }

    /// Asks `provider` for credentials at each connect. If they [expire](Credentials::expires_in),
    /// it is asked again after two thirds of their life, and the broker is given the new secret.
    pub fn credential_provider<F>(
        mut self,
        provider: impl Fn() -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Credentials, BoxError>> + Send + 'static,
    {
        self.credentials = CredentialSource::provider(provider);
        self
    }

    /// Sets the SASL mechanisms, best first. The default is PLAIN, then AMQPLAIN.
    pub fn mechanisms(mut self, mechanisms: impl IntoIterator<Item = Mechanism>) -> Self {
        self.mechanisms = mechanisms.into_iter().collect();
        self
    }

    /// Labels the connection in the broker's log and management UI.
    pub fn connection_name(self, name: &str) -> Self {
        self.client_property("connection_name", name)
    }

    /// Adds to what the client tells the broker about itself.
    pub fn client_property<'v>(mut self, name: &str, value: impl Into<FieldValue<'v>>) -> Self {
        self.client_properties.insert(name, value);
        self
    }

    /// Sets the language of the broker's error texts. The default is `en_US`.
    pub fn locale(mut self, locale: &str) -> Self {
        self.locale = locale.to_owned();
        self
    }

    /// Sets the heartbeat interval, rounded up to seconds; zero turns heartbeats off. The default
    /// is the broker's offer. A broker that is silent for two intervals counts as gone.
    pub fn heartbeat(mut self, interval: Duration) -> Self {
        self.heartbeat = Some(interval);
        self
    }

    /// Limits the open channels to fewer than the broker offers. The default, 0, takes its offer.
    pub fn channel_max(mut self, channels: u16) -> Self {
        self.channel_max = channels;
        self
    }

    /// Limits a frame's size in bytes. The default is 131,072; 0 takes the broker's offer.
    pub fn frame_max(mut self, bytes: u32) -> Self {
        self.frame_max = bytes;
        self
    }

    /// Sets one deadline for DNS, TCP, TLS and the handshake with a host. The default is 10 s.
    pub fn connect_timeout(mut self, timeout: Duration) -> Self {
        self.connect_timeout = bounded(timeout);
        self
    }

    /// Sets how long a call waits: for a reply, for room to publish, for a confirm, or for an
    /// outage to end. The default is 60 s.
    pub fn request_timeout(mut self, timeout: Duration) -> Self {
        self.request_timeout = bounded(timeout);
        self
    }

    /// Sets how long closing may take to flush. The default is 10 s.
    pub fn close_timeout(mut self, timeout: Duration) -> Self {
        self.close_timeout = bounded(timeout);
        self
    }

    /// Sets how many bytes may wait to be written before publishing waits. The default is 1 MiB.
    pub fn write_buffer(mut self, bytes: usize) -> Self {
        self.write_buffer = bytes.max(1);
        self
    }

    /// Limits how many bytes a second the connection sends, TLS's own not counted. The default, 0, is
    /// no limit.
    ///
    /// Publishing then waits as on a slow link, so [`request_timeout`](Self::request_timeout) must
    /// cover the largest message. The write buffer shrinks to a tenth of a second's worth.
    pub fn max_send_rate(mut self, bytes_per_second: u64) -> Self {
        self.max_send_rate = bytes_per_second;
        self
    }

    /// Sets how many bytes of deliveries may wait for [no-ack](crate::Consume::no_ack) consumers
    /// before the broker is held back, and as many for those with no prefetch limit before the
    /// connection stops reading. The default is 64 MiB.
    pub fn delivery_buffer(mut self, bytes: usize) -> Self {
        self.delivery_buffer = bytes.max(1);
        self
    }

    /// Limits the size of a body, in both directions. The default is 512 MiB, RabbitMQ's ceiling.
    pub fn max_message_size(mut self, bytes: u64) -> Self {
        self.max_message_size = bytes;
        self
    }

    /// Sets the idle time before TCP keep-alive probes; zero turns them off. The default is 60 s.
    pub fn tcp_keepalive(mut self, idle: Duration) -> Self {
        self.socket.keepalive = idle;
        self
    }

    /// Sets the time between unanswered keep-alive probes. The default is the system's: 75 s on Linux.
    /// It applies on Linux, Android, FreeBSD, Windows and Apple's systems.
    pub fn tcp_keepalive_interval(mut self, interval: Duration) -> Self {
        self.socket.keepalive_interval = Some(interval);
        self
    }

    /// Sets the socket's send buffer (`SO_SNDBUF`).
    pub fn tcp_send_buffer(mut self, bytes: u32) -> Self {
        self.socket.send_buffer = Some(bytes);
        self
    }

    /// Sets the socket's receive buffer (`SO_RCVBUF`).
    pub fn tcp_receive_buffer(mut self, bytes: u32) -> Self {
        self.socket.receive_buffer = Some(bytes);
        self
    }

    /// Connects from this address.
    pub fn local_address(mut self, address: IpAddr) -> Self {
        self.socket.local_address = Some(address);
        self
    }

    /// Opens the byte stream with `connector` instead of TCP: through a proxy, say. TLS, if it is
    /// on, runs over that stream.
    ///
    /// The `tcp_` settings are not applied. `TCP_NODELAY` is set on a bare `TcpStream`; set it
    /// yourself on a socket that you wrap.
    pub fn connector<F, S>(mut self, connector: impl Fn(Host) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = io::Result<S>> + Send + 'static,
        S: AsyncRead + AsyncWrite + Send + 'static,
    {
        self.connector = Some(Connector::new(connector));
        self
    }

    /// Sets how a lost connection is restored. By default it is tried for ever.
    pub fn recovery(mut self, recovery: Recovery) -> Self {
        self.recovery = recovery;
        self
    }

    /// Turns TLS on, in place of any TLS settings from the URL.
    #[cfg(feature = "tls")]
    pub fn tls(mut self, tls: Tls) -> Self {
        self.tls = Some(tls);
        self
    }

    /// Under a rate limit it is small, since acks and requests wait behind what it holds.
    pub(crate) fn write_buffer_in_effect(&self) -> usize {
        match usize::try_from(self.max_send_rate.div_ceil(10)) {
            Ok(bytes @ 1..) => bytes.min(self.write_buffer),
            _ => self.write_buffer,
        }
    }

    pub(crate) fn endpoints(&self) -> Vec<Host> {
        let default_port = if self.uses_tls() { 5671 } else { 5672 };
        self.hosts
            .iter()
            .map(|(name, port)| Host::new(name, port.unwrap_or(default_port)))
            .collect()
    }

    pub(crate) fn uses_tls(&self) -> bool {
        #[cfg(feature = "tls")]
        return self.tls.is_some();
        #[cfg(not(feature = "tls"))]
        false
    }
}
