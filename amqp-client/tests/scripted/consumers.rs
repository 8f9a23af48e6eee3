use amqp_client::protocol::{Method, MethodId, basic, connection, queue};
use amqp_client::*;
use tokio::io::AsyncReadExt;

use crate::SECOND;
use crate::support::peer::{
    Peer, ack, connected, delivery, frame, names, raw_content, recovering, refusal,
};
use crate::support::{next, says};

pub async fn consuming(deliveries: u64) -> (Channel, Consumer, Peer) {
    let (connection, mut peer) = connected(Config::new()).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    let consumer = peer.serve(channel.consume("q").tag("c")).await.unwrap();
    for tag in 1..=deliveries {
        peer.write(&delivery(1, "c", tag, b"")).await;
    }
    peer.heard().await;
    (channel, consumer, peer)
}

pub fn release(delivery_tag: u64) -> Method<'static> {
    basic::Nack { delivery_tag, multiple: false, requeue: true }.into()
}

#[tokio::test(start_paused = true)]
async fn deliveries_right_behind_consume_ok_are_kept() {
    let (channel, _, mut peer) = consuming(0).await;
    peer.serve_until_idle().await;
    let broker = async {
        peer.expect("basic.consume").await;
        let ok = frame(1, basic::ConsumeOk { consumer_tag: "d".into() });
        peer.write(&[ok, delivery(1, "d", 1, b"1"), delivery(1, "d", 2, b"2")].concat()).await;
    };
    let mut consumer = tokio::join!(channel.consume("q").tag("d").into_future(), broker).0.unwrap();
    assert_eq!(next(&mut consumer).await.body(), "1");
    assert_eq!(next(&mut consumer).await.body(), "2");
    says(&channel.consume("q").tag("d").await.unwrap_err(), "in use");
}

#[tokio::test(start_paused = true)]
async fn what_is_dropped_is_requeued() {
    let (_channel, mut consumer, mut peer) = consuming(4).await;
    drop(next(&mut consumer).await);
    assert_eq!(peer.heard().await, [basic::Reject { delivery_tag: 1, requeue: true }.into()]);

    let kept = next(&mut consumer).await;
    drop(consumer);
    let heard = peer.heard().await;
    assert_eq!((names(&heard)[0], &heard[1..]), ("basic.cancel", &[3, 4].map(release)[..]));
    peer.write(&delivery(1, "c", 5, b"")).await;
    peer.send(1, basic::CancelOk { consumer_tag: "c".into() }).await;
    assert_eq!(peer.heard().await, [release(5)]);
    assert_eq!(kept.ack().unwrap(), SettleOutcome::Queued);
}

#[tokio::test(start_paused = true)]
async fn a_broker_cancel_comes_after_the_buffered_deliveries() {
    let (_channel, mut consumer, mut peer) = consuming(1).await;
    peer.send(1, basic::Cancel { consumer_tag: "c".into(), no_wait: true }).await;
    // The queue that it looks for has no consumers, so it is not the one that was consumed.
    assert!(names(&peer.serve_until_idle().await).contains(&"basic.cancel"));
    next(&mut consumer).await.ack().unwrap();
    assert_eq!(consumer.next().await.unwrap().unwrap_err().kind(), ErrorKind::ConsumerCancelled);
    assert!(consumer.next().await.is_none());
}

#[tokio::test(start_paused = true)]
async fn an_ack_timeout_has_its_own_kind() {
    let (_channel, mut consumer, mut peer) = consuming(0).await;
    peer.send(
        1,
        refusal(406, "delivery acknowledgement on channel 1 timed out", MethodId::new(0, 0)),
    )
    .await;
    assert_eq!(consumer.next().await.unwrap().unwrap_err().kind(), ErrorKind::AckTimeout);
}

