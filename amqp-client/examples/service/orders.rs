//! The events, their handlers, and the subscriptions.

use std::time::Duration;

use amqp_client::json::{Event, EventPublisher, Version};
use amqp_client::rpc::StatusCode;
use amqp_client::worker::{
    BatchResult, Failure, Request, Response, Router, RunningWorker, Subscription, Worker, any_error,
};
use amqp_client::{BoxError, Connection, Exchange, Queue};
use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use tower::timeout::TimeoutLayer;

use crate::store::Store;

pub const ORDERS: &str = "example.orders";

#[derive(Serialize, Deserialize)]
pub struct Placed {
    pub order: i64,
    pub cents: i64,
}

#[derive(Serialize, Deserialize)]
pub struct Cancelled {
    pub order: i64,
}

#[derive(Serialize, Deserialize)]
pub struct Confirmed {
    pub order: i64,
}

impl Event for Placed {
    const NAME: &str = "order.placed";
    const VERSION: Version = Version::new(1, 0);
}

impl Event for Cancelled {
    const NAME: &str = "order.cancelled";
    const VERSION: Version = Version::new(1, 0);
}

impl Event for Confirmed {
    const NAME: &str = "order.confirmed";
    const VERSION: Version = Version::new(1, 0);
}

#[derive(Clone)]
pub struct Shop {
    pub store: Store,
    pub events: EventPublisher,
}

pub async fn start(connection: &Connection, store: Store) -> Result<RunningWorker> {
    // A connection that publishes is blocked during an alarm, so this is not the one that consumes.
    let outgoing = Connection::connect(connection.config().clone()).await?;
    let publisher = outgoing.publisher().reopen().resend_unconfirmed().await?;
    let shop = Shop { store, events: EventPublisher::new(publisher, ORDERS, "order service") };

    let worker = Worker::new(connection)
        .exchange(Exchange::topic(ORDERS))
        .subscribe(order_events(shop.clone()))
        .subscribe(audit_log(shop.store.clone()))
        .subscribe(calls(shop.store))
        .on_error(|report| println!("{}: {}; {:?}", report.queue, report.failure, report.action));
    Ok(worker.start().await?)
}

fn order_events(shop: Shop) -> Subscription {
    let router = Router::new(shop)
        .event(ORDERS, any_error(place))
        .event(ORDERS, any_error(cancel))
        .layer(TimeoutLayer::new(Duration::from_secs(10)));
    // The events of one order run one at a time and in order, however many processes there are.
    let queue = Queue::quorum(ORDERS).unlimited_deliveries().single_active_consumer();
    Subscription::new(queue, router)
        .concurrency(8)
        .order_by_payload(|event: &Placed| Some(event.order))
        .order_by_payload(|event: &Cancelled| Some(event.order))
        .retry_after([200, 2000, 20_000].map(Duration::from_millis))
        .circuit_breaker(10, Duration::from_secs(5))
}

fn audit_log(store: Store) -> Subscription {
    let router = Router::new(store).batch(100, Duration::from_millis(50), audit);
    Subscription::new(Queue::quorum("example.audit").unlimited_deliveries(), router)
        .bind(ORDERS, "order.#")
}

fn calls(store: Store) -> Subscription {
    let router = Router::new(store).call("GET orders/{order}", show);
    Subscription::new(Queue::classic("example.order-calls"), router).concurrency(8)
}

/// It may run twice for one event, so all that it does can be repeated.
pub async fn place(event: Request<Placed>, shop: Shop) -> Result<()> {
    let Placed { order, cents } = event.payload;
    if cents <= 0 {
        return Err(Failure::reject("an order needs a price").into());
    }
    // In place, so that the order's cancellation cannot overtake it.
    let saved = shop.store.place(order, cents).await;
    saved.map_err(|error| Failure::retry(error).in_place())?;
    shop.events.publish(&Confirmed { order }).await.context("announcing the order")?;
    println!("order {order} is confirmed");
    Ok(())
}

async fn cancel(event: Request<Cancelled>, shop: Shop) -> Result<()> {
    shop.store.cancel(event.payload.order).await.context("cancelling the order")
}

async fn audit(events: Vec<Request>, store: Store) -> BatchResult<anyhow::Error> {
    let row = |event: &Request| (event.routing_key().to_string(), event.body().to_vec());
    store.audit(events.iter().map(row).collect()).await?;
    Ok(events.iter().map(|_| Ok(())).collect())
}

async fn show(call: Request, store: Store) -> Result<Response, BoxError> {
    let state = store.state_of(call.param("order")?).await?;
    call.reply(&state.ok_or(Failure::status(StatusCode::NOT_FOUND, "no such order"))?)
}
