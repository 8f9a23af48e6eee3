//! What needs users, vhosts, TLS or the firehose, and so a broker of its own.

use amqp_client::{ErrorKind, Exchange, Message, Queue};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Child;
use xtask::rabbitmq::{Node, free_port};

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn with_a_broker_of_its_own() {
    let (identity, port) =
        (rcgen::generate_simple_self_signed(["localhost".into()]).unwrap(), free_port().unwrap());
    let tls = format!(
        "listeners.ssl.1 = 127.0.0.1:{port}\nssl_options.certfile = $DIR/cert.pem\nssl_options.keyfile = $DIR/key.pem"
    );
    let builder = Node::builder().config(&tls).file("cert.pem", &identity.cert.pem());
    let node = builder.file("key.pem", &identity.signing_key.serialize_pem()).start().unwrap();
    let broker = Broker::at(node.url()).await;

    tap_binds_only_when_told(&broker).await;
    node.ctl(&["trace_on"]).unwrap();
    tap_leaves_routing_as_it_is(&broker).await;
    node.ctl(&["add_user", "other", "secret"]).unwrap();
    node.ctl(&["set_permissions", "other", "", ".*", ".*"]).unwrap();
    a_user_with_few_rights_moves_what_it_may(
        &broker,
        &format!("amqp://other:secret@127.0.0.1:{}", node.port()),
    )
    .await;
    node.ctl(&["set_policy", "short", "short$", r#"{"max-length": 100}"#]).unwrap();
    a_move_stops_when_a_policy_drops_messages(&broker).await;
    check_times_tls(port, &identity.cert.pem()).await;
}

async fn start_tap(broker: &Broker, words: &str) -> Child {
    let mut child = broker.amqp(words).spawn().unwrap();
    let first = in_time(BufReader::new(child.stderr.as_mut().unwrap()).lines().next_line()).await;
    assert!(first.as_ref().unwrap().as_ref().unwrap().starts_with("tapping"), "{first:?}");
    child
}

async fn tap_binds_only_when_told(broker: &Broker) {
    broker.run("tap amq.topic").await.fails(3, "trace_on");
    broker.run("tap @missing --bind").await.fails(3, "NOT_FOUND");
    let tap = start_tap(broker, "tap amq.topic a.* --bind -n 1 --json").await;
    broker
        .channel
        .publish_batch([("amq.topic", "b.1", "no"), ("amq.topic", "a.1", "yes")])
        .await
        .unwrap();
    assert_eq!(finish(tap).await.ok().field("body"), ["yes"]);
}

async fn tap_leaves_routing_as_it_is(broker: &Broker) {
    let exchange = broker.name("orders");
    broker.channel.declare_exchange(Exchange::direct(&exchange)).await.unwrap();
    let tap = start_tap(broker, "tap @orders a.* -n 1 --json").await;
    let message = Message::new("yes").persistent().priority(3).message_type("t").header("n", 1);
    let message = message.timestamp(std::time::SystemTime::now()).mandatory();
    for key in ["b.1", "a.1"] {
        let verdict = broker.channel.publish(&exchange, key, message.clone()).await.unwrap().await;
        assert_eq!(verdict.unwrap_err().kind(), ErrorKind::Returned);
    }
    let seen = finish(tap).await.ok();
    assert_eq!(
        (seen.field("exchange"), seen.field("routing_key")),
        (vec![exchange], vec!["a.1".into()])
    );
    assert_eq!(seen.json()[0]["properties"], serde_json::to_value(message.properties()).unwrap());
}

async fn a_user_with_few_rights_moves_what_it_may(broker: &Broker, url: &str) {
    broker.queue("from", Queue::classic, 50).await;
    broker.queue("to", Queue::classic, 0).await;
    broker
        .put("from", [Message::new("signed").user_id("guest"), Message::new("cc").cc(["x"])])
        .await;
    broker.run(&format!("move @from @to --to-url {url}")).await.fails(3, "--drop-user-id");
    assert_eq!(broker.take_bodies("to", 50).await, numbers(50));
    broker.run(&format!("move @from @to --url {url} --drop-user-id")).await.fails(3, "CC header");
    assert_eq!(broker.take_bodies("to", 1).await, ["signed"]);
    assert_eq!(broker.take_bodies("from", 1).await, ["cc"]);
    // This user cannot find out that it is a stream, whose count lags.
    broker.queue("plain", Queue::classic, 30).await;
    broker.queue("stream", Queue::stream, 0).await;
    broker.run(&format!("move @plain @stream --to-url {url}")).await.ok();
}

async fn check_times_tls(port: u16, certificate: &str) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, certificate).unwrap();
    let url = format!("amqps://127.0.0.1:{port}?server_name_indication=localhost");
    let trusting = format!("check --json --url {url}&cacertfile={}", file.path().display());
    let passed = run(&mut amqp(&trusting)).await.ok();
    assert_eq!(passed.field("step"), ["dns", "tcp", "tls", "login", "vhost", "round-trip"]);
    assert!(passed.field("detail")[2].starts_with("TLS 1."));
    let stranger = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    std::fs::write(&file, stranger.cert.pem()).unwrap();
    run(&mut amqp(&trusting)).await.fails(3, "tls failed");
}

async fn a_move_stops_when_a_policy_drops_messages(broker: &Broker) {
    broker.queue("long", Queue::classic, 20_000).await;
    broker.queue("short", Queue::classic, 0).await;
    broker.run("move @long @short").await.fails(3, "may be dropping");
    assert!(broker.count("long").await > 10_000);
}
