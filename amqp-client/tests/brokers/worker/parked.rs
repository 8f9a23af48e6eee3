//! Listing, replaying and discarding parked messages.

use std::collections::HashSet;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use tokio::sync::mpsc::unbounded_channel;

use super::*;
use crate::support::broker::{drain, take};
use crate::support::{next, says};

crate::on_both_brokers!(
    they_are_listed_replayed_and_discarded,
    each_call_sees_all_that_the_last_has_put_back,
    a_replay_that_is_refused_loses_nothing,
    a_replay_that_is_stopped_leaves_each_message_in_one_queue,
    a_message_near_the_delivery_limit_is_renewed_and_keeps_all_it_had,
    a_list_that_is_dropped_repeats_at_most_one_message,
    replays_that_keep_being_refused_use_up_no_delivery_limit,
    a_call_does_not_read_its_own_copies,
    a_message_that_is_too_large_to_send_holds_up_no_other,
    a_message_with_no_room_for_more_headers_is_renewed_and_replayed,
    a_retry_that_was_dead_lettered_is_replayed_at_attempt_1
);
crate::on_both_brokers!(rabbitmq_since_4_3: those_that_stay_keep_their_order_and_their_deliveries);

async fn they_are_listed_replayed_and_discarded(broker: Broker) {
    for (label, kind) in BOTH_TYPES {
        let (publisher, name) = (broker.publisher().await, broker.name(label));
        let (bystander, prefix) =
            (broker.queue(&format!("{label}-by"), &[]).await, broker.name(&format!("x-{label}")));
        publisher.bind_queue(&bystander, "amq.topic", &name).await.unwrap();
        let (sender, mut seen) = unbounded_channel();
        let failing = |request: Request, seen: Seen| async move {
            seen.send(format!("{} {}", request.attempt(), request.exchange()))?;
            if request.body() == "0" { reject(request, ()).await } else { Err("broken".into()) }
        };
        let subscription =
            Subscription::new(kind(&name), Router::new(sender).topic("amq.topic", &name, failing));
        let worker = start(&broker, subscription.retry_after([MOMENT]).queue_prefix(&prefix)).await;
        for number in 0..4 {
            put(&publisher, "amq.topic", &name, number.to_string()).await;
            status_when(&worker, |it| it.parked == number + 1).await;
        }
        while seen.try_recv().is_ok() {}

        let parking = ParkingQueue::new(&broker.connect().await, &name).queue_prefix(&prefix);
        let listed = parking.list(2, |it| it.body() != "1").await.unwrap();
        let facts: Vec<_> = listed
            .iter()
            .map(|it| (it.text().unwrap(), it.reason, &*it.error, it.attempts))
            .collect();
        assert_eq!(
            facts,
            [("0", ParkReason::Rejected, "no good", 1), ("2", ParkReason::Exhausted, "broken", 2)]
        );
        assert_eq!(listed[0].exchange(), "amq.topic");

        // They fail again, and the replay does not chase them.
        assert_eq!(parking.replay(|it| it.reason == ParkReason::Exhausted).await.unwrap(), 3);
        assert_eq!(next_of(&mut seen).await, "1 amq.topic");
        status_when(&worker, |it| it.parked == 7).await;
        assert_eq!(parking.discard(|it| it.body() != "3").await.unwrap(), 3);
        assert_eq!(take(&publisher, &parked(&prefix), 1).await[0].body(), "3");
        assert_eq!(drain(&publisher, &bystander).await.len(), 4);
    }
}

async fn a_replay_that_is_refused_loses_nothing(broker: Broker) {
    let (name, connection) = (broker.name("q"), broker.connect().await);
    let parking = ParkingQueue::new(&connection, &name);
    says(&parking.list(1, |_| true).await.unwrap_err(), "404");
    let publisher = fill(&broker, &Queue::classic(&parked(&name)), 0..250).await;
    parking.replay(|_| true).await.unwrap_err();
    publisher
        .declare_queue(truly_classic(&name).max_length(120).overflow(Overflow::RejectPublish))
        .await
        .unwrap();
    parking.replay(|_| true).await.unwrap_err();
    assert_eq!(drain(&publisher, &name).await.len(), 120);
    assert_eq!(drain(&publisher, &parked(&name)).await.len(), 130);
}

