use amqp_client::protocol::{MethodId, channel, connection};
use amqp_client::*;
use tokio::time::Instant;

use crate::SECOND;
use crate::support::peer::{ack, connected, delivery, names, refusal};
use crate::support::{poll_at_most, says};

#[tokio::test(start_paused = true)]
async fn crossed_channel_closes_free_the_number_only_after_both_answers() {
    let (connection, mut peer) = connected(Config::new().channel_max(1)).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    let broker = async {
        peer.expect("channel.close").await;
        peer.send(1, refusal(406, "crossed", MethodId::new(0, 0))).await;
        peer.expect("channel.close-ok").await;
        assert_eq!(connection.channel().await.unwrap_err().kind(), ErrorKind::LimitExceeded);
        peer.send(1, channel::CloseOk).await;
    };
    tokio::join!(channel.close(), broker).0.unwrap();
    channel.close().await.unwrap();
    peer.serve(connection.channel()).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn crossed_connection_closes_are_answered() {
    let (connection, mut peer) = connected(Config::new()).await;
    let broker = async {
        peer.expect("connection.close").await;
        peer.send(
            0,
            connection::Close { reply_code: ReplyCode::CONNECTION_FORCED, ..Default::default() },
        )
        .await;
        peer.expect("connection.close-ok").await;
    };
    tokio::join!(connection.close(), broker).0.unwrap();
    connection.close().await.unwrap();
    assert_eq!(connection.channel().await.unwrap_err().kind(), ErrorKind::Closed);
}

#[tokio::test(start_paused = true)]
async fn when_blocked_publishing_waits_and_close_gives_up_at_its_deadline() {
    let (connection, mut peer) = connected(Config::new()).await;
    let (channel, mut events) =
        (peer.serve(connection.channel()).await.unwrap(), connection.events());
    peer.send(0, connection::Blocked { reason: "low on memory".into() }).await;
    says(&events.next().await.unwrap(), "blocked: low on memory");
    assert!(
        matches!(connection.status(), Status::Blocked { reason, .. } if reason == "low on memory")
    );
    assert!(poll_at_most(5, channel.publish("", "q", "")).await.is_none());
    says(&channel.publish("", "q", "").await.unwrap_err(), "blocked the connection: low on memory");

    let started = Instant::now();
    let error = connection.close().await.unwrap_err();
    assert_eq!((error.kind(), started.elapsed()), (ErrorKind::Timeout, 10 * SECOND));
    assert_eq!(names(&peer.heard().await), ["channel.close"]);
}

#[tokio::test(start_paused = true)]
async fn close_waits_for_confirms() {
    let (connection, mut peer) = connected(Config::new()).await;
    let publisher = peer.serve(connection.publisher()).await.unwrap();
    let receipt = publisher.publish("", "q", "").await.unwrap();
    poll_at_most(1, connection.close()).await;
    assert_eq!(names(&peer.heard().await), ["basic.publish"]);
    peer.send(1, ack(1, false)).await;
    peer.serve(connection.close()).await.unwrap();
    receipt.await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn close_reports_a_publish_that_the_broker_refused() {
    let (connection, mut peer) = connected(Config::new()).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    channel.publish("missing", "", "").await.unwrap();
    drop(channel);
    assert_eq!(names(&peer.heard().await), ["basic.publish", "channel.close"]);
    peer.send(1, refusal(404, "no exchange", MethodId::new(60, 40))).await;
    peer.send(1, channel::CloseOk).await;
    let error = peer.serve(connection.close()).await.unwrap_err();
    assert_eq!(
        (error.kind(), error.code()),
        (ErrorKind::OutcomeUnknown, Some(ReplyCode::NOT_FOUND))
    );
}

#[tokio::test(start_paused = true)]
async fn dropping_the_last_handle_flushes_and_closes() {
    let (connection, mut peer) = connected(Config::new()).await;
    peer.serve(connection.channel()).await.unwrap().publish("", "q", "").await.unwrap();
    drop(connection);
    assert_eq!(
        names(&peer.serve_until_idle().await),
        ["basic.publish", "channel.close", "connection.close"]
    );
    assert!(peer.read().await.is_none());
}

#[tokio::test(start_paused = true)]
async fn close_reports_a_failure_only_if_no_receipt_did() {
    for awaited in [true, false] {
        let (connection, mut peer) = connected(Config::new()).await;
        let publisher = peer.serve(connection.publisher()).await.unwrap();
        let receipt = publisher.publish("", "q", "").await.unwrap();
        peer.send(1, protocol::basic::Nack { delivery_tag: 1, ..Default::default() }).await;
        peer.heard().await;
        assert_eq!(poll_at_most(awaited.into(), receipt).await.is_some(), awaited);
        assert_eq!(
            peer.serve(connection.close()).await.err().map(|e| e.kind()),
            (!awaited).then_some(ErrorKind::Nacked)
        );
    }
}

/// A consumer timeout between the cancel and the release would close the channel, and count.
#[tokio::test(start_paused = true)]
async fn unseen_deliveries_go_back_without_waiting_for_the_cancel_to_be_answered() {
    for (is_closing, release) in [(false, "basic.nack"), (true, "basic.recover")] {
        let (connection, mut peer) = connected(Config::new()).await;
        let channel = peer.serve(connection.channel()).await.unwrap();
        let consumer = peer.serve(channel.consume("q").tag("c")).await.unwrap();
        peer.write(&delivery(1, "c", 1, b"unseen")).await;
        peer.heard().await;
        if is_closing {
            assert!(poll_at_most(1, channel.close()).await.is_none());
        } else {
            drop(consumer);
        }
        assert_eq!(names(&peer.heard().await), ["basic.cancel", release]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_close_tells_its_code_and_text() {
    let (connection, mut peer) = connected(Config::new()).await;
    let (channel, code) = (peer.serve(connection.channel()).await.unwrap(), ReplyCode(320));
    let long = "x".repeat(256);
    for refused in [channel.close_with(code, &long).await, connection.close_with(code, &long).await]
    {
        assert_eq!(refused.unwrap_err().kind(), ErrorKind::InvalidArgument);
    }
    peer.serve(channel.close_with(ReplyCode(406), "bad order")).await.unwrap();
    peer.serve(connection.close_with(code, "deploying")).await.unwrap();
    let [.., protocol::Method::ChannelClose(first), protocol::Method::ConnectionClose(second)] =
        &peer.served[..]
    else {
        panic!("{:?}", peer.served)
    };
    assert_eq!((first.reply_code.0, &first.reply_text), (406, &"bad order".into()));
    assert_eq!((second.reply_code.0, &second.reply_text), (320, &"deploying".into()));
}
