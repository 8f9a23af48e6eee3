//! Streams, which the test kit does not model.

use std::time::{Duration, SystemTime};

use amqp_client::*;

use crate::recovery::Link;
use crate::support::broker::{Broker, in_time, put};
use crate::support::next;
use crate::support::proxy::Fault;

async fn stream(broker: &Broker, messages: u64) -> (Publisher, String) {
    let (publisher, name) = (broker.publisher().await, broker.name("stream"));
    publisher.declare_queue(Queue::stream(&name)).await.unwrap();
    for number in 0..messages {
        put(&publisher, "", &name, number.to_string()).await;
    }
    (publisher, name)
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_consumer_starts_at_its_offset() {
    use StreamOffset::*;
    in_time(async {
        let (publisher, name) = stream(&Broker::rabbitmq(), 5).await;
        let hour = Duration::from_secs(3600);
        for (start, offset) in [
            (First, 0),
            (At(3), 3),
            (Last, 4),
            (Ago(hour), 0),
            (Since(SystemTime::now() - hour), 0),
        ] {
            let mut consumer = publisher.consume(&name).stream_offset(start).await.unwrap();
            assert_eq!(next(&mut consumer).await.stream_offset(), Some(offset), "{start:?}");
        }
        let mut consumer = publisher.consume(&name).stream_offset(Next).await.unwrap();
        put(&publisher, "", &name, "new").await;
        assert_eq!(next(&mut consumer).await.body(), "new");
    })
    .await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_consumer_resumes_at_the_first_offset_not_acked() {
    in_time(async {
        let broker = Broker::rabbitmq();
        let ((publisher, name), mut link) = (stream(&broker, 5).await, Link::to(&broker).await);
        let channel = link.connection.channel().await.unwrap();
        let mut reading = channel.consume(&name).stream_offset(StreamOffset::First).await.unwrap();
        let mut tailing = channel.consume(&name).stream_offset(StreamOffset::Next).await.unwrap();
        next(&mut reading).await.ack().unwrap();
        let _unacked = next(&mut reading).await;
        next(&mut reading).await.ack().unwrap();

        link.proxy.inject(Fault::Stall);
        for number in 5..15 {
            put(&publisher, "", &name, number.to_string()).await;
        }
        link.survive(Fault::Cut).await;
        for expected in 1..15 {
            assert_eq!(next(&mut reading).await.stream_offset(), Some(expected));
        }
        assert!(
            next(&mut tailing).await.stream_offset().unwrap() <= 5,
            "it skipped what came in the outage"
        );
    })
    .await;
}
