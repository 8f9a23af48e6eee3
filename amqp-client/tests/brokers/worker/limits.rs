//! Workers that have few channels, few permissions or long names.

use tokio::sync::mpsc::unbounded_channel;

use super::crashes::deliver_once;
use super::*;
use crate::support::says;

crate::on_both_brokers!(
    the_documented_channels_are_enough_through_redeliveries,
    a_missing_side_queue_fails_the_start,
    a_read_only_worker_needs_to_be_told_of_a_dead_letter_exchange,
);

async fn the_documented_channels_are_enough_through_redeliveries(broker: Broker) {
    let (names, (sender, mut seen)) = (["a", "b"].map(|it| broker.name(it)), unbounded_channel());
    let publishing = async |request: Request, seen: Seen| {
        for exchange in ["amq.direct", "amq.fanout", "amq.topic", "amq.headers"] {
            request.publish(exchange, request.queue(), "").await?;
        }
        note(request, seen).await
    };
    let mut worker =
        Worker::new(&Connection::connect(broker.config().channel_max(4)).await.unwrap());
    for (name, numbers) in names.iter().zip([0..20, 20..40]) {
        deliver_once(&fill(&broker, &Queue::classic(name), 0..0).await, name, numbers).await;
        let router = Router::new(sender.clone()).fallback(publishing);
        worker = worker.subscribe(Subscription::new(Queue::classic(name), router).concurrency(20));
    }
    let channels = worker.topology().unwrap().channels;
    assert_eq!(channels, 2 + 5);
    broker.kit.iter().for_each(|kit| kit.limit_channels(channels));
    let worker = worker.start().await.unwrap();
    expect_all(&mut seen, 0..40).await;
    assert_eq!(worker.status().failed, 0);
    worker.health().unwrap();
}

async fn a_missing_side_queue_fails_the_start(broker: Broker) {
    let name = broker.queue("q", &[]).await;
    let subscription = Subscription::new(Queue::classic(&name), Router::new(())).retry_after([]);
    let worker = Worker::new(&broker.connect().await).subscribe(subscription.without_declaring());
    says(&worker.start().await.unwrap_err(), &format!("{:?} is missing", parked(&name)));
}

async fn a_read_only_worker_needs_to_be_told_of_a_dead_letter_exchange(broker: Broker) {
    let (dead, connection) = (broker.queue("dead", &[]).await, broker.connect().await);
    let plain = Queue::classic(&broker.name("q"));
    let queue = plain.clone().dead_letter_to("").dead_letter_key(&dead);
    let publisher = fill(&broker, &queue, 0..1).await;
    let start = |queue| {
        let subscription = Subscription::new(queue, Router::new(()).fallback(reject)).read_only();
        Worker::new(&connection).subscribe(subscription).start()
    };
    says(&start(plain.clone()).await.unwrap_err(), "would drop what the worker gives up on");
    says(&start(plain.dead_letter_to(&dead)).await.unwrap_err(), "which is missing");
    let worker = start(queue.clone()).await.unwrap();
    assert_eq!(crate::support::broker::take(&publisher, &dead, 1).await[0].body(), "0");
    says(&worker.parked(queue.name()).unwrap_err(), "read-only");
    assert!(!broker.has_queue(&parked(queue.name())).await);
}

#[tokio::test(start_paused = true)]
async fn a_name_that_is_too_long_is_refused_before_anything_is_declared() {
    let ((broker, kit), name) = (kit(), "q".repeat(242));
    let connection = broker.connect().await;
    let worker = Worker::new(&connection)
        .subscribe(Subscription::new(Queue::classic(&name), Router::new(())));
    says(&worker.start().await.unwrap_err(), "has a name of 242 bytes, and can have 241");
    let key = "k".repeat(250);
    let refusal = delay::DelayedPublisher::new(&connection, "e", &key, MINUTE).await.unwrap_err();
    says(&refusal, &format!("the key {key:?} take 251 bytes"));
    says(&refusal, "can have 240");
    assert!(kit.queue_names().is_empty());
    start(&broker, Subscription::new(Queue::classic(&name[1..]), Router::new(())))
        .await
        .health()
        .unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_link_that_keeps_dropping_is_not_healthy() {
    let (broker, kit) = kit();
    let worker = start(&broker, Subscription::new(Queue::classic("q"), Router::new(()))).await;
    for is_healthy in [true, true, false] {
        kit.drop_connections();
        tokio::time::sleep(MINUTE / 6).await;
        assert_eq!((worker.status().connected, worker.health().is_ok()), (true, is_healthy));
    }
    says(&worker.health().unwrap_err(), "lost 3 times");
    tokio::time::sleep(MINUTE).await;
    worker.health().unwrap();
}