#[tokio::test(start_paused = true)]
async fn a_pause_at_the_delivery_buffer_is_no_dead_peer_and_close_still_works() {
    let (connection, mut peer) =
        connected(Config::new().delivery_buffer(100_000).heartbeat(SECOND)).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    let consumer = peer.serve(channel.consume("q").tag("c").prefetch(0)).await.unwrap();
    let flood: Vec<u8> = (1..=2000).flat_map(|tag| delivery(1, "c", tag, &[0; 1000])).collect();
    let (flooded, done) = tokio::sync::oneshot::channel();
    let broker = async {
        peer.write(&flood).await;
        let _ = flooded.send(());
        peer.serve(connection.closed()).await;
    };
    let user = async {
        assert!(
            tokio::time::timeout(600 * SECOND, done).await.is_err(),
            "the socket was read past the cap"
        );
        assert!(matches!(connection.status(), Status::Connected));
        says(&channel.purge_queue("q").await.unwrap_err(), "paused until consumers catch up");
        consumer.cancel().await.unwrap();
        connection.close().await.unwrap();
    };
    tokio::join!(broker, user);
}

#[tokio::test(start_paused = true)]
async fn what_would_skip_a_streams_messages_is_refused() {
    let (connection, mut peer) = connected(Config::new()).await;
    let (channel, tx) = (
        peer.serve(connection.channel()).await.unwrap(),
        peer.serve(connection.tx_channel()).await.unwrap(),
    );
    let _reading =
        peer.serve(channel.consume("s").stream_offset(StreamOffset::First)).await.unwrap();
    says(&channel.recover().await.unwrap_err(), "would skip");
    says(&tx.consume("s").stream_offset(StreamOffset::First).await.unwrap_err(), "in transactions");
}

#[tokio::test(start_paused = true)]
async fn a_message_with_unreadable_properties_is_delivered_and_forwarded_as_it_came() {
    let deep = (0..300).fold(FieldTable::new(), |inner, _| FieldTable::new().with("k", inner));
    let deep = [&[0x20, 0][..], &(deep.as_bytes().len() as u32).to_be_bytes(), deep.as_bytes()];
    for properties in [&[0, 2][..], b"\x20\0\0\0\0\x04\x01k?x", &deep.concat()] {
        let (channel, mut consumer, mut peer) = consuming(0).await;
        let content = raw_content(properties, b"body");
        let deliver =
            basic::Deliver { consumer_tag: "c".into(), delivery_tag: 1, ..Default::default() };
        peer.write(&[frame(1, deliver), content.clone(), delivery(1, "c", 2, b"behind")].concat())
            .await;
        let (message, acker) = next(&mut consumer).await.split();
        assert_eq!((message.text().unwrap(), message.properties()), ("body", Properties::new()));
        assert!(message.properties_error().is_some());
        let behind = next(&mut consumer).await;
        assert!(behind.body() == "behind" && behind.properties_error().is_none());

        channel.publish("", "", message).await.unwrap();
        acker.ack().unwrap();
        let expected =
            [frame(1, basic::Publish::default()), content, frame(1, ack(1, false))].concat();
        let mut sent = vec![0; expected.len()];
        peer.stream.read_exact(&mut sent).await.unwrap();
        assert_eq!(sent, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn an_ack_that_crosses_the_timeout_still_names_it() {
    let (_channel, mut consumer, mut peer) = consuming(1).await;
    next(&mut consumer).await.ack().unwrap();
    peer.send(1, basic::Cancel { consumer_tag: "c".into(), no_wait: true }).await;
    peer.write(&delivery(1, "c", 2, b"again")).await;
    let scratch = peer.serve_until("queue.declare").await;
    peer.send(scratch, queue::DeclareOk { consumer_count: 1, ..Default::default() }).await;
    assert_eq!(consumer.next().await.unwrap().unwrap_err().kind(), ErrorKind::AckTimeout);
    assert!(peer.heard().await.contains(&release(2)));
}

#[tokio::test(start_paused = true)]
async fn a_consume_that_crashes_the_connection_is_not_sent_again() {
    let (connection, mut peer, mut listener) = recovering(Config::new()).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    let none: [&str; 0] = [];
    says(&channel.consume("s").stream_filter(none).await.unwrap_err(), "at least one value");
    let broker = async {
        peer.serve_until("basic.consume").await;
        peer.send(0, connection::Close { reply_code: ReplyCode(541), ..Default::default() }).await;
        listener.accept().await.serve_until_idle().await
    };
    let (refused, replayed) = tokio::join!(channel.consume("q").into_future(), broker);
    assert_eq!((crate::support::code(refused), names(&replayed)), (541, vec!["channel.open"]));
}
