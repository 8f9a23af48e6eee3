//! The endpoints for probes and operators. A real service would add these routes to the web
//! framework that it has, behind its authentication.

use std::time::Duration;

use amqp_client::worker::{ParkedMessage, RunningWorker, SubscriptionStatus};
use anyhow::Result;
use metrics_exporter_prometheus::PrometheusHandle;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{interval, timeout};

use crate::orders::ORDERS;

pub async fn serve(
    listener: TcpListener,
    worker: RunningWorker,
    prometheus: PrometheusHandle,
) -> Result<()> {
    let mut upkeep = interval(Duration::from_secs(5));
    loop {
        tokio::select! {
            accepted = listener.accept() => {
                tokio::spawn(answer(accepted?.0, worker.clone(), prometheus.clone()));
            }
            // Without it, the histograms grow until the next scrape.
            _ = upkeep.tick() => prometheus.run_upkeep(),
        }
    }
}

async fn answer(
    mut client: TcpStream,
    worker: RunningWorker,
    prometheus: PrometheusHandle,
) -> Result<()> {
    let mut request = Vec::with_capacity(4096);
    timeout(Duration::from_secs(5), client.read_buf(&mut request)).await??;
    let request = String::from_utf8_lossy(&request);
    let request = request.split(" HTTP/").next().unwrap_or_default();
    let json = |code, body: Value| (code, "application/json", body.to_string());
    let (code, content_type, body) = match route(request, &worker).await {
        Ok(Some(body)) => json("200 OK", body),
        Ok(None) if request == "GET /metrics" => {
            ("200 OK", "text/plain; version=0.0.4", prometheus.render())
        }
        Ok(None) => json("404 Not Found", Value::Null),
        Err(error) => json("503 Service Unavailable", error.to_string().into()),
    };
    let headers = format!("content-type: {content_type}\r\nconnection: close");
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
