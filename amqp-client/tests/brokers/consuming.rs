use amqp_client::*;

use crate::support::broker::{Broker, drain, put};
use crate::support::{code, next};

crate::on_both_brokers!(
    prefetch_limits_what_is_unsettled,
    each_settlement_has_its_effect,
    cancel_then_drain_loses_nothing,
    a_consumer_outlives_its_channel_and_connection_handles,
    no_ack_takes_messages_for_good,
    exclusive_priority_and_single_active_consumers_come_first,
    deleting_the_queue_cancels_or_resubscribes,
    a_closed_channel_ends_only_consumers_that_did_not_opt_in,
    unread_streams_block_nothing_and_a_handler_can_close,
);

async fn prefetch_limits_what_is_unsettled(broker: Broker) {
    let (channel, queue) =
        (broker.publisher().await, broker.queue("q", &["1", "2", "3", "4"]).await);
    let mut consumer = channel.consume(&queue).prefetch(2).tag("mine").await.unwrap();
    let (message, acker) = next(&mut consumer).await.split();
    assert_eq!((consumer.tag(), message.text().unwrap()), ("mine", "1"));
    assert_eq!(channel.inspect_queue(&queue).await.unwrap().message_count(), 2);
    tokio::spawn(async { acker.ack() }).await.unwrap().unwrap();
    let held = [next(&mut consumer).await, next(&mut consumer).await];
    assert_eq!(
        (held[1].text().unwrap(), drain(&channel, &queue).await),
        ("3", vec!["4".to_owned()])
    );
}

async fn each_settlement_has_its_effect(broker: Broker) {
    let (channel, queue) = (
        broker.publisher().await,
        broker.queue("q", &["1", "2", "3", "4", "5", "6", "7", "8"]).await,
    );
    let mut held = Vec::new();
    while let Some(delivery) = channel.get(&queue).await.unwrap() {
        held.push(delivery);
    }
    let [one, two, three, four, five, six, seven, eight] = <[_; 8]>::try_from(held).unwrap();
    two.settle_through(Settlement::Ack).unwrap();
    four.settle_through(Settlement::Requeue).unwrap();
    five.reject().unwrap();
    seven.ack().unwrap();
    drop((one, three, six));
    assert_eq!(drain(&channel, &queue).await, ["3", "4", "6"]);
    channel.recover().await.unwrap();
    assert_eq!(eight.ack().unwrap(), SettleOutcome::Stale);
    assert_eq!(drain(&channel, &queue).await, ["8"]);
}

async fn cancel_then_drain_loses_nothing(broker: Broker) {
    let (channel, queue) = (broker.publisher().await, broker.queue("q", &["m"; 20]).await);
    let mut consumer = channel.consume(&queue).prefetch(5).await.unwrap();
    next(&mut consumer).await.ack().unwrap();
    consumer.cancel().await.unwrap();
    let mut drained = 1;
    while let Some(delivery) = consumer.next().await {
        delivery.unwrap().ack().unwrap();
        drained += 1;
    }
    assert_eq!(drained + drain(&channel, &queue).await.len(), 20);
}

async fn a_consumer_outlives_its_channel_and_connection_handles(broker: Broker) {
    let queue = broker.queue("q", &[]).await;
    let mut consumer =
        broker.connect().await.channel().await.unwrap().consume(&queue).await.unwrap();
    put(&broker.publisher().await, "", &queue, "later").await;
    assert_eq!(next(&mut consumer).await.body(), "later");
}

async fn no_ack_takes_messages_for_good(broker: Broker) {
    let (channel, queue) = (broker.publisher().await, broker.queue("q", &["1"]).await);
    drop(next(&mut channel.consume(&queue).no_ack().await.unwrap()).await);
    channel.close().await.unwrap();
    assert!(drain(&broker.publisher().await, &queue).await.is_empty());
}

async fn exclusive_priority_and_single_active_consumers_come_first(broker: Broker) {
    let (channel, queue) = (broker.publisher().await, broker.queue("q", &[]).await);
    let only = channel.consume(&queue).exclusive().await.unwrap();
    assert_eq!(code(broker.publisher().await.consume(&queue).await), 403);
    only.cancel().await.unwrap();

    let single = channel
        .declare_queue(Queue::classic(&broker.name("single")).single_active_consumer())
        .await
        .unwrap()
        .name();
    let low = channel.consume(&queue).await.unwrap();
    let (high, active) = (
        channel.consume(&queue).priority(5).await.unwrap(),
        channel.consume(&single).await.unwrap(),
    );
    let stand_in = channel.consume(&single).await.unwrap();
    for (queue, mut first, mut second) in [(queue, high, low), (single, active, stand_in)] {
        for _ in 0..4 {
            put(&channel, "", &queue, "").await;
            next(&mut first).await.ack().unwrap();
        }
        first.cancel().await.unwrap();
        put(&channel, "", &queue, "over").await;
        assert_eq!(next(&mut second).await.body(), "over");
    }
}

