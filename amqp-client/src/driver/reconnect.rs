//! Trying the hosts again and again, with backoff.

use std::time::Duration;

use amqp_protocol::ReplyCode;
use tokio::time::{Instant, sleep_until};

use super::Shared;
use crate::config::{Config, Retry};
use crate::engine::dialect::is_connection_limit;
use crate::error::{Error, ErrorKind, Result};
use crate::transport::{self, Lost, Session};

/// While logins are refused the wait grows by up to this much, to spare the broker's log and
/// any lockout policy.
const LONGEST_WAIT_AFTER_REFUSAL: Duration = Duration::from_secs(5);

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
                let log =
                    |n, cause: &Error| tracing::warn!("connecting, attempt {n}, after: {cause}");
                self.persist(None, 0, cause, log).await
            }
            outcome => outcome,
        }
    }

    pub async fn again(&mut self, shared: &Shared, lost: &Lost, cause: Error) -> Result<Session> {
        let attempts = shared.lock().link.attempts();
        let report = |attempt, cause: &Error| shared.lock().link.retrying(attempt, cause);
        self.persist(Some(lost), attempts, cause, report).await
    }

    async fn persist(
        &mut self,
        lost: Option<&Lost>,
        mut attempts: u32,
        mut cause: Error,
        report: impl Fn(u32, &Error),
    ) -> Result<Session> {
        let (policy, mut refused_since) = (&self.config.recovery, None);
        self.retry.relapse(policy, Instant::now());
        while policy.max_attempts.is_none_or(|most| attempts < most) {
            attempts = attempts.saturating_add(1);
            report(attempts, &cause);
            sleep_until(self.retry.due).await;
            match transport::connect(&self.config, lost).await {
                Ok(session) => return Ok(session),
                Err(error) => cause = error,
            }
            let now = Instant::now();
            let codes = [Some(ReplyCode::ACCESS_REFUSED), Some(ReplyCode::NOT_ALLOWED)];
            let is_refused = codes.contains(&cause.code()) && !is_connection_limit(&cause);
            refused_since = refused_since.or(Some(now)).filter(|_| is_refused);
            let refused_for = refused_since.map(|since| now - since);
            if refused_for.is_some_and(|time| time >= policy.login_timeout) {
                break;
            }
            self.retry.fail(policy, now);
            self.retry.due += refused_for.unwrap_or_default().min(LONGEST_WAIT_AFTER_REFUSAL);
        }
        Err(cause.causing(cause.kind(), format!("gave up after {attempts} attempts")))
    }
}
