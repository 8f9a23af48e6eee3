use std::time::Duration;

use amqp_client::testing::TestBroker;
use amqp_client::*;
use tokio::time::sleep;

use crate::support::broker::Broker;
use crate::support::{next, recovered};

crate::on_both_brokers!(each_message_is_counted_by_its_fate);

async fn each_message_is_counted_by_its_fate(broker: Broker) {
    let (connection, name) = (broker.connect().await, broker.name("q"));
    let publisher = connection.publisher().await.unwrap();
    let queue = Queue::classic(&name).max_length(4).overflow(Overflow::RejectPublish);
    publisher.declare_queue(queue).await.unwrap();
    for key in [&*name; 6].into_iter().chain(["nobody"]) {
        let _ = publisher.publish("", key, Message::new("").mandatory()).await.unwrap().await;
    }
    publisher.publish("", "x".repeat(256), "").await.unwrap_err();
    publisher.get(&name).await.unwrap().unwrap().reject().unwrap();
    let mut consumer = publisher.consume(&name).await.unwrap();
    let (_first, second) = (next(&mut consumer).await, next(&mut consumer).await);
    let _held = next(&mut consumer).await;
    second.settle_through(Settlement::Ack).unwrap();

    let it = connection.counters();
    assert_eq!([it.published, it.confirmed, it.nacked, it.returned], [7, 4, 2, 1]);
    assert_eq!([it.delivered, it.settled, it.reconnects], [4, 3, 0]);
}

#[tokio::test(start_paused = true)]
async fn the_time_blocked_grows_meanwhile_and_ends_with_the_link() {
    let (broker, ten) = (TestBroker::new(), Duration::from_secs(10));
    let connection = broker.connect().await.unwrap();
    let (channel, mut events) = (connection.channel().await.unwrap(), connection.events());
    let seconds = || connection.counters().blocked.as_secs();
    for (end, total) in [(TestBroker::unblock as fn(&_), 10), (TestBroker::drop_connections, 20)] {
        broker.block();
        channel.publish("", "", "").await.unwrap();
        sleep(ten).await;
        assert_eq!(seconds(), total);
        end(&broker);
        sleep(ten).await;
        assert_eq!(seconds(), total);
    }
    recovered(&mut events).await;
    assert_eq!(connection.counters().reconnects, 1);
}
