//! `move`, and `dump` with `restore`: what arrives is what was there.

use std::time::{Duration, UNIX_EPOCH};

use amqp_client::{FieldTable, FieldValue, Message, Overflow, Queue};
use serde_json::json;

use crate::support::*;

fn awkward_messages(copy_to: &str, user: &str) -> Vec<Message> {
    let mut headers = FieldTable::new()
        .with("z", 1_u8)
        .with("a", -2_i64)
        .with("ratio", 0.1_f32)
        .with("bytes", FieldValue::Bytes(vec![0, 255].into()))
        .with("latin1", FieldValue::String(b"caf\xe9".into()))
        .with("inner", FieldTable::new().with("nothing", FieldValue::Void));
    headers.append("z", "again");
    let mut every = Message::new((0..=255).collect::<Vec<u8>>())
        .persistent()
        .content_type("a/b")
        .content_encoding("none")
        .correlation_id(b"\xff\0")
        .message_id("é😀")
        .reply_to("back")
        .user_id(user)
        .priority(9)
        .ttl(Duration::from_secs(3600))
        .timestamp(UNIX_EPOCH + Duration::from_secs(5));
    every.properties_mut().headers = Some(headers);
    let mut no_headers = Message::new("é\r\n\u{7f}😀");
    no_headers.properties_mut().headers = Some(FieldTable::new());
    vec![
        every,
        no_headers,
        Message::new(""),
        Message::new(vec![b'x'; 1 << 20]),
        Message::new("cc").cc([copy_to]),
    ]
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn every_byte_and_the_key_survive_and_no_other_queue_gets_a_copy() {
    let broker = Broker::shared().await;
    let sent = awkward_messages(
        &broker.name("bystander"),
        broker.connection.config().user_name().unwrap(),
    );
    let key = [broker.name("key.").as_bytes(), b"\xff"].concat();
    for name in ["a", "b", "c", "control", "bystander"] {
        broker.queue(name, truly_classic, 0).await;
    }
    for name in ["a", "control"] {
        broker
            .channel
            .bind_queue(broker.name(name), "amq.topic", broker.name("key.*"))
            .await
            .unwrap();
    }
    broker
        .channel
        .publish_batch(sent.iter().map(|it| ("amq.topic", &key, it.clone())))
        .await
        .unwrap();

    let dump = broker.run("dump @a").await.ok().out;
    assert!(dump.is_ascii());
    assert_eq!(
        run_with_input(&mut broker.amqp("restore - @b --json"), dump).await.ok().json(),
        [json!({"restored": 5})]
    );
    assert_eq!(broker.run("move @a @c --json").await.ok().json(), [json!({"moved": 5})]);
    // The broker itself may sort the headers, so this is what a consumer would have seen.
    let sent = broker.take("control", sent.len()).await;
    for queue in ["b", "c"] {
        for (arrived, sent) in broker.take(queue, sent.len()).await.iter().zip(&sent) {
            assert_eq!(arrived.properties(), sent.properties());
            assert_eq!(arrived.headers().as_bytes(), sent.headers().as_bytes());
            assert!(arrived.body() == sent.body() && arrived.routing_key()[..] == key);
            let channel = broker.connection.channel().await.unwrap();
            assert!(
                channel.inspect_exchange(&arrived.exchange().to_string()).await.is_err(),
                "left behind"
            );
        }
    }
    assert_eq!((broker.count("a").await, broker.count("bystander").await), (0, 0));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_quorum_queue_adds_nothing_to_what_is_moved() {
    let broker = Broker::shared().await;
    broker.queue("from", Queue::quorum, 1).await;
    broker.queue("to", Queue::classic, 0).await;
    broker.run("peek @from --force").await.ok();
    broker.run("move @from @to").await.ok();
    assert_eq!(broker.take("to", 1).await[0].properties().headers, None);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_move_ends_although_its_messages_come_back() {
    let broker = Broker::shared().await;
    let back = |name: &str| {
        Queue::classic(name)
            .message_ttl(Duration::ZERO)
            .dead_letter_to("")
            .dead_letter_key(&broker.name("from"))
    };
    broker.queue("from", Queue::classic, 3000).await;
    broker.queue("to", back, 0).await;
    assert_eq!(
        broker.run("move @from @to --json --force").await.ok().json(),
        [json!({"moved": 3000})]
    );
    assert!(broker.take("from", 3000).await.iter().all(|message| message.deaths()[0].count == 1));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn what_the_destination_refuses_stays_where_it_was() {
    let broker = Broker::shared().await;
    broker.queue("from", Queue::classic, 500).await;
    broker
        .queue(
            "full",
            |name| truly_classic(name).max_length(70).overflow(Overflow::RejectPublish),
            0,
        )
        .await;
    broker.queue("dropping", |name| Queue::quorum(name).max_length(70), 0).await;
    broker.run("move @from @missing").await.fails(3, "NOT_FOUND");
    broker.run("move @from @dropping").await.fails(3, "x-max-length");
    broker.run("move @from @full").await.fails(3, "confirmed 70 messages");
    broker.run("move @from @dropping -n 30").await.ok();
    let all = [
        broker.take_bodies("full", 70).await,
        broker.take_bodies("dropping", 30).await,
        broker.take_bodies("from", 400).await,
    ];
    assert_eq!(all.concat(), numbers(500));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_destination_that_may_drop_messages_needs_force() {
    let (broker, long) = (Broker::shared().await, "z".repeat(200));
    let dead_lettering =
        |name: &str| Queue::quorum(name).max_length(3).argument("x-overflow", "reject-publish-dlx");
    broker.queue("from", Queue::classic, 10).await;
    broker.queue(&long, |name| Queue::classic(name).max_length(3), 0).await;
    broker.queue("quorum", dead_lettering, 0).await;
    for to in [&long, "quorum"] {
        broker.run(&format!("move @from @{to}")).await.fails(3, "--force");
    }
    assert_eq!(broker.take_bodies("from", 10).await, numbers(10));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_queued_message_that_is_too_large_to_send_is_a_refusal() {
    let mut broker = Broker::shared().await;
    broker.url += "?frame_max=8192";
    broker.queue("work", Queue::classic, 0).await;
    broker.queue("work.parked", Queue::classic, 0).await;
    broker.put("work.parked", [Message::new("large").header("h", "x".repeat(10_000))]).await;
    broker.run("parked replay @work").await.fails(3, "too large");
    broker.run("move @work.parked @work").await.fails(3, "frame");
    assert_eq!(broker.take_bodies("work.parked", 1).await, ["large"]);
    broker.run(&format!("parked list {}", "z".repeat(250))).await.fails(2, "255 bytes");
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_stream_is_a_destination_only_when_forced() {
    let broker = Broker::shared().await;
    broker.queue("from", Queue::classic, 30).await;
    broker.queue("to", Queue::stream, 0).await;
    broker.run("move @from @to").await.fails(3, "is a stream");
    broker.run("move @from @to --force").await.ok();
    let words = "consume @to --offset first -n 30 --json";
    assert_eq!(broker.run(words).await.ok().field("body"), numbers(30));
}
