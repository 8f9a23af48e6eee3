//! Guards against a destination that drops messages. It confirms them all the same.

use amqp_client::{Channel, Connection};

use super::queue_settings::{QueueSettings, Unknown};
use crate::failure::{Failure, Result};
use crate::terminal;

pub struct Room {
    channel: Channel,
    queue: String,
    /// What the queue held at the start, unless a consumer makes its count meaningless.
    baseline: Option<u64>,
}

impl Room {
    /// Fails if the queue was declared with a limit that this many more messages could pass.
    pub async fn check(connection: &Connection, queue: &str, coming: u64) -> Result<Self> {
        let channel = connection.channel().await?;
        let now = channel.inspect_queue(queue).await?;
        let waiting = u64::from(now.message_count());
        let cause = match QueueSettings::discover(connection, queue).await? {
            _ if coming == 0 => None,
            Ok(settings) => (settings.dropping_limit(waiting + coming))
                .map(|limit| format!("drops its oldest messages at its {limit}")),
            Err(Unknown::Forbidden) => None,
            Err(why) => Some(format!("may have a length limit at which it drops messages ({why})")),
        };
        if let Some(cause) = cause {
            return Err(Failure::refused(format_args!("{queue:?} {cause}"))
                .then("--force sends them anyway"));
        }
        let baseline = Some(waiting).filter(|_| now.consumer_count() == 0);
        Ok(Self { channel, queue: queue.to_owned(), baseline })
    }

    /// Notices the limits that cannot be seen beforehand, such as a policy's.
    pub async fn check_it_kept(&mut self, confirmed: u64) -> Result {
        let Some(baseline) = self.baseline else { return Ok(()) };
        let now = self.channel.inspect_queue(&self.queue).await?;
        self.baseline.take_if(|_| now.consumer_count() > 0);
        match (baseline + confirmed).saturating_sub(now.message_count().into()) {
            missing @ 1.. if self.baseline.is_some() => Err(Failure::refused(format_args!(
                "{:?} has no consumer and lacks {}: a length limit may be dropping them, unless \
                they have expired or been fetched",
                self.queue,
                terminal::messages(missing)
            ))
            .then("--force goes on anyway")),
            _ => Ok(()),
        }
    }
}
