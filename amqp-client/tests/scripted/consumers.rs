use amqp_client::protocol::{Method, MethodId, basic};
use amqp_client::*;

use crate::SECOND;
use crate::support::peer::{Peer, connected, delivery, frame, names, refusal};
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
    assert_eq!(names(&peer.heard().await), ["basic.cancel"]);
    peer.write(&delivery(1, "c", 5, b"")).await;
    peer.send(1, basic::CancelOk { consumer_tag: "c".into() }).await;
    assert_eq!(peer.heard().await, [3, 4, 5].map(release));
    assert_eq!(kept.ack().unwrap(), SettleOutcome::Queued);
}

#[tokio::test(start_paused = true)]
async fn a_broker_cancel_comes_after_the_buffered_deliveries() {
    let (_channel, mut consumer, mut peer) = consuming(1).await;
    peer.send(1, basic::Cancel { consumer_tag: "c".into(), no_wait: true }).await;
    assert_eq!(names(&peer.heard().await), ["basic.cancel"]);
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
    let mut consumer = peer.serve(channel.consume("q").tag("c").no_ack()).await.unwrap();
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
        assert_eq!(next(&mut consumer).await.ack().unwrap(), SettleOutcome::Already);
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
