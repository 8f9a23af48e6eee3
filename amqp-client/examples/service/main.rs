//! `service [ADDRESS]`: an order service. It handles order events, keeps an audit log in batches,
//! answers calls, serves its health and metrics over HTTP, and stops cleanly on SIGTERM or Ctrl-C.
//!
//! Try it with `publish example.orders order.placed '{"order":1,"cents":250}'`, and then
//! `curl localhost:8080/status`. Prometheus can scrape `/metrics`.

mod admin;
mod orders;
mod store;
#[cfg(test)]
mod tests;

use std::time::Duration;

use amqp_client::{Config, Connection, metrics};
use anyhow::Result;
use metrics_exporter_prometheus::PrometheusBuilder;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

#[tokio::main]
async fn main() -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:8080".into());
    let listener = TcpListener::bind(address).await?;

    let seconds = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0];
    let prometheus = PrometheusBuilder::new().set_buckets(&seconds)?.install_recorder()?;

    let config = Config::from_env()?.connection_name("order service");
    let connection = Connection::connect(config).await?;
    let worker = orders::start(&connection, store::Store::in_memory()?).await?;
    println!("health at http://{}", listener.local_addr()?);

    let reporting = async {
        tokio::join!(
            metrics::report_connection(&connection, "orders"),
            metrics::report_worker(&worker)
        )
    };
    tokio::select! {
        failed = admin::serve(listener, worker.clone(), prometheus) => failed?,
        _ = reporting => {}
        failed = worker.ended() => failed?,
        _ = terminate.recv() => {}
        _ = tokio::signal::ctrl_c() => {}
    }
    worker.shutdown(Duration::from_secs(20)).await?;
    connection.close().await?;
    println!("stopped cleanly");
    Ok(())
}
