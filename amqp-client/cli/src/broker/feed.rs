//! A consumer's deliveries, in batches, until a count or a quiet time is reached.

use std::time::Duration;

use amqp_client::{Channel, Consumer, Delivery};
use amqp_protocol::channel::Flow;
use clap::Args;
use futures_util::FutureExt;
use tokio::time::{Instant, timeout_at};

use crate::failure::{Exit, Failure, Result};
use crate::{options, stop};

const MAX_BATCH_BYTES: usize = 1 << 20;

#[derive(Args, Clone, Copy)]
pub struct Until {
    /// Stop after this many messages. One that comes again after a reconnect counts again
    #[arg(short = 'n', long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub count: Option<u64>,
    /// Stop when no message has come for this long
    #[arg(long, value_name = "TIME", value_parser = options::duration)]
    pub idle: Option<Duration>,
}

pub struct Feed {
    channel: Channel,
    pub consumer: Consumer,
    until: Until,
    counted: u64,
    quiet_since: Instant,
    /// An error that came behind deliveries, which are handed out first.
    failure: Option<amqp_client::Error>,
}

impl Feed {
    pub fn new(channel: Channel, consumer: Consumer, until: Until) -> Self {
        Self { channel, consumer, until, counted: 0, quiet_since: Instant::now(), failure: None }
    }

    /// Says that this many more messages have been dealt with.
    pub fn count(&mut self, messages: usize) {
        if messages > 0 {
            (self.counted, self.quiet_since) = (self.counted + messages as u64, Instant::now());
        }
    }

    /// All that has arrived, up to `most`. Ctrl-C is a normal end. Cancel-safe.
    pub async fn next_batch(&mut self, most: u64) -> Result<Option<Vec<Delivery>>> {
        let most = self.until.count.map_or(most, |count| most.min(count - self.counted));
        if let Some(error) = self.failure.take() {
            return Err(error.into());
        }
        let Some(first) = self.next(most).await? else { return Ok(None) };
        let (mut bytes, mut batch) = (first.body().len(), vec![first]);
        while (batch.len() as u64) < most && bytes < MAX_BATCH_BYTES && self.failure.is_none() {
            match self.consumer.next().now_or_never().flatten() {
                Some(Ok(delivery)) => {
                    bytes += delivery.body().len();
                    batch.push(delivery);
                }
                Some(Err(error)) => self.failure = Some(error),
                None => break,
            }
        }
        Ok(Some(batch))
    }

    async fn next(&mut self, most: u64) -> Result<Option<Delivery>> {
        if most == 0 {
            return Ok(None);
        }
        let next = stop::interruptible(self.consumer.next());
        let next = match self.until.idle {
            Some(idle) => timeout_at(self.quiet_since + idle, next).await,
            None => Ok(next.await),
        };
        match next {
            Ok(Ok(delivery)) => Ok(delivery.transpose()?),
            Err(_) if !self.consumer.is_active() => {
                Err(Failure::new(Exit::Outage, "no message came, but the broker is out of reach"))
            }
            Err(_) => {
                // A large message may be on its way. This reply comes behind it.
                self.channel.call(Flow { active: true, ..Default::default() }).await?;
                let next = tokio::task::unconstrained(self.consumer.next()).now_or_never();
                Ok(next.flatten().transpose()?)
            }
            Ok(Err(_interrupted)) => Ok(None),
        }
    }
}
