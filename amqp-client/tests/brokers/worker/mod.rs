//! Workers, and what their tests share.

mod basics;
mod batches;
mod calls;
mod control;
pub mod crashes;
mod edges;
mod examples;
mod failures;
mod layers;
mod limits;
mod manual;
mod origins;
mod own_node;
mod parked;
mod repairs;
mod routes;
mod shutdown;
mod stalls;
mod temporary;

use std::time::Duration;

use amqp_client::worker::*;
use amqp_client::*;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender};

use crate::support::broker::{Broker, put};

pub const MOMENT: Duration = Duration::from_millis(10);
pub const MINUTE: Duration = Duration::from_secs(60);

type QueueType = (&'static str, fn(&str) -> Queue);

/// A quorum queue as it comes has a delivery limit, from RabbitMQ 4.0 on.
const BOTH_TYPES: [QueueType; 2] = [("classic", Queue::classic), ("quorum", Queue::quorum)];

/// For a test that needs one even where the default type is another.
pub fn truly_classic(name: &str) -> Queue {
    Queue::classic(name).argument("x-queue-type", "classic")
}

pub async fn start(broker: &Broker, subscription: Subscription) -> RunningWorker {
    Worker::new(&broker.connect().await).subscribe(subscription).start().await.unwrap()
}

pub fn kit() -> (Broker, testing::TestBroker) {
    let broker = Broker::kit();
    (broker.clone(), broker.kit.unwrap())
}

/// Declares a queue that holds these numbers.
pub async fn fill(broker: &Broker, queue: &Queue, numbers: std::ops::Range<u32>) -> Publisher {
    let publisher = broker.publisher().await;
    publisher.declare_queue(queue.clone()).await.unwrap();
    for number in numbers {
        put(&publisher, "", queue.name(), number.to_string()).await;
    }
    publisher
}

pub fn header(message: &Message, name: &str) -> String {
    message.headers().get_str(name).unwrap_or_default().to_owned()
}

pub fn parked(queue: &str) -> String {
    format!("{queue}.parked")
}

pub type Seen = UnboundedSender<String>;

pub async fn note(request: Request, seen: Seen) -> Result<(), BoxError> {
    Ok(seen.send(request.text()?.to_owned())?)
}

pub async fn note_and_hang(request: Request, seen: Seen) -> Result<(), BoxError> {
    note(request, seen).await?;
    std::future::pending().await
}

pub async fn reject(_: Request, (): ()) -> Result<(), BoxError> {
    Err(Failure::reject("no good").into())
}

pub async fn next_of(seen: &mut UnboundedReceiver<String>) -> String {
    seen.recv().await.unwrap()
}

/// Reads on until it has seen all these numbers.
pub async fn expect_all(seen: &mut UnboundedReceiver<String>, numbers: std::ops::Range<u32>) {
    let mut missing: std::collections::BTreeSet<_> =
        numbers.map(|number| number.to_string()).collect();
    while !missing.is_empty() {
        missing.remove(&next_of(seen).await);
    }
}

/// Polls the first subscription's status, which has no way to be awaited.
pub async fn status_when(
    worker: &RunningWorker,
    condition: impl Fn(&SubscriptionStatus) -> bool,
) -> SubscriptionStatus {
    let mut polls = tokio::time::interval(Duration::from_millis(2));
    loop {
        polls.tick().await;
        if let Some(status) = worker.subscriptions().into_iter().next().filter(&condition) {
            return status;
        }
    }
}

pub async fn stall_of(worker: &RunningWorker, kind: StallKind) -> Stall {
    let is_it =
        |status: &SubscriptionStatus| status.stall.as_ref().is_some_and(|it| it.kind == kind);
    status_when(worker, is_it).await.stall.unwrap()
}
