//! No call says `Ok` for what may not have arrived, and no single message blocks the others.

use amqp_client::protocol::{basic, queue};
use amqp_client::*;
use tokio::task::JoinSet;

use crate::recovery::Link;
use crate::support::broker::{Broker, drain, in_time, put, take};
use crate::support::peer::{connected, frame, raw_content};
use crate::support::proxy::Fault;
use crate::support::{next, poll_at_most};

crate::on_both_brokers!(
    every_task_hears_that_its_publishes_were_lost,
    close_reports_a_held_receipt_and_a_lost_no_wait_method,
    look_alikes_never_get_each_others_verdicts,
    a_batch_says_which_of_its_messages_failed,
    an_oversized_message_costs_a_no_ack_consumer_no_other,
    settlements_just_before_a_close_take_effect,
    so_does_one_frame_that_settles_many_gets_or_consumers,
);

async fn every_task_hears_that_its_publishes_were_lost(broker: Broker) {
    let mut link = Link::to(&broker).await;
    let (publisher, mut tasks) = (link.connection.publisher().await.unwrap(), JoinSet::new());
    let (shared, everyone) = (std::sync::Arc::new(publisher.clone()), 6);
    let all_waiting = std::sync::Arc::new(tokio::sync::Barrier::new(everyone + 1));
    link.proxy.inject(Fault::Stall);
    // Four have a clone each, and two share one.
    for task in 0..everyone {
        let own = if task < 4 { publisher.clone().into() } else { shared.clone() };
        let all_waiting = all_waiting.clone();
        tasks.spawn(async move {
            for _ in 0..10 {
                drop(own.publish("", "nowhere", "").await.unwrap());
            }
            let (outcome, _) = tokio::join!(biased; own.wait_for_confirms(), all_waiting.wait());
            outcome.unwrap_err().unconfirmed().unwrap().unknown
        });
    }
    all_waiting.wait().await;
    link.survive(Fault::Cut).await;
    let mut counts = tasks.join_all().await;
    counts.sort();
    assert_eq!(counts, [10, 10, 10, 10, 20, 20]);
}

async fn close_reports_a_held_receipt_and_a_lost_no_wait_method(broker: Broker) {
    let (publisher, name) = (broker.publisher().await, broker.name("full"));
    let full = Queue::classic(&name).max_length(0).overflow(Overflow::RejectPublish);
    publisher.declare_queue(full).await.unwrap();
    let _held = publisher.publish("", &name, "").await.unwrap();
    for _ in 0..2 {
        assert_eq!(publisher.close().await.unwrap_err().kind(), ErrorKind::Nacked);
    }

    let mut link = Link::to(&broker).await;
    let channel = link.connection.channel().await.unwrap();
    link.proxy.inject(Fault::Stall);
    let delete = queue::Delete { queue: name.into(), no_wait: true, ..Default::default() };
    channel.send(delete).await.unwrap();
    link.survive(Fault::Cut).await;
    assert_eq!(link.connection.close().await.unwrap_err().kind(), ErrorKind::OutcomeUnknown);
}

async fn look_alikes_never_get_each_others_verdicts(broker: Broker) {
    let (publisher, queue) = (broker.publisher().await, broker.queue("q", &[]).await);
    let mut rng = fastrand::Rng::with_seed(1);
    for routable_one_in in [2, u32::MAX] {
        let mut receipts = Vec::new();
        for _ in 0..1000 {
            let is_routable = rng.u32(..routable_one_in) == 0;
            let copy = if is_routable { &queue } else { "nowhere" };
            let message = Message::new("same").persistent().mandatory().bcc([copy]);
            receipts.push((is_routable, publisher.publish("", "nowhere", message).await.unwrap()));
        }
        for (is_routable, receipt) in receipts {
            match receipt.await.map_err(|error| error.kind()) {
                Ok(()) => assert!(is_routable),
                Err(ErrorKind::Returned) => assert!(!is_routable),
                // Where all come back, there is no doubt.
                Err(kind) => assert_eq!((kind, routable_one_in), (ErrorKind::OutcomeUnknown, 2)),
            }
        }
    }
}

async fn a_batch_says_which_of_its_messages_failed(broker: Broker) {
    let (publisher, queue) = (broker.publisher().await, broker.queue("q", &[]).await);
    drop(publisher.clone().publish("", "nowhere", Message::new("another's").mandatory()).await);
    let too_long = "k".repeat(300);
    let key = |index| match index {
        7 | 10_500 => "nowhere",
        9 => &too_long,
        _ => &queue,
    };
    let batch =
        (0..11_000).map(|index| ("", key(index), Message::new(index.to_string()).mandatory()));
    // It can be spawned, which needs its future to be `Send`.
    let error = is_send(publisher.publish_batch(batch.collect::<Vec<_>>())).await.unwrap_err();
    let failures: Vec<_> = error.failures().iter().map(|(index, e)| (*index, e.kind())).collect();
    let (returned, invalid) = (ErrorKind::Returned, ErrorKind::InvalidArgument);
    assert_eq!(failures, [(7, returned), (9, invalid), (10_500, returned)]);
    assert!(error.to_string().starts_with("3 of 11000 messages failed"), "{error}");
    assert_eq!(publisher.inspect_queue(&queue).await.unwrap().message_count(), 10_997);

    publisher.publish_batch([("", &queue, "fine")]).await.unwrap();
    poll_at_most(1, publisher.close()).await;
    let error = publisher.publish_batch([("", &queue, "late"); 3]).await.unwrap_err();
    assert_eq!((error.kind(), error.failures().len()), (ErrorKind::Closed, 3));
}