async fn a_replay_that_is_stopped_leaves_each_message_in_one_queue(broker: Broker) {
    let (name, asked) = (broker.queue("q", &[]).await, AtomicU32::new(0));
    let publisher = fill(&broker, &Queue::classic(&parked(&name)), 0..250).await;
    let parking = ParkingQueue::new(&broker.connect().await, &name)
        .stop_when(move || asked.fetch_add(1, Relaxed) >= 150);
    assert_eq!(parking.replay(|_| true).await.unwrap(), 150);
    for (queue, numbers) in [(name.clone(), 0..150), (parked(&name), 150..250)] {
        assert_eq!(drain(&publisher, &queue).await, Vec::from_iter(numbers.map(|n| n.to_string())));
    }
}

/// Requeues the queue's `count` messages until they are half way to the default delivery limit.
async fn fail_ten_times(publisher: &Publisher, queue: &str, count: u32) {
    let mut consumer = publisher.consume(queue).await.unwrap();
    let mut worn = Vec::new();
    while worn.len() < count as usize {
        let delivery = next(&mut consumer).await;
        if delivery.delivery_count() >= Some(10) {
            worn.push(delivery);
        } else {
            delivery.requeue().unwrap();
        }
    }
    consumer.cancel().await.unwrap();
    worn.into_iter().for_each(|delivery| _ = delivery.requeue().unwrap());
    while publisher.inspect_queue(queue).await.unwrap().message_count() < count {}
}

async fn a_message_near_the_delivery_limit_is_renewed_and_keeps_all_it_had(broker: Broker) {
    let (name, publisher) = (broker.name("q"), broker.publisher().await);
    publisher.declare_queue(Queue::quorum(&parked(&name)).delivery_limit(20)).await.unwrap();
    let copies = FieldArray::from_iter(["nowhere"]);
    let foreign = Message::new("m").ttl(Duration::from_secs(900)).header("CC", copies.clone());
    publisher.bind_queue(parked(&name), "amq.topic", &name).await.unwrap();
    put(&publisher, "amq.topic", &name, foreign).await;
    fail_ten_times(&publisher, &parked(&name), 1).await;
    let parking = ParkingQueue::new(&broker.connect().await, &name);
    assert!(parking.list(0, |_| true).await.unwrap().is_empty());
    let listed = parking.list(1, |_| true).await.unwrap().remove(0);
    assert!(listed.exchange() == "amq.topic" && listed.routing_key() == *name, "{listed:?}");
    let renewed = take(&publisher, &parked(&name), 1).await.remove(0);
    assert!(renewed.delivery_count() < Some(10));
    assert_eq!(header(&renewed, "x-worker-expiration"), "900000");
    assert_eq!(renewed.headers().get_array("x-worker-cc"), Some(copies));
}

async fn replays_that_keep_being_refused_use_up_no_delivery_limit(broker: Broker) {
    let name = broker.name("missing");
    let publisher = fill(&broker, &Queue::quorum(&parked(&name)).delivery_limit(20), 0..3).await;
    fail_ten_times(&publisher, &parked(&name), 3).await;
    let parking = ParkingQueue::new(&broker.connect().await, &name);
    for _ in 0..25 {
        parking.replay(|_| true).await.unwrap_err();
    }
    // RabbitMQ 4.3 counts none of these, so there only the counts show the renewal.
    let left = take(&publisher, &parked(&name), 3).await;
    let most = if broker.is_at_least(4, 3).await { 0 } else { 10 };
    assert!(left.iter().all(|it| it.delivery_count() <= Some(most)), "{left:?}");
}

async fn a_call_does_not_read_its_own_copies(broker: Broker) {
    let (name, publisher) = (broker.name("q"), broker.publisher().await);
    publisher.declare_queue(Queue::quorum(&parked(&name)).delivery_limit(20)).await.unwrap();
    let three = |body, priority| {
        [(); 3].map(|()| ("", parked(&name), Message::new(body).priority(priority)))
    };
    publisher.publish_batch(three("urgent", 9)).await.unwrap();
    fail_ten_times(&publisher, &parked(&name), 3).await;
    publisher.publish_batch(three("plain", 1)).await.unwrap();
    let parking = ParkingQueue::new(&broker.connect().await, &name);
    assert_eq!(parking.discard(|it| it.body() == "plain").await.unwrap(), 3);
    assert_eq!(drain(&publisher, &parked(&name)).await, ["urgent"; 3]);
}

