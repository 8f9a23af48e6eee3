//! The examples of the worker, events and RPC, on both brokers.

use std::process::Stdio;

use amqp_client::rpc::{Call, RpcClient};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout};

use crate::examples::{example, run};
use crate::support::broker::{Broker, put};
use crate::support::proxy::Proxy;
use crate::support::says;

crate::on_both_brokers!(
    the_service_parks_reports_health_and_stops_on_sigterm,
    the_rpc_resource_works,
    the_mirror_catches_up_after_a_kill
);

fn spawn(name: &str, url: &str, arguments: &[&str]) -> (Child, Lines<BufReader<ChildStdout>>) {
    let mut child = example(name, url, arguments).stdout(Stdio::piped()).spawn().unwrap();
    let lines = BufReader::new(child.stdout.take().unwrap()).lines();
    (child, lines)
}

async fn line_with(lines: &mut Lines<BufReader<ChildStdout>>, words: &str) -> String {
    loop {
        let line =
            lines.next_line().await.unwrap().unwrap_or_else(|| panic!("it ended before {words:?}"));
        if line.contains(words) {
            return line;
        }
    }
}

async fn the_service_parks_reports_health_and_stops_on_sigterm(broker: Broker) {
    let proxy = Proxy::to(&broker).await;
    let (mut child, mut lines) = spawn("service", &proxy.url(), &["127.0.0.1:0"]);
    let announced = line_with(&mut lines, "health").await;
    let http = async |request: &str| {
        let address = announced.rsplit('/').next().unwrap();
        let (mut socket, mut page) =
            (tokio::net::TcpStream::connect(address).await.unwrap(), String::new());
        socket.write_all(format!("{request} HTTP/1.0\r\n\r\n").as_bytes()).await.unwrap();
        socket.read_to_string(&mut page).await.unwrap();
        page
    };
    for body in [r#"{"order":1,"cents":0}"#, r#"{"order":1,"cents":250}"#] {
        put(&broker.publisher().await, "example.orders", "order.placed", body).await;
    }
    line_with(&mut lines, "order 1 is confirmed").await;
    while !http("GET /status").await.contains(r#""parked":1"#) {}
    while !http("GET /metrics")
        .await
        .contains(r#"amqp_worker_parked_total{queue="example.orders"} 1"#)
    {}
    says(&http("GET /health").await, "200 OK");
    says(&http("GET /parked").await, "an order needs a price");
    says(&http("POST /replay").await, "\r\n1\n");
    let client = RpcClient::new(&broker.connect().await, "example.order-calls").await.unwrap();
    assert_eq!(client.call(Call::new("GET orders/1")).await.unwrap().body(), "\"placed\"");

    xtask::process::run(
        std::process::Command::new("sh").args(["-c", &format!("kill {}", child.id().unwrap())]),
    )
    .unwrap();
    line_with(&mut lines, "stopped cleanly").await;
    assert!(child.wait().await.unwrap().success());
}

async fn the_rpc_resource_works(broker: Broker) {
    let printed = run("rpc", &Proxy::to(&broker).await.url(), &[]).await.succeeded();
    for line in ["created 1", "read \"oat milk\"", "404: no such note"] {
        says(&printed, line);
    }
}

async fn the_mirror_catches_up_after_a_kill(broker: Broker) {
    let (proxy, folder) = (Proxy::to(&broker).await, tempfile::tempdir().unwrap());
    let [source, copy] =
        ["source.db", "copy.db"].map(|name| folder.path().join(name).display().to_string());
    let rows = |path: &str, query: &str| {
        let database = rusqlite::Connection::open(path).unwrap();
        let mut statement = database.prepare(query).unwrap();
        let rows = statement.query_map([], |row| <(i64, String, i64)>::try_from(row)).unwrap();
        rows.map(Result::unwrap).collect::<Vec<_>>()
    };
    let mirrored = || rows(&copy, "SELECT product_id, title, cents FROM catalog ORDER BY 1");

    run("model_sync", &proxy.url(), &["source", &source, "600"]).await.succeeded();
    let expected = rows(&source, "SELECT id, name, price_cents FROM products ORDER BY 1");
    let (mut first, mut lines) = spawn("model_sync", &proxy.url(), &["mirror", &copy]);
    for _ in 0..20 {
        line_with(&mut lines, "applied").await;
    }
    first.kill().await.unwrap();
    assert!(
        !expected.is_empty() && mirrored() != expected,
        "the kill came too late to prove anything"
    );

    let (_second, mut lines) = spawn("model_sync", &proxy.url(), &["mirror", &copy]);
    while mirrored() != expected {
        lines.next_line().await.unwrap().unwrap();
    }
    // The first version of row 1 again, which is stale by now.
    let stale = r#"{"id":1,"version":1,"row":{"name":"stale","price_cents":0}}"#;
    put(
        &broker.publisher().await,
        "example.products",
        "product.changed",
        amqp_client::Message::new(stale).message_type("product.changed"),
    )
    .await;
    line_with(&mut lines, "skipped row 1 version 1").await;
    assert_eq!(mirrored(), expected);
}
