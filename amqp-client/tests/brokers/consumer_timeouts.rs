//! A delivery that is held for too long, on a broker that then cancels its consumer.

use std::time::Duration;

use amqp_client::*;

use crate::support::broker::{Broker, drain, put, take};
use crate::support::{next, says};

crate::on_both_brokers!(
    rabbitmq_since_4_3:
    a_late_ack_settles_nothing,
    a_single_active_consumers_timeout_is_no_deleted_queue,
    the_error_names_the_timeout_and_all_goes_back_uncounted,
    timeouts_in_quick_succession_leave_the_channel_open,
    timeouts_do_not_refill_a_no_ack_consumers_buffer,
    a_deleted_queue_is_no_timeout,
    a_timeout_aborts_the_open_transaction,
    what_the_client_releases_in_a_transaction_needs_no_commit,
    closing_releases_what_a_transaction_had_put_back,
    a_fetched_message_times_out_with_its_channel,
);
crate::on_both_brokers!(a_tag_used_again_does_not_confuse_acks);

async fn impatient(broker: &Broker, bodies: &[&str]) -> (Publisher, String) {
    let (publisher, name) = (broker.publisher().await, broker.name("q"));
    let queue = Queue::quorum(&name).consumer_timeout(Duration::from_secs(2));
    publisher.declare_queue(queue).await.unwrap();
    for body in bodies {
        put(&publisher, "", &name, *body).await;
    }
    (publisher, name)
}

async fn a_late_ack_settles_nothing(broker: Broker) {
    let (publisher, name) = impatient(&broker, &["first"]).await;
    let channel = broker.publisher().await;
    let mut slow = channel.consume(&name).tag("c").prefetch(1).resubscribe().await.unwrap();
    let (_, late) = next(&mut slow).await.split();
    // Another consumer takes the message over, so that the slow one comes back to a different one.
    assert_eq!(take(&publisher, &name, 1).await[0].body(), "first");
    put(&publisher, "", &name, "second").await;
    let second = next(&mut slow).await;
    assert_eq!((second.text().unwrap(), slow.tag()), ("second", "c"));

    assert!(late.is_stale());
    assert_eq!(late.ack().unwrap(), SettleOutcome::Stale);
    channel.close().await.unwrap();
    assert_eq!(take(&publisher, &name, 1).await[0].body(), "second");
}

async fn a_single_active_consumers_timeout_is_no_deleted_queue(broker: Broker) {
    let (channel, name) = (broker.publisher().await, broker.name("q"));
    let queue = Queue::quorum(&name).single_active_consumer();
    channel.declare_queue(queue.consumer_timeout(Duration::from_secs(2))).await.unwrap();
    for body in ["held", "waiting"] {
        put(&channel, "", &name, body).await;
    }
    let mut slow = channel.consume(&name).resubscribe().await.unwrap();
    let (_, held) = next(&mut slow).await.split();
    let mut polls = tokio::time::interval(Duration::from_millis(10));
    while !held.is_stale() {
        polls.tick().await;
    }
    let again = next(&mut slow).await;
    assert!(again.is_redelivered());
    assert_eq!(
        [held.ack(), again.ack()].map(Result::unwrap),
        [SettleOutcome::Stale, SettleOutcome::Queued]
    );
}

async fn the_error_names_the_timeout_and_all_goes_back_uncounted(broker: Broker) {
    let (publisher, name) = impatient(&broker, &["held", "waiting"]).await;
    let (channel, other) = (broker.publisher().await, broker.queue("other", &["kept"]).await);
    let (mut slow, mut neighbour) =
        (channel.consume(&name).await.unwrap(), channel.consume(&other).await.unwrap());
    let (held, kept) = (next(&mut slow).await, next(&mut neighbour).await);
    // This one is not overdue yet when the others are.
    put(&publisher, "", &name, "young").await;
    let mut returned = take(&publisher, &name, 3).await;

    let error = slow.next().await.unwrap().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::AckTimeout);
    says(&error, "consumer timeout");
    assert!(slow.next().await.is_none());
    assert_eq!(held.ack().unwrap(), SettleOutcome::Stale);
    assert_eq!(kept.ack().unwrap(), SettleOutcome::Queued);
    returned.sort_by_key(|message| message.body().clone());
    for (message, body) in returned.iter().zip(["held", "waiting", "young"]) {
        assert_eq!((message.text().unwrap(), message.delivery_count()), (body, None));
        assert!(message.acquired_count() >= Some(1), "{message:?}");
    }
}

async fn timeouts_in_quick_succession_leave_the_channel_open(broker: Broker) {
    let (publisher, name) = impatient(&broker, &[]).await;
    let channel = broker.publisher().await;
    let mut consumers = Vec::new();
    for _ in 0..5 {
        consumers.push(channel.consume(&name).await.unwrap());
    }
    for _ in 0..300 {
        put(&publisher, "", &name, "m").await;
    }
    for consumer in &mut consumers {
        let mut held = Vec::new();
        while let Ok(delivery) = consumer.next().await.unwrap() {
            held.push(delivery);
        }
        consumer.cancel().await.unwrap();
    }
    channel.inspect_queue(&name).await.unwrap();
}

