//! What some brokers say or do, and a private RabbitMQ cannot be made to.

use amqp_client::protocol::{Method, MethodId, basic, channel, connection, queue};
use amqp_client::*;
use tokio::time::{Instant, sleep};

use crate::SECOND;
use crate::consumers::{consuming, release};
use crate::support::peer::{connected, delivery, recovering, refusal};
use crate::support::{code, next, says};

#[tokio::test(start_paused = true)]
async fn lavinmq_s_consumer_timeout_is_an_ack_timeout() {
    let (_channel, mut consumer, mut peer) = consuming(0).await;
    let text = "PRECONDITION_FAILED - consumer timeout";
    peer.send(1, refusal(406, text, basic::Consume::INFO.id)).await;
    assert_eq!(consumer.next().await.unwrap().unwrap_err().kind(), ErrorKind::AckTimeout);
}

#[tokio::test(start_paused = true)]
async fn lavinmq_s_missing_queue_ends_a_consumer_at_once() {
    let (connection, mut peer, mut listener) = recovering(Config::new()).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    let mut consumer = peer.serve(channel.consume("q")).await.unwrap();
    drop(peer);
    let mut peer = listener.accept().await;
    let scratch = peer.serve_until("queue.declare").await;
    let text = "NOT_FOUND - Queue 'q' doesn't exists";
    peer.send(scratch, refusal(404, text, queue::Declare::INFO.id)).await;
    let ended = tokio::time::timeout(SECOND, peer.serve(consumer.next())).await;
    assert_eq!(code(ended.unwrap().unwrap()), 404);
}

#[tokio::test(start_paused = true)]
async fn a_stream_consumer_waits_for_the_replica_to_start() {
    let (connection, mut peer, mut listener) = recovering(Config::new()).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    let consumer =
        peer.serve(channel.consume("s").stream_offset(StreamOffset::First)).await.unwrap();
    drop(peer);
    let (mut peer, started) = (listener.accept().await, Instant::now());
    let text = "PRECONDITION_FAILED - stream queue 's' does not have a running replica on the node";
    for _ in 0..5 {
        let number = peer.serve_until("basic.consume").await;
        peer.send(number, refusal(406, text, basic::Consume::INFO.id)).await;
    }
    peer.serve(sleep(SECOND)).await;
    assert!(consumer.is_active() && started.elapsed() < 5 * SECOND);
}

