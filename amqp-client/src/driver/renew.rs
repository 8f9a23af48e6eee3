//! Hands the broker a new secret before the old one expires.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::Shared;
use crate::config::Config;
use crate::error::{Error, ErrorKind};

const SHORTEST_WAIT: Duration = Duration::from_millis(100);
const AFTER_FAILURE: Duration = Duration::from_secs(1);

/// The provider is the user's code, so it gets a task of its own, which ends with the result's
/// drop.
pub(super) fn start(
    shared: &Arc<Shared>,
    config: &Config,
    lifetime: Option<Duration>,
) -> JoinSet<()> {
    let mut task = JoinSet::new();
    let Some(lifetime) = lifetime else { return task };
    let (shared, source, limit) =
        (shared.clone(), config.credentials.clone(), config.connect_timeout);
    task.spawn(async move {
        let mut wait = lifetime * 2 / 3;
        loop {
            sleep(wait.max(SHORTEST_WAIT)).await;
            let late = |_| Err(Error::new(ErrorKind::Timeout, "the credential provider timed out"));
            let credentials = timeout(limit, source.get()).await.unwrap_or_else(late);
            match credentials
                .and_then(|new| shared.lock().update_secret(new.password()).map(|()| new.lifetime))
            {
                Ok(None) => return,
                Ok(Some(lifetime)) => wait = lifetime * 2 / 3,
                Err(error) => {
                    tracing::warn!(%error, "could not renew the credentials");
                    wait = AFTER_FAILURE;
                }
            }
        }
    });
    task
}
