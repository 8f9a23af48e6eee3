//! Today's worker goes on with the count of crashes that a released worker began.

use std::collections::BTreeSet;

use amqp_client::{Consumer, Publisher, Queue};
use anyhow::{Context, Result, bail, ensure};
use tokio::time::timeout;

use crate::PATIENCE;
use crate::service::Service;

const QUEUES: [&str; 2] = ["fragile-classic", "fragile-quorum"];
const CRASHES_BEFORE: usize = 3;
const CRASHES_IN_ALL: usize = 5;
const NEIGHBOURS: [&str; 3] = ["a", "b", "c"];

pub async fn begin(publisher: &Publisher, old: &str) -> Result<()> {
    for queue in [Queue::classic(QUEUES[0]), Queue::quorum(QUEUES[1])] {
        let name = queue.name();
        publisher.declare_queue(queue.clone()).await?;
        publisher.publish("", name, "poison").await?.await?;
        for _ in 0..CRASHES_BEFORE {
            let mut service = Service::start(old, "fragile", name).await?;
            service.expect("poison").await?;
            wait_for_death(publisher, name, service).await?;
        }
    }
    Ok(())
}

pub async fn take_over(publisher: &Publisher, new: &str) -> Result<()> {
    for queue in QUEUES {
        let what = format!("the new worker parks what crashed the released one, in {queue}");
        finish(publisher, queue, new).await.context(what.clone())?;
        println!("ok: {what}");
    }
    Ok(())
}

async fn finish(publisher: &Publisher, queue: &str, program: &str) -> Result<()> {
    for body in NEIGHBOURS {
        publisher.publish("", queue, body).await?.await?;
    }
    let parking = format!("{queue}.parked");
    let mut parked = publisher.consume(&parking).await?;
    let mut waiting = BTreeSet::from(NEIGHBOURS);
    for _ in CRASHES_BEFORE..=CRASHES_IN_ALL {
        let mut service = Service::start(program, "fragile", queue).await?;
        if !survives(&mut service, &mut parked, &mut waiting).await? {
            wait_for_death(publisher, queue, service).await?;
            continue;
        }
        service.stop().await?;
        parked.cancel().await?;
        for queue in [queue, &parking] {
            let left = publisher.inspect_queue(queue).await?.message_count();
            ensure!(left == 0, "{left} more messages are in {queue}");
        }
        return Ok(());
    }
    bail!("the message was not parked after {CRASHES_IN_ALL} crashes")
}

/// True once the poison is parked and no neighbour is waiting, and false if the poison runs again.
async fn survives(
    service: &mut Service,
    parked: &mut Consumer,
    waiting: &mut BTreeSet<&str>,
) -> Result<bool> {
    let mut is_parked = false;
    while !is_parked || !waiting.is_empty() {
        tokio::select! {
            line = service.line() => match line?.as_str() {
                "poison" => return Ok(false),
                body => {
                    ensure!(NEIGHBOURS.contains(&body), "the worker printed {body:?}");
                    waiting.remove(body);
                }
            },
            next = parked.next() => {
                let (message, acker) = next.context("the parking queue is gone")??.split();
                let (body, headers) = (message.text()?, message.headers());
                let reason = headers.get_str("x-worker-reason");
                let is_right = !is_parked && body == "poison" && reason == Some("crashed");
                ensure!(is_right, "{body:?} was parked as {reason:?}");
                acker.ack()?;
                is_parked = true;
            }
        }
    }
    Ok(true)
}

/// A crash counts only once the broker has noticed it.
async fn wait_for_death(publisher: &Publisher, queue: &str, service: Service) -> Result<()> {
    service.crashed().await?;
    let noticed = async {
        while publisher.inspect_queue(queue).await?.consumer_count() > 0 {}
        Ok(())
    };
    timeout(PATIENCE, noticed).await.context("the broker did not notice the crash")?
}
