//! The broker requeues in its own time. Without waiting for that, a quorum queue can mix up or lose
//! a burst of releases, and the next command would count too few messages.

use std::time::Duration;

use amqp_client::Channel;
use tokio::time::{Instant, sleep};

use crate::failure::Result;
use crate::terminal;

const TIME_TO_REQUEUE: Duration = Duration::from_secs(3);

pub struct Watch<'a> {
    channel: Channel,
    queue: &'a str,
    /// It is `None` where waiting is useless, as when a consumer takes what comes back.
    pub count: Option<u32>,
}

impl<'a> Watch<'a> {
    pub async fn new(channel: Channel, queue: &'a str) -> Result<Self> {
        let count = Some(channel.inspect_queue(queue).await?.message_count());
        Ok(Self { channel, queue, count })
    }

    pub async fn await_growth(&mut self, by: u32) -> Result {
        let (Some(before), start) = (self.count.take(), Instant::now()) else { return Ok(()) };
        while start.elapsed() < TIME_TO_REQUEUE {
            let queue = self.channel.inspect_queue(self.queue).await?;
            self.count =
                Some(queue.message_count()).filter(|&count| count >= before.saturating_add(by));
            if self.count.is_some() {
                return Ok(());
            }
            sleep(Duration::from_millis(2)).await;
        }
        terminal::note(
            "the messages went back but are not ready: the queue delays retries, or a consumer has them",
        );
        Ok(())
    }
}
