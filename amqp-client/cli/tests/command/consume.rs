use amqp_client::{Message, Queue};

use crate::support::*;

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn it_stops_at_the_count_and_touches_no_later_message() {
    let broker = Broker::shared().await;
    broker.queue("q", Queue::classic, 300).await;
    let printed = broker.run("consume @q -n 250").await.ok();
    assert_eq!(printed.text().lines().collect::<Vec<_>>(), numbers(250));
    assert_eq!(broker.run("consume @q -n 2 -- cat").await.ok().text(), "250251");
    let rest = broker.take("q", 48).await;
    assert!(rest[0].body() == "252" && !rest.iter().any(Message::is_redelivered));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn it_stops_when_idle_and_at_ctrl_c() {
    let broker = Broker::shared().await;
    broker.queue("q", Queue::quorum, 3).await;
    assert_eq!(broker.run("consume @q -n 9 --idle 2s --json").await.ok().field("body"), numbers(3));
    let child = broker.amqp("consume @q").spawn().unwrap();
    eventually(async || {
        broker.channel.inspect_queue(broker.name("q")).await.unwrap().consumer_count() == 1
    })
    .await;
    interrupt(&child);
    assert_eq!(finish(child).await.ok().text(), "");
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_message_whose_command_fails_stays_in_the_queue() {
    let broker = Broker::shared().await;
    broker.queue("q", Queue::classic, 4).await;
    broker.run("consume @q -- grep -qv 2").await.fails(1, "grep failed");
    broker.run("consume @q -- no-such-program").await.fails(2, "cannot run");
    assert_eq!(broker.take_bodies("q", 2).await, ["2", "3"]);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_command_gets_the_body_as_its_input_alone_and_need_not_read_it() {
    let broker = Broker::shared().await;
    broker.queue("q", Queue::classic, 0).await;
    let hostile = "$(echo marker); `echo marker`";
    broker.put("q", [hostile.into(), hostile.into(), vec![b'x'; 2 << 20].into()]).await;
    assert_eq!(broker.run("consume @q -n 1 -- cat").await.ok().text(), hostile);
    assert!(!broker.run("consume @q -n 1 -- env").await.ok().text().contains("marker"));
    broker.run("consume @q -n 1 -- true").await.ok();
    broker.take("q", 0).await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_stream_is_read_from_an_offset_and_cannot_be_drained() {
    let broker = Broker::shared().await;
    broker.queue("s", Queue::stream, 5).await;
    assert_eq!(broker.run("consume @s --offset 3 -n 2").await.ok().text(), "3\n4\n");
    broker.run("dump @s").await.fails(3, "is a stream");
}
