//! Our worker and RPC, which the peers have no counterpart of.

use std::time::Duration;

use amqp_client::json::{Event, Version};
use amqp_client::rpc::{Call, RpcClient};
use amqp_client::worker::{Request, Router, Subscription, Worker};
use amqp_client::{Connection, Queue};
use anyhow::{Result, bail, ensure};
use benches::sample::{EXCHANGE, KEY, Sample};
use serde::{Deserialize, Serialize};
use tokio::task::JoinSet;

use crate::plan::Work;
use crate::runner::{QUEUE, Stopwatch};
use crate::workloads::{Job, PREFETCH};

/// The body of [`Sample::Event`].
#[derive(Deserialize, Serialize)]
pub struct Order {
    id: u64,
    customer: String,
    currency: String,
    total: f64,
    lines: Vec<Line>,
    express: bool,
}

#[derive(Deserialize, Serialize)]
struct Line {
    sku: String,
    quantity: u32,
}

impl Event for Order {
    const NAME: &str = KEY;
    const VERSION: Version = Version::new(1, 0);
}

pub async fn worker(job: Job) -> Result<()> {
    let Work::Handle(sample, concurrency) = job.work else { bail!("this is no work for a worker") };
    let connection = Connection::connect(&job.address.url).await?;
    let (channel, watch) = (connection.channel().await?, Stopwatch::start());
    let router = match sample {
        Sample::Event => Router::new(()).event(EXCHANGE, |_: Request<Order>, ()| async { Ok(()) }),
        _ => Router::new(()).fallback(|_: Request, ()| async { Ok(()) }),
    };
    let subscription = Subscription::new(Queue::classic(&sample.queue(job.count)), router);
    let worker = Worker::new(&connection)
        .subscribe(subscription.concurrency(concurrency).prefetch(PREFETCH))
        .start()
        .await?;
    while u64::from(channel.inspect_queue("count").await?.message_count()) < job.count {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    ensure!(worker.status().handled == job.count, "not all were handled");
    watch.finish(job.count)
}

/// The server has a connection of its own, in the same process.
pub async fn calls(job: Job) -> Result<()> {
    let Work::Calls { callers } = job.work else { bail!("this is no work for callers") };
    let double = async |request: Request, ()| request.reply(&(request.param::<u64>("n")? * 2));
    let router = Router::new(()).call("GET doubles/{n}", double);
    let _server = Worker::new(&Connection::connect(&job.address.url).await?)
        .subscribe(Subscription::new(Queue::classic(QUEUE), router).concurrency(64))
        .start()
        .await?;
    let client = RpcClient::new(&Connection::connect(&job.address.url).await?, QUEUE).await?;
    let (each, watch) = (job.count / callers, Stopwatch::start());
    let caller = |client: RpcClient| async move {
        for n in 0..each {
            let reply = client.call(Call::new("GET doubles/{n}").param("n", n)).await?;
            ensure!(reply.decode::<u64>()? == n * 2, "a reply is wrong");
        }
        Ok(())
    };
    let all: JoinSet<_> = (0..callers).map(|_| caller(client.clone())).collect();
    all.join_all().await.into_iter().collect::<Result<()>>()?;
    watch.finish(each * callers)
}
