//! How a stream consumer that comes back tells a slow link from a new stream.

use amqp_client::protocol::{Method, basic};
use amqp_client::*;

use crate::SECOND;
use crate::support::next;
use crate::support::peer::{Peer, message, names, recovering};

fn entry(on: u16, tag: &str, delivery_tag: u64, offset: i64, body: &[u8]) -> Vec<u8> {
    let properties =
        Properties::new().with_headers(FieldTable::new().with("x-stream-offset", offset));
    let deliver = basic::Deliver { consumer_tag: tag.into(), delivery_tag, ..Default::default() };
    message(on, &deliver, &properties, body)
}

/// Answers all that comes up to a consume, and returns its channel, tag and offset.
async fn restart(peer: &mut Peer) -> (u16, String, FieldValue<'static>) {
    loop {
        let (channel, method) = peer.read().await.unwrap();
        peer.say_yes(channel, method.clone()).await;
        if let Method::BasicConsume(consume) = method {
            peer.serve_until_idle().await;
            let offset = consume.arguments.get("x-stream-offset").unwrap().into_owned();
            return (channel, consume.consumer_tag.to_string(), offset);
        }
    }
}

/// A consumer that has acked offset 7, and has just asked for it again on a new link.
async fn back_at_seven(body: &[u8]) -> (Consumer, Peer, u16) {
    let (connection, mut peer, mut listener) = recovering(Config::new()).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    let consume = channel.consume("s").tag("c").stream_offset(StreamOffset::Next);
    let mut consumer = peer.serve(consume).await.unwrap();
    peer.write(&entry(1, "c", 1, 7, body)).await;
    next(&mut consumer).await.ack().unwrap();
    drop(peer);
    let mut peer = listener.accept().await;
    let (on, _, offset) = restart(&mut peer).await;
    assert_eq!(offset.as_i64(), Some(7));
    (consumer, peer, on)
}

#[tokio::test(start_paused = true)]
async fn a_message_that_is_still_arriving_is_waited_for() {
    let (mut consumer, mut peer, on) = back_at_seven(b"seven").await;
    let slow = entry(on, "c", 1, 7, b"seven");
    let (start, end) = slow.split_at(slow.len() - 3);
    peer.write(start).await;
    tokio::time::sleep(20 * SECOND).await;
    peer.write(&[end, &entry(on, "c", 2, 8, b"eight")].concat()).await;
    assert_eq!(next(&mut consumer).await.body(), "eight");
}

#[tokio::test(start_paused = true)]
async fn one_that_is_late_costs_one_more_start() {
    let (mut consumer, mut peer, on) = back_at_seven(b"seven").await;
    peer.expect("basic.cancel").await;
    peer.write(&entry(on, "c", 1, 7, b"seven")).await;
    peer.send(on, basic::CancelOk { consumer_tag: "c".into() }).await;
    let (_, tag, offset) = restart(&mut peer).await;
    tokio::time::sleep(20 * SECOND).await;
    assert_eq!((offset.as_i64(), names(&peer.heard().await)), (Some(7), vec![]));
    peer.write(&[entry(on, &tag, 2, 7, b"seven"), entry(on, &tag, 3, 8, b"eight")].concat()).await;
    assert_eq!(next(&mut consumer).await.body(), "eight");
}

#[tokio::test(start_paused = true)]
async fn a_body_that_differs_in_one_byte_is_that_of_a_new_stream() {
    let mut body = vec![0; 2000];
    let (_consumer, mut peer, on) = back_at_seven(&body).await;
    body[1000] = 1;
    peer.write(&entry(on, "c", 1, 7, &body)).await;
    let started = tokio::time::Instant::now();
    assert_eq!(restart(&mut peer).await.2.as_str(), Some("first"));
    assert!(started.elapsed() < SECOND);
}

#[tokio::test(start_paused = true)]
async fn a_new_stream_is_noticed_however_far_back_the_first_unacked_offset_is() {
    let (connection, mut peer, mut listener) = recovering(Config::new()).await;
    let channel = peer.serve(connection.channel()).await.unwrap();
    let consume = channel.consume("s").tag("c").stream_offset(StreamOffset::First);
    let mut consumer = peer.serve(consume).await.unwrap();
    let mut held = Vec::new();
    for offset in 0..6000 {
        peer.write(&entry(1, "c", offset + 1, offset as i64, b"old")).await;
        let delivery = peer.serve(next(&mut consumer)).await;
        if offset == 500 { held.push(delivery) } else { _ = delivery.ack().unwrap() }
    }
    drop(peer);
    let mut peer = listener.accept().await;
    let (on, tag, offset) = restart(&mut peer).await;
    assert_eq!(offset.as_i64(), Some(500));
    peer.write(&entry(on, &tag, 1, 500, b"new")).await;
    let again = tokio::time::timeout(SECOND, restart(&mut peer)).await.unwrap();
    assert_eq!(again.2.as_str(), Some("first"));
}

#[tokio::test(start_paused = true)]
async fn with_no_delivery_yet_it_goes_back_by_the_brokers_clock() {
    for answer_takes in [0, 20] {
        let (connection, mut peer, mut listener) = recovering(Config::new()).await;
        let channel = peer.serve(connection.channel()).await.unwrap();
        let started = tokio::time::Instant::now();
        let consume = channel.consume("s").tag("c").stream_offset(StreamOffset::Next);
        let mut consumer = peer.serve(consume).await.unwrap();
        tokio::time::sleep(100 * SECOND).await;
        drop(peer);
        let mut peer = listener.accept().await;
        if answer_takes > 0 {
            let on = peer.serve_until("basic.consume").await;
            tokio::time::sleep(answer_takes * SECOND).await;
            peer.send(on, basic::ConsumeOk { consumer_tag: "c".into() }).await;
            peer.write(&entry(on, "c", 1, 9, b"past the first")).await;
        }
        let (on, tag, offset) = tokio::time::timeout(SECOND, restart(&mut peer)).await.unwrap();
        let age: u32 = offset.as_str().unwrap().strip_suffix('s').unwrap().parse().unwrap();
        let overlap = (age * SECOND).checked_sub(started.elapsed()).unwrap();
        assert!(overlap <= (2 + 2 * answer_takes) * SECOND, "{overlap:?}");
        peer.write(&entry(on, &tag, 2, 8, b"first")).await;
        assert_eq!(next(&mut consumer).await.body(), "first");
    }
}