fn is_send<T: Send>(value: T) -> T {
    value
}

async fn an_oversized_message_costs_a_no_ack_consumer_no_other(broker: Broker) {
    let queue = broker.queue("q", &[&["too large"][..], &["m"; 99]].concat()).await;
    let connection = Connection::connect(broker.config().max_message_size(5)).await.unwrap();
    // Its acks must not wait for a commit.
    let channel = connection.tx_channel().await.unwrap();
    let mut consumer = channel.consume(&queue).no_ack().prefetch(3).resubscribe().await.unwrap();
    assert_eq!(consumer.next().await.unwrap().unwrap_err().kind(), ErrorKind::LimitExceeded);
    for _ in 0..99 {
        assert_eq!(next(&mut consumer).await.ack().unwrap(), SettleOutcome::Already);
    }
    channel.close().await.unwrap();
    assert!(consumer.next().await.is_none());
    assert!(drain(&broker.publisher().await, &queue).await.is_empty());
}

/// RabbitMQ holds back all but the first 32, and discards those when the channel closes.
async fn settlements_just_before_a_close_take_effect(broker: Broker) {
    for cancels_first in [false, true] {
        let (other, name) = (broker.publisher().await, broker.name(&cancels_first.to_string()));
        other.declare_queue(Queue::quorum(&name)).await.unwrap();
        other.publish_batch((0..100).map(|n| ("", &name, n.to_string()))).await.unwrap();
        let (channel, mut held) = (broker.publisher().await, Vec::new());
        let mut consumer = channel.consume(&name).await.unwrap();
        for _ in 0..100 {
            held.push(next(&mut consumer).await);
        }
        if cancels_first {
            consumer.cancel().await.unwrap();
        }
        // With the first one unsettled, the acks cannot be merged.
        held.drain(1..).for_each(|delivery| _ = delivery.ack().unwrap());
        channel.close().await.unwrap();
        assert_eq!(take(&other, &name, 1).await[0].body(), "0");
        assert_eq!(other.inspect_queue(&name).await.unwrap().message_count(), 0);
    }
}

async fn so_does_one_frame_that_settles_many_gets_or_consumers(broker: Broker) {
    for is_fetched in [true, false] {
        let (other, name) = (broker.publisher().await, broker.name(&is_fetched.to_string()));
        other.declare_queue(Queue::quorum(&name)).await.unwrap();
        other.publish_batch((0..100).map(|n| ("", &name, n.to_string()))).await.unwrap();
        let (channel, mut held, mut consumers) = (broker.publisher().await, Vec::new(), Vec::new());
        for _ in 0..100 {
            if is_fetched {
                held.push(channel.get(&name).await.unwrap().unwrap());
            } else {
                let mut consumer = channel.consume(&name).prefetch(1).await.unwrap();
                held.push(next(&mut consumer).await);
                consumer.cancel().await.unwrap();
                consumers.push(consumer);
            }
        }
        held.drain(..99).for_each(|delivery| _ = delivery.ack().unwrap());
        channel.close().await.unwrap();
        assert_eq!(take(&other, &name, 1).await[0].body(), "99");
        assert_eq!(other.inspect_queue(&name).await.unwrap().message_count(), 0);
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn unreadable_properties_that_rabbitmq_forwards_block_nothing() {
    in_time(async {
        // Only a message that was received can have such properties.
        let (connection, mut peer) = connected(Config::new()).await;
        let source = peer.serve(connection.channel()).await.unwrap();
        let mut source = peer.serve(source.consume("q").tag("c")).await.unwrap();
        let deliver =
            basic::Deliver { consumer_tag: "c".into(), delivery_tag: 1, ..Default::default() };
        peer.write(&[frame(1, deliver), raw_content(&[0, 2], b"odd")].concat()).await;
        let (odd, _) = next(&mut source).await.split();

        let broker = Broker::rabbitmq();
        let (publisher, queue) = (broker.publisher().await, broker.queue("q", &[]).await);
        put(&publisher, "", &queue, odd).await;
        put(&publisher, "", &queue, "behind").await;
        let both = take(&publisher, &queue, 2).await;
        assert_eq!([both[0].body(), both[1].body()], ["odd", "behind"]);
        // From 4.0 the broker encodes the properties afresh.
        assert_eq!(both[0].properties_error().is_none(), broker.is_at_least(4, 0).await);
    })
    .await;
}
