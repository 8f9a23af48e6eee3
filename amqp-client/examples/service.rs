//! `service [ADDRESS]`: a worker with retries, an HTTP health endpoint, and clean shutdown on
//! SIGTERM or Ctrl-C.
//!
//! Try it with `publish example.mail mail.welcome flaky`.

use std::time::Duration;

use amqp_client::worker::{Failure, Request, Router, RunningWorker, Subscription, Worker};
use amqp_client::{BoxError, Config, Connection, Exchange, Queue};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::signal::unix::{SignalKind, signal};
use tower::timeout::TimeoutLayer;

async fn send_mail(request: Request, (): ()) -> Result<(), BoxError> {
    let address = request.text().map_err(Failure::reject)?;
    if address == "flaky" && request.attempt() == 1 {
        return Err("the mail server is busy".into());
    }
    println!("sent {address:?} on attempt {}", request.attempt());
    Ok(())
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let mut terminate = signal(SignalKind::terminate())?;
    let listener =
        TcpListener::bind(std::env::args().nth(1).unwrap_or("127.0.0.1:8080".into())).await?;
    let connection =
        Connection::connect(Config::from_env()?.connection_name("mail service")).await?;

    let router = Router::new(())
        .topic("example.mail", "mail.*", send_mail)
        .layer(TimeoutLayer::new(Duration::from_secs(10)));
    let mail = Subscription::new(Queue::quorum("example.mail").unlimited_deliveries(), router)
        .concurrency(8)
        .retry_after([200, 2000, 20_000].map(Duration::from_millis));
    let worker = Worker::new(&connection)
        .exchange(Exchange::topic("example.mail"))
        .subscribe(mail)
        .on_error(|report| {
            println!("attempt {} failed: {}; {:?}", report.attempt, report.failure, report.action)
        })
        .start()
        .await?;
    println!("health at http://{}", listener.local_addr()?);

    loop {
        tokio::select! {
            accepted = listener.accept() => drop(tokio::spawn(report_health(accepted?.0, worker.clone()))),
            reason = connection.closed() => return Err(reason.into()),
            _ = terminate.recv() => break,
            _ = tokio::signal::ctrl_c() => break,
        }
    }
    worker.shutdown(Duration::from_secs(20)).await?;
    connection.close().await?;
    println!("stopped cleanly");
    Ok(())
}

/// Answers any request. A real service would add a route to the web framework that it has.
async fn report_health(mut client: TcpStream, worker: RunningWorker) -> Result<(), BoxError> {
    tokio::time::timeout(Duration::from_secs(5), client.read(&mut [0; 4096])).await??;
    let status = worker.status();
    let body = serde_json::json!({ "connected": status.connected, "in_flight": status.in_flight, "handled": status.handled, "failed": status.failed });
    let code = if status.consuming { "200 OK" } else { "503 Service Unavailable" };
    let page = format!(
        "HTTP/1.1 {code}\r\ncontent-type: application/json\r\nconnection: close\r\n\r\n{body}\n"
    );
    Ok(client.write_all(page.as_bytes()).await?)
}
