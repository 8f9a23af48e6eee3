//! The endpoints for probes and operators. A real service would add these routes to the web
//! framework that it has, behind its authentication.

use std::time::Duration;

use amqp_client::worker::{ParkedMessage, RunningWorker, SubscriptionStatus};
use anyhow::Result;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;

use crate::orders::ORDERS;

pub async fn serve(listener: TcpListener, worker: RunningWorker) -> Result<()> {
    loop {
        tokio::spawn(answer(listener.accept().await?.0, worker.clone()));
    }
}

async fn answer(mut client: TcpStream, worker: RunningWorker) -> Result<()> {
    let mut request = Vec::with_capacity(4096);
    timeout(Duration::from_secs(5), client.read_buf(&mut request)).await??;
    let request = String::from_utf8_lossy(&request);
    let (code, body) =
        match route(request.split(" HTTP/").next().unwrap_or_default(), &worker).await {
            Ok(Some(body)) => ("200 OK", body),
            Ok(None) => ("404 Not Found", Value::Null),
            Err(error) => ("503 Service Unavailable", error.to_string().into()),
        };
    let headers = "content-type: application/json\r\nconnection: close";
    Ok(client.write_all(format!("HTTP/1.1 {code}\r\n{headers}\r\n\r\n{body}\n").as_bytes()).await?)
}

async fn route(request: &str, worker: &RunningWorker) -> Result<Option<Value>> {
    Ok(Some(match request {
        "GET /health" => worker.health().map(|()| "healthy")?.into(),
        "GET /status" => worker.subscriptions().iter().map(status).collect(),
        "POST /pause" => worker.pause(ORDERS)?.into(),
        "POST /resume" => worker.resume(ORDERS)?.into(),
        "GET /parked" => {
            worker.parked(ORDERS)?.list(100, |_| true).await?.iter().map(parked).collect()
        }
        "POST /replay" => worker.parked(ORDERS)?.replay(|_| true).await?.into(),
        _ => return Ok(None),
    }))
}

fn status(status: &SubscriptionStatus) -> Value {
    json!({
        "queue": status.queue,
        "waiting": status.waiting,
        "in_flight": status.in_flight,
        "handled": status.handled,
        "retried": status.retried,
        "parked": status.parked,
        "last_error": status.last_error.as_ref().map(ToString::to_string),
        "stall": status.stall.as_ref().map(ToString::to_string),
    })
}

fn parked(message: &ParkedMessage) -> Value {
    json!({ "reason": message.reason.to_string(), "error": message.error, "body": message.text().ok() })
}
