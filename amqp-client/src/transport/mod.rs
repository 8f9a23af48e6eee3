//! From a list of hosts to a socket that has finished its handshake.

pub(crate) mod frame_log;
mod handshake;
mod host;
mod stagger;
mod tcp;
mod throttle;
#[cfg(feature = "tls")]
mod tls;

use std::net::SocketAddr;
use std::time::Duration;

use crate::config::{Config, Host, HostOrder, Stream};
use crate::engine::{ServerInfo, check_table};
use crate::error::{Error, ErrorKind, Result};

pub(crate) struct Session {
    pub stream: Stream,
    /// What the broker sent behind open-ok.
    pub unread: Vec<u8>,
    pub info: ServerInfo,
    pub credentials_lifetime: Option<Duration>,
    /// The host's addresses that were tried, ending with the one that answered.
    pub tried: Vec<SocketAddr>,
}

/// Where a link that was lost had led.
pub(crate) struct Lost {
    pub host: Host,
    pub tried: Vec<SocketAddr>,
}

/// Tries every host once.
pub(crate) async fn connect(config: &Config, lost: Option<&Lost>) -> Result<Session> {
    check_table(&config.client_properties)
        .map_err(|e| e.causing(ErrorKind::Config, "a client property"))?;
    if (1..4096).contains(&config.frame_max) {
        return Err(Error::config("frame_max must be at least 4096, or 0 for the broker's offer"));
    }
    let mut hosts = config.endpoints();
    match config.recovery.host_order {
        HostOrder::Listed => {}
        HostOrder::Random => fastrand::shuffle(&mut hosts),
        HostOrder::RoundRobin => {
            let after_lost = hosts
                .iter()
                .position(|host| lost.is_some_and(|lost| lost.host == *host))
                .map_or(0, |at| at + 1);
            hosts.rotate_left(after_lost);
        }
    }
    let failed = lost.map_or(&[][..], |lost| &lost.tried);
    let attempts = hosts.iter().map(|host| host::connect(config, host, failed));
    let outcome = stagger::first_success(attempts.collect(), Duration::MAX).await;
    outcome.map_err(|errors| {
        most_telling(&errors, "hosts")
            .unwrap_or_else(|| Error::config("the list of hosts is empty"))
    })
}

/// A broker's refusal says more than one that could not be reached.
fn most_telling(errors: &[Error], what: &str) -> Option<Error> {
    let error = errors.iter().find(|error| error.kind() != ErrorKind::Connect).or(errors.first())?;
    Some(match errors.len() {
        1 => error.clone(),
        count => error.causing(error.kind(), format!("all {count} {what} failed")),
    })
}
