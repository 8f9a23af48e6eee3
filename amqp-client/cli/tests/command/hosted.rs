//! The command on a broker that somebody else operates.

use amqp_client::worker::{Request, Router, Subscription, Worker};
use amqp_client::{Connection, Exchange, Queue};
use amqp_management::Definitions;
use serde_json::json;
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::operator::Tenant;
use crate::support::*;

/// The test acts as the operator, and the command runs as the tenant's own user.
async fn tenant() -> (Tenant, Broker) {
    let tenant = Tenant::new();
    let mut broker = Broker::at(tenant.operator_url()).await;
    broker.url = tenant.url();
    (tenant, broker)
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test --profile hosted`"]
async fn an_audit_exits_with_3_on_a_loss_and_never_passes_unread() {
    let (tenant, broker) = tenant().await;
    let router = Router::new(()).topic("amq.topic", "a", async |_: Request, ()| Ok(()));
    let worker = Worker::new(&broker.connection)
        .subscribe(Subscription::new(Queue::quorum("q").unlimited_deliveries(), router));
    let definitions = Definitions::new(worker.topology().unwrap(), &tenant.name, &tenant.name);
    let (file, _worker) = (definitions.to_json().unwrap(), worker.start().await.unwrap());
    let live = format!("audit --management {}/#/queues", tenant.auditor_url());
    let by_names = format!("{live} --vhost {}", tenant.name);
    assert!(broker.run(&by_names).await.ok().err.contains("queues checked: 5, losses: 0"));

    broker.channel.unbind_queue("q", "amq.topic", "a").await.unwrap();
    let with_topology = run_with_input(&mut amqp(&format!("{live} --topology -")), file).await;
    assert!(with_topology.fails(3, "losses: 1").text().contains("is not bound to \"amq.topic\""));

    tenant.policy("tidy", "parked", json!({"message-ttl": 1000}));
    let found = broker.run(&format!("{by_names} --json")).await.fails(3, "losses: 1");
    assert_eq!(found.field("subject"), ["the queue \"q.parked\""]);
    let export = tenant.request("GET", "definitions/$", String::new());
    let utf16 = format!("\u{feff}{export}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [export.into_bytes(), utf16] {
        run_with_input(&mut amqp("audit --definitions -"), bytes).await.fails(3, "losses: 1");
    }

    let refusal = r#"{"error": "not_authorised"}"#;
    run_with_input(&mut amqp("audit --definitions -"), refusal)
        .await
        .fails(2, "no definitions file");
    let wrong =
        broker.run(&by_names.replace("-secret", "-hunter2")).await.fails(2, "login was refused");
    assert!(!wrong.err.contains("hunter2"));
    let port = xtask::rabbitmq::free_port().unwrap();
    broker
        .run(&format!("audit --management http://127.0.0.1:{port}"))
        .await
        .fails(4, "cannot read");
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test --profile hosted`"]
async fn the_management_api_shows_a_policys_limit_before_anything_is_moved() {
    let (tenant, broker) = tenant().await;
    broker.queue("from", Queue::quorum, 20).await;
    broker.queue("to", Queue::quorum, 0).await;
    tenant.policy("short", "to$", json!({"max-length": 5}));
    tenant.permit(["^$", ".*", ".*"]);
    let moving = format!("move @from @to --management {}", tenant.auditor_url());
    broker.run(&moving).await.fails(3, "drops its oldest messages at its policy's max-length");
    assert_eq!(broker.count("from").await, 20);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test --profile hosted`"]
async fn a_full_tap_nacks_no_publisher() {
    let (tenant, broker) = tenant().await;
    tenant.policy("all", ".*", json!({"max-length": 10, "overflow": "reject-publish"}));
    let mut tap = broker.amqp("tap amq.topic --bind").spawn().unwrap();
    in_time(BufReader::new(tap.stderr.as_mut().unwrap()).lines().next_line()).await.unwrap();
    // Nobody reads its output.
    let messages = (0..900).map(|_| ("amq.topic", "key", vec![b'x'; 2000]));
    broker.channel.publish_batch(messages).await.unwrap();
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test --profile hosted`"]
async fn check_names_a_limit_and_leaves_out_what_the_user_may_not_do() {
    let (tenant, broker) = tenant().await;
    tenant.permit(["^$", ".*", ".*"]);
    assert!(broker.run("check").await.ok().text().contains("skipped round-trip"));
    for limits in ["user-limits", "vhost-limits"] {
        tenant.put(&format!("{limits}/$/max-connections"), json!({"value": 0}));
        let full = broker.run("check").await.fails(4, "vhost failed");
        assert!(
            full.text().contains("connection limit (0)") && full.text().contains("raise the limit"),
            "{full:?}"
        );
        tenant.request("DELETE", &format!("{limits}/$/max-connections"), String::new());
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test --profile hosted`"]
async fn a_message_that_is_moved_back_reaches_its_own_handler() {
    let (_tenant, broker) = tenant().await;
    let (sender, mut seen) = tokio::sync::mpsc::unbounded_channel();
    let region = |name| {
        move |request: Request, seen: tokio::sync::mpsc::UnboundedSender<_>| async move {
            Ok(seen.send((name, request.exchange().to_string()))?)
        }
    };
    let router = Router::new(sender).topic("eu", "created", region("eu")).topic(
        "us",
        "created",
        region("us"),
    );
    let worker = Worker::new(&Connection::connect(&broker.url).await.unwrap())
        .exchange(Exchange::topic("eu"))
        .exchange(Exchange::topic("us"))
        .subscribe(Subscription::new(Queue::quorum(&broker.name("q")), router));
    let worker = worker.start().await.unwrap();
    worker.pause(&broker.name("q")).unwrap();
    eventually(async || {
        broker.channel.inspect_queue(broker.name("q")).await.unwrap().consumer_count() == 0
    })
    .await;
    broker.channel.publish("us", "created", "m").await.unwrap().await.unwrap();
    broker.queue("aside", Queue::quorum, 0).await;
    broker.run("move @q @aside").await.ok();
    broker.run("move @aside @q").await.ok();
    worker.resume(&broker.name("q")).unwrap();
    assert_eq!(in_time(seen.recv()).await.unwrap(), ("us", "us".to_owned()));
}
