//! A web service that publishes each `POST /orders` to the broker in `AMQP_URL`.
//! `axum [ADDRESS]` listens there, or on 127.0.0.1:3000.
//!
//! It needs no pool. All requests share one `Publisher`, whose clones are cheap, and each request
//! awaits the confirm of its own message.

use std::time::Duration;

use amqp_client::{BoxError, Bytes, Config, Connection, Message, Publisher, Queue};
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::post;
use tokio::net::TcpListener;

const QUEUE: &str = "web-orders";

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    // During an outage a request waits this long for the broker, and then fails.
    let config = Config::from_env()?.request_timeout(Duration::from_secs(5));
    let connection = Connection::connect(config).await?;
    // Without `reopen`, one publish that the broker refuses would close the channel for everyone.
    let publisher = connection.publisher().reopen().await?;
    publisher.declare_queue(Queue::quorum(QUEUE).unlimited_deliveries()).await?;

    let address = std::env::args().nth(1).unwrap_or_else(|| "127.0.0.1:3000".into());
    let listener = TcpListener::bind(address).await?;
    println!("listening on {}", listener.local_addr()?);
    let app = axum::Router::new().route("/orders", post(accept_order)).with_state(publisher);
    let ctrl_c = async { _ = tokio::signal::ctrl_c().await };
    axum::serve(listener, app).with_graceful_shutdown(ctrl_c).await?;
    Ok(connection.close().await?)
}

async fn accept_order(State(publisher): State<Publisher>, order: Bytes) -> StatusCode {
    match publish(&publisher, order).await {
        Ok(()) => StatusCode::ACCEPTED,
        // The order may have arrived even so, and a retry by the caller then repeats it.
        Err(error) => {
            eprintln!("an order was not confirmed: {error}");
            StatusCode::SERVICE_UNAVAILABLE
        }
    }
}

async fn publish(publisher: &Publisher, order: Bytes) -> amqp_client::Result<()> {
    let message = Message::new(order).persistent().mandatory();
    let receipt = publisher.publish("", QUEUE, message).await?;
    receipt.await
}
