use amqp_client::protocol::{Method, MethodId, basic, channel, queue, tx};
use amqp_client::*;

use crate::SECOND;
use crate::support::peer::{ack, connected, delivery, frame, message, names, refusal};
use crate::support::{next, poll_at_most, says};

#[tokio::test(start_paused = true)]
async fn a_dropped_request_keeps_its_slot_until_its_reply() {
    let (connection, mut peer) = connected(Config::new()).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    assert!(poll_at_most(1, channel.purge_queue("first")).await.is_none());
    let broker = async {
        for message_count in [1, 2] {
            assert_eq!(names(&peer.heard().await), ["queue.purge"]);
            peer.send(1, queue::PurgeOk { message_count }).await;
        }
    };
    assert_eq!(tokio::join!(channel.purge_queue("second"), broker).0.unwrap(), 2);
}

#[tokio::test(start_paused = true)]
async fn an_orphaned_open_is_closed_a_consume_cancelled_and_a_get_requeued() {
    let (connection, mut peer) = connected(Config::new()).await;
    poll_at_most(1, connection.channel()).await;
    assert_eq!(names(&peer.serve_until_idle().await), ["channel.open", "channel.close"]);

    let channel = peer.serve(connection.channel()).await.unwrap();
    poll_at_most(1, channel.consume("q").prefetch(0)).await;
    assert_eq!(names(&peer.serve_until_idle().await), ["basic.consume", "basic.cancel"]);

    poll_at_most(1, channel.get("q")).await;
    peer.expect("basic.get").await;
    peer.write(&message(
        1,
        &basic::GetOk { delivery_tag: 1, ..Default::default() },
        &Default::default(),
        b"",
    ))
    .await;
    assert_eq!(
        peer.heard().await,
        [basic::Nack { delivery_tag: 1, multiple: false, requeue: true }.into()]
    );
}

#[tokio::test(start_paused = true)]
async fn an_unanswered_request_times_out() {
    let (connection, mut peer) = connected(Config::new().request_timeout(SECOND)).await;
    let publisher = peer.serve(connection.publisher()).await.unwrap();
    says(&publisher.purge_queue("q").await.unwrap_err(), "queue.purge timed out after 1s");
    let receipt = publisher.publish("", "q", "").await.unwrap();
    assert_eq!(receipt.await.unwrap_err().kind(), ErrorKind::OutcomeUnknown);
    assert_eq!(publisher.wait_for_confirms().await.unwrap_err().kind(), ErrorKind::Timeout);
}

