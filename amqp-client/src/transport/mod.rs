//! From a list of hosts to a socket that has finished its handshake.

pub(crate) mod frame_log;
mod handshake;
mod stagger;
mod tcp;
mod throttle;
#[cfg(feature = "tls")]
mod tls;

use std::time::Duration;

use tokio::time::timeout;

use crate::config::{Config, Host, HostOrder, Stream};
use crate::engine::{ServerInfo, check_table};
use crate::error::{Error, ErrorKind, Result};
use throttle::Throttled;

pub(crate) struct Session {
    pub stream: Stream,
    /// What the broker sent behind open-ok.
    pub unread: Vec<u8>,
    pub info: ServerInfo,
    pub credentials_lifetime: Option<Duration>,
}

/// Tries every host once. `lost` is the one that failed last.
pub(crate) async fn connect(config: &Config, lost: Option<&Host>) -> Result<Session> {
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
            let after_lost =
                hosts.iter().position(|host| Some(host) == lost).map_or(0, |at| at + 1);
            hosts.rotate_left(after_lost);
        }
    }
    let attempts = hosts.iter().map(|host| connect_to(config, host));
    stagger::first_success(attempts.collect()).await.map_err(|errors| {
        // A broker's refusal says more than a host that could not be reached.
        let telling =
            errors.iter().find(|error| error.kind() != ErrorKind::Connect).or(errors.first());
        match telling {
            None => Error::config("the list of hosts is empty"),
            Some(error) if errors.len() == 1 => error.clone(),
            Some(error) => {
                error.causing(error.kind(), format!("all {} hosts failed", errors.len()))
            }
        }
    })
}

async fn connect_to(config: &Config, host: &Host) -> Result<Session> {
    let mut step = "getting credentials for";
    let attempt = async {
        let credentials = config.credentials.get().await?;
        step = "connecting to";
        let stream = match &config.connector {
            Some(connector) => connector.connect(host).await,
            None => tcp::connect(host, &config.socket).await,
        };
        let stream = stream
            .map_err(|e| Error::io(ErrorKind::Connect, format!("cannot connect to {host}"), &e))?;
        #[cfg(feature = "tls")]
        let (stream, tls) = match &config.tls {
            Some(settings) => {
                step = "in the TLS handshake with";
                tls::secure(stream, host, settings).await?
            }
            None => (stream, None),
        };
        #[cfg(not(feature = "tls"))]
        let tls = None;
        step = "in the AMQP handshake with";
        let session = handshake::run(stream, host, config, &credentials).await;
        let mut session = session.map_err(|e| e.causing(e.kind(), host))?;
        session.info.tls = tls;
        if config.max_send_rate > 0 {
            session.stream = Box::pin(Throttled::new(session.stream, config.max_send_rate));
        }
        Ok(session)
    };
    let limit = config.connect_timeout;
    let outcome = timeout(limit, attempt).await;
    outcome.unwrap_or_else(|_| {
        Err(Error::new(ErrorKind::Timeout, format!("timed out after {limit:?} {step} {host}")))
    })
}
