//! Trying the hosts again and again, with backoff.

use amqp_protocol::ReplyCode;
use tokio::time::{Instant, sleep_until};

use super::Shared;
use crate::config::{Config, Host, Retry};
use crate::engine::dialect::is_connection_limit;
use crate::error::{Error, ErrorKind, Result};
use crate::transport::{self, Session};

/// A broker that is still loading its users may refuse a good login, but not for long.
const MAX_REFUSALS: u32 = 8;

pub(super) struct Dialer {
    pub config: Config,
    /// Kept between outages, so that a link that dies as soon as it is up backs off too.
    retry: Retry,
}

impl Dialer {
    pub fn new(config: Config) -> Self {
        Self { config, retry: Retry::new(Instant::now()) }
    }

    pub async fn first(&mut self) -> Result<Session> {
        match transport::connect(&self.config, None).await {
            Err(cause)
                if self.config.recovery.first_connect && cause.kind() != ErrorKind::Config =>
            {
                let log = |attempt, cause: &Error| {
                    tracing::warn!("connecting, attempt {attempt}, after: {cause}")
                };
                self.persist(None, cause, log).await
            }
            outcome => outcome,
        }
    }

    pub async fn again(&mut self, shared: &Shared, lost: &Host, cause: Error) -> Result<Session> {
        self.persist(Some(lost), cause, |attempt, cause| shared.lock().retrying(attempt, cause))
            .await
    }

    async fn persist(
        &mut self,
        lost: Option<&Host>,
        mut cause: Error,
        report: impl Fn(u32, &Error),
    ) -> Result<Session> {
        let policy = &self.config.recovery;
        let (mut attempts, mut refusals) = (0, 0);
        self.retry.relapse(policy, Instant::now());
        while policy.max_attempts.is_none_or(|most| attempts < most) && refusals < MAX_REFUSALS {
            attempts = attempts.saturating_add(1);
            report(attempts, &cause);
            sleep_until(self.retry.due).await;
            match transport::connect(&self.config, lost).await {
                Ok(session) => return Ok(session),
                Err(error) => cause = error,
            }
            let refused =
                matches!(cause.code(), Some(ReplyCode::ACCESS_REFUSED | ReplyCode::NOT_ALLOWED));
            refusals = if refused && !is_connection_limit(&cause) { refusals + 1 } else { 0 };
            self.retry.fail(policy, Instant::now());
        }
        Err(cause.causing(cause.kind(), format!("gave up after {attempts} attempts")))
    }
}
