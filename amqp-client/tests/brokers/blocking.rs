use std::time::Duration;

use amqp_client::blocking::Connection;
use amqp_client::testing::TestBroker;
use amqp_client::{ErrorKind, Exchange, Message, Queue, Recovery, SettleOutcome};

use crate::support::broker::Broker;

// These run inside a runtime, whose only thread they block.
crate::on_both_brokers!(it_works_inside_a_runtime);

fn round_trip(broker: &Broker) {
    let (connection, name) = (Connection::connect(broker.config()).unwrap(), broker.name("q"));
    let publisher = connection.publisher().unwrap();
    publisher.declare_exchange(Exchange::direct(&name)).unwrap();
    let queue = publisher.declare_queue(Queue::classic(&name)).unwrap();
    publisher.bind_queue(&queue, &name, "k").unwrap();
    let astray = publisher.publish(&name, "other", Message::new("").mandatory());
    assert_eq!(astray.unwrap_err().kind(), ErrorKind::Returned);
    publisher.publish(&name, "k", "first").unwrap();
    // More than a tokio task may do without yielding.
    publisher.publish_batch((0..2000).map(|n| (&name, "k", n.to_string()))).unwrap();

    let channel = connection.channel().unwrap();
    let first = channel.get(&queue).unwrap().unwrap();
    assert_eq!(first.body(), "first");
    first.ack().unwrap();
    let mut consumer = channel.consume_with(&queue, |it| it.prefetch(700)).unwrap();
    for (number, delivery) in (0..2000).zip(&mut consumer) {
        let delivery = delivery.unwrap();
        assert_eq!(delivery.text().unwrap(), number.to_string());
        delivery.ack().unwrap();
    }
    let idle = consumer.next_within(Duration::from_millis(10)).unwrap();
    assert_eq!(idle.unwrap_err().kind(), ErrorKind::Timeout);
    consumer.cancel().unwrap();
    assert!(consumer.next_within(Duration::MAX).is_none());
    assert_eq!(channel.run(|it| it.delete_queue(&queue)).unwrap(), 0);
    connection.close().unwrap();
    assert_eq!(publisher.publish("", "", "").unwrap_err().kind(), ErrorKind::Closed);
}

async fn it_works_inside_a_runtime(broker: Broker) {
    tokio::spawn(async move { round_trip(&broker) }).await.unwrap();
}

#[test]
fn it_works_with_no_runtime() {
    round_trip(&Broker::kit());
}

#[test]
fn it_recovers_by_itself_and_a_delivery_outlives_its_handles() {
    let broker = TestBroker::new();
    let publisher = Connection::connect(broker.config()).unwrap().publisher().unwrap();
    publisher.declare_queue(Queue::classic("q")).unwrap();
    publisher.publish("", "q", Message::new("").persistent()).unwrap();
    let mut consumer = publisher.consume("q").unwrap();
    let held = consumer.next().unwrap().unwrap();
    broker.restart();
    let again = consumer.next().unwrap().unwrap();
    drop((publisher, consumer));
    assert_eq!(
        [held.ack().unwrap(), again.ack().unwrap()],
        [SettleOutcome::Stale, SettleOutcome::Queued]
    );
    broker.stop();
    assert_eq!(Connection::connect(broker.config()).unwrap_err().kind(), ErrorKind::Connect);
}

#[test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
fn heartbeats_go_on_while_the_caller_works() {
    let config = Broker::rabbitmq().config().heartbeat(Duration::from_secs(1));
    let connection = Connection::connect(config.recovery(Recovery::off())).unwrap();
    let publisher = connection.publisher().unwrap();
    // RabbitMQ gives up after three intervals.
    std::thread::sleep(Duration::from_secs(5));
    publisher.publish("", "nowhere", "").unwrap();
}
