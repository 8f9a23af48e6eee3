//! Returns held messages to their queue in their order, and closes their channel.
//!
//! | queue | keeps the order if |
//! |---|---|
//! | classic | the channel closes. Releasing many fetched messages takes it quadratic time |
//! | quorum, from RabbitMQ 4.3 | they are released in short runs. A close would count as a failed delivery |
//! | quorum, before | one consumer held them all when the channel closed, or they are released in runs |

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::has_delivery_counts;
use super::held::{Run, Unacked};
use crate::operations::QueueFacts;
use crate::{Channel, Connection, Result};

/// Before RabbitMQ 4.0, a quorum queue shuffles more messages than this if they come back at once.
const LONGEST_ORDERED_RELEASE: u64 = 32;
/// RabbitMQ 4.3 releases each fetched message on its own, and a quorum queue shuffles a burst of those.
const LONGEST_FETCHED_RELEASE: u64 = 16;
const TIME_TO_STORE_ACKS: Duration = Duration::from_millis(250);
const TIME_TO_REQUEUE: Duration = Duration::from_secs(3);

/// What became of the messages that a [reader](super::QueueReader) held at its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PutBack {
    /// There were none.
    Nothing,
    /// They went back.
    Done,
    /// They went back but are not ready: the queue delays retries, or another reader has them.
    NotReady,
}

pub(super) fn longest_run(facts: &QueueFacts, may_consume: bool) -> u64 {
    if !may_consume && !facts.counts_releases() {
        LONGEST_FETCHED_RELEASE
    } else if facts.is_quorum() && facts.rabbitmq < Some((4, 0)) {
        LONGEST_ORDERED_RELEASE
    } else {
        u64::MAX
    }
}

pub(super) fn may_requeue_at_the_back(facts: &QueueFacts) -> bool {
    facts.counts_releases() && facts.may_be_quorum()
}

pub(super) struct Queue<'a> {
    pub connection: &'a Connection,
    pub channel: &'a Channel,
    pub name: &'a str,
    pub facts: &'a QueueFacts,
}

/// The broker requeues in its own time. Without waiting for that, a quorum queue can mix up or lose a
/// burst of releases, and the next reader would count too few.
struct Watch<'a> {
    queue: &'a str,
    /// How many should be ready by now. Once they fail to be, or with a consumer, waiting is useless.
    expected: Option<u64>,
    is_late: bool,
}

impl Queue<'_> {
    pub async fn put_back(&self, unacked: &Unacked, has_consumers: bool) -> Result<PutBack> {
        let mut runs = unacked.take_runs();
        let has_burst = unacked.acked() > LONGEST_FETCHED_RELEASE && self.facts.may_be_quorum();
        let mut ready = 0;
        if has_burst || !runs.is_empty() {
            ready = self.channel.inspect_queue(self.name).await?.message_count().into();
        }
        // A quorum queue loses the end of a burst of acks if the channel closes right behind it. The
        // client's own pause counts from the write, and on a slow link the acks wait behind publishes.
        if has_burst {
            sleep(TIME_TO_STORE_ACKS).await;
        }
        if runs.is_empty() || runs.iter().any(Run::is_stale) {
            return self.channel.close().await.map(|()| PutBack::Nothing);
        }
        let mut watch =
            Watch { queue: self.name, expected: (!has_consumers).then_some(ready), is_late: false };
        let has_one_consumer = runs.iter().all(|run| run.consumer() == runs[0].consumer());
        let mut released = 0;
        if may_requeue_at_the_back(self.facts) && has_one_consumer {
            self.channel.close().await?;
        } else if self.is_classic(&mut runs, &mut released, &mut watch).await? {
            self.channel.close_keeping_order().await?;
        } else {
            for run in &mut runs[released..] {
                run.release()?;
                watch.await_more(self.channel, run.length).await?;
            }
            released = runs.len();
            self.channel.close().await?;
        }
        let with_the_close = runs[released..].iter().map(|run| run.length).sum();
        if with_the_close > 0 {
            let channel = self.connection.channel().await?;
            watch.await_more(&channel, with_the_close).await?;
            channel.close().await?;
        }
        Ok(if watch.is_late { PutBack::NotReady } else { PutBack::Done })
    }

    /// If the type is unknown, it releases the first run and fetches that again. Only a quorum queue
    /// counts the deliveries.
    async fn is_classic(
        &self,
        runs: &mut [Run],
        released: &mut usize,
        watch: &mut Watch<'_>,
    ) -> Result<bool> {
        let (None, [first, _, _, ..]) = (self.facts.queue_type, runs) else {
            return Ok(!self.facts.may_be_quorum());
        };
        first.release()?;
        *released = 1;
        watch.await_more(self.channel, first.length).await?;
        // All of it, since one alone would go back behind the others.
        let mut again = Vec::new();
        for _ in 0..first.length.min(LONGEST_FETCHED_RELEASE) {
            again.extend(self.channel.get(self.name).await?);
        }
        let is_classic =
            again.first().is_some_and(|it| it.is_redelivered() && !has_delivery_counts(it));
        again.into_iter().try_for_each(|delivery| delivery.release().map(drop))?;
        watch.await_more(self.channel, 0).await.map(|()| is_classic)
    }
}

impl Watch<'_> {
    async fn await_more(&mut self, channel: &Channel, count: u64) -> Result<()> {
        let Some(expected) = self.expected.take().map(|before| before + count) else {
            return Ok(());
        };
        let (mut most, mut since) = (0, Instant::now());
        while since.elapsed() < TIME_TO_REQUEUE {
            let ready = channel.inspect_queue(self.queue).await?.message_count().into();
            if ready >= expected {
                self.expected = Some(ready);
                return Ok(());
            } else if ready > most {
                (most, since) = (ready, Instant::now());
            }
            sleep(Duration::from_millis(2)).await;
        }
        self.is_late = true;
        Ok(())
    }
}