#[tokio::test(start_paused = true)]
async fn resends_are_bounded_whatever_the_close_says() {
    for way in ["channel", "connection", "socket"] {
        let (connection, mut peer, mut listener) = recovering(Config::new()).await;
        let opening = connection.publisher().resend_unconfirmed().reopen();
        let publisher = peer.serve(opening).await.unwrap();
        let receipt = publisher.publish("", "q", "poison").await.unwrap();
        for _ in 0..6 {
            let number = peer.serve_until("basic.publish").await;
            if way == "channel" {
                peer.send(number, refusal(406, "too large", MethodId::new(0, 0))).await;
                continue;
            }
            if way == "connection" {
                let crash = connection::Close { reply_code: ReplyCode(541), ..Default::default() };
                peer.send(0, crash).await;
            }
            drop(peer);
            peer = listener.accept().await;
        }
        peer.bodies.clear();
        let error = peer.serve(receipt).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::OutcomeUnknown);
        says(&error, "resent 5 times");
        drop(peer.serve(publisher.publish("", "q", "next")).await.unwrap());
        peer.heard().await;
        assert_eq!(peer.bodies, [b"next"], "{way}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_cancel_that_cannot_be_explained_is_taken_for_a_timeout() {
    let (_channel, mut consumer, mut peer) = consuming(2).await;
    let held = next(&mut consumer).await;
    sleep(SECOND).await;
    peer.send(1, basic::Cancel { consumer_tag: "c".into(), no_wait: true }).await;
    peer.expect("channel.open").await;
    peer.send(2, channel::OpenOk).await;
    peer.expect("queue.declare").await;
    peer.send(2, refusal(403, "no permission", queue::Declare::INFO.id)).await;

    let error = consumer.next().await.unwrap().unwrap_err();
    says(&error, "consumer timeout, or the queue was deleted");
    assert_eq!(held.ack().unwrap(), SettleOutcome::Stale);
    let cancel = Method::from(basic::Cancel { consumer_tag: "c".into(), no_wait: false });
    let both = basic::Nack { delivery_tag: 2, multiple: true, requeue: true };
    assert_eq!(peer.heard().await, [channel::CloseOk.into(), both.into()]);
    assert_eq!(peer.expect("basic.cancel").await, cancel);
    peer.write(&delivery(1, "c", 3, b"")).await;
    peer.send(1, basic::CancelOk { consumer_tag: "c".into() }).await;
    assert_eq!(peer.heard().await, [release(3)]);
    assert!(consumer.next().await.is_none());
}

#[tokio::test(start_paused = true)]
async fn a_commit_that_meets_a_timeout_is_never_ok() {
    for verdict in [ErrorKind::OutcomeUnknown, ErrorKind::TransactionAborted] {
        let (connection, mut peer) = connected(Config::new()).await;
        let channel = peer.serve(connection.tx_channel()).await.unwrap();
        let mut consumer = peer.serve(channel.consume("q").tag("c")).await.unwrap();
        peer.write(&delivery(1, "c", 1, b"m")).await;
        next(&mut consumer).await.ack().unwrap();
        let (mut commit, is_sent_first) =
            (Box::pin(channel.commit()), verdict == ErrorKind::OutcomeUnknown);
        if is_sent_first {
            tokio::select! { _ = &mut commit => unreachable!(), _ = peer.heard() => {} }
        }
        peer.send(1, basic::Cancel { consumer_tag: "c".into(), no_wait: true }).await;
        peer.heard().await;
        tokio::select! { _ = &mut commit => unreachable!(), _ = peer.heard() => {} }
        if is_sent_first {
            peer.send(1, protocol::tx::CommitOk).await;
        } else {
            peer.send(2, channel::OpenOk).await;
            peer.expect("queue.declare").await;
            peer.send(2, queue::DeclareOk { consumer_count: 1, ..Default::default() }).await;
        }
        assert_eq!(commit.await.unwrap_err().kind(), verdict);
    }
}

#[tokio::test(start_paused = true)]
async fn close_does_not_wait_for_a_cancel_to_be_explained() {
    let (connection, mut peer) = connected(Config::new()).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    let consumer = peer.serve(channel.consume("q").tag("c")).await.unwrap();
    peer.write(&delivery(1, "c", 1, b"m")).await;
    peer.send(1, basic::Cancel { consumer_tag: "c".into(), no_wait: true }).await;
    peer.expect("channel.open").await;
    drop(consumer);
    peer.send(2, channel::OpenOk).await;
    peer.serve(connection.close()).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_cancel_that_comes_with_a_new_secret_may_be_for_a_lost_permission() {
    // The cancel comes before the answer, just after it, or long after it.
    for (consumer_count, after) in [(1, None), (1, Some(0)), (0, Some(0)), (1, Some(30))] {
        let token = || async { Ok(Credentials::new("u", "token").expires_in(300 * SECOND)) };
        let (connection, mut peer) = connected(Config::new().credential_provider(token)).await;
        let channel = peer.serve(connection.channel()).await.unwrap();
        let mut consumer = peer.serve(channel.consume("q").tag("c")).await.unwrap();
        peer.write(&delivery(1, "c", 1, b"")).await;
        let _held = next(&mut consumer).await;
        peer.expect("connection.update-secret").await;
        if let Some(seconds) = after {
            peer.send(0, connection::UpdateSecretOk).await;
            sleep(seconds * SECOND).await;
        }
        peer.send(1, basic::Cancel { consumer_tag: "c".into(), no_wait: true }).await;
        let scratch = peer.serve_until("queue.declare").await;
        peer.send(scratch, queue::DeclareOk { consumer_count, ..Default::default() }).await;

        let error = peer.serve(consumer.next()).await.unwrap().unwrap_err();
        let is_long_after = after == Some(30);
        assert_eq!(error.kind() == ErrorKind::AckTimeout, is_long_after, "{error}");
        assert_eq!(error.to_string().contains("credentials may not read"), !is_long_after);
    }
}