async fn timeouts_do_not_refill_a_no_ack_consumers_buffer(broker: Broker) {
    let (publisher, name) = impatient(&broker, &[]).await;
    publisher.publish_batch((0..100).map(|_| ("", &name, vec![0; 10_000]))).await.unwrap();
    let connection = Connection::connect(broker.config().delivery_buffer(200_000)).await.unwrap();
    let channel = connection.channel().await.unwrap();
    let _stalled = channel.consume(&name).no_ack().prefetch(1).resubscribe().await.unwrap();
    // Two timeouts pass.
    assert!(tokio::time::timeout(Duration::from_secs(6), channel.closed()).await.is_err());
    assert!(publisher.inspect_queue(&name).await.unwrap().message_count() > 70);
}

async fn closing_releases_what_a_transaction_had_put_back(broker: Broker) {
    let (publisher, name) = (broker.publisher().await, broker.name("q"));
    publisher.declare_queue(Queue::quorum(&name).delivery_limit(0)).await.unwrap();
    publisher.publish_batch((0..100).map(|_| ("", &name, "m"))).await.unwrap();
    let channel = broker.connect().await.tx_channel().await.unwrap();
    let mut consumer = channel.consume(&name).await.unwrap();
    for _ in 0..100 {
        next(&mut consumer).await.release().unwrap();
    }
    channel.close().await.unwrap();
    assert_eq!(take(&publisher, &name, 100).await.len(), 100);
}

async fn a_deleted_queue_is_no_timeout(broker: Broker) {
    for _ in 0..5 {
        delete_under_a_consumer(&broker).await;
    }
}

/// RabbitMQ cancels the consumers while the queue can still be found.
async fn delete_under_a_consumer(broker: &Broker) {
    let (publisher, name) = impatient(broker, &["1", "2"]).await;
    let mut consumer = broker.publisher().await.consume(&name).await.unwrap();
    let held = next(&mut consumer).await;
    while publisher.inspect_queue(&name).await.unwrap().message_count() > 0 {}
    publisher.delete_queue(&name).await.unwrap();
    while consumer.is_active() {
        tokio::task::yield_now().await;
    }
    assert_eq!(next(&mut consumer).await.body(), "2");
    assert_eq!(consumer.next().await.unwrap().unwrap_err().kind(), ErrorKind::ConsumerCancelled);
    assert_eq!(held.ack().unwrap(), SettleOutcome::Queued);
}

async fn a_timeout_aborts_the_open_transaction(broker: Broker) {
    let ((publisher, name), out) =
        (impatient(&broker, &["m"]).await, broker.queue("out", &[]).await);
    let channel = broker.connect().await.tx_channel().await.unwrap();
    let mut consumer = channel.consume(&name).await.unwrap();
    next(&mut consumer).await.ack().unwrap();
    channel.publish("", &out, "made of m").await.unwrap();
    assert_eq!(consumer.next().await.unwrap().unwrap_err().kind(), ErrorKind::AckTimeout);
    assert_eq!(channel.commit().await.unwrap_err().kind(), ErrorKind::TransactionAborted);
    assert_eq!(
        [drain(&publisher, &name).await, drain(&publisher, &out).await],
        [vec!["m"], vec![]]
    );
}

async fn what_the_client_releases_in_a_transaction_needs_no_commit(broker: Broker) {
    for round in ["idle", "acked", "dropped"] {
        let (publisher, name) = (broker.publisher().await, broker.name(round));
        let queue = Queue::quorum(&name).consumer_timeout(Duration::from_secs(1));
        publisher.declare_queue(queue.delivery_limit(0)).await.unwrap();
        let channel = broker.connect().await.tx_channel().await.unwrap();
        let mut consumer = Some(channel.consume(&name).await.unwrap());
        // Their ages have to differ, so that they time out one by one.
        for _ in 0..10 {
            put(&publisher, "", &name, "m").await;
            tokio::time::sleep(Duration::from_millis(40)).await;
        }
        match (round, &mut consumer) {
            ("acked", Some(consumer)) => drop(next(consumer).await.ack()),
            ("dropped", _) => consumer = None,
            _ => {}
        }
        assert!(tokio::time::timeout(Duration::from_secs(2), channel.closed()).await.is_err());
        assert_eq!(take(&publisher, &name, 10).await.len(), 10, "{round}");
        assert_eq!(channel.commit().await.is_ok(), round != "acked");
        drop(consumer);
    }
}

async fn a_fetched_message_times_out_with_its_channel(broker: Broker) {
    let (channel, name) = impatient(&broker, &["m"]).await;
    let _held = channel.get(&name).await.unwrap().unwrap();
    assert_eq!(channel.closed().await.kind(), ErrorKind::AckTimeout);
}

/// On the wire, this crashes the connection of RabbitMQ 3.10.
async fn a_tag_used_again_does_not_confuse_acks(broker: Broker) {
    let (channel, name) = (broker.publisher().await, broker.name("q"));
    channel.declare_queue(Queue::quorum(&name)).await.unwrap();
    let mut held = Vec::new();
    for body in ["1", "2", "3"] {
        let mut consumer = channel.consume(&name).tag("same").await.unwrap();
        put(&channel, "", &name, body).await;
        held.push(next(&mut consumer).await);
        consumer.cancel().await.unwrap();
    }
    assert_eq!(held.remove(1).ack().unwrap(), SettleOutcome::Queued);
    drop(held);
    let back = take(&channel, &name, 2).await;
    assert_eq!([back[0].body(), back[1].body()], ["1", "3"]);
}
