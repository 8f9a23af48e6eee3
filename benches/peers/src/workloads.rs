//! The same loops for every client.

use std::collections::VecDeque;
use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use benches::sample::{EXCHANGE, KEY, Sample};
use tokio::task::JoinSet;

use crate::address::Address;
use crate::applications::Order;
use crate::clients::{Client, Content, Delivery, Outgoing, Typical};
use crate::plan::{Load, Payload, Work};
use crate::runner::Stopwatch;

pub const PREFETCH: u16 = 1000;
const PAUSE: Duration = Duration::from_millis(1);
/// A busy runtime has this many tasks, each of which works for this long and then yields.
const BUSY: (usize, Duration) = (4, Duration::from_micros(20));

pub struct Job {
    pub work: Work,
    pub address: Address,
    pub count: u64,
    /// The queue on RabbitMQ, or `None` for the minimal peer.
    pub queue: Option<&'static str>,
}

impl Job {
    pub fn route(&self) -> (&'static str, &'static str) {
        self.queue.map_or((EXCHANGE, KEY), |queue| ("", queue))
    }

    pub fn source(&self, sample: Sample) -> String {
        self.queue.map_or_else(|| sample.queue(self.count), str::to_owned)
    }

    /// Makes the message with each number.
    fn messages(&self, payload: Payload) -> impl Fn(u64) -> Outgoing + Copy + Send + use<> {
        let (exchange, key) = self.route();
        let body = match payload {
            Payload::Bare(size) => Some(&*Sample::Bare(size).body().leak()),
            Payload::Typical => None,
        };
        move |number| {
            let content = body.map_or_else(|| Content::Typical(Typical(number)), Content::Bare);
            Outgoing { exchange, key, content }
        }
    }

    /// Asks the far end what it has. RabbitMQ's count can lag its channel, so that is asked again.
    async fn prove<C: Client>(&self, channel: &mut C, expected: u64) -> Result<()> {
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
    let connection = &C::connect(&job.address).await?;
    match job.work {
        Work::Publish { payload, tasks } => publish::<C>(&job, connection, payload, tasks).await,
        Work::Confirm { size, in_flight } => confirm::<C>(&job, connection, size, in_flight).await,
        Work::SharePublisher { tasks } => share_publisher::<C>(&job, connection, tasks).await,
        Work::Latency(load) => latency::<C>(&job, connection, load).await,
        Work::Consume(sample) => consume::<C>(&job, connection, sample).await,
        Work::TaskForEachDelivery => task_for_each_delivery::<C>(&job, connection).await,
        _ => bail!("this is no work for a client"),
    }
}

async fn publish<C: Client>(
    job: &Job,
    connection: &C::Connection,
    payload: Payload,
    tasks: u64,
) -> Result<()> {
    let (message, each, mut channels) =
        (job.messages(payload), job.count.div_ceil(tasks), Vec::new());
    for _ in 0..tasks {
        channels.push(C::open(connection).await?);
    }
    let (key, watch) = (job.route().1, Stopwatch::start());
    let publishers = channels.into_iter().map(|mut channel| async move {
        for number in 0..each {
            channel.publish(message(number)).await?;
        }
        // A round trip, so that this channel has nothing left on its way.
        channel.count(key).await.map(|_| channel)
    });
    let ended = publishers.collect::<JoinSet<_>>().join_all().await;
    let mut channels = ended.into_iter().collect::<Result<Vec<_>>>()?;
    job.prove(&mut channels[0], each * tasks).await?;
    watch.finish(each * tasks)
}

async fn confirm<C: Client>(
    job: &Job,
    connection: &C::Connection,
    size: usize,
    in_flight: usize,
) -> Result<()> {
    let (message, mut receipts) = (job.messages(Payload::Bare(size)), VecDeque::new());
    let mut channel = C::open(connection).await?;
    channel.select_confirms(connection).await?;
    let watch = Stopwatch::start();
    for number in 0..job.count {
        receipts.push_back(channel.publish_confirmed(message(number)).await?);
        if let Some(oldest) = (receipts.len() == in_flight).then(|| receipts.pop_front()).flatten()
        {
            C::confirmed(oldest).await?;
        }
    }
    for receipt in receipts {
        C::confirmed(receipt).await?;
    }
    job.prove(&mut channel, job.count).await?;
    watch.finish(job.count)
}

async fn share_publisher<C: Client>(
    job: &Job,
    connection: &C::Connection,
    tasks: u64,
) -> Result<()> {
    let (mut channel, mut witness) = (C::open(connection).await?, C::open(connection).await?);
    channel.select_confirms(connection).await?;
    let (message, each) = (job.messages(Payload::Typical), job.count.div_ceil(tasks));
    let (shared, watch) = (Arc::new(channel.share()), Stopwatch::start());
    let publisher = |task: u64| {
        let shared = shared.clone();
        async move {
            for number in task * each..(task + 1) * each {
                C::confirmed(C::publish_shared(&shared, message(number)).await?).await?;
            }
            Ok(())
        }
    };
    let ended = (0..tasks).map(publisher).collect::<JoinSet<_>>().join_all().await;
    ended.into_iter().collect::<Result<()>>()?;
    job.prove(&mut witness, each * tasks).await?;
    watch.finish(each * tasks)
}

async fn latency<C: Client>(job: &Job, connection: &C::Connection, load: Load) -> Result<()> {
    let (mut channel, message) = (C::open(connection).await?, job.messages(Payload::Typical));
    channel.select_confirms(connection).await?;
    for _ in (0..BUSY.0).filter(|_| load == Load::Busy) {
        tokio::spawn(async {
            loop {
                let started = Instant::now();
                while started.elapsed() < BUSY.1 {}
                tokio::task::yield_now().await;
            }
        });
    }
    let (mut micros, watch) = (Vec::new(), Stopwatch::start());
    for number in 0..job.count {
        tokio::time::sleep(PAUSE).await;
        let started = Instant::now();
        C::confirmed(channel.publish_confirmed(message(number)).await?).await?;
        micros.push(started.elapsed().as_secs_f64() * 1e6);
    }
    job.prove(&mut channel, job.count).await?;
    micros.sort_by(f64::total_cmp);
    watch.finish_with(job.count, [50, 99].map(|percent| micros[micros.len() * percent / 100]))
}

async fn consume<C: Client>(job: &Job, connection: &C::Connection, sample: Sample) -> Result<()> {
    let mut channel = C::open(connection).await?;
    let (size, watch) = (sample.body().len(), Stopwatch::start());
    let mut consumer = channel.consume(&job.source(sample)).await?;
    for _ in 0..job.count {
        let delivery = channel.receive(&mut consumer).await?;
        ensure!(delivery.body().len() == size, "a body is wrong");
        match sample {
            Sample::Bare(_) => {}
            Sample::Rich => ensure!(delivery.has_the_header(), "a header is missing"),
            Sample::Event => drop(black_box(serde_json::from_slice::<Order>(delivery.body())?)),
        }
        channel.ack(delivery).await?;
    }
    job.prove(&mut channel, if job.queue.is_some() { 0 } else { job.count }).await?;
    watch.finish(job.count)
}

async fn task_for_each_delivery<C: Client>(job: &Job, connection: &C::Connection) -> Result<()> {
    let (channel, mut witness) = (C::open(connection).await?, C::open(connection).await?);
    let watch = Stopwatch::start();
    let _open = channel.spawn_for_each(&job.source(Sample::Rich), job.count).await?;
    // Only the last tasks have yet to run. One that fails acks nothing, which shows as a stall.
    while u64::from(witness.count("count").await?) < job.count {}
    watch.finish(job.count)
}