async fn a_message_with_no_room_for_more_headers_is_renewed_and_replayed(broker: Broker) {
    let (name, publisher) = (broker.queue("q", &[]).await, broker.publisher().await);
    publisher.declare_queue(Queue::quorum(&parked(&name)).delivery_limit(20)).await.unwrap();
    publisher.bind_queue(parked(&name), "amq.topic", &name).await.unwrap();
    let filling = "x".repeat(8192 - 120);
    let connection = Connection::connect(broker.config().frame_max(8192)).await.unwrap();
    let parking = ParkingQueue::new(&connection, &name);
    for is_renewed_first in [false, true] {
        put(&publisher, "amq.topic", &name, Message::new("").header("h", &*filling)).await;
        if is_renewed_first {
            fail_ten_times(&publisher, &parked(&name), 1).await;
            assert_eq!(parking.list(1, |_| true).await.unwrap().len(), 1);
        }
        assert_eq!(parking.replay(|_| true).await.unwrap(), 1);
        assert!(header(&take(&publisher, &name, 1).await[0], "h") == filling);
    }
}

async fn a_message_that_is_too_large_to_send_holds_up_no_other(broker: Broker) {
    let (name, publisher) = (broker.queue("q", &[]).await, broker.publisher().await);
    publisher.declare_queue(Queue::quorum(&parked(&name)).delivery_limit(20)).await.unwrap();
    let connection = Connection::connect(broker.config().frame_max(8192)).await.unwrap();
    put(&publisher, "", &parked(&name), Message::new("large").header("h", "x".repeat(10_000)))
        .await;
    for is_near_limit in [false, true] {
        if is_near_limit {
            fail_ten_times(&publisher, &parked(&name), 1).await;
        }
        put(&publisher, "", &parked(&name), "small").await;
        let replayed = ParkingQueue::new(&connection, &name).replay(|_| true).await;
        says(&replayed.unwrap_err(), "a message stays parked, as it is too large");
        assert_eq!(drain(&publisher, &name).await, ["small"]);
    }
    assert_eq!(drain(&publisher, &parked(&name)).await, ["large"]);
}

async fn a_retry_that_was_dead_lettered_is_replayed_at_attempt_1(broker: Broker) {
    let (name, (sender, mut seen)) = (broker.name("q"), unbounded_channel());
    let handler =
        async |request: Request, seen: Seen| Ok(seen.send(request.attempt().to_string())?);
    let subscription =
        Subscription::new(Queue::classic(&name), Router::new(sender).fallback(handler));
    let _worker = start(&broker, subscription).await;
    let retry = Message::new("").header("x-worker-format", 1).header("x-worker-queue", &*name);
    put(&broker.publisher().await, "", &parked(&name), retry.header("x-worker-attempts", 3)).await;
    let parking = ParkingQueue::new(&broker.connect().await, &name);
    assert_eq!(parking.replay(|_| true).await.unwrap(), 1);
    assert_eq!(next_of(&mut seen).await, "1");
}

async fn a_list_that_is_dropped_repeats_at_most_one_message(broker: Broker) {
    let (name, connection) = (broker.name("q"), broker.connect().await);
    let publisher = fill(&broker, &Queue::quorum(&parked(&name)).delivery_limit(20), 0..20).await;
    fail_ten_times(&publisher, &parked(&name), 20).await;
    let (parking, (sender, mut seen)) =
        (ParkingQueue::new(&connection, &name), unbounded_channel());
    tokio::select! {
        listed = parking.list(20, |_| sender.send(()).is_ok()) => panic!("{listed:?}"),
        () = async { for _ in 0..10 { seen.recv().await; } } => {}
    }
    connection.close().await.unwrap();
    let (mut distinct, mut count) = (HashSet::new(), 0);
    while distinct.len() < 20 {
        for body in drain(&publisher, &parked(&name)).await {
            count += 1;
            distinct.insert(body);
        }
    }
    assert!(count <= 21, "{count}");
}

