//! The limits that no other test reaches, each tried with ten times what it allows.

use std::time::Duration;

use amqp_client::protocol::{connection, queue};
use amqp_client::testing::TestBroker;
use amqp_client::worker::{Router, Subscription, Worker};
use amqp_client::*;

use crate::SECOND;
use crate::support::peer::{connected, recovering, refusal};
use crate::support::says;

/// How many of `offered` calls are accepted while the peer reads all and answers nothing.
async fn accepted(offered: usize, call: impl AsyncFn(&Publisher) -> Result<()>) -> usize {
    let (connection, mut peer) = connected(Config::new()).await;
    let publisher = peer.serve(connection.publisher()).await.unwrap();
    let calls = async {
        for count in 0..offered {
            if let Err(error) = call(&publisher).await {
                assert_eq!(error.kind(), ErrorKind::Timeout);
                return count;
            }
        }
        offered
    };
    let reading = async {
        while peer.read().await.is_some() {
            peer.bodies.clear();
        }
    };
    tokio::select! { count = calls => count, () = reading => panic!("the client hung up") }
}

#[tokio::test(start_paused = true)]
async fn what_awaits_the_broker_is_bounded() {
    assert_eq!(accepted(100_000, async |p| p.publish("", "", "").await.map(drop)).await, 10_000);
    let large = Message::new(vec![0; 1 << 20]).mandatory();
    assert_eq!(accepted(640, async |p| p.publish("", "", large.clone()).await.map(drop)).await, 64);
    let purge = queue::Purge { queue: "q".into(), no_wait: true };
    assert_eq!(accepted(100_000, async |p| p.send(purge.clone()).await).await, 10_001);
}

#[tokio::test(start_paused = true)]
async fn unread_events_are_counted_and_the_newest_kept() {
    let (connection, mut peer) = connected(Config::new()).await;
    let mut events = connection.events();
    for _ in 0..10_240 {
        peer.send(0, connection::Unblocked).await;
    }
    peer.heard().await;
    drop(peer);
    connection.closed().await;
    assert!(matches!(events.next().await, Some(ConnectionEvent::Missed { count: 9218, .. })));
    for _ in 0..1023 {
        events.next().await.unwrap();
    }
    assert!(matches!(events.next().await, Some(ConnectionEvent::GaveUp { .. })));
}

#[tokio::test(start_paused = true)]
async fn all_channels_can_be_opened_and_no_more() {
    let (connection, mut peer) = connected(Config::new()).await;
    let mut open = Vec::new();
    for _ in 0..20_470 {
        open.extend(peer.serve(connection.channel()).await);
    }
    assert_eq!(open.len(), 2047);
    peer.serve(connection.close()).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_locked_item_is_given_up_in_the_end() {
    let config = Config::new().recovery(Recovery::new().restore_timeout(5 * SECOND));
    let (connection, mut peer, mut listener) = recovering(config).await;
    let (channel, mut events) =
        (peer.serve(connection.channel()).await.unwrap(), connection.events());
    peer.serve(channel.declare_queue(Queue::exclusive("q"))).await.unwrap();
    drop((channel, peer));
    let mut peer = listener.accept().await;
    let refusing = async {
        while let Some((number, method)) = peer.read().await {
            match method {
                protocol::Method::ChannelOpen(_) => {
                    peer.send(number, protocol::channel::OpenOk).await
                }
                protocol::Method::QueueDeclare(_) => {
                    peer.send(number, refusal(405, "locked", queue::Declare::INFO.id)).await
                }
                _ => {}
            }
        }
    };
    let _ = tokio::time::timeout(50 * SECOND, refusing).await;
    let mut verdicts = Vec::new();
    while let Ok(Some(event)) = tokio::time::timeout(SECOND, events.next()).await {
        if let ConnectionEvent::NotRestored { retrying, .. } = event {
            verdicts.push(retrying);
        }
    }
    assert!(
        (8..20).contains(&verdicts.len())
            && verdicts.pop() == Some(false)
            && !verdicts.contains(&false)
    );
}

#[tokio::test]
async fn an_endless_pem_file_and_an_endless_schedule_are_refused() {
    let broker = TestBroker::new();
    let endless = broker.config().tls(Tls::new().ca_file("/dev/zero"));
    says(&Connection::connect(endless).await.unwrap_err(), "over the limit of 16 MiB");

    let connection = broker.connect().await.unwrap();
    for (name, retries, cause) in [
        ("q".to_owned(), usize::MAX, "more than 100 retries"),
        ("q".repeat(250), 1, "250 bytes, and can have 242"),
    ] {
        let subscription = Subscription::new(Queue::classic(&name), Router::new(()));
        let subscription =
            subscription.retry_after(std::iter::repeat_n(Duration::from_secs(1), retries));
        says(&Worker::new(&connection).subscribe(subscription).start().await.unwrap_err(), cause);
    }
}
