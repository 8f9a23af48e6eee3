//! Events that are changed, batched or layered on their way out.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use amqp_client::json::*;
use amqp_client::testing::TestBroker;
use amqp_client::*;
use tokio::time::Instant;
use tower::limit::ConcurrencyLimitLayer;
use tower::retry::{Policy, RetryLayer};
use tower::timeout::TimeoutLayer;
use tower::timeout::error::Elapsed;
use tower::util::{MapErrLayer, MapRequestLayer, MapResultLayer};

use crate::events::{Created, exchange};
use crate::support::broker::{Broker, take};

crate::on_both_brokers!(
    a_prepared_event_can_be_changed_and_sent_again,
    a_batch_keeps_its_order_and_says_which_failed
);

fn kind(error: &EventError) -> Option<ErrorKind> {
    if let EventError::Publish(error) = error { Some(error.kind()) } else { None }
}

fn prepare(events: &EventPublisher, count: u32) -> Vec<Outgoing> {
    (0..count).map(|id| events.prepare(&Created { id }).unwrap()).collect()
}

async fn a_prepared_event_can_be_changed_and_sent_again(broker: Broker) {
    let ((publisher, events, name), queue) =
        (exchange(&broker).await, broker.queue("q", &[]).await);
    let event = context::scope("c", async { events.prepare(&Created { id: 7 }) }).await.unwrap();
    let mut event = event.edit(|it| it.mandatory().priority(3).ttl(Duration::from_secs(60)));
    event.routing_key += ".7";
    assert_eq!(kind(&events.send(event.clone()).await.unwrap_err()), Some(ErrorKind::Returned));

    publisher.bind_queue(&queue, &name, "order.created.*").await.unwrap();
    events.send(event.clone()).await.unwrap();
    let found = take(&publisher, &queue, 1).await.remove(0);
    assert_eq!(found.properties(), event.message.properties());
    assert_eq!(found.properties().correlation_id.unwrap(), "c");
}

async fn a_batch_keeps_its_order_and_says_which_failed(broker: Broker) {
    let ((publisher, events, name), queue) =
        (exchange(&broker).await, broker.queue("q", &[]).await);
    publisher.bind_queue(&queue, &name, "order.*").await.unwrap();
    let events =
        events.layer(MapRequestLayer::new(|event: Outgoing| event.edit(Message::mandatory)));
    let mut batch = prepare(&events, 2500);
    batch[3].routing_key = "x".repeat(256);
    batch[2000].routing_key = "nobody".into();
    let expected: Vec<_> = batch
        .iter()
        .filter(|it| it.routing_key.starts_with("order"))
        .map(|it| it.message.body().clone())
        .collect();

    let error =
        tokio::spawn(async move { events.send_batch(batch).await }).await.unwrap().unwrap_err();
    let failures: Vec<_> =
        error.failures().iter().map(|(at, why)| (*at, kind(why).unwrap())).collect();
    assert_eq!(failures, [(3, ErrorKind::InvalidArgument), (2000, ErrorKind::Returned)]);
    assert!(take(&publisher, &queue, 2498).await.iter().map(Message::body).eq(&expected));
}

async fn on_the_kit() -> (TestBroker, EventPublisher) {
    let broker = TestBroker::new();
    let publisher = broker.connect().await.unwrap().publisher().await.unwrap();
    (broker, EventPublisher::new(publisher, "amq.topic", "shop"))
}

#[tokio::test(start_paused = true)]
async fn a_batch_waits_for_an_outage_once() {
    let (broker, events) = on_the_kit().await;
    broker.stop();
    tokio::time::sleep(Duration::from_secs(1)).await;
    let started = Instant::now();
    let error = events.send_batch(prepare(&events, 3000)).await.unwrap_err();
    assert_eq!((started.elapsed().as_secs(), error.failures().len()), (60, 3000));
    assert_eq!(kind(&error.failures()[0].1), Some(ErrorKind::Timeout));
    assert!(error.failures()[1..].iter().all(|(_, why)| matches!(why, EventError::NotSent)));
}

#[tokio::test(start_paused = true)]
async fn a_batch_sends_without_waiting_for_confirms() {
    let (broker, events) = on_the_kit().await;
    broker.block();
    let error = events.send_batch(prepare(&events, 5)).await.unwrap_err();
    assert!(error.failures().iter().all(|(_, why)| kind(why) == Some(ErrorKind::OutcomeUnknown)));
    broker.unblock();
    broker.wait_for_event(Duration::from_secs(1), |it: &Created| it.id == 4).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn layers_act_before_after_and_on_failure() {
    let ((broker, events), outcomes) = (on_the_kit().await, Arc::new(Mutex::new(Vec::new())));
    let noted = outcomes.clone();
    let events = events
        .layer(MapRequestLayer::new(|event: Outgoing| event.edit(|it| it.header("tenant", "acme"))))
        .layer(TimeoutLayer::new(Duration::from_secs(1)))
        .layer(MapResultLayer::new(move |outcome: Result<(), EventError>| {
            noted.lock().unwrap().push(outcome.is_ok());
            outcome
        }));
    events.publish(&Created { id: 1 }).await.unwrap();
    assert_eq!(broker.published()[0].headers().get_str("tenant"), Some("acme"));
    broker.nack_next_publish();
    assert_eq!(
        kind(&events.publish(&Created { id: 2 }).await.unwrap_err()),
        Some(ErrorKind::Nacked)
    );
    broker.block();
    let late = events.publish(&Created { id: 3 }).await.unwrap_err();
    assert!(matches!(late, EventError::Layer(cause) if cause.is::<Elapsed>()));
    assert_eq!(*outcomes.lock().unwrap(), [true, false, false]);
}

#[tokio::test(start_paused = true)]
async fn a_batch_stops_at_an_outage_whatever_its_layers_make_of_that() {
    let (broker, events) = on_the_kit().await;
    broker.stop();
    tokio::time::sleep(Duration::from_secs(1)).await;
    let hidden = events.clone().layer(MapErrLayer::new(|_| std::io::Error::other("hidden")));
    let cut_short = events
        .layer(TimeoutLayer::new(Duration::from_secs(1)))
        .layer(ConcurrencyLimitLayer::new(4));
    for events in [hidden, cut_short] {
        let started = Instant::now();
        let error = events.send_batch(prepare(&events, 3000)).await.unwrap_err();
        assert!(started.elapsed().as_secs() <= 60 && error.failures().len() == 3000);
    }
}

#[derive(Clone)]
struct Again;

impl Policy<Outgoing, (), EventError> for Again {
    type Future = tokio::time::Sleep;

    fn retry(
        &mut self,
        _: &mut Outgoing,
        outcome: &mut Result<(), EventError>,
    ) -> Option<Self::Future> {
        outcome.is_err().then(|| tokio::time::sleep(Duration::from_secs(1)))
    }

    fn clone_request(&mut self, event: &Outgoing) -> Option<Outgoing> {
        Some(event.clone())
    }
}

#[tokio::test(start_paused = true)]
async fn a_retry_layer_carries_a_batch_through_a_lost_link() {
    let (broker, events) = on_the_kit().await;
    let events = events.layer(RetryLayer::new(Again));
    broker.block();
    let cutting = async {
        tokio::time::sleep(Duration::from_secs(1)).await;
        broker.drop_connections();
        broker.unblock();
    };
    tokio::join!(events.send_batch(prepare(&events, 3000)), cutting).0.unwrap();
    let bodies: std::collections::HashSet<_> =
        broker.published().iter().map(|it| it.body().clone()).collect();
    assert_eq!(bodies.len(), 3000);
}