/// Reading on costs deliveries unless the broker is known not to count them, so only RabbitMQ gets it.
#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_call_that_ends_early_keeps_the_order_since_4_3() {
    let broker = Broker::rabbitmq();
    let (name, asked) = (broker.queue("q", &[]).await, AtomicU32::new(0));
    let publisher = fill(&broker, &Queue::quorum(&parked(&name)), 0..100).await;
    let parking = ParkingQueue::new(&broker.connect().await, &name);
    let listed = async |limit| {
        let found = parking.list(limit, |_| true).await.unwrap();
        Vec::from_iter(found.iter().map(|it| it.text().unwrap().parse::<usize>().unwrap()))
    };
    for limit in [100, 5, 30, 100] {
        assert_eq!(listed(limit).await, Vec::from_iter(0..limit));
    }
    let stopping = parking.clone().stop_when(move || asked.fetch_add(1, Relaxed) >= 20);
    assert_eq!(stopping.discard(|it| it.body() == "0" || it.body() == "50").await.unwrap(), 1);
    let rest = drain(&publisher, &parked(&name)).await;
    assert_eq!(rest, Vec::from_iter((1..100).map(|n| n.to_string())));
}

async fn each_call_sees_all_that_the_last_has_put_back(broker: Broker) {
    let (name, publisher) = (broker.name("q"), broker.publisher().await);
    publisher.declare_queue(Queue::quorum(&parked(&name))).await.unwrap();
    publisher.publish_batch((0..100).map(|_| ("", parked(&name), ""))).await.unwrap();
    let parking = ParkingQueue::new(&broker.connect().await, &name);
    for limit in [20, 100, 100] {
        assert_eq!(parking.list(limit, |_| true).await.unwrap().len(), limit);
    }
    assert_eq!(parking.discard(|_| true).await.unwrap(), 100);
}

async fn those_that_stay_keep_their_order_and_their_deliveries(broker: Broker) {
    let fragile = |name: &str| Queue::quorum(name).delivery_limit(0);
    for (label, kind) in [BOTH_TYPES[0], ("quorum", fragile)] {
        let name = broker.queue(label, &[]).await;
        let publisher = fill(&broker, &kind(&parked(&name)), 0..200).await;
        let parking = ParkingQueue::new(&broker.connect().await, &name);
        let number = |message: &Message| message.text().unwrap().parse::<u32>().unwrap();
        assert_eq!(parking.list(200, |_| true).await.unwrap().len(), 200);
        assert_eq!(parking.replay(|it| number(it) % 2 == 0).await.unwrap(), 100);
        let odd = parking.list(200, |_| true).await.unwrap();
        assert!(odd.iter().map(|it| number(it)).eq((1..200).step_by(2)), "{label}");
        // Few stay this time, and they go back behind many acks.
        assert_eq!(parking.replay(|it| number(it) % 20 != 1).await.unwrap(), 90);
        let rest = Vec::from_iter(take(&publisher, &parked(&name), 10).await.iter().map(number));
        assert_eq!(rest, Vec::from_iter((1..200).step_by(20)), "{label}");
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_replay_that_is_refused_keeps_the_order_since_4_3() {
    let broker = Broker::rabbitmq();
    for (label, kind) in BOTH_TYPES {
        let name = broker.name(label);
        let publisher = fill(&broker, &kind(&parked(&name)), 0..400).await;
        let parking = ParkingQueue::new(&broker.connect().await, &name);
        assert_eq!(parking.list(400, |_| true).await.unwrap().len(), 400);
        says(&parking.replay(|it| it.body() != "5").await.unwrap_err(), "returned");
        let small = truly_classic(&name).max_length(20).overflow(Overflow::RejectPublish);
        publisher.declare_queue(small).await.unwrap();
        parking.replay(|_| true).await.unwrap_err();
        let all = [take(&publisher, &name, 20).await, take(&publisher, &parked(&name), 380).await];
        let numbers = all.iter().flatten().map(|it| it.text().unwrap().parse().unwrap());
        assert_eq!(Vec::<u32>::from_iter(numbers), Vec::from_iter(0..400), "{label}");
    }
}
