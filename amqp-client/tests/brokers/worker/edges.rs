//! The worker in corners that need a paused clock or the test kit's faults.

use std::time::Duration;

use amqp_client::testing::TestBroker;
use amqp_client::worker::*;
use amqp_client::*;
use tokio::sync::mpsc::unbounded_channel;

use crate::support::broker::{Broker, put, take};
use crate::support::says;
use crate::worker::{MINUTE, MOMENT, Seen, header, next_of, note, start};

#[tokio::test(start_paused = true)]
async fn the_original_is_acked_only_once_its_copy_is_confirmed() {
    let kit = TestBroker::new();
    let connection = kit.connect().await.unwrap();
    let failing = |_: Request, kit: TestBroker| async move {
        kit.nack_next_publish();
        Err::<(), _>(Failure::reject("").into())
    };
    let subscription =
        Subscription::new(Queue::classic("q"), Router::new(kit.clone()).fallback(failing));
    let _worker = Worker::new(&connection).subscribe(subscription).start().await.unwrap();
    put(&connection.publisher().await.unwrap(), "", "q", "m").await;
    for held in [(1, 0), (0, 1)] {
        tokio::time::sleep(Duration::from_millis(600)).await;
        assert_eq!(
            (kit.queue("q").unwrap().unsettled.len(), kit.queue("q.parked").unwrap().ready.len()),
            held
        );
    }
}

/// Format 1, spelt out: a later release must still declare these queues and read these headers.
#[tokio::test(start_paused = true)]
async fn the_stored_format_is_version_1() {
    let (kit, (sender, mut seen)) = (TestBroker::new(), unbounded_channel());
    let connection = kit.connect().await.unwrap();
    let publisher = connection.publisher().await.unwrap();
    let waiting = Queue::quorum("q.retry.1000ms")
        .message_ttl(Duration::from_secs(1))
        .dead_letter_to("")
        .dead_letter_key("q");
    publisher
        .declare_queue(
            waiting
                .overflow(Overflow::RejectPublish)
                .argument("x-dead-letter-strategy", "at-least-once"),
        )
        .await
        .unwrap();
    publisher.declare_queue(Queue::quorum("q.parked").delivery_limit(2_147_483_647)).await.unwrap();
    let failing = |request: Request, seen: Seen| async move {
        seen.send(format!(
            "{} {} {}",
            request.attempt(),
            request.exchange(),
            request.routing_key()
        ))?;
        Err::<(), _>("broken".into())
    };
    let subscription = Subscription::new(Queue::quorum("q"), Router::new(sender).fallback(failing));
    let _worker = Worker::new(&connection).subscribe(subscription).start().await.unwrap();
    assert_eq!(
        kit.queue_names(),
        ["q", "q.parked", "q.retry.10000ms", "q.retry.1000ms", "q.retry.60000ms"]
    );

    let stored = Message::new("")
        .header("x-worker-format", 1)
        .header("x-worker-queue", "q")
        .header("x-worker-attempts", 3i64);
    let stored = stored.header("x-worker-exchange", "e").header("x-worker-routing-key", "k");
    put(&publisher, "", "q", stored.clone()).await;
    assert_eq!(next_of(&mut seen).await, "4 e k");
    let copy = take(&publisher, "q.parked", 1).await.remove(0);
    let expected = stored
        .header("x-worker-attempts", 4i64)
        .header("x-worker-error", "broken")
        .header("x-worker-reason", "exhausted");
    assert!(
        expected.headers().iter().all(|(name, value)| copy.headers().get(name) == Some(value)),
        "{copy:?}"
    );
    put(&publisher, "", "q", copy).await;
    assert_eq!(next_of(&mut seen).await, "1 e k");
}

#[tokio::test(start_paused = true)]
async fn a_failure_is_retried_and_parked_whatever_the_message_or_the_acker_went_through() {
    let call_like = Message::new("").reply_to("someone").header("x-rpc-verb", "GET");
    let oversized = Message::new("").header("h", vec![0; 20_000]);
    for (message, runs, reason) in
        [(call_like, 4, "exhausted"), (oversized, 1, "oversized-headers")]
    {
        let kit = TestBroker::new();
        let connection = Connection::connect(kit.config().frame_max(8192)).await.unwrap();
        let failing = |request: Request, ()| async move {
            request.take_acker().and(None::<()>).ok_or("failed".into())
        };
        let subscription =
            Subscription::new(Queue::classic("q"), Router::new(()).fallback(failing));
        let worker = Worker::new(&connection)
            .subscribe(subscription.guarantee(Guarantee::Manual))
            .start()
            .await
            .unwrap();
        put(&kit.connect().await.unwrap().publisher().await.unwrap(), "", "q", message).await;
        kit.wait_for_queued("q.parked", 2 * MINUTE, |m| header(m, "x-worker-reason") == reason)
            .await
            .unwrap();
        worker.shutdown(MINUTE).await.unwrap();
        assert_eq!(worker.status().failed, runs);
    }
}

#[tokio::test(start_paused = true)]
async fn a_keys_backlog_is_not_run_once_a_reconnect_has_voided_it() {
    let (broker, (sender, mut seen)) = (Broker::kit(), unbounded_channel());
    let slow = |request: Request, seen: Seen| async move {
        (note(request, seen).await, tokio::time::sleep(MINUTE).await).0
    };
    let subscription = Subscription::new(
        Queue::classic(&broker.queue("q", &["1", "2", "3"]).await),
        Router::new(sender).fallback(slow),
    );
    let _worker = start(&broker, subscription.concurrency(2).order_by(|_| Some(0))).await;
    assert_eq!(next_of(&mut seen).await, "1");
    tokio::time::sleep(MOMENT).await;
    broker.kit.as_ref().unwrap().drop_connections();
    for expected in ["1", "2", "3"] {
        assert_eq!(next_of(&mut seen).await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_retry_waits_for_room_in_a_full_queue_or_is_refused_at_the_start() {
    let (broker, (sender, mut seen)) = (Broker::kit(), unbounded_channel());
    let connection = broker.connect().await;
    let handler = |request: Request, seen: Seen| async move {
        match (request.text()?, request.attempt()) {
            ("retried", 1) => Err("once more".into()),
            _ => (tokio::time::sleep(MINUTE).await, note(request, seen).await).1,
        }
    };
    let worker = |kind: fn(&str) -> Queue| {
        let subscription = Subscription::new(
            kind("q").max_length(1).overflow(Overflow::RejectPublish),
            Router::new(sender.clone()).fallback(handler),
        );
        Worker::new(&connection).subscribe(subscription.prefetch(1)).start()
    };
    says(&worker(Queue::classic).await.unwrap_err(), "make it a quorum queue");
    let (_worker, publisher) = (worker(Queue::quorum).await.unwrap(), broker.publisher().await);
    for body in ["retried", "busy", "filling"] {
        put(&publisher, "", "q", body).await;
        tokio::time::sleep(MOMENT).await;
    }
    for expected in ["busy", "filling", "retried"] {
        assert_eq!(next_of(&mut seen).await, expected);
    }
}
