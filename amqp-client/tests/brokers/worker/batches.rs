//! Handlers of many messages at once.

use tokio::sync::mpsc::unbounded_channel;
use tower::timeout::TimeoutLayer;

use super::*;
use crate::support::broker::drain;
use crate::support::says;

crate::on_both_brokers!(each_message_has_its_own_result_and_one_that_fails_all_is_parked_alone);

async fn each_message_has_its_own_result_and_one_that_fails_all_is_parked_alone(broker: Broker) {
    let queue = Queue::classic(&broker.name("q"));
    let publisher = fill(&broker, &queue, 0..30).await;
    async fn handler(batch: Vec<Request<u32>>, (): ()) -> BatchResult {
        assert!(batch.iter().all(|it| it.payload != 25), "it spoils its batch");
        let result = |it: &Request<u32>| {
            if it.payload == 3 { Err(Failure::reject("three").into()) } else { Ok(()) }
        };
        Ok(batch.iter().map(result).collect())
    }
    let subscription =
        Subscription::new(queue.clone(), Router::new(()).batch(10, 10 * MOMENT, handler));
    let worker = start(&broker, subscription.retry_after([MOMENT; 2])).await;
    status_when(&worker, |it| it.handled + it.parked == 30).await;
    assert_eq!(drain(&publisher, &parked(queue.name())).await, ["3", "25"]);
}

async fn count(batch: Vec<Request>, seen: Seen) -> BatchResult {
    seen.send(batch.len().to_string())?;
    Ok(batch.iter().map(|_| Ok(())).collect())
}

#[tokio::test(start_paused = true)]
async fn a_batch_runs_when_it_is_full_or_due_or_the_worker_stops() {
    let (broker, queue, (sender, mut seen)) =
        (Broker::kit(), Queue::classic("q"), unbounded_channel());
    fill(&broker, &queue, 0..25).await;
    let worker = start(
        &broker,
        Subscription::new(queue.clone(), Router::new(sender).batch(10, MINUTE, count)),
    )
    .await;
    let started = tokio::time::Instant::now();
    for expected in [("10", 0), ("10", 0), ("5", 60)] {
        assert_eq!((&*next_of(&mut seen).await, started.elapsed().as_secs()), expected);
    }
    fill(&broker, &queue, 0..3).await;
    status_when(&worker, |it| it.handled == 25 && it.in_flight == 3).await;
    worker.shutdown(MOMENT).await.unwrap();
    assert_eq!(next_of(&mut seen).await, "3");
}

#[tokio::test(start_paused = true)]
async fn what_cannot_work_is_refused_at_the_start() {
    let (connection, (sender, _seen)) = (Broker::kit().connect().await, unbounded_channel());
    let on_q = |router| Subscription::new(Queue::classic("q"), router);
    let batch = || Router::new(sender.clone()).batch(100, MINUTE, count);
    for (subscription, fault) in [
        (on_q(batch()).prefetch(99), "larger than its prefetch"),
        (on_q(batch().topic("amq.topic", "#", note)), "beside another route"),
        (on_q(batch()).retry_after([]).retry_forever(), "has no retries"),
        (
            on_q(batch()).guarantee(Guarantee::AtMostOnce).circuit_breaker(1, MINUTE),
            "needs retries",
        ),
        (on_q(batch()).bind("amq.topic", "k").unbind("amq.topic", "k"), "unbound"),
    ] {
        says(&Worker::new(&connection).subscribe(subscription).start().await.unwrap_err(), fault);
    }
}

#[tokio::test(start_paused = true)]
async fn last_retries_that_time_out_in_line_are_not_parked() {
    let ((broker, kit), queue) = (kit(), Queue::classic("q"));
    let publisher = fill(&broker, &queue, 0..20).await;
    async fn handler(batch: Vec<Request<u32>>, (): ()) -> BatchResult {
        tokio::time::sleep(10 * MOMENT).await;
        let is_spoilt = batch.iter().any(|it| it.payload == 5);
        if is_spoilt { Err("five".into()) } else { Ok(batch.iter().map(|_| Ok(())).collect()) }
    }
    let router = Router::new(()).batch(20, MOMENT, handler).layer(TimeoutLayer::new(45 * MOMENT));
    let worker = start(&broker, Subscription::new(queue, router).retry_after([MOMENT])).await;
    status_when(&worker, |it| it.handled + it.parked == 20).await;
    kit.wait_until_idle(&worker, MINUTE).await.unwrap();
    assert_eq!(drain(&publisher, &parked("q")).await, ["5"]);
}

#[tokio::test(start_paused = true)]
async fn a_key_stays_taken_while_the_batch_of_a_timed_out_message_runs() {
    let (broker, queue, (sender, mut seen)) =
        (Broker::kit(), Queue::classic("q"), unbounded_channel());
    let publisher = fill(&broker, &queue, 0..1).await;
    async fn handler(batch: Vec<Request>, seen: Seen) -> BatchResult {
        tokio::time::sleep(if batch.len() == 2 { 80 * MOMENT } else { MOMENT }).await;
        batch.iter().try_for_each(|it| seen.send(it.text().unwrap().to_owned()))?;
        Ok(batch.iter().map(|_| Ok(())).collect())
    }
    let router =
        Router::new(sender).batch(2, 90 * MOMENT, handler).layer(TimeoutLayer::new(100 * MOMENT));
    let subscription = Subscription::new(queue, router).concurrency(4).retry_after([MINUTE]);
    let worker = start(&broker, subscription.order_by(|it| Some(it.body()[0] % 2))).await;
    tokio::time::sleep(85 * MOMENT).await;
    for later in ["1", "2"] {
        put(&publisher, "", "q", later).await;
    }
    // By now the first has timed out, and its batch has not ended.
    tokio::time::sleep(20 * MOMENT).await;
    let status = worker.subscriptions().remove(0);
    assert_eq!((status.waiting, status.retried), (1, 0));
    for expected in ["0", "1", "2"] {
        assert_eq!(next_of(&mut seen).await, expected);
    }
}
