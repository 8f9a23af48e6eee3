//! Either build's worker reads the other's retries, parked messages, events and calls.

use std::time::Duration;

use amqp_client::{Message, Publisher};
use anyhow::{Context, Result, ensure};
use tokio::time::timeout;

use crate::PATIENCE;
use crate::service::Service;

pub async fn run(publisher: &Publisher, old: &str, new: &str) -> Result<()> {
    for queue in ["classic", "quorum"] {
        for (who, writer, reader) in [("released", old, new), ("new", new, old)] {
            let what = format!("the {who} worker writes to a {queue} queue, and the other reads");
            hand_over(publisher, queue, writer, reader).await.context(what.clone())?;
            println!("ok: {what}");
        }
    }
    Ok(())
}

async fn hand_over(publisher: &Publisher, queue: &str, writer: &str, reader: &str) -> Result<()> {
    let mut writer = Service::start(writer, "writer", queue).await?;
    let mut reader = Service::start(reader, "reader", queue).await?;

    reader.tell("event").await?;
    writer.expect(r#"event 7 version 2.5 from Some("shop") in Some("work-1")"#).await?;
    reader.tell("call a/b{%").await?;
    reader.expect(r#"reply a/b{% in Some("work-2")"#).await?;
    reader.tell("call nobody").await?;
    reader.expect("error 404 no such user").await?;

    for body in ["hopeless", "flaky"] {
        let job = Message::new(body).header("tenant", "acme").cc(["other"]);
        publisher.publish(queue, "job.new", job.ttl(Duration::from_secs(900))).await?.await?;
    }
    let mut parking = publisher.consume(format!("{queue}.parked")).await?;
    let next = timeout(PATIENCE, parking.next()).await.context("nothing was parked")?;
    let (parked, acker) = next.context("the parking queue is gone")??.split();
    let reason = parked.headers().get_str("x-worker-reason").map(str::to_owned);
    ensure!(reason.as_deref() == Some("rejected"), "it was parked as {reason:?}");
    writer.expect("holding the retry").await?;

    // The broker now hands the reader the retry as the writer made it.
    writer.stop().await?;
    let as_published = format!(
        r#"from {queue} job.new, ttl Some("900000"), tenant Some("acme"), CC true, envelope left false"#
    );
    reader.expect(&format!("flaky: attempt 3 {as_published}")).await?;
    publisher.publish("", queue, parked).await?.await?;
    acker.ack()?;
    reader.expect(&format!("hopeless: attempt 1 {as_published}")).await?;
    parking.cancel().await?;
    reader.stop().await
}
