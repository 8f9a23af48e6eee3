//! Messages to and from another client.

use std::process::Stdio;
use std::time::{Duration, UNIX_EPOCH};

use amqp_client::protocol::{Decimal, Timestamp};
use amqp_client::*;
use tokio::io::{AsyncBufReadExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout, Command};

use crate::examples::example;
use crate::support::broker::{Broker, in_time, put, rabbitmq_url, take};

/// Starts a role of `pika_peer.py`.
pub fn pika(role: &str, queue: &str) -> Child {
    pika_at(&rabbitmq_url(), role, queue)
}

fn pika_at(url: &str, role: &str, queue: &str) -> Child {
    let python = std::env::var("AMQP_TEST_PYTHON")
        .expect("AMQP_TEST_PYTHON is not set: run `cargo xtask test`");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/brokers/pika_peer.py");
    Command::new(python)
        .args([script, url, role, queue])
        .stdin(Stdio::null())
        .kill_on_drop(true)
        .spawn()
        .unwrap()
}

/// Starts the example proxy, and returns its log and the URL that goes through it.
async fn proxy_to(url: &str) -> (Child, Lines<BufReader<ChildStdout>>, String) {
    let address = url.rsplit('@').next().unwrap().trim_start_matches("amqp://");
    let address = address.split('/').next().unwrap();
    let mut command = example("proxy", "", &["127.0.0.1:0", address]);
    let mut proxy = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(proxy.stdout.take().unwrap()).lines();
    let first = in_time(lines.next_line()).await.unwrap().unwrap();
    (proxy, lines, url.replace(address, first.strip_prefix("listening on ").unwrap()))
}

/// The same values as `PROPERTIES` in the script.
fn everything() -> Message {
    let mut message = Message::new(b"\x00\xffbody")
        .content_type("text/plain")
        .content_encoding("identity")
        .persistent()
        .priority(3)
        .correlation_id("c")
        .reply_to("r")
        .ttl(Duration::from_secs(600))
        .message_id("m")
        .timestamp(UNIX_EPOCH + Duration::from_secs(1_700_000_000))
        .message_type("t")
        .user_id("guest")
        .app_id("a")
        .header("array", FieldArray::from_iter([FieldValue::from(1), "two".into()]))
        .header("bool", true)
        .header("bytes", vec![0, 255])
        .header("decimal", Decimal { scale: 1, value: -15 })
        .header("i32", -70_000)
        .header("i64", 1i64 << 40)
        .header("table", FieldTable::new().with("inner", "é"))
        .header("text", "日本")
        .header("time", Timestamp(1_700_000_000))
        .header("void", FieldValue::Void);
    message.properties_mut().cluster_id = Some("k".into());
    message
}

#[tokio::test]
#[ignore = "needs RabbitMQ and pika: run `cargo xtask test`"]
async fn every_property_and_header_type_goes_both_ways() {
    let broker = Broker::rabbitmq();
    let (channel, queue) = (broker.publisher().await, broker.queue("q", &[]).await);
    // pika reads these types, and has no way to write them.
    let ours = everything()
        .header("i8", 7i8)
        .header("u8", 100u8)
        .header("i16", -300i16)
        .header("u16", 60_000u16);
    put(
        &channel,
        "",
        &queue,
        ours.header("u32", u32::MAX).header("f32", 2f32).header("f64", -4f64),
    )
    .await;
    assert!(in_time(pika("check-and-publish", &queue).wait()).await.unwrap().success());
    let theirs = in_time(take(&channel, &queue, 1)).await.remove(0);
    assert_eq!(
        (theirs.properties(), theirs.body()),
        (everything().properties(), everything().body())
    );
}

#[tokio::test]
#[ignore = "needs RabbitMQ and pika: run `cargo xtask test`"]
async fn the_example_proxy_stamps_and_logs_what_pika_sends() {
    let (broker, url) = (Broker::rabbitmq(), rabbitmq_url());
    let (channel, queue) = (broker.publisher().await, broker.queue("q", &[]).await);
    let (_proxy, mut lines, proxied) = proxy_to(&url).await;

    let status = in_time(pika_at(&proxied, "publish-and-get-large", &queue).wait()).await;
    assert!(status.unwrap().success());
    let stamped = everything().header("x-proxied", true);
    let theirs = in_time(take(&channel, &queue, 1)).await.remove(0);
    assert_eq!((theirs.properties(), theirs.body()), (stamped.properties(), stamped.body()));

    let mut log = String::new();
    while !log.contains("connection.close-ok") {
        log += &(in_time(lines.next_line()).await.unwrap().unwrap() + "\n");
    }
    assert!(log.contains(&format!("Client: ch1 basic.publish routing_key={queue:?}")), "{log}");
    assert!(log.contains("response=<hidden>") && log.contains("Broker: ch1 body"), "{log}");
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn the_example_proxy_keeps_to_the_agreed_frame_size() {
    let (broker, url) = (Broker::rabbitmq(), rabbitmq_url());
    let (_proxy, _lines, proxied) = proxy_to(&url).await;
    let config = Config::from_url(&proxied).unwrap().frame_max(8192);
    let channel = Connection::connect(config).await.unwrap().publisher().await.unwrap();
    let queue = broker.queue("q", &[]).await;
    // With the frame's own 33 bytes, this fills it.
    put(&channel, "", &queue, Message::new("").header("h", "x".repeat(8192 - 33))).await;
    assert_eq!(in_time(take(&channel, &queue, 1)).await[0].headers().get("x-proxied"), None);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn the_example_proxy_keeps_a_slow_frames_link_alive() {
    let (_proxy, _lines, proxied) = proxy_to(&rabbitmq_url()).await;
    let config = Config::from_url(&proxied).unwrap().heartbeat(Duration::from_secs(1));
    let config = config.max_send_rate(20_000).recovery(Recovery::off());
    let channel = Connection::connect(config).await.unwrap().publisher().await.unwrap();
    put(&channel, "", "nowhere", vec![0; 100_000]).await;
}
