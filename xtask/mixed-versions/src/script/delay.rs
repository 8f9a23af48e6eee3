//! Either build's `DelayedPublisher` uses the queue that the other has declared.

use amqp_client::{Publisher, Queue};
use anyhow::{Context, Result, ensure};
use tokio::time::timeout;

use crate::PATIENCE;
use crate::service::Service;

pub async fn run(publisher: &Publisher, old: &str, new: &str) -> Result<()> {
    for (who, first, second) in [("released", old, new), ("new", new, old)] {
        let what = format!("the {who} build declares a delay queue, and the other uses it");
        share(publisher, who, [first, second]).await.context(what.clone())?;
        println!("ok: {what}");
    }
    Ok(())
}

async fn share(publisher: &Publisher, name: &str, programs: [&str; 2]) -> Result<()> {
    // The `:` and the `%` show whether both escape the key alike.
    let (key, waiting) = (format!("{name}:%"), format!("delay.200ms.amq.direct:{name}%3A%25"));
    publisher.declare_queue(Queue::classic(name)).await?;
    publisher.bind_queue(name, "amq.direct", &key).await?;
    let mut arrivals = publisher.consume(name).await?;
    for (program, body) in programs.into_iter().zip(["first", "second"]) {
        let mut service = Service::start(program, "delayer", &key).await?;
        service.tell(body).await?;
        service.expect(&waiting).await?;
        service.stop().await?;
        let next = timeout(PATIENCE, arrivals.next()).await.context("nothing arrived")?;
        let arrived = next.context("the queue is gone")??;
        ensure!(arrived.text()? == body, "{:?} arrived instead of {body:?}", arrived.text()?);
        arrived.ack()?;
    }
    Ok(())
}
