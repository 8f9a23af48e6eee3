use std::time::Duration;

use amqp_client::delay::DelayedPublisher;
use amqp_client::*;
use tokio::time::Instant;
use xtask::rabbitmq::Node;

use crate::support::broker::{Broker, in_time, take};
use crate::support::{next, says};

crate::on_both_brokers!(
    a_message_waits_and_keeps_its_exchange_and_key,
    a_key_that_nobody_takes_holds_up_no_other
);

const DELAY: Duration = Duration::from_millis(300);

async fn a_message_waits_and_keeps_its_exchange_and_key(broker: Broker) {
    let (connection, queue, key) =
        (broker.connect().await, broker.queue("q", &[]).await, broker.name("a:b%"));
    let channel = connection.channel().await.unwrap();
    channel.bind_queue(&queue, "amq.direct", &key).await.unwrap();
    let delayed = DelayedPublisher::new(&connection, "amq.direct", &key, DELAY).await.unwrap();
    assert_eq!(delayed.queue(), format!("delay.300ms.amq.direct:{}", broker.name("a%3Ab%25")));

    let mut message = Message::new("later").header("h", 1);
    for _ in 0..3 {
        let started = Instant::now();
        delayed.publish(message).await.unwrap();
        message = take(&channel, &queue, 1).await.remove(0);
        // The broker counts in whole milliseconds.
        assert!(started.elapsed() + Duration::from_millis(2) >= DELAY);
        assert_eq!([message.exchange(), message.routing_key()], ["amq.direct", &key]);
        assert_eq!((message.text().unwrap(), message.headers().get_i64("h")), ("later", Some(1)));
    }
    broker.publisher().await.delete_queue(delayed.queue()).await.unwrap();
    delayed.publish("after a delete").await.unwrap();
    assert_eq!(take(&channel, &queue, 1).await[0].body(), "after a delete");
    says(&delayed.publish(Message::new("").ttl(DELAY)).await.unwrap_err(), "TTL");
    says(&delayed.publish(Message::new("").bcc([&queue])).await.unwrap_err(), "BCC");
}

async fn a_key_that_nobody_takes_holds_up_no_other(broker: Broker) {
    let (connection, queue) = (broker.connect().await, broker.queue("q", &[]).await);
    let stuck =
        DelayedPublisher::new(&connection, "", &broker.name("nobody"), DELAY).await.unwrap();
    for _ in 0..100 {
        stuck.publish("").await.unwrap();
    }
    DelayedPublisher::new(&connection, "", &queue, DELAY)
        .await
        .unwrap()
        .publish("on time")
        .await
        .unwrap();
    assert_eq!(take(&broker.publisher().await, &queue, 1).await[0].body(), "on time");
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn on_an_own_node_a_message_outlasts_a_crash_and_a_missing_destination() {
    // The default is three minutes.
    let often = "[{rabbit, [{dead_letter_worker_publisher_confirm_timeout, 500}]}].";
    let mut node = Node::builder().file("advanced.config", often).start().unwrap();
    let connection = Connection::connect(node.url()).await.unwrap();
    let channel = connection.publisher().await.unwrap();
    channel.declare_queue(Queue::classic("q")).await.unwrap();
    let astray = DelayedPublisher::new(&connection, "late", "k", DELAY).await.unwrap();
    astray.publish("due").await.unwrap();
    // Once this has come, the first was due while its exchange was missing.
    let marker = DelayedPublisher::new(&connection, "", "q", 5 * DELAY).await.unwrap();
    marker.publish("marker").await.unwrap();
    assert_eq!(in_time(take(&channel, "q", 1)).await[0].body(), "marker");
    astray.publish("waiting").await.unwrap();
    node.kill();
    node.restart().unwrap();
    channel.declare_exchange(Exchange::direct("late")).await.unwrap();
    channel.bind_queue("q", "late", "k").await.unwrap();
    let (mut consumer, mut missing) = (channel.consume("q").await.unwrap(), vec!["due", "waiting"]);
    while !missing.is_empty() {
        let found = in_time(next(&mut consumer)).await;
        missing.retain(|body| found.body() != body);
        found.ack().unwrap();
    }
}
