//! Deliveries that are dropped without being settled.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use amqp_client::testing::TestBroker;
use amqp_client::*;
use tokio::time::{Instant, sleep, timeout};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::SECOND;
use crate::support::broker::{drain, put};
use crate::support::next;

async fn quorum_queue(bodies: &[&str]) -> (TestBroker, Connection, Publisher) {
    let broker = TestBroker::new();
    let connection = broker.connect().await.unwrap();
    let channel = connection.publisher().await.unwrap();
    channel.declare_queue(Queue::quorum("q")).await.unwrap();
    for body in bodies {
        put(&channel, "", "q", *body).await;
    }
    (broker, connection, channel)
}

/// Counts the warnings about dropped deliveries.
#[derive(Clone, Default)]
struct Warnings(Arc<AtomicUsize>);

impl<S: tracing::Subscriber> Layer<S> for Warnings {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        let is_one = format!("{event:?}").contains("message of \"q\" was dropped");
        self.0.fetch_add(is_one.into(), Ordering::Relaxed);
    }
}

#[tokio::test(start_paused = true)]
async fn a_loop_that_drops_all_for_two_minutes_loses_nothing_and_is_logged() {
    // With only one subscriber, tracing lets another test's thread switch the log line off.
    let _second = tracing::Dispatch::new(tracing_subscriber::registry());
    for consumers in [1, 30] {
        let warnings = Warnings::default();
        let _logging =
            tracing::subscriber::set_default(tracing_subscriber::registry().with(warnings.clone()));
        let (broker, _connection, channel) = quorum_queue(&["m"; 5]).await;
        let (started, handled) = (Instant::now(), Arc::new(AtomicUsize::new(0)));
        for _ in 0..consumers {
            let (mut consumer, handled) = (channel.consume("q").await.unwrap(), handled.clone());
            tokio::spawn(async move {
                while let Some(Ok(delivery)) = consumer.next().await {
                    if started.elapsed() > 120 * SECOND {
                        delivery.ack().unwrap();
                        handled.fetch_add(1, Ordering::Relaxed);
                    }
                }
            });
        }
        sleep(131 * SECOND).await;
        assert_eq!(handled.load(Ordering::Relaxed), 5);
        assert!(broker.queue("q").unwrap().unsettled.is_empty());
        assert_eq!(warnings.0.load(Ordering::Relaxed), 2);
    }
}

#[tokio::test(start_paused = true)]
async fn only_the_drop_of_a_redelivery_waits() {
    let (_broker, _connection, channel) = quorum_queue(&["m"]).await;
    let (mut consumer, started) = (channel.consume("q").await.unwrap(), Instant::now());
    drop(next(&mut consumer).await);
    next(&mut consumer).await.requeue().unwrap();
    drop(next(&mut consumer).await);
    assert!(started.elapsed().is_zero());
    assert_eq!(next(&mut consumer).await.delivery_count(), Some(3));
    assert_eq!(started.elapsed().as_secs(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_pause_outlasts_settle_through_and_the_consumer_but_not_the_channel() {
    let (broker, connection, channel) = quorum_queue(&["dropped"]).await;
    let mut consumer = channel.consume("q").await.unwrap();
    drop(next(&mut consumer).await);
    drop(next(&mut consumer).await);
    put(&channel, "", "q", "acked").await;
    next(&mut consumer).await.settle_through(Settlement::Ack).unwrap();
    consumer.cancel().await.unwrap();
    assert_eq!(broker.queue("q").unwrap().unsettled.len(), 1);

    drop(next(&mut channel.consume("q").await.unwrap()).await);
    let started = Instant::now();
    channel.close().await.unwrap();
    assert_eq!(drain(&connection.channel().await.unwrap(), "q").await, ["dropped"]);
    assert!(started.elapsed().is_zero());
}

#[tokio::test(start_paused = true)]
async fn a_pause_in_a_transaction_needs_no_further_commit() {
    let (_broker, connection, _) = quorum_queue(&["m"]).await;
    let channel = connection.tx_channel().await.unwrap();
    let (mut consumer, started) = (channel.consume("q").await.unwrap(), Instant::now());
    while started.elapsed() < 60 * SECOND {
        drop(timeout(11 * SECOND, next(&mut consumer)).await.unwrap());
        channel.rollback().await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn what_is_kept_stays_until_it_is_covered_or_its_channel_closes() {
    let (_broker, connection, channel) = quorum_queue(&["1", "2", "3", "4"]).await;
    let mut consumer = channel.consume("q").keep_on_drop().await.unwrap();
    drop((next(&mut consumer).await, next(&mut consumer).await));
    let third = next(&mut consumer).await;
    drop(next(&mut consumer).await);
    assert!(timeout(60 * SECOND, consumer.next()).await.is_err());
    third.settle_through(Settlement::Ack).unwrap();
    channel.close().await.unwrap();
    assert_eq!(drain(&connection.channel().await.unwrap(), "q").await, ["4"]);
}
