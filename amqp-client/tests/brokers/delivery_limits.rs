//! What counts towards a quorum queue's delivery limit, and what happens at it.

use std::time::{Duration, Instant};

use amqp_client::*;

use crate::recovery::Link;
use crate::support::broker::{Broker, put, take};
use crate::support::next;
use crate::support::proxy::Fault;

crate::on_both_brokers!(
    every_way_to_requeue_counts,
    unlimited_deliveries_outlast_requeues_and_lost_links,
);
crate::on_both_brokers!(rabbitmq_since_4_0: lost_links_use_up_the_default_limit);
crate::on_both_brokers!(
    rabbitmq_since_4_3:
    what_was_not_tried_does_not_count,
    a_whole_prefetch_goes_back_uncounted,
    many_gets_go_back_uncounted,
    a_retry_is_delayed_by_its_kind,
);

/// A queue that holds one message, and the queue for its dead letters.
async fn limited(broker: &Broker, adjust: impl Fn(Queue) -> Queue) -> (Publisher, String, String) {
    let (channel, dead, name) =
        (broker.publisher().await, broker.queue("dead", &[]).await, broker.name("q"));
    let queue = Queue::quorum(&name).dead_letter_to("").dead_letter_key(&dead);
    channel.declare_queue(adjust(queue)).await.unwrap();
    put(&channel, "", &name, "m").await;
    (channel, name, dead)
}

async fn every_way_to_requeue_counts(broker: Broker) {
    let (channel, name, dead) = limited(&broker, |queue| queue.delivery_limit(3)).await;
    let tx = broker.connect().await.tx_channel().await.unwrap();
    let mut consumer = tx.consume(&name).await.unwrap();
    next(&mut consumer).await.ack().unwrap();
    consumer.cancel().await.unwrap();
    tx.rollback().await.unwrap();

    let mut consumer = channel.consume(&name).await.unwrap();
    drop(next(&mut consumer).await);
    next(&mut consumer).await.settle_through(Settlement::Requeue).unwrap();
    let last = next(&mut consumer).await;
    assert_eq!(last.delivery_count(), Some(3));
    last.requeue().unwrap();
    assert_eq!(take(&channel, &dead, 1).await[0].deaths()[0].reason, DeathReason::DeliveryLimit);
}

async fn what_was_not_tried_does_not_count(broker: Broker) {
    let (channel, name, _) = limited(&broker, |queue| queue.delivery_limit(0)).await;
    let prefetched = async || {
        while channel.inspect_queue(&name).await.unwrap().message_count() > 0 {}
    };
    let is_back = async || {
        while channel.inspect_queue(&name).await.unwrap().message_count() == 0 {}
    };

    channel.get(&name).await.unwrap().unwrap().release().unwrap();
    is_back().await;
    let consumer = channel.consume(&name).await.unwrap();
    prefetched().await;
    drop(consumer);
    is_back().await;

    let connection = broker.connect().await;
    let (plain, tx) = (connection.channel().await.unwrap(), connection.tx_channel().await.unwrap());
    let _consumer = plain.consume(&name).await.unwrap();
    prefetched().await;
    plain.close().await.unwrap();
    is_back().await;
    let _consumer = tx.consume(&name).await.unwrap();
    prefetched().await;
    connection.close().await.unwrap();
    is_back().await;
    // As a program does that simply returns.
    let consumer = broker.publisher().await.consume(&name).await.unwrap();
    prefetched().await;
    drop(consumer);

    let message = take(&channel, &name, 1).await.remove(0);
    assert_eq!((message.acquired_count(), message.delivery_count()), (Some(5), None));
}

async fn a_whole_prefetch_goes_back_uncounted(broker: Broker) {
    let (channel, name, _) = limited(&broker, |queue| queue.delivery_limit(0)).await;
    channel.publish_batch([("", &name, "m"); 199]).await.unwrap();
    for (drops_first, holds_one) in [(false, false), (false, true), (true, false), (true, true)] {
        let connection = broker.connect().await;
        let mut consumer =
            connection.channel().await.unwrap().consume(&name).prefetch(200).await.unwrap();
        while channel.inspect_queue(&name).await.unwrap().message_count() > 0 {}
        let _held = if holds_one { Some(next(&mut consumer).await) } else { None };
        let _kept = (!drops_first).then_some(consumer);
        connection.close().await.unwrap();
        while channel.inspect_queue(&name).await.unwrap().message_count() < 200 {}
    }
}

async fn many_gets_go_back_uncounted(broker: Broker) {
    let (channel, name, _) = limited(&broker, |queue| queue.delivery_limit(0)).await;
    channel.publish_batch([("", &name, "m"); 99]).await.unwrap();
    let (reader, mut held) = (broker.publisher().await, Vec::new());
    for _ in 0..100 {
        held.push(reader.get(&name).await.unwrap().unwrap());
    }
    reader.close().await.unwrap();
    take(&channel, &name, 100).await;
}

async fn lose_links(broker: &Broker, queue: &str, times: usize) -> Consumer {
    let mut link = Link::with(broker, |config| {
        let moment = Duration::from_millis(1);
        config.recovery(Recovery::new().backoff(moment, moment))
    })
    .await;
    let mut consumer = link.connection.channel().await.unwrap().consume(queue).await.unwrap();
    for _ in 0..times {
        let _held = next(&mut consumer).await;
        link.survive(Fault::Cut).await;
    }
    consumer
}

async fn lost_links_use_up_the_default_limit(broker: Broker) {
    let (channel, name, dead) = limited(&broker, |queue| queue).await;
    let _consumer = lose_links(&broker, &name, 21).await;
    assert_eq!(take(&channel, &dead, 1).await[0].deaths()[0].reason, DeathReason::DeliveryLimit);
}

async fn unlimited_deliveries_outlast_requeues_and_lost_links(broker: Broker) {
    let (channel, name, _) = limited(&broker, Queue::unlimited_deliveries).await;
    drop(lose_links(&broker, &name, 25).await);
    let mut consumer = channel.consume(&name).await.unwrap();
    for _ in 0..200 {
        next(&mut consumer).await.requeue().unwrap();
    }
    assert!(next(&mut consumer).await.delivery_count().unwrap() >= 225);
}

async fn a_retry_is_delayed_by_its_kind(broker: Broker) {
    let (channel, step, hour) =
        (broker.publisher().await, Duration::from_millis(200), Duration::from_secs(3600));
    // A wait that should not happen would hang the test. Clocks are read to the millisecond.
    let cases = [
        (DelayedRetry::failed(step).up_to(2 * step), Settlement::Requeue, [1, 2, 2]),
        (DelayedRetry::all(step), Settlement::Requeue, [1, 1, 1]),
        (DelayedRetry::returned(step).up_to(hour), Settlement::Release, [1, 1, 1]),
        (DelayedRetry::failed(hour), Settlement::Release, [0; 3]),
        (DelayedRetry::returned(hour), Settlement::Requeue, [0; 3]),
    ];
    for (index, (retry, settlement, steps)) in cases.into_iter().enumerate() {
        let name = broker.name(&index.to_string());
        channel.declare_queue(Queue::quorum(&name).delayed_retry(retry)).await.unwrap();
        put(&channel, "", &name, "").await;
        let mut consumer = channel.consume(&name).await.unwrap();
        let mut delivery = next(&mut consumer).await;
        for steps in steps {
            let started = Instant::now();
            delivery.settle_through(settlement).unwrap();
            delivery = next(&mut consumer).await;
            assert!(started.elapsed() + Duration::from_millis(2) >= steps * step, "{retry:?}");
        }
        delivery.ack().unwrap();
    }
}
