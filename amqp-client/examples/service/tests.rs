//! The service's own tests, which need no RabbitMQ.

use std::time::Duration;

use amqp_client::json::EventPublisher;
use amqp_client::testing::TestBroker;
use amqp_client::worker::{Failure, FailureKind, Request};
use anyhow::Result;

use crate::orders::{self, Cancelled, Confirmed, ORDERS, Placed, Shop};
use crate::store::Store;

const LIMIT: Duration = Duration::from_secs(60);

#[tokio::test]
async fn an_order_without_a_price_is_rejected() -> Result<()> {
    let publisher = TestBroker::new().connect().await?.publisher().await?;
    let shop =
        Shop { store: Store::in_memory()?, events: EventPublisher::new(publisher, ORDERS, "test") };

    let event = Request::new(Placed { order: 1, cents: 0 }, "");
    let error = orders::place(event, shop).await.unwrap_err();
    assert_eq!(Failure::of(error).kind(), FailureKind::Rejected);
    Ok(())
}

#[tokio::test]
async fn an_order_is_confirmed_and_can_be_cancelled() -> Result<()> {
    let (broker, store) = (TestBroker::new(), Store::in_memory()?);
    let connection = broker.connect().await?;
    let worker = orders::start(&connection, store.clone()).await?;

    let events = EventPublisher::new(connection.publisher().await?, ORDERS, "test");
    events.publish(&Placed { order: 7, cents: 250 }).await?;
    events.publish(&Cancelled { order: 7 }).await?;
    broker.wait_until_idle(&worker, LIMIT).await?;

    assert_eq!(store.state_of(7).await?.as_deref(), Some("cancelled"));
    assert_eq!(broker.wait_for_event(LIMIT, |_: &Confirmed| true).await?.order, 7);
    Ok(())
}
