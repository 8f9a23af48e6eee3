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

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn what_a_stream_cannot_do_is_not_sent() {
    in_time(async {
        let (publisher, name) = stream(&Broker::rabbitmq(), 1).await;
        for refused in [
            publisher.delete_queue_if(&name, DeleteIf::Empty).await.map(drop),
            publisher.purge_queue(&name).await.map(drop),
            publisher.get(&name).await.map(drop),
        ] {
            assert_eq!(refused.unwrap_err().kind(), ErrorKind::InvalidArgument);
        }
        publisher.inspect_queue(&name).await.unwrap();
    })
    .await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn old_segments_are_discarded() {
    in_time(async {
        let broker = Broker::rabbitmq();
        let (publisher, name) = (broker.publisher().await, broker.name("stream"));
        let stream = Queue::stream(&name).max_age(Duration::from_millis(1)).max_segment_bytes(5000);
        publisher.declare_queue(stream).await.unwrap();
        loop {
            put(&publisher, "", &name, vec![0; 2000]).await;
            let reader = publisher.consume(&name).prefetch(1).stream_offset(StreamOffset::First);
            if next(&mut reader.await.unwrap()).await.stream_offset() > Some(0) {
                break;
            }
        }
    })
    .await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_filter_skips_other_chunks_since_4_0() {
    in_time(async {
        let broker = Broker::rabbitmq();
        let (publisher, name) = (broker.publisher().await, broker.name("stream"));
        publisher.declare_queue(Queue::stream(&name).filter_bytes(64)).await.unwrap();
        put(&publisher, "", &name, "none").await;
        for region in ["asia", "europe", "africa"] {
            put(&publisher, "", &name, Message::new(region).stream_filter_value(region)).await;
        }
        let reading = || {
            let all = publisher.consume(&name).stream_offset(StreamOffset::First);
            all.stream_filter(["europe", "africa"])
        };
        for (consume, expected) in [
            (reading(), ["europe", "africa"]),
            (reading().stream_match_unfiltered(), ["none", "europe"]),
        ] {
            let mut consumer = consume.await.unwrap();
            for body in expected {
                assert_eq!(next(&mut consumer).await.body(), body);
            }
        }
    })
    .await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_relative_start_is_fixed_when_the_consumer_first_starts() {
    in_time(async {
        let broker = Broker::rabbitmq();
        let ((publisher, name), mut link) = (stream(&broker, 0).await, Link::to(&broker).await);
        let (channel, age) = (link.connection.channel().await.unwrap(), Duration::from_secs(1));
        let mut consumer =
            channel.consume(&name).stream_offset(StreamOffset::Ago(age)).await.unwrap();
        link.proxy.inject(Fault::Stall);
        put(&publisher, "", &name, "during the outage").await;
        // The outage has to be longer than the age.
        tokio::time::sleep(3 * age).await;
        put(&publisher, "", &name, "at its end").await;
        link.survive(Fault::Cut).await;
        assert_eq!(next(&mut consumer).await.body(), "during the outage");
    })
    .await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn nothing_is_skipped_of_a_stream_that_was_deleted_and_declared_again() {
    in_time(async {
        let broker = Broker::rabbitmq();
        let (other, mut link, name) =
            (broker.publisher().await, Link::to(&broker).await, broker.name("s"));
        let channel = link.connection.publisher().await.unwrap();
        channel.declare_queue(Queue::stream(&name)).await.unwrap();
        let reading = channel.consume(&name).stream_offset(StreamOffset::First).resubscribe();
        let mut consumer = reading.await.unwrap();
        for (round, count) in [20, 25, 30].into_iter().enumerate() {
            if round == 2 {
                link.proxy.inject(Fault::Stall);
            }
            if round > 0 {
                other.delete_queue(&name).await.unwrap();
            }
            if round == 2 {
                link.survive(Fault::Cut).await;
            }
            for number in 0..count {
                let message = Message::new(format!("{round} {number}")).mandatory();
                while other.publish("", &name, message.clone()).await.unwrap().await.is_err() {}
            }
            for number in 0..count {
                let delivery = next(&mut consumer).await;
                assert_eq!(delivery.text().unwrap(), format!("{round} {number}"));
                delivery.ack().unwrap();
            }
        }
    })
    .await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_stream_that_others_replace_during_an_outage_is_read_from_its_start() {
    let replace = |[acked, new, step]: [u64; 3]| async move {
        let broker = Broker::rabbitmq();
        let ((other, name), mut link) = (stream(&broker, 0).await, Link::to(&broker).await);
        // With a step of 2, the filter skips the new message that has the old one's offset.
        let fill = async |label, numbers: std::ops::Range<u64>, step| {
            for number in numbers {
                let region = if number % step == 0 { "eu" } else { "us" };
                let message = Message::new(format!("{label} {number}")).stream_filter_value(region);
                put(&other, "", &name, message).await;
            }
        };
        fill("old", 0..5, 1).await;
        let reading = link.connection.channel().await.unwrap().consume(&name);
        let mut consumer =
            reading.stream_offset(StreamOffset::First).stream_filter(["eu"]).await.unwrap();
        for _ in 0..5 {
            next(&mut consumer).await.ack().unwrap();
        }
        // While it is the same stream, nothing that was acked comes again.
        link.survive(Fault::Cut).await;
        fill("old", 5..8, 1).await;
        let mut unacked = Vec::new();
        for number in 5..8 {
            let delivery = next(&mut consumer).await;
            assert_eq!(delivery.text().unwrap(), format!("old {number}"));
            if number < acked { drop(delivery.ack()) } else { unacked.push(delivery) }
        }

        link.proxy.inject(Fault::Stall);
        other.delete_queue(&name).await.unwrap();
        other.declare_queue(Queue::stream(&name)).await.unwrap();
        fill("new", 0..new, step).await;
        link.survive(Fault::Cut).await;
        for number in (0..new).step_by(step as usize) {
            let mut delivery = next(&mut consumer).await;
            // Brokers that have no filters send the others too.
            while delivery.headers().get_str("x-stream-filter-value") != Some("eu") {
                delivery = next(&mut consumer).await;
            }
            assert_eq!(delivery.text().unwrap(), format!("new {number}"));
        }
    };
    let (longer, filtered, shorter, unacked) = ([8, 12, 1], [8, 12, 2], [8, 2, 1], [5, 7, 1]);
    in_time(async {
        tokio::join!(replace(longer), replace(filtered), replace(shorter), replace(unacked))
    })
    .await;
}
