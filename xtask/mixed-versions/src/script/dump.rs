//! Today's command restores the whole of a dump that a released one wrote.

use std::time::{Duration, UNIX_EPOCH};

use amqp_client::{FieldTable, FieldValue, Message, Publisher, Queue};
use anyhow::{Context, Result, ensure};
use tokio::process::Command;

/// What the files in `dumps` hold, so it must not change.
fn samples() -> [Message; 4] {
    let every_property = Message::new("café \u{1F407}\n\"quoted\"")
        .content_type("text/plain")
        .content_encoding("identity")
        .persistent()
        .priority(3)
        .correlation_id("work-1")
        .reply_to("answers")
        .ttl(Duration::from_secs(900))
        .message_id("m-1")
        .timestamp(UNIX_EPOCH + Duration::from_secs(1_700_000_000))
        .message_type("order.created")
        .user_id("guest")
        .app_id("shop");
    // In the order of their names, which is how the broker may put them.
    let typed_headers = Message::new("{}")
        .header("bool", true)
        .header("bytes", FieldValue::Bytes([0, 255].as_slice().into()))
        .header("f32", 0.25_f32)
        .header("f64", 0.1_f64)
        .header("i16", -300_i16)
        .header("i32", -70_000_i32)
        .header("i64", i64::MIN)
        .header("i8", -7_i8)
        .header("table", FieldTable::new().with("k", "v"))
        .header("text", "é")
        .header("u16", 300_u16)
        .header("u32", u32::MAX)
        .header("u8", 7_u8);
    [every_property, typed_headers, Message::new((0..=255).collect::<Vec<u8>>()), Message::new("")]
}

/// Fills the queue `samples`, for a release's command to dump.
pub async fn publish_samples(publisher: &Publisher) -> Result<()> {
    publisher.declare_queue(Queue::classic("samples")).await?;
    publisher.bind_queue("samples", "amq.topic", "sample.*").await?;
    for (index, message) in samples().into_iter().enumerate() {
        publisher.publish("amq.topic", format!("sample.{index}"), message).await?.await?;
    }
    Ok(())
}

pub async fn restore(publisher: &Publisher, command: &str, file: &str) -> Result<()> {
    publisher.declare_queue(Queue::classic("restored")).await?;
    let status = Command::new(command).args(["restore", file, "restored"]).status().await?;
    ensure!(status.success(), "`amqp restore` ended with {status}");
    for (index, sample) in samples().into_iter().enumerate() {
        let restored = publisher.get_no_ack("restored").await?.context("a message is missing")?;
        let is_whole = restored.body() == sample.body()
            && restored.properties() == sample.properties()
            && restored.routing_key() == format!("sample.{index}").as_str();
        ensure!(is_whole, "\nexpected: {sample:?}\n     got: {restored:?}");
    }
    ensure!(publisher.get_no_ack("restored").await?.is_none(), "a message came twice");
    println!("ok: the new command restores the released one's dump");
    Ok(())
}
