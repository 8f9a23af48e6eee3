//! What a connection tells about itself.

use std::fmt;
use std::time::Duration;

use amqp_protocol::FieldTable;
use bytes::Bytes;

use crate::config::Host;
use crate::error::Error;

/// Something that happened to a connection. `Display` gives one line for a log.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum ConnectionEvent {
    /// The broker has stopped reading, for lack of memory or disk. Publishing waits.
    #[non_exhaustive]
    Blocked {
        /// The broker's words.
        reason: String,
    },
    /// The broker reads again.
    Unblocked,
    /// The link to the broker is gone.
    #[non_exhaustive]
    Lost {
        /// Why.
        cause: Error,
    },
    /// An attempt to reconnect is about to be made.
    #[non_exhaustive]
    Retrying {
        /// Which attempt of this outage it is, from 1.
        attempt: u32,
        /// Why the previous attempt, or the link, failed.
        cause: Error,
    },
    /// The connection is back, with all that was not reported as
    /// [`NotRestored`](Self::NotRestored).
    Recovered,
    /// One item could not be restored. The others are not affected.
    #[non_exhaustive]
    NotRestored {
        /// The item.
        item: TopologyItem,
        /// Why.
        cause: Error,
        /// Whether it will be tried again on this link.
        retrying: bool,
    },
    /// A channel was closed, and is about to reopen because it or one of its consumers opted to.
    #[non_exhaustive]
    ChannelReopening {
        /// Why it was closed.
        cause: Error,
    },
    /// The broker cancelled a consumer that opted to [resubscribe](crate::Consume::resubscribe).
    #[non_exhaustive]
    Resubscribing {
        /// The consumer's tag.
        tag: String,
        /// Why it was cancelled.
        cause: Error,
    },
    /// There will be no further attempt, and every handle now fails.
    #[non_exhaustive]
    GaveUp {
        /// The last failure.
        cause: Error,
    },
    /// Events were dropped, because 1,024 were waiting to be read. The oldest go first.
    #[non_exhaustive]
    Missed {
        /// How many.
        count: u64,
    },
}

impl fmt::Display for ConnectionEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Blocked { reason } => write!(f, "connection blocked: {reason}"),
            Self::Unblocked => f.write_str("connection unblocked"),
            Self::Lost { cause } => write!(f, "connection lost: {cause}"),
            Self::Retrying { attempt, cause } => {
                write!(f, "reconnecting, attempt {attempt}, after: {cause}")
            }
            Self::Recovered => f.write_str("connection recovered"),
            Self::NotRestored { item, cause, retrying } => {
                write!(f, "{item:?} not restored{}: {cause}", if *retrying { " yet" } else { "" })
            }
            Self::ChannelReopening { cause } => write!(f, "reopening a channel: {cause}"),
            Self::Resubscribing { cause, .. } => write!(f, "resubscribing: {cause}"),
            Self::GaveUp { cause } => write!(f, "gave up on the connection: {cause}"),
            Self::Missed { count } => write!(f, "{count} connection events missed"),
        }
    }
}

/// Something that recovery restores.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TopologyItem {
    /// The exchange with this name.
    Exchange(String),
    /// The queue with this name.
    Queue(String),
    /// A binding of a queue.
    QueueBinding {
        /// The queue.
        queue: String,
        /// The exchange that it is bound to.
        exchange: String,
        /// The key or pattern.
        key: String,
    },
    /// A binding between exchanges.
    ExchangeBinding {
        /// The exchange that receives.
        destination: String,
        /// The exchange that it is bound to.
        source: String,
        /// The key or pattern.
        key: String,
    },
    /// The consumer with this tag.
    Consumer(String),
}

/// A connection's state at one moment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Status {
    /// All is well.
    Connected,
    /// Connected, but the broker accepts nothing for now.
    #[non_exhaustive]
    Blocked {
        /// The broker's words.
        reason: String,
    },
    /// The link was lost, and is being restored.
    #[non_exhaustive]
    Recovering {
        /// The current attempt, from 1.
        attempt: u32,
        /// The last failure.
        cause: Error,
    },
    /// The connection has ended for good.
    #[non_exhaustive]
    Closed {
        /// Why.
        cause: Error,
    },
}

/// The broker of the latest handshake, and what was agreed with it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ServerInfo {
    /// The host that answered.
    pub host: Host,
    /// What it says of itself: `product`, `version`, `capabilities` and so on.
    pub properties: FieldTable<'static>,
    /// The most channels that may be open.
    pub channel_max: u16,
    /// The largest frame, in bytes.
    pub frame_max: u32,
    /// The heartbeat interval, or `None` if heartbeats are off.
    pub heartbeat: Option<Duration>,
    /// What the TLS handshake settled, or `None` without TLS.
    pub tls: Option<TlsInfo>,
}

/// The outcome of a TLS handshake.
#[derive(Clone)]
#[non_exhaustive]
pub struct TlsInfo {
    /// The version of the protocol.
    pub version: TlsVersion,
    /// The broker's certificate, and then the chain that it sent, each as DER.
    pub certificates: Vec<Bytes>,
}

/// A version of TLS. No older one is spoken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum TlsVersion {
    /// TLS 1.2.
    V1_2,
    /// TLS 1.3.
    V1_3,
}

impl fmt::Debug for TlsInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TlsInfo").field("version", &self.version).finish_non_exhaustive()
    }
}
