//! A link that is slow is not an outage.

use std::time::Duration;

use amqp_client::{Message, Queue};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::support::*;

/// The URL of a relay that carries at most 100 kB a second each way, for each connection.
async fn slow_link(broker: &Broker) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = broker.url_through(listener.local_addr().unwrap());
    let address = broker.url.rsplit('@').next().unwrap().to_owned();
    tokio::spawn(async move {
        while let Ok((near, _)) = listener.accept().await {
            let (from_near, to_near) = near.into_split();
            let (from_far, to_far) = TcpStream::connect(&address).await.unwrap().into_split();
            tokio::spawn(trickle(from_near, to_far));
            tokio::spawn(trickle(from_far, to_near));
        }
    });
    url
}

async fn trickle(mut from: impl AsyncRead + Unpin, mut to: impl AsyncWrite + Unpin) {
    let mut buffer = [0; 2000];
    while let Ok(count @ 1..) = from.read(&mut buffer).await {
        let _ = to.write_all(&buffer[..count]).await;
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_message_that_is_still_arriving_is_not_idleness() {
    let broker = Broker::shared().await;
    broker.queue("q", Queue::classic, 0).await;
    broker.put("q", [Message::new(vec![b'x'; 100_000])]).await;
    let words = format!("consume @q --idle 200ms --url {}", slow_link(&broker).await);
    assert_eq!(broker.run(&words).await.ok().out.len(), 100_001);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn the_timeout_has_to_cover_only_one_message() {
    let (broker, body) = (Broker::shared().await, "x".repeat(10_000));
    let url = slow_link(&broker).await;
    for queue in ["source", "published", "restored", "moved"] {
        broker.queue(queue, truly_classic, 0).await;
    }
    broker.put("source", vec![Message::new(body.clone()); 80]).await;
    let dump = broker.run("dump @source").await.ok().out;
    let send = async |words: &str, input: Vec<u8>| {
        run_with_input(&mut broker.amqp(&format!("{words} {url} --timeout 5s")), input).await.ok()
    };
    tokio::join!(
        send("publish --queue @published --lines --url", (body + "\n").repeat(80).into()),
        send("restore - @restored --url", dump),
        send("move @source @moved --to-url", Vec::new()),
    );
    for queue in ["published", "restored", "moved"] {
        assert_eq!(broker.count(queue).await, 80, "{queue}");
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn large_messages_behind_small_ones_may_take_longer_than_the_timeout() {
    let broker = Broker::shared().await;
    broker.queue("q", truly_classic, 100).await;
    broker.put("q", vec![Message::new(vec![b'x'; 100_000]); 8]).await;
    let words = format!("dump @q --timeout 4s --url {}", slow_link(&broker).await);
    assert_eq!(broker.run(&words).await.ok().json().len(), 108);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_replay_whose_acks_wait_behind_its_copies_leaves_none_parked() {
    let broker = Broker::shared().await;
    let url = slow_link(&broker).await;
    let replay = async |queue: &str| {
        let parked = format!("{queue}.parked");
        broker.queue(queue, Queue::quorum, 0).await;
        broker.queue(&parked, Queue::quorum, 99).await;
        broker.put(&parked, [Message::new(vec![b'x'; 100_000])]).await;
        broker.run(&format!("parked replay @{queue} --url {url}")).await.ok();
        // What the broker had not acked goes back in its own time, but before this one arrives.
        broker.put(&parked, [Message::new("last")]).await;
        assert_eq!(broker.take_bodies(&parked, 1).await, ["last"]);
    };
    tokio::join!(replay("a"), replay("b"), replay("c"), replay("d"));
}
