//! Sharing a slow link, and recovering over a long one.

use std::time::Duration;

use amqp_client::testing::TestBroker;
use amqp_client::*;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc::unbounded_channel;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};

use crate::SECOND;
use crate::support::recovered;

/// A link that moves 10 MB a second each way, and takes `latency` to.
fn slow_link(broker: &TestBroker, latency: Duration) -> Config {
    async fn carry(from: impl AsyncRead, to: impl AsyncWrite, latency: Duration) {
        let (mut from, mut to, (sender, mut on_the_way)) =
            (Box::pin(from), Box::pin(to), unbounded_channel());
        let reading = async move {
            let mut buffer = vec![0; 10_000];
            while let Ok(count @ 1..) = from.read(&mut buffer).await {
                let _ = sender.send((Instant::now() + latency, buffer[..count].to_vec()));
                sleep(Duration::from_millis(1)).await;
            }
        };
        let writing = async move {
            while let Some((due, bytes)) = on_the_way.recv().await {
                sleep_until(due).await;
                let _ = to.write_all(&bytes).await;
            }
            let _ = to.shutdown().await;
        };
        tokio::join!(reading, writing);
    }
    let broker = broker.clone();
    Config::new().connector(move |_| {
        let (client, ours) = tokio::io::duplex(64 << 10);
        let (near, far) = (tokio::io::split(ours), tokio::io::split(broker.open_stream().unwrap()));
        tokio::spawn(carry(near.0, far.1, latency));
        tokio::spawn(carry(far.0, near.1, latency));
        std::future::ready(Ok(client))
    })
}

/// Has each publisher go as fast as it can, and checks that none gets twice as far as another.
async fn race(publishers: Vec<Publisher>, size: usize, time: Duration) {
    let (until, body, mut tasks) =
        (Instant::now() + time, Bytes::from(vec![0; size]), JoinSet::new());
    for publisher in publishers {
        let body = body.clone();
        tasks.spawn(async move {
            let mut count = 0;
            while Instant::now() < until {
                drop(publisher.publish("", "nowhere", body.clone()).await.unwrap());
                count += 1;
            }
            count
        });
    }
    let counts = tasks.join_all().await;
    let (least, most) = (counts.iter().min().unwrap(), counts.iter().max().unwrap());
    assert!(*least > 5 && *most < 2 * least, "{size} B: {counts:?}");
}

#[tokio::test(start_paused = true)]
async fn channels_and_tasks_share_a_slow_link_evenly() {
    for (size, time) in [(1 << 20, 4 * SECOND), (1000, 2 * SECOND)] {
        let config = slow_link(&TestBroker::new(), Duration::ZERO);
        let (connection, mut channels) = (Connection::connect(config).await.unwrap(), Vec::new());
        for _ in 0..3 {
            channels.push(connection.publisher().await.unwrap());
        }
        race(channels.clone(), size, time).await;
        race(vec![channels[0].clone(); 4], size, time).await;
    }
}

#[tokio::test(start_paused = true)]
async fn tasks_share_a_confirm_window_evenly() {
    for window in [1, 10] {
        let config = slow_link(&TestBroker::new(), Duration::ZERO);
        let connection = Connection::connect(config).await.unwrap();
        let publisher = connection.publisher().max_unconfirmed(window).await.unwrap();
        race(vec![publisher; 4], 16, SECOND).await;
    }
}

#[tokio::test(start_paused = true)]
async fn recovery_takes_no_more_round_trips_for_more_queues() {
    let mut round_trips = Vec::new();
    for queues in [3, 300] {
        // So long that only the round trips count.
        let (broker, latency) = (TestBroker::new(), SECOND);
        let connection = Connection::connect(slow_link(&broker, latency)).await.unwrap();
        let (channel, mut consumers) = (connection.channel().await.unwrap(), Vec::new());
        for number in 0..queues {
            let named = Queue::classic(&number.to_string());
            let queue = if number % 3 == 0 { Queue::server_named() } else { named };
            let queue = channel.declare_queue(queue).await.unwrap();
            channel.bind_queue(&queue, "amq.topic", "#").await.unwrap();
            consumers.push(channel.consume(&queue).prefetch(1 + number % 2).await.unwrap());
        }
        let (mut events, started) = (connection.events(), Instant::now());
        broker.drop_connections();
        recovered(&mut events).await;
        assert!(consumers.iter().all(Consumer::is_active));
        round_trips.push(started.elapsed().as_secs() / 2);
    }
    assert!(round_trips[0] == round_trips[1] && round_trips[0] < 10, "{round_trips:?}");
}

#[tokio::test(start_paused = true)]
async fn many_locked_queues_hold_up_recovery_no_longer_than_a_few() {
    let broker = TestBroker::new();
    let connection = Connection::connect(slow_link(&broker, SECOND)).await.unwrap();
    let (channel, mut consumers) = (connection.channel().await.unwrap(), Vec::new());
    let queues = || (0..100).map(|number| Queue::exclusive(&number.to_string()));
    for queue in queues() {
        let queue = channel.declare_queue(queue).await.unwrap();
        consumers.push(channel.consume(&queue).await.unwrap());
    }
    let (mut events, started) = (connection.events(), Instant::now());
    broker.drop_connections();
    let holder = broker.connect().await.unwrap().channel().await.unwrap();
    for queue in queues() {
        holder.declare_queue(queue).await.unwrap();
    }
    recovered(&mut events).await;
    let round_trips = started.elapsed().as_secs() / 2;
    assert!(round_trips < 20, "{round_trips}");

    drop(holder);
    sleep(60 * SECOND).await;
    assert!(consumers.iter().all(Consumer::is_active));
}

#[tokio::test(start_paused = true)]
async fn a_channel_that_recovery_keeps_borrowing_still_publishes() {
    let broker = TestBroker::new();
    let other = broker.connect().await.unwrap().channel().await.unwrap();
    other.declare_queue(Queue::classic("q")).await.unwrap();
    broker.limit_channels(2);
    // A round trip takes longer than the pause between two looks for the queue.
    let connection = Connection::connect(slow_link(&broker, SECOND)).await.unwrap();
    let channel = connection.publisher().await.unwrap();
    let _consumer = channel.consume("q").resubscribe().await.unwrap();
    other.delete_queue("q").await.unwrap();
    for _ in 0..20 {
        channel.publish("", "nowhere", "").await.unwrap().await.unwrap();
        channel.inspect_exchange("amq.topic").await.unwrap();
    }
    assert_eq!(connection.counters().reconnects, 0);
}

#[tokio::test(start_paused = true)]
async fn queues_that_stay_missing_keep_no_other_from_being_declared_again() {
    let broker = TestBroker::new();
    let other = broker.connect().await.unwrap().channel().await.unwrap();
    let connection = Connection::connect(slow_link(&broker, SECOND / 10)).await.unwrap();
    let (channel, mut consumers) = (connection.channel().await.unwrap(), Vec::new());
    channel.declare_queue(Queue::classic("ours")).await.unwrap();
    for name in (0..10).map(|number| number.to_string()) {
        other.declare_queue(Queue::classic(&name)).await.unwrap();
        consumers.push(channel.consume(&name).resubscribe().await.unwrap());
    }
    let ours = channel.consume("ours").resubscribe().await.unwrap();
    for number in 0..10 {
        other.delete_queue(number.to_string()).await.unwrap();
    }
    for _ in 0..2 {
        other.delete_queue("ours").await.unwrap();
        sleep(30 * SECOND).await;
        assert!(ours.is_active());
    }
}
