//! Recovery over a long link, and fairness on a narrow one, against RabbitMQ.

use std::time::{Duration, Instant};

use amqp_client::{Bytes, Connection, ConnectionEvent, Consumer, Queue};
use anyhow::{Context, Result, ensure};
use tokio::task::JoinSet;
use xtask::rabbitmq::Node;

use super::relay::{Relay, Shape};
use super::{Verdict, median};

const DIRECT: Shape = Shape { round_trip: Duration::ZERO, bytes_per_second: f64::INFINITY };
const LONG: Shape = Shape { round_trip: Duration::from_millis(25), ..DIRECT };
const NARROW: Shape = Shape { bytes_per_second: 10e6, ..DIRECT };

#[derive(Clone, Copy)]
pub enum Sharing {
    Link,
    Window,
}

pub async fn recovery(node: &Node, runs: usize) -> Result<Verdict> {
    let relay = Relay::to(node.port(), DIRECT).await?;
    let connection = Connection::connect(relay.config()).await?;
    let (channel, mut consumers) = (connection.channel().await?, Vec::new());
    for number in 0..1000 {
        let queue = channel.declare_queue(Queue::classic(&number.to_string())).await?;
        channel.bind_queue(&queue, "amq.direct", queue.name().as_str()).await?;
        consumers.push(channel.consume(&queue).await?);
    }
    let (mut events, mut seconds) = (connection.events(), [Vec::new(), Vec::new()]);
    for _ in 0..runs {
        for (shape, seconds) in [DIRECT, LONG].into_iter().zip(&mut seconds) {
            let started = Instant::now();
            relay.cut(shape);
            let is_recovered = |event| matches!(event, ConnectionEvent::Recovered);
            while !is_recovered(events.next().await.context("it gave up")?) {}
            seconds.push(started.elapsed().as_secs_f64());
            ensure!(consumers.iter().all(Consumer::is_active), "a consumer is not back");
        }
    }
    let [near, far] = seconds.map(median);
    let words = format!("{far:.2} s at 25 ms, {near:.2} s with no delay, target under 5 s more");
    Ok((words, far - near < 5.0))
}

pub async fn sharing(node: &Node, what: Sharing) -> Result<Verdict> {
    let (shape, size) = match what {
        Sharing::Link => (NARROW, 1 << 20),
        Sharing::Window => (DIRECT, 16),
    };
    let relay = Relay::to(node.port(), shape).await?;
    let connection = Connection::connect(relay.config()).await?;
    let open = || connection.publisher();
    let publishers = match what {
        Sharing::Link => vec![open().await?, open().await?, open().await?],
        Sharing::Window => vec![open().max_unconfirmed(1).await?; 4],
    };
    let (until, mut tasks) = (Instant::now() + Duration::from_secs(6), JoinSet::new());
    for publisher in publishers {
        let (body, mut count) = (Bytes::from(vec![0; size]), 0);
        tasks.spawn(async move {
            while Instant::now() < until {
                drop(publisher.publish("", "nowhere", body.clone()).await?);
                count += 1;
            }
            anyhow::Ok(count)
        });
    }
    let counts = tasks.join_all().await.into_iter().collect::<Result<Vec<u64>>>()?;
    let is_even = counts.iter().all(|one| counts.iter().all(|other| *one <= 2 * other));
    Ok((format!("{counts:?} messages in 6 s, target within a factor of two"), is_even))
}
