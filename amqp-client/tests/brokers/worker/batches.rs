//! Handlers of many messages at once.

use tokio::sync::mpsc::unbounded_channel;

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
