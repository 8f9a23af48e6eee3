//! What only the test kit does.

use std::time::Duration;

use amqp_client::testing::{self, TestBroker};
use amqp_client::*;

use crate::support::broker::{drain, put};
use crate::support::{code, next, recovered, says};

const HOUR: Duration = Duration::from_secs(3600);

async fn start() -> (TestBroker, Connection, Publisher) {
    let broker = TestBroker::new();
    let connection = broker.connect().await.unwrap();
    let publisher = connection.publisher().reopen().await.unwrap();
    publisher.declare_queue(Queue::classic("q")).await.unwrap();
    (broker, connection, publisher)
}

#[tokio::test(start_paused = true)]
async fn an_hour_passes_at_once_even_with_nobody_connected() {
    let (broker, connection, publisher) = start().await;
    publisher
        .declare_queue(
            Queue::classic("wait").message_ttl(HOUR).dead_letter_to("").dead_letter_key("q"),
        )
        .await
        .unwrap();
    put(&publisher, "", "wait", "late").await;
    connection.close().await.unwrap();
    let started = tokio::time::Instant::now();
    broker.wait_for_queued("q", 2 * HOUR, |message| message.body() == "late").await.unwrap();
    assert_eq!(started.elapsed().as_secs(), 3600);
    assert!(TestBroker::new().queue_names().is_empty());
}

#[tokio::test(start_paused = true)]
async fn heartbeats_keep_an_idle_connection_alive() {
    let config =
        TestBroker::new().config().heartbeat(Duration::from_secs(5)).recovery(Recovery::off());
    assert!(
        tokio::time::timeout(HOUR, Connection::connect(config).await.unwrap().closed())
            .await
            .is_err()
    );
}

