use tokio::net::{TcpListener, TcpSocket};

use crate::support::*;

/// The exit code, and the step that failed.
async fn check(url: &str) -> (i32, String) {
    let run = run(amqp("check --json").env("AMQP_URL", url)).await;
    let lines = run.json();
    let failed: Vec<_> = lines.iter().filter(|line| line["ok"] == false).collect();
    assert!(failed.iter().all(|line| line["fix"].is_string() && line["ms"].is_number()));
    assert!(!run.text().contains("hunter2") && !run.err.contains("hunter2"));
    (run.code, failed.iter().map(|line| line["step"].as_str().unwrap()).collect())
}

/// It is bound and does not listen, so it refuses connections and nobody else can take it.
fn closed_port() -> (TcpSocket, u16) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let port = socket.local_addr().unwrap().port();
    (socket, port)
}

#[tokio::test]
async fn a_closed_port_and_a_silent_one_are_outages() {
    let (_socket, port) = closed_port();
    assert_eq!(check(&format!("amqp://app:hunter2@127.0.0.1:{port}")).await, (4, "tcp".into()));
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut command = amqp("check --timeout 1s");
    let run =
        run(command.env("AMQP_URL", format!("amqp://{}", silent.local_addr().unwrap()))).await;
    assert!(run.fails(4, "login failed").text().contains("Likely fix"));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn each_step_is_timed_and_the_one_that_fails_is_named() {
    let broker = Broker::shared().await;
    let passed = broker.run("check --json").await.ok();
    assert_eq!(passed.field("step"), ["dns", "tcp", "login", "vhost", "round-trip"]);
    assert!(passed.json()[1..].iter().all(|line| line["ms"].as_f64() > Some(0.0)));

    let (host, (_socket, port)) = (broker.url.rsplit('@').next().unwrap(), closed_port());
    assert_eq!(check(&format!("amqp://guest:hunter2@{host}")).await, (3, "login".into()));
    assert_eq!(check(&format!("{}/nowhere", broker.url)).await, (3, "vhost".into()));
    assert_eq!(check(&format!("amqps://{host}?verify=false")).await.1, "tls");
    assert_eq!(check(&format!("{},127.0.0.1:{port}", broker.url)).await, (4, "tcp".into()));
}
