//! The examples, run as a user runs them.

use std::path::PathBuf;
use std::process::Stdio;
use std::sync::OnceLock;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::process::Command;

use crate::support::broker::{Broker, in_time, rabbitmq_url};
use crate::support::says;

pub fn example(name: &str, url: &str, arguments: &[&str]) -> Command {
    static FOLDER: OnceLock<PathBuf> = OnceLock::new();
    let folder = FOLDER.get_or_init(|| {
        // `cargo test` has built them already, unless it was asked for this test alone.
        xtask::process::run(&mut xtask::process::cargo(
            "build --quiet --workspace --all-features --examples",
        ))
        .unwrap();
        std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join("examples")
    });
    let mut command = Command::new(folder.join(name));
    command
        .args(arguments)
        .env("AMQP_URL", url)
        .env_remove("RABBITMQ_URL")
        .stdin(Stdio::null())
        .kill_on_drop(true);
    command
}

pub struct Finished(std::process::Output);

pub async fn run(name: &str, url: &str, arguments: &[&str]) -> Finished {
    Finished(in_time(example(name, url, arguments).output()).await.unwrap())
}

impl Finished {
    #[track_caller]
    pub fn succeeded(self) -> String {
        assert!(self.0.status.success(), "{}", String::from_utf8_lossy(&self.0.stderr));
        String::from_utf8(self.0.stdout).unwrap()
    }

    #[track_caller]
    fn failed(self) -> String {
        let line = String::from_utf8(self.0.stderr).unwrap();
        assert_eq!((self.0.status.code(), line.lines().count()), (Some(1), 1), "{line}");
        line
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn publish_and_consume() {
    let (url, queue) = (rabbitmq_url(), Broker::rabbitmq().queue("q", &[]).await);
    for body in ["one", "two\n\x1b[2J", "three"] {
        run("publish", &url, &["", &queue, body]).await.succeeded();
    }
    assert_eq!(
        run("consume", &url, &[&queue, "--count", "2"]).await.succeeded(),
        "one\ntwo\\n\\u{1b}[2J\n"
    );
    let verbose = run("consume", &url, &["--verbose", &queue, "--count", "1"]).await.succeeded();
    assert!(
        verbose.starts_with("three\t")
            && verbose.contains("redelivered=false")
            && verbose.contains("delivery_mode"),
        "{verbose}"
    );

    says(&run("publish", &url, &["", "nowhere", "x"]).await.failed(), "312 NO_ROUTE");
    says(&run("publish", &url, &["missing", "k", "x"]).await.failed(), "no exchange 'missing'");
    says(&run("consume", &url, &["missing"]).await.failed(), "no queue 'missing'");
    says(&run("consume", "", &["q"]).await.failed(), "set AMQP_URL or RABBITMQ_URL");
    says(&run("publish", &url, &[]).await.failed(), "usage");
    let fallback =
        example("publish", "", &["", &queue, "x"]).env("RABBITMQ_URL", &url).output().await;
    Finished(fallback.unwrap()).succeeded();
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn the_short_examples_print_what_they_promise() {
    for (name, line) in [
        ("demo", "the consumer carried on"),
        ("work_queue", "all 6 jobs done"),
        ("topics", "errors got \"billing.error\""),
        ("protobuf", "\"door\" sent [0, 255] in 10 bytes"),
        ("transactions", "received \"committed\""),
    ] {
        says(&run(name, &rabbitmq_url(), &[]).await.succeeded(), line);
    }
    says(&run("demo", "", &[]).await.succeeded(), "in-process test broker");
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn socks5_goes_through_the_proxy() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let proxy = tokio::spawn(async move {
        let (mut client, _) = listener.accept().await.unwrap();
        let (mut greeting, mut request) = ([0; 3], [0; 10]);
        client.read_exact(&mut greeting).await.unwrap();
        client.write_all(&[5, 0]).await.unwrap();
        client.read_exact(&mut request).await.unwrap();
        assert_eq!(request[..8], [5, 1, 0, 1, 127, 0, 0, 1]);
        let mut broker =
            TcpStream::connect(("127.0.0.1", u16::from_be_bytes([request[8], request[9]])))
                .await
                .unwrap();
        client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).await.unwrap();
        let _ = tokio::io::copy_bidirectional(&mut client, &mut broker).await;
    });
    says(&run("socks5", &rabbitmq_url(), &[&address]).await.succeeded(), "RabbitMQ");
    proxy.await.unwrap();
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn http_proxy_tunnels_or_says_what_the_proxy_answered() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let proxy = tokio::spawn(async move {
        for status in ["407 Who are you", "200 Connection established"] {
            let (mut client, mut request) = (listener.accept().await.unwrap().0, String::new());
            while !request.ends_with("\r\n\r\n") {
                request.push(client.read_u8().await.unwrap().into());
            }
            let target = request.strip_prefix("CONNECT ").unwrap().split(' ').next().unwrap();
            let mut broker = TcpStream::connect(target).await.unwrap();
            client
                .write_all(format!("HTTP/1.1 {status}\r\nVia: test\r\n\r\n").as_bytes())
                .await
                .unwrap();
            let _ = tokio::io::copy_bidirectional(&mut client, &mut broker).await;
        }
    });
    says(&run("http_proxy", &rabbitmq_url(), &[&address]).await.failed(), "407 Who are you");
    says(&run("http_proxy", &rabbitmq_url(), &[&address]).await.succeeded(), "RabbitMQ");
    proxy.await.unwrap();
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn axum_accepts_only_what_the_broker_has_confirmed() {
    use tokio::io::{AsyncBufReadExt, BufReader};

    let mut service = example("axum", &rabbitmq_url(), &["127.0.0.1:0"]);
    let mut service = service.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut printed = BufReader::new(service.stdout.take().unwrap()).lines();
    let line = in_time(printed.next_line()).await.unwrap().unwrap();
    let post = |address: String| async move {
        let mut socket = TcpStream::connect(address).await.unwrap();
        let request = "POST /orders HTTP/1.0\r\ncontent-length: 2\r\n\r\n42";
        socket.write_all(request.as_bytes()).await.unwrap();
        let mut response = String::new();
        in_time(socket.read_to_string(&mut response)).await.unwrap();
        response
    };
    let address = line.strip_prefix("listening on ").unwrap();
    let requests = tokio::task::JoinSet::from_iter((0..50).map(|_| post(address.into())));
    requests.join_all().await.iter().for_each(|response| says(response, "202 Accepted"));

    let channel = Broker::rabbitmq().publisher().await;
    assert_eq!(channel.delete_queue("web-orders").await.unwrap(), 50);
    says(&post(address.into()).await, "503 Service Unavailable");
}