#[tokio::test(start_paused = true)]
async fn what_the_wire_cannot_carry_is_refused_and_spends_no_confirm_number() {
    let (connection, mut peer) = connected(Config::new().max_message_size(10)).await;
    let publisher = peer.serve(connection.publisher()).await.unwrap();
    let long = "x".repeat(256);
    let deep = (0..64).fold(FieldTable::new(), |inner, _| FieldTable::new().with("k", inner));
    for (key, message, cause) in [
        ("", Message::new("").header("h", vec![0; 200_000]), "frame_max is 131072"),
        ("", Message::new("").header("h", FieldArray::from_iter([f64::NAN])), "NaN"),
        ("", Message::new("").header("h", deep), "nests over 64"),
        ("", Message::new("").header(&long, 1), "key of 256 bytes"),
        ("", Message::new("").message_id(&long), "basic.message-id is 256"),
        ("", Message::new("eleven long"), "max_message_size"),
        (&long, Message::new(""), "routing-key is 256"),
    ] {
        says(&publisher.publish("", key, message).await.unwrap_err(), cause);
    }
    says(
        &publisher.declare_queue(Queue::classic(&long)).await.unwrap_err(),
        "queue.declare.queue is 256",
    );
    says(
        &publisher
            .declare_queue(Queue::classic("q").argument("a", f32::INFINITY))
            .await
            .unwrap_err(),
        "infinite",
    );
    says(&publisher.consume(&long).await.unwrap_err(), "basic.consume.queue is 256");
    says(&publisher.purge_queue("").await.unwrap_err(), "needs a queue name");
    says(&publisher.call(tx::Select).await.unwrap_err(), "tx_channel");
    says(&publisher.send(ack(1, false)).await.unwrap_err(), "settle the `Delivery`");
    says(
        &publisher.call(queue::Purge { queue: "q".into(), no_wait: true }).await.unwrap_err(),
        "use `send`",
    );
    assert_eq!(peer.heard().await, []);

    let receipt = publisher.publish("", "", "").await.unwrap();
    peer.send(1, ack(1, false)).await;
    receipt.await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_header_may_exceed_frame_max_up_to_its_own_limit() {
    let (connection, mut peer) = connected(Config::new().frame_max(4096)).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    let mut consumer = peer.serve(channel.consume("q").tag("c")).await.unwrap();
    let large = |size: usize, delivery_tag| {
        let properties =
            basic::Properties::new().with_headers(FieldTable::new().with("h", vec![0; size]));
        message(
            1,
            &basic::Deliver { consumer_tag: "c".into(), delivery_tag, ..Default::default() },
            &properties,
            b"",
        )
    };
    peer.write(&large(2 << 20, 1)).await;
    let _held = next(&mut consumer).await;
    peer.write(&large(8 << 20, 2)).await;
    says(&consumer.next().await.unwrap().unwrap_err(), "over the limit of 8388608");
}

#[tokio::test(start_paused = true)]
async fn a_delivery_over_the_size_limit_is_reported_and_left_in_its_queue() {
    let (connection, mut peer) = connected(Config::new().max_message_size(3)).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    let mut consumer = peer.serve(channel.consume("q").tag("c")).await.unwrap();
    peer.write(&[delivery(1, "c", 1, b"four"), delivery(1, "c", 2, b"two")].concat()).await;
    assert_eq!(consumer.next().await.unwrap().unwrap_err().kind(), ErrorKind::LimitExceeded);
    next(&mut consumer).await.settle_through(Settlement::Ack).unwrap();
    assert_eq!(peer.heard().await, [ack(2, false).into()]);
    drop(consumer);
    assert_eq!(peer.serve_until_idle().await[1..], [crate::consumers::release(1)]);
}

#[tokio::test(start_paused = true)]
async fn publishing_obeys_channel_flow() {
    let (connection, mut peer) = connected(Config::new()).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    peer.send(1, channel::Flow { active: false }).await;
    assert_eq!(peer.heard().await, [channel::FlowOk { active: false }.into()]);
    let broker = async {
        assert_eq!(peer.heard().await, []);
        peer.send(1, channel::Flow { active: true }).await;
        assert_eq!(names(&peer.heard().await), ["channel.flow-ok", "basic.publish"]);
    };
    tokio::join!(channel.publish("", "q", ""), broker).0.unwrap();
}

#[tokio::test(start_paused = true)]
async fn nothing_is_sent_while_a_commit_is_pending() {
    let (connection, mut peer) = connected(Config::new()).await;
    let channel = peer.serve(connection.tx_channel()).await.unwrap();
    let mut consumer = peer.serve(channel.consume("q").tag("c")).await.unwrap();
    peer.write(&delivery(1, "c", 1, b"")).await;
    let held = next(&mut consumer).await;
    let others = async {
        held.ack().unwrap();
        channel.publish("", "q", "").await
    };
    let broker = async {
        assert_eq!(names(&peer.heard().await), ["tx.commit"]);
        peer.send(1, tx::CommitOk).await;
        assert_eq!(names(&peer.heard().await), ["basic.ack", "basic.publish"]);
    };
    let (committed, published, ()) = tokio::join!(biased; channel.commit(), others, broker);
    committed.and(published).unwrap();
}

#[tokio::test(start_paused = true)]
async fn reading_goes_on_while_writes_stall() {
    let (connection, mut peer) = connected(Config::new()).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    let mut consumer = peer.serve(channel.consume("q").tag("c")).await.unwrap();
    let mut accepted = 0;
    while channel.publish("", "q", vec![0; 1000]).await.is_ok() {
        accepted += 1;
    }
    assert!((1000..2200).contains(&accepted), "two write buffers at most: {accepted}");
    peer.write(&delivery(1, "c", 1, b"still here")).await;
    assert_eq!(next(&mut consumer).await.body(), "still here");
    peer.heard().await;
    assert_eq!(peer.bodies.len(), accepted);
}

#[tokio::test(start_paused = true)]
async fn a_publish_loop_lets_other_tasks_run() {
    let (connection, mut peer) = connected(Config::new().write_buffer(usize::MAX)).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    let other = tokio::spawn(async {});
    for _ in 0..10_000 {
        channel.publish("", "q", "").await.unwrap();
    }
    assert!(other.is_finished());
}

#[tokio::test(start_paused = true)]
async fn a_late_delivery_cannot_reach_the_next_channel_with_its_number() {
    let (connection, mut peer) = connected(Config::new()).await;
    let first = peer.serve(connection.channel()).await.unwrap();
    peer.send(1, refusal(404, "gone", MethodId::new(60, 40))).await;
    assert_eq!(first.closed().await.method().unwrap().to_string(), "basic.publish");
    let broker = async {
        assert_eq!(peer.heard().await, [Method::from(channel::CloseOk), channel::Open.into()]);
        peer.write(&[delivery(1, "c", 1, b"late"), frame(1, channel::OpenOk)].concat()).await;
    };
    let _second = tokio::join!(connection.channel().into_future(), broker).0.unwrap();
    assert_eq!(crate::support::code(first.publish("", "q", "").await), 404);
    drop(first);
    assert_eq!(peer.heard().await, []);
}

#[tokio::test(start_paused = true)]
async fn a_clone_is_not_told_aborted_if_another_has_committed_its_later_work() {
    let broker = testing::TestBroker::new();
    let connection = broker.connect().await.unwrap();
    let (x, mut events) = (connection.tx_channel().await.unwrap(), connection.events());
    let y = x.clone();
    x.publish("", "q", "lost").await.unwrap();
    broker.drop_connections();
    crate::support::recovered(&mut events).await;
    y.rollback().await.unwrap();
    x.publish("", "q", "committed").await.unwrap();
    y.commit().await.unwrap();
    assert_eq!(x.commit().await.unwrap_err().kind(), ErrorKind::OutcomeUnknown);
}