async fn deleting_the_queue_cancels_or_resubscribes(broker: Broker) {
    let (channel, other, name) =
        (broker.publisher().await, broker.publisher().await, broker.name("q"));
    channel.declare_queue(Queue::classic(&name)).await.unwrap();
    channel.bind_queue(&name, "amq.direct", &name).await.unwrap();
    let (mut plain, mut stubborn) = (
        channel.consume(&name).await.unwrap(),
        channel.consume(&name).resubscribe().await.unwrap(),
    );
    other.delete_queue(&name).await.unwrap();
    assert_eq!(plain.next().await.unwrap().unwrap_err().kind(), ErrorKind::ConsumerCancelled);
    while other
        .publish("amq.direct", &name, Message::new("back").mandatory())
        .await
        .unwrap()
        .await
        .is_err()
    {}
    assert_eq!(next(&mut stubborn).await.body(), "back");
}

async fn a_closed_channel_ends_only_consumers_that_did_not_opt_in(broker: Broker) {
    let (channel, first, second) =
        (broker.publisher().await, broker.queue("1", &[]).await, broker.queue("2", &["m"]).await);
    let (mut plain, mut stubborn) = (
        channel.consume(&first).await.unwrap(),
        channel.consume(&second).resubscribe().await.unwrap(),
    );
    let held = next(&mut stubborn).await;
    assert_eq!(code(channel.inspect_queue(&broker.name("missing")).await), 404);
    assert_eq!(code(plain.next().await.unwrap()), 404);
    assert_eq!(held.ack().unwrap(), SettleOutcome::Stale);
    assert!(next(&mut stubborn).await.is_redelivered());
}

async fn unread_streams_block_nothing_and_a_handler_can_close(broker: Broker) {
    let connection = Connection::connect(broker.config().delivery_buffer(1)).await.unwrap();
    let (ignored, read) =
        (broker.queue("ignored", &["m"; 150]).await, broker.queue("read", &["m"]).await);
    let channel = connection.publisher().await.unwrap();
    let _unread =
        (connection.events(), channel.returns(), channel.consume(&ignored).await.unwrap());
    let (mut consumer, mut handled) = (channel.consume(&read).await.unwrap(), 0);
    while let Some(delivery) = consumer.next().await {
        delivery.unwrap().ack().unwrap();
        connection.close().await.unwrap();
        handled += 1;
    }
    assert_eq!((handled, drain(&broker.publisher().await, &read).await.len()), (1, 0));
}

crate::on_both_brokers!(a_no_ack_get_leaves_nothing_to_settle, a_delivery_knows_its_tags);

async fn a_no_ack_get_leaves_nothing_to_settle(broker: Broker) {
    let (channel, queue) = (broker.publisher().await, broker.queue("q", &["a", "b", "c"]).await);
    let first = channel.get(&queue).await.unwrap().unwrap();
    assert_eq!(channel.get_no_ack(&queue).await.unwrap().unwrap().body(), "b");
    let last = channel.get(&queue).await.unwrap().unwrap();
    assert!(channel.get_no_ack(&queue).await.unwrap().is_none());
    last.settle_through(Settlement::Requeue).unwrap();
    drop(first);
    channel.close().await.unwrap();
    assert_eq!(crate::support::broker::drain(&broker.publisher().await, &queue).await, ["a", "c"]);
}

async fn a_delivery_knows_its_tags(broker: Broker) {
    let (channel, queue) = (broker.publisher().await, broker.queue("q", &["a", "b"]).await);
    let fetched = channel.get(&queue).await.unwrap().unwrap();
    let acked = next(&mut channel.consume(&queue).tag("acked").await.unwrap()).await;
    let other = broker.queue("other", &["c"]).await;
    let unacked = next(&mut channel.consume(&other).tag("unacked").no_ack().await.unwrap()).await;
    channel.close().await.unwrap();
    assert_eq!(
        [&fetched, &acked, &unacked].map(|it| (it.delivery_tag(), it.consumer_tag())),
        [(Some(1), None), (Some(2), Some("acked")), (Some(3), Some("unacked"))]
    );
    assert_eq!(testing::delivery("").0.delivery_tag(), None);
}
