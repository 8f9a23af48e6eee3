//! Connecting to one host, by whichever of its addresses first finishes the handshake.

use std::io;
use std::net::SocketAddr;

use tokio::time::{Instant, timeout_at};

use super::throttle::Throttled;
use super::{Session, handshake, most_telling, stagger, tcp};
use crate::config::{Config, Credentials, Host, Stream};
use crate::error::{Error, ErrorKind, Result};

struct Attempt<'a> {
    config: &'a Config,
    host: &'a Host,
    deadline: Instant,
}

/// The addresses in `failed` go last, in that order.
pub(super) async fn connect(
    config: &Config,
    host: &Host,
    failed: &[SocketAddr],
) -> Result<Session> {
    let attempt = Attempt { config, host, deadline: Instant::now() + config.connect_timeout };
    let credentials = attempt.step("getting credentials for", config.credentials.get()).await?;
    if let Some(connector) = &config.connector {
        let stream = attempt.reach(connector.connect(host)).await?;
        return attempt.shake_hands(stream, &credentials).await;
    }
    let addresses = attempt.reach(tcp::resolve(host, &config.socket)).await?;
    attempt.try_each(addresses, failed, &credentials).await
}

impl Attempt<'_> {
    async fn try_each(
        &self,
        mut addresses: Vec<SocketAddr>,
        failed: &[SocketAddr],
        credentials: &Credentials,
    ) -> Result<Session> {
        addresses.sort_by_key(|address| failed.iter().position(|other| other == address));
        let all = &addresses;
        let attempts = all.iter().enumerate().map(|(index, address)| async move {
            let stream = self.reach(tcp::connect(*address, &self.config.socket)).await?;
            let session = self.shake_hands(stream, credentials).await?;
            Ok(Session { tried: all[..=index].to_vec(), ..session })
        });
        let share = (self.deadline - Instant::now()).div_f64(all.len().max(1) as f64);
        stagger::first_success(attempts.collect(), share).await.map_err(|errors| {
            let none = io::Error::other("it has no address of the local address's family");
            most_telling(&errors, "addresses").unwrap_or_else(|| self.unreachable(&none))
        })
    }

    async fn shake_hands(&self, stream: Stream, credentials: &Credentials) -> Result<Session> {
        let Self { config, host, .. } = *self;
        #[cfg(feature = "tls")]
        let (stream, tls) = match &config.tls {
            Some(settings) => {
                let securing = super::tls::secure(stream, host, settings);
                self.step("in the TLS handshake with", securing).await?
            }
            None => (stream, None),
        };
        #[cfg(not(feature = "tls"))]
        let tls = None;
        let running = async {
            let session = handshake::run(stream, host, config, credentials).await;
            session.map_err(|e| e.causing(e.kind(), host))
        };
        let mut session = self.step("in the AMQP handshake with", running).await?;
        session.info.tls = tls;
        if config.max_send_rate > 0 {
            session.stream = Box::pin(Throttled::new(session.stream, config.max_send_rate));
        }
        Ok(session)
    }

    async fn reach<T>(&self, work: impl Future<Output = io::Result<T>>) -> Result<T> {
        self.step("connecting to", async { work.await.map_err(|e| self.unreachable(&e)) }).await
    }

    fn unreachable(&self, error: &io::Error) -> Error {
        Error::io(ErrorKind::Connect, format!("cannot connect to {}", self.host), error)
    }

    async fn step<T>(&self, what: &str, work: impl Future<Output = Result<T>>) -> Result<T> {
        timeout_at(self.deadline, work).await.unwrap_or_else(|_| {
            let (limit, host) = (self.config.connect_timeout, self.host);
            Err(Error::new(ErrorKind::Timeout, format!("timed out after {limit:?} {what} {host}")))
        })
    }
}

#[cfg(all(test, feature = "testing"))]
mod tests {
    use std::time::Duration;

    use tokio::net::TcpListener;

    use super::*;
    use crate::testing::TestBroker;

    async fn working_address() -> SocketAddr {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(async move {
            while let Ok((mut client, _)) = listener.accept().await {
                let mut broker = TestBroker::new().open_stream().unwrap();
                tokio::spawn(async move {
                    tokio::io::copy_bidirectional(&mut client, &mut broker).await
                });
            }
        });
        address
    }

    #[tokio::test]
    async fn silent_addresses_leave_time_for_the_others_and_then_go_last() {
        // The system accepts for it, and nobody ever answers.
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let silent = listener.local_addr().unwrap();
        let (second, third) = (working_address().await, working_address().await);
        let (config, host, login) = (Config::new(), Host::default(), Credentials::new("u", "p"));
        let tried = async |addresses: Vec<_>, failed: &[_]| {
            let deadline = Instant::now() + Duration::from_secs(4);
            let attempt = Attempt { config: &config, host: &host, deadline };
            attempt.try_each(addresses, failed, &login).await.unwrap().tried
        };
        let first = tried(vec![silent, second, third], &[]).await;
        assert_eq!(first[..2], [silent, second]);
        assert_eq!(tried(vec![silent, second, third], &first[..2]).await[0], third);
        // Half a second for each of these would be more than there is.
        tried([vec![silent; 9], vec![second; 9]].concat(), &[]).await;
    }
}
