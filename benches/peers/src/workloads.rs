//! The same loops for every client.

use std::collections::VecDeque;

use amqp_client::worker::{Request, Router, Subscription, Worker};
use amqp_client::{Connection, Queue};
use anyhow::{Result, bail, ensure};
use benches::sample::{EXCHANGE, KEY, Sample};
use tokio::task::JoinSet;

use crate::clients::{Client, Outgoing};
use crate::plan::Work;
use crate::runner::Stopwatch;

pub const PREFETCH: u16 = 1000;

pub struct Job {
    pub work: Work,
    pub url: String,
    pub count: u64,
    /// The queue on RabbitMQ, or `None` for the minimal peer.
    pub queue: Option<&'static str>,
}

impl Job {
    fn outgoing(&self, size: usize) -> Outgoing {
        let (exchange, key) = self.queue.map_or((EXCHANGE, KEY), |queue| ("", queue));
        Outgoing { exchange, key, body: Sample::Bare(size).body().leak() }
    }

    /// Asks the far end what it has. RabbitMQ's count can lag its channel, so that is asked again.
    async fn prove<C: Client>(&self, channel: &C, expected: u64) -> Result<()> {
        loop {
            let count = u64::from(channel.count(self.queue.unwrap_or("count")).await?);
            if count == expected {
                return Ok(());
            }
            ensure!(self.queue.is_some(), "{count} of {expected} arrived");
        }
    }
}

pub async fn run<C: Client>(job: Job) -> Result<()> {
    let connection = C::connect(&job.url).await?;
    let mut channel = C::open(&connection).await?;
    match job.work {
        Work::Publish { size, tasks } => {
            let (message, each, mut channels) =
                (job.outgoing(size), job.count.div_ceil(tasks), Vec::new());
            for _ in 0..tasks {
                channels.push(C::open(&connection).await?);
            }
            let watch = Stopwatch::start();
            let publishers = channels.into_iter().map(|channel| async move {
                for _ in 0..each {
                    channel.publish(message).await?;
                }
                // A round trip, so that this channel has nothing left on its way.
                channel.count(message.key).await.map(|_| channel)
            });
            let _open = publishers
                .collect::<JoinSet<_>>()
                .join_all()
                .await
                .into_iter()
                .collect::<Result<Vec<_>>>()?;
            job.prove(&channel, each * tasks).await?;
            watch.finish(each * tasks)
        }
        Work::Confirm { size, in_flight } => {
            let (message, mut receipts) = (job.outgoing(size), VecDeque::with_capacity(in_flight));
            channel.select_confirms(&connection).await?;
            let watch = Stopwatch::start();
            for _ in 0..job.count {
                receipts.push_back(channel.publish_confirmed(message).await?);
                if let Some(oldest) =
                    (receipts.len() == in_flight).then(|| receipts.pop_front()).flatten()
                {
                    channel.confirmed(oldest).await?;
                }
            }
            for receipt in receipts {
                channel.confirmed(receipt).await?;
            }
            job.prove(&channel, job.count).await?;
            watch.finish(job.count)
        }
        Work::Consume(sample) => {
            let queue = job.queue.map_or_else(|| sample.queue(job.count), str::to_owned);
            let (size, rich, watch) =
                (sample.body().len(), sample == Sample::Rich, Stopwatch::start());
            let mut consumer = channel.consume(&queue).await?;
            for _ in 0..job.count {
                ensure!(
                    channel.receive_and_ack(&mut consumer, rich).await? == (size, rich),
                    "a delivery is wrong"
                );
            }
            job.prove(&channel, if job.queue.is_some() { 0 } else { job.count }).await?;
            watch.finish(job.count)
        }
        _ => bail!("this is no work for a client"),
    }
}

pub async fn run_worker(job: Job) -> Result<()> {
    let Work::Handle(sample, concurrency) = job.work else { bail!("this is no work for a worker") };
    let connection = Connection::connect(&job.url).await?;
    let (channel, watch) = (connection.channel().await?, Stopwatch::start());
    let router = Router::new(()).fallback(|_: Request, ()| async { Ok(()) });
    let subscription = Subscription::new(Queue::classic(&sample.queue(job.count)), router);
    let _worker = Worker::new(&connection)
        .subscribe(subscription.concurrency(concurrency).prefetch(PREFETCH))
        .start()
        .await?;
    while u64::from(channel.inspect_queue("count").await?.message_count()) < job.count {
        tokio::time::sleep(std::time::Duration::from_millis(5)).await;
    }
    watch.finish(job.count)
}
