use amqp_client::{Overflow, Queue};
use serde_json::json;

use crate::support::*;

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn bodies_come_from_arguments_a_file_or_lines() {
    let broker = Broker::shared().await;
    broker.queue("q", Queue::classic, 0).await;
    assert_eq!(broker.run("publish -q @q a b --json").await.ok().json(), [json!({"published": 2})]);
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "\u{feff}c\r\n\r\nd").unwrap();
    run(broker.amqp("publish -q @q --file").arg(file.path())).await.ok();
    run(broker.amqp("publish -q @q --lines --file").arg(file.path())).await.ok();
    run_with_input(&mut broker.amqp("publish -q @q"), "e\n").await.ok();
    let expected = ["a", "b", "\u{feff}c\r\n\r\nd", "c", "d", "e\n"];
    assert_eq!(broker.take_bodies("q", 6).await, expected);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn any_property_and_header_can_be_set() {
    let broker = Broker::shared().await;
    broker.queue("q", Queue::classic, 0).await;
    let words =
        "publish -q @q -p Message-Id=7 -p priority=3 -p timestamp=9 -H a=1 -H b:=[1,true] x";
    broker.run(words).await.ok();
    let expected = json!({
        "message_id": "7", "priority": 3, "timestamp": 9, "delivery_mode": 2,
        "headers": {"a": "1", "b": [1, true]},
    });
    assert_eq!(serde_json::to_value(broker.take("q", 1).await[0].properties()).unwrap(), expected);
    broker.run("publish -q @q -p colour=red x").await.fails(2, "content_type");
    broker.run("publish -q @q -p priority=300 x").await.fails(2, "300");
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_message_that_no_queue_takes_is_a_refusal() {
    let broker = Broker::shared().await;
    broker.run("publish -q @missing x").await.fails(3, "NO_ROUTE");
    broker.run("publish -q @missing x --allow-unroutable").await.ok();
    broker.run("publish -e @missing x").await.fails(3, "NOT_FOUND");
    broker
        .queue(
            "full",
            |name| truly_classic(name).max_length(2).overflow(Overflow::RejectPublish),
            0,
        )
        .await;
    broker.run("publish -q @full a b c d").await.fails(3, "The first 2 were confirmed");
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_line_goes_out_before_the_input_ends_and_so_does_its_failure() {
    use tokio::io::AsyncWriteExt;
    let broker = Broker::shared().await;
    broker.queue("q", Queue::classic, 0).await;
    let mut child =
        broker.amqp("publish -q @q --lines").stdin(std::process::Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    input.write_all(b"1\n").await.unwrap();
    assert_eq!(broker.take_bodies("q", 1).await, ["1"]);
    broker.channel.delete_queue(broker.name("q")).await.unwrap();
    input.write_all(b"second\n").await.unwrap();
    finish(child).await.fails(3, "NO_ROUTE");
}
