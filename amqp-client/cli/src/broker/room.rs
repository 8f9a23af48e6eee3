//! Guards against a destination that drops messages or parts of them. It confirms them all the same.

use std::time::Duration;

use amqp_client::operations::{QueueFacts, QueueType, Unknown};
use amqp_client::{Channel, Connection};
use amqp_management::Management;
use tokio::time::{Instant, sleep};

use crate::failure::{Failure, Result};
use crate::terminal;

/// RabbitMQ updates a stream's count every five seconds.
const LAG_OF_A_STREAM: Duration = Duration::from_secs(11);

pub struct Room {
    channel: Channel,
    queue: String,
    /// What the queue held at the start, unless a consumer makes its count meaningless.
    baseline: Option<u64>,
    may_be_stream: bool,
}

impl Room {
    /// Fails for a stream, or a queue with a limit that this many more messages could pass.
    pub async fn check(
        connection: &Connection,
        queue: &str,
        coming: u64,
        management: Option<Management>,
    ) -> Result<Self> {
        let channel = connection.channel().await?;
        let now = channel.inspect_queue(queue).await?;
        let waiting = u64::from(now.message_count());
        let facts = super::facts(connection, queue, management).await?;
        let cause = match facts.unknown_because {
            _ if coming == 0 => None,
            _ if facts.queue_type == Some(QueueType::Stream) => {
                Some("is a stream, which drops some headers and properties".into())
            }
            Some(why @ Unknown::Unreadable) => Some(format!(
                "may have a length limit at which it drops messages ({why}, or --management)"
            )),
            _ => dropping_limit(&facts, waiting + coming)
                .map(|limit| format!("drops its oldest messages at its {limit}")),
        };
        if let Some(cause) = cause {
            return Err(Failure::refused(format_args!("{queue:?} {cause}"))
                .then("--force sends them anyway"));
        }
        let baseline = Some(waiting).filter(|_| now.consumer_count() == 0);
        Ok(Self {
            channel,
            queue: queue.to_owned(),
            baseline,
            may_be_stream: facts.queue_type.is_none(),
        })
    }

    /// Notices the limits that cannot be seen beforehand, such as a policy's.
    pub async fn check_it_kept(&mut self, confirmed: u64) -> Result {
        let (missing, start) = (self.missing(confirmed).await?, Instant::now());
        if missing == 0 {
            return Ok(());
        }
        while self.may_be_stream && start.elapsed() < LAG_OF_A_STREAM {
            sleep(LAG_OF_A_STREAM / 50).await;
            if self.missing(confirmed).await? == 0 {
                self.baseline = None;
                return Ok(());
            }
        }
        Err(Failure::refused(format_args!(
            "{:?} has no consumer and lacks {}: a length limit may be dropping them, unless \
            they have expired or been fetched",
            self.queue,
            terminal::messages(missing)
        ))
        .then("--force goes on anyway"))
    }

    async fn missing(&mut self, confirmed: u64) -> Result<u64> {
        if self.baseline.is_none() {
            return Ok(0);
        }
        let now = self.channel.inspect_queue(&self.queue).await?;
        self.baseline.take_if(|_| now.consumer_count() > 0);
        let expected = self.baseline.map_or(0, |baseline| baseline + confirmed);
        Ok(expected.saturating_sub(now.message_count().into()))
    }
}

/// The setting under which the queue could drop its oldest messages if it held this many.
fn dropping_limit(facts: &QueueFacts, messages: u64) -> Option<String> {
    let limit = |name| facts.setting(name)?.as_i64().map(i64::unsigned_abs);
    let name = match limit("max-length") {
        Some(most) if messages > most => "max-length",
        _ => limit("max-length-bytes").map(|_| "max-length-bytes")?,
    };
    let is_policy = facts.policy.as_ref().is_some_and(|policy| policy.get(name).is_some());
    let source = if is_policy { "policy's " } else { "x-" };
    facts.drops_oldest_when_full().then(|| format!("{source}{name}"))
}
