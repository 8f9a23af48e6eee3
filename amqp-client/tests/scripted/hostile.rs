//! A peer that sends what it should not.

use amqp_client::protocol::{Frame, Limits, basic, channel, connection, tx};
use amqp_client::*;

use crate::consumers::consuming;
use crate::support::peer::{delivery, frame};
use crate::support::says;

#[tokio::test(start_paused = true)]
async fn a_protocol_violation_ends_the_link_and_is_named() {
    let message = delivery(1, "c", 2, b"x");
    let method_size = Frame::decode(&message, &Limits::default()).unwrap().unwrap().1;
    for (bytes, cause) in [
        (frame(1, tx::CommitOk), "unexpected tx.commit-ok on channel 1"),
        (frame(1, channel::OpenOk), "unexpected channel.open-ok"),
        (frame(0, connection::CloseOk), "unexpected connection.close-ok on channel 0"),
        (delivery(1, "c", 1, b""), "delivery tag 1 is out of order"),
        (message[method_size..].to_vec(), "a method was due"),
        (
            [&message[..method_size], &frame(1, basic::QosOk::default())].concat(),
            "a content header",
        ),
        (b"garbage!".to_vec(), "unknown frame type"),
    ] {
        let (channel, _consumer, mut peer) = consuming(1).await;
        peer.write(&bytes).await;
        let error = channel.closed().await;
        assert_eq!(error.kind(), ErrorKind::Protocol);
        says(&error, cause);
        peer.expect("connection.close").await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_provokes_answers_and_reads_none_is_no_longer_read() {
    let (_channel, _consumer, mut peer) = consuming(0).await;
    let flood = frame(1, channel::Flow { active: true }).repeat(700_000);
    assert!(tokio::time::timeout(crate::SECOND, peer.write(&flood)).await.is_err());
}
