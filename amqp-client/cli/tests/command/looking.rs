//! `peek`, and a `dump` that keeps the messages.

use amqp_client::{Overflow, Queue};

use crate::support::*;

/// Under a long name, the type of such a queue cannot be found out.
fn with_an_argument(name: &str) -> Queue {
    Queue::quorum(name).delivery_limit(99)
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn the_messages_stay_in_their_order() {
    let broker = Broker::shared().await;
    let unlimited = |name: &str| Queue::quorum(name).unlimited_deliveries();
    broker.queue("classic", truly_classic, 5000).await;
    broker.queue("quorum", unlimited, 5000).await;
    for queue in ["classic", "quorum"] {
        assert_eq!(
            broker.run(&format!("peek @{queue} --json")).await.ok().field("body"),
            numbers(10)
        );
        assert!(
            broker.run(&format!("dump @{queue}")).await.ok().field("body") == numbers(5000),
            "{queue}"
        );
        assert!(broker.take_bodies(queue, 5000).await == numbers(5000), "{queue}");
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_dump_whose_reader_has_gone_keeps_the_order_since_4_3() {
    let broker = Broker::shared().await;
    broker.queue("q", Queue::quorum, 300).await;
    broker.run("dump @q").await.ok();
    let mut child = broker.amqp("dump @q").spawn().unwrap();
    drop(child.stdout.take());
    assert_eq!(finish(child).await.code, 141);
    assert_eq!(broker.take_bodies("q", 300).await, numbers(300));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn looking_never_uses_up_a_delivery_limit_unless_it_is_forced() {
    let broker = Broker::shared().await;
    let limited = |name: &str| {
        Queue::quorum(name).max_length(99).dead_letter_key("k").dead_letter_to("").delivery_limit(1)
    };
    broker.queue("q", limited, 30).await;
    for words in ["peek @q --json", "dump @q"].repeat(3) {
        match broker.is_at_least_4_3() {
            true => assert_eq!(broker.run(words).await.ok().field("body")[..10], numbers(10)),
            false => drop(broker.run(words).await.fails(3, "delivery limit")),
        }
    }
    assert_eq!(broker.run("peek @q --json --force").await.ok().field("body"), numbers(10));
    assert_eq!(broker.take_bodies("q", 30).await, numbers(30));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn an_auto_delete_queue_outlives_a_look() {
    let broker = Broker::shared().await;
    broker.queue("q", |name| Queue::classic(name).auto_delete(), 30).await;
    assert_eq!(broker.run("peek @q --json").await.ok().field("body"), numbers(10));
    assert_eq!(broker.run("dump @q").await.ok().field("body"), numbers(30));
    assert_eq!(broker.take_bodies("q", 30).await, numbers(30));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_queue_with_an_exclusive_consumer_can_be_looked_into() {
    let broker = Broker::shared().await;
    broker.queue("q", truly_classic, 3).await;
    let mut busy = broker.channel.consume(broker.name("q")).exclusive().prefetch(1).await.unwrap();
    let _held = busy.next().await;
    let run = broker.run("peek @q --json").await.ok();
    assert!(run.field("body") == ["1", "2"] && run.err.contains("has consumers"), "{run:?}");
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_missing_queue_is_not_created() {
    let broker = Broker::shared().await;
    broker.run("peek @missing").await.fails(3, "NOT_FOUND");
    assert!(broker.channel.inspect_queue(broker.name("missing")).await.is_err());
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_stream_whose_type_cannot_be_found_out_does_not_pass_for_empty() {
    let (broker, long) = (Broker::shared().await, "z".repeat(200));
    broker.queue(&long, Queue::stream, 5).await;
    broker.run(&format!("dump @{long} --force")).await.fails(3, "consume --offset");
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_look_outlasts_the_queues_consumer_timeout_since_4_3() {
    let (broker, timeout) = (Broker::shared().await, std::time::Duration::from_millis(1000));
    broker
        .queue("q", |name| Queue::quorum(name).consumer_timeout(timeout).delivery_limit(0), 5000)
        .await;
    broker.run("dump @q").await.fails(3, "delivery limit of 0");
    // Nobody reads its output yet, so it is stuck with messages in hand.
    let child = broker.amqp("dump @q --force").spawn().unwrap();
    eventually(async || broker.count("q").await < 5000).await;
    tokio::time::sleep(3 * timeout).await;
    assert_eq!(finish(child).await.ok().json().len(), 5000);
    assert_eq!(broker.count("q").await, 5000);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_queue_whose_type_cannot_be_found_out_keeps_its_order_and_deliveries_since_4_3() {
    let (broker, names) = (Broker::shared().await, ["c".repeat(200), "q".repeat(200)]);
    broker.queue(&names[0], Queue::classic, 300).await;
    broker.queue(&names[1], |name| Queue::quorum(name).delivery_limit(0), 300).await;
    for name in &names {
        assert!(broker.run(&format!("dump @{name}")).await.ok().field("body") == numbers(300));
        assert_eq!(broker.take_bodies(name, 300).await, numbers(300));
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_second_look_at_a_queue_of_unknown_type_keeps_its_order_since_4_3() {
    let (broker, long) = (Broker::shared().await, "q".repeat(200));
    broker.queue(&long, with_an_argument, 100).await;
    for words in ["dump", "peek", "dump -n 40", "peek -n 1"] {
        broker.run(&format!("{words} @{long}")).await.ok();
    }
    assert_eq!(broker.take_bodies(&long, 100).await, numbers(100));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_move_that_is_refused_keeps_the_order_since_4_3() {
    let broker = Broker::shared().await;
    let small = |name: &str| truly_classic(name).max_length(30).overflow(Overflow::RejectPublish);
    let long = ["q".repeat(200), "r".repeat(200)];
    for (from, to, looks) in [("from", "a", 1), (&long[0], "b", 1), (&long[1], "c", 0)] {
        broker.queue(from, with_an_argument, 300).await;
        broker.queue(to, small, 0).await;
        for _ in 0..looks {
            broker.run(&format!("dump @{from}")).await.ok();
        }
        broker.run(&format!("move @{from} @{to}")).await.fails(3, "confirmed 30 messages");
        assert_eq!(broker.take_bodies(from, 270).await, numbers(300)[30..]);
    }
}