#[tokio::test(start_paused = true)]
async fn a_failed_wait_shows_what_came_instead() {
    let (broker, _, publisher) = start().await;
    put(&publisher, "", "q", Message::new("other\x1b").app_id("shop")).await;
    let miss =
        broker.wait_for_published(HOUR, |message| message.body() == "wanted").await.unwrap_err();
    says(&miss, r#""" "q" "other\u{1b}" Properties { app_id: "shop" }"#);
    says(
        &broker.wait_for_queued("typo", HOUR, |_| true).await.unwrap_err(),
        r#"no such queue, only ["q"]"#,
    );
    let _held = publisher.get("q").await.unwrap();
    let queue = broker.queue("q").unwrap();
    assert_eq!((queue.ready.len(), queue.unsettled.len(), broker.published().len()), (0, 1, 1));
}

#[tokio::test(start_paused = true)]
async fn a_restart_keeps_only_what_is_durable() {
    let (broker, connection, publisher) = start().await;
    publisher.declare_queue(Queue::classic("transient").transient()).await.unwrap();
    publisher.declare_exchange(Exchange::topic("transient").transient()).await.unwrap();
    put(&publisher, "", "q", "transient").await;
    put(&publisher, "", "q", Message::new("persistent").persistent()).await;
    connection.forget(&TopologyItem::Exchange("transient".into()));
    let mut events = connection.events();
    broker.restart();
    assert_eq!(broker.queue_names(), ["q"]);
    says(&recovered(&mut events).await[0], "320 CONNECTION_FORCED");
    assert_eq!(broker.queue_names(), ["q", "transient"]);
    assert_eq!(drain(&publisher, "q").await, ["persistent"]);
    assert_eq!(code(publisher.inspect_exchange("transient").await), 404);
    broker.stop();
    assert_eq!(broker.connect().await.unwrap_err().kind(), ErrorKind::Connect);
}

#[tokio::test(start_paused = true)]
async fn faults_come_on_demand() {
    let (broker, connection, publisher) = start().await;
    let (mut events, mut consumer) = (connection.events(), publisher.consume("q").await.unwrap());
    broker.nack_next_publish();
    assert_eq!(
        publisher.publish("", "q", "refused").await.unwrap().await.unwrap_err().kind(),
        ErrorKind::Nacked
    );

    broker.block();
    let receipt = publisher.publish("", "q", "held").await.unwrap();
    assert!(matches!(events.next().await, Some(ConnectionEvent::Blocked { .. })));
    assert_eq!(broker.published().len(), 1);
    broker.unblock();
    receipt.await.unwrap();
    assert!(matches!(events.next().await, Some(ConnectionEvent::Unblocked)));

    let _held = next(&mut consumer).await;
    broker.drop_connections();
    let again = next(&mut consumer).await;
    assert!(again.is_redelivered() && again.body() == "held");
}

#[tokio::test(start_paused = true)]
async fn what_is_not_modelled_is_refused_by_name() {
    let (broker, _, channel) = start().await;
    says(&channel.declare_queue(Queue::stream("s")).await.unwrap_err(), "does not model streams");
    says(
        &channel
            .declare_queue(Queue::classic("l").argument("x-queue-mode", "lazy"))
            .await
            .unwrap_err(),
        "'x-queue-mode'",
    );
    says(
        &channel.declare_exchange(Exchange::custom("e", "x-random")).await.unwrap_err(),
        "'x-random'",
    );
    says(&channel.consume("q").argument("x-odd", 1).await.unwrap_err(), "'x-odd'");
    says(
        &Connection::connect(broker.config().vhost("v")).await.unwrap_err(),
        "does not model vhosts",
    );
}

#[test]
fn a_delivery_by_hand_shows_how_it_was_settled() {
    let (delivery, probe) = testing::delivery(Message::new("").with_origin("e", "k").priority(1));
    assert_eq!([delivery.exchange(), delivery.routing_key()], ["e", "k"]);
    drop(delivery);
    assert_eq!(probe.settlement(), Some(Settlement::Requeue));
}

#[tokio::test]
async fn its_own_limits_hold() {
    let (broker, _, publisher) = start().await;
    says(
        &publisher.publish("", "q", vec![0; (16 << 20) + 1]).await.unwrap().await.unwrap_err(),
        "406",
    );
    for number in 0..10_001 {
        drop(publisher.publish("", "nowhere", number.to_string()).await.unwrap());
    }
    assert_eq!(publisher.wait_for_confirms().await.unwrap_err().unconfirmed().unwrap().unknown, 1);
    assert_eq!((broker.published().len(), broker.published()[0].text().unwrap()), (10_000, "1"));
}

#[tokio::test(start_paused = true)]
async fn only_a_quorum_queue_times_out_and_by_default_after_half_an_hour() {
    let (_broker, _connection, channel) = start().await;
    channel.declare_queue(Queue::quorum("quorum")).await.unwrap();
    let mut held = Vec::new();
    for queue in ["q", "quorum"] {
        put(&channel, "", queue, "").await;
        let mut consumer = channel.consume(queue).await.unwrap();
        held.push((next(&mut consumer).await, consumer));
    }
    let started = tokio::time::Instant::now();
    assert_eq!(held[1].1.next().await.unwrap().unwrap_err().kind(), ErrorKind::AckTimeout);
    assert_eq!(started.elapsed().as_secs(), 1800);
    assert!(tokio::time::timeout(24 * HOUR, held[0].1.next()).await.is_err());
}

#[tokio::test(start_paused = true)]
async fn a_dead_letter_is_kept_only_if_the_queue_rejects_publishes_too() {
    let (_broker, _connection, channel) = start().await;
    for (name, overflow) in [("lost", Overflow::DropHead), ("kept", Overflow::RejectPublish)] {
        let queue =
            Queue::quorum(name).overflow(overflow).dead_letter_to("").dead_letter_key("late");
        let queue = queue.dead_letter_strategy(DeadLetterStrategy::AtLeastOnce);
        channel.declare_queue(queue).await.unwrap();
        put(&channel, "", name, name).await;
        channel.get(name).await.unwrap().unwrap().reject().unwrap();
    }
    channel.declare_queue(Queue::classic("late")).await.unwrap();
    assert_eq!(drain(&channel, "late").await, ["kept"]);
}
