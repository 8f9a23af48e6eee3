//! `cargo bench -p benches --bench hard_cases`: many routes, many headers and a redelivered backlog,
//! each beside its usual case. It fails if one takes more than twice as long for each item.

use std::time::{Duration, Instant};

use amqp_client::worker::{Request, Router, Subscription, Worker};
use amqp_client::{BoxError, Connection, Message, Queue};
use anyhow::{Context, Result, ensure};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use xtask::rabbitmq::Node;

const RUNS: usize = 7;
const BACKLOG: u16 = 2000;
const ROUTED: usize = 20_000;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let node = Node::builder().start()?;
    let connection = Connection::connect(&node.url()).await?;
    let mut is_met =
        compare("1,000 routes beside 10", async |many| routed(if many { 1000 } else { 10 }).await)
            .await?;
    let headers = async |many| Ok(with_headers(if many { 1000 } else { 100 }));
    is_met &= compare("1,000 headers beside 100", headers).await?;
    for queue in [Queue::quorum("quorum"), Queue::classic("classic")] {
        let name = format!("a redelivered backlog beside a new one, {}", queue.name());
        is_met &= compare(&name, async |again| backlog(&connection, &queue, again).await).await?;
    }
    ensure!(is_met, "a row takes more than twice its usual time");
    Ok(())
}

/// The runs are interleaved. Returns whether the hard case takes at most twice as long.
async fn compare(name: &str, run: impl AsyncFn(bool) -> Result<Duration>) -> Result<bool> {
    let mut times = [Vec::new(), Vec::new()];
    for _ in 0..RUNS {
        times[0].push(run(false).await?);
        times[1].push(run(true).await?);
    }
    times.iter_mut().for_each(|times| times.sort());
    let [usual, hard] = times.each_ref().map(|it| (it[RUNS / 2], it[0], it[RUNS - 1]));
    let ratio = hard.0.div_duration_f64(usual.0);
    println!(
        "{name}: {ratio:.2}x the time. For each (median, least, most): {hard:.1?} and {usual:.1?}"
    );
    Ok(ratio <= 2.0)
}

/// The time for each call of `Message::header`.
fn with_headers(count: usize) -> Duration {
    const CALLS: usize = 200_000;
    let names: Vec<_> = (0..count).map(|number| format!("header-{number}")).collect();
    let start = Instant::now();
    for _ in 0..CALLS / count {
        std::hint::black_box(names.iter().fold(Message::new(""), |it, name| it.header(name, 1)));
    }
    start.elapsed() / CALLS as u32
}

async fn tell(_: Request, done: UnboundedSender<()>) -> Result<(), BoxError> {
    Ok(done.send(())?)
}

/// The time for each message, from the worker's start.
async fn drain(
    connection: &Connection,
    subscription: impl FnOnce(Router<UnboundedSender<()>>) -> Subscription,
    count: usize,
) -> Result<Duration> {
    let (sender, mut done) = unbounded_channel();
    let worker =
        Worker::new(connection).subscribe(subscription(Router::new(sender))).start().await?;
    let start = Instant::now();
    for _ in 0..count {
        done.recv().await.context("the worker stopped")?;
    }
    let time = start.elapsed() / count as u32;
    worker.shutdown(Duration::from_secs(5)).await?;
    Ok(time)
}

/// On the test broker, whose own time is small. The last route matches, and each message has ten headers.
async fn routed(routes: usize) -> Result<Duration> {
    let connection = amqp_client::testing::TestBroker::new().connect().await?;
    let (publisher, key) = (connection.publisher().await?, |number| format!("order.{number}.*"));
    publisher.declare_queue(Queue::classic("q")).await?;
    publisher.bind_queue("q", "amq.topic", "#").await?;
    let message = (0..10).fold(Message::new(""), |it, n| it.header(&format!("header-{n}"), n));
    let last = format!("order.{}.created", routes - 1);
    publisher.publish_batch((0..ROUTED).map(|_| ("amq.topic", &last, message.clone()))).await?;
    let subscription = |router| {
        let add = |router: Router<_>, number| {
            router.topic("amq.topic", &key(number), tell).without_binding()
        };
        Subscription::new(Queue::classic("q"), (0..routes).fold(router, add)).prefetch(1000)
    };
    drain(&connection, subscription, ROUTED).await
}

async fn backlog(connection: &Connection, queue: &Queue, is_redelivered: bool) -> Result<Duration> {
    let (publisher, name) = (connection.publisher().await?, queue.name());
    publisher.declare_queue(queue.clone()).await?;
    let messages =
        (0..BACKLOG).map(|number| ("", name, Message::new(number.to_string()).persistent()));
    publisher.publish_batch(messages).await?;
    if is_redelivered {
        let mut consumer = publisher.consume(name).prefetch(BACKLOG).keep_on_drop().await?;
        for _ in 0..BACKLOG {
            drop(consumer.next().await.context("it ended")??);
        }
        // The broker counts this as it does a lost link.
        publisher.close_keeping_order().await?;
    }
    let subscription = |router: Router<_>| Subscription::new(queue.clone(), router.fallback(tell));
    drain(connection, subscription, BACKLOG.into()).await
}
