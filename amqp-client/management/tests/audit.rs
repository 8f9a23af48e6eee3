//! Definitions files, and audits of exports. Those of a live broker are with the client's tests.

use std::time::Duration;

use amqp_client::delay::DelayedPublisher;
use amqp_client::operations::Topology;
use amqp_client::worker::{Request, Router, Subscription, Worker};
use amqp_client::{Binding, Exchange, FieldValue, Queue};
use amqp_management::{Definitions, ErrorKind, Management, Severity, Snapshot};
use serde_json::{Value, json};

fn topology(queue: Queue) -> Topology {
    let router = Router::new(()).topic("orders", "order.*", async |_: Request, ()| Ok(()));
    let subscription = Subscription::new(queue, router).retry_after([Duration::from_secs(1)]);
    let worker = Worker::unconnected().exchange(Exchange::topic("orders")).subscribe(subscription);
    worker.without_declaring().topology().unwrap()
}

fn file(topology: &Topology) -> String {
    Definitions::new(topology.clone(), "shop", "app").to_json().unwrap()
}

/// The findings on a broker that has imported the topology, after a change.
fn audit(topology: &Topology, change: impl FnOnce(&mut Value)) -> Vec<String> {
    let mut export: Value = serde_json::from_str(&file(topology)).unwrap();
    export["rabbitmq_version"] = "4.3.0".into();
    change(&mut export);
    let snapshot = Snapshot::from_definitions(export.to_string().as_bytes()).unwrap().remove(0);
    snapshot.audit(topology, Some("app")).iter().map(ToString::to_string).collect()
}

fn policy(name: &str, pattern: &str, priority: i32, definition: Value) -> Value {
    json!({"vhost": "shop", "name": name, "pattern": pattern, "priority": priority, "definition": definition})
}

#[track_caller]
fn expect(findings: Vec<String>, starts: &[&str]) {
    let fits = findings.iter().zip(starts).all(|(finding, start)| finding.starts_with(start));
    assert!(fits && findings.len() == starts.len(), "{findings:#?}");
}

/// Format 1, spelt out: a later release must still read this.
#[test]
fn the_stored_format_is_version_1() {
    let retry = json!({"x-message-ttl": 1000, "x-dead-letter-exchange": "", "x-dead-letter-routing-key": "q"});
    let queue = |name, arguments| json!({"vhost": "shop", "name": name, "durable": true, "auto_delete": false, "arguments": arguments});
    let stored = json!({
        "amqp_client": {
            "format": 1, "vhost": "shop", "user": "app", "connections": 2, "channels": 6,
            "roles": {"q": "work", "q.retry.1000ms": "retry", "q.parked": "parking"},
        },
        "permissions": [
            {"vhost": "shop", "user": "app", "configure": "^$", "write": r"^(amq\.default)$", "read": "^(q)$"},
        ],
        "exchanges": [{
            "vhost": "shop", "name": "orders", "type": "topic",
            "durable": true, "auto_delete": false, "internal": false, "arguments": {},
        }],
        "queues": [
            queue("q", json!({})),
            queue("q.retry.1000ms", retry),
            queue("q.parked", json!({"x-queue-type": "classic"})),
        ],
        "bindings": [{
            "vhost": "shop", "source": "orders", "destination": "q", "destination_type": "queue",
            "routing_key": "order.*", "arguments": {},
        }],
    });
    assert_eq!(
        serde_json::from_str::<Value>(&file(&topology(Queue::classic("q")))).unwrap(),
        stored
    );
    let read = Definitions::from_json(stored.to_string().as_bytes()).unwrap().topology;
    assert_eq!((read.queues.len(), read.queues[0].bindings.len(), read.channels), (3, 1, 6));
    expect(audit(&read, |_| ()), &[]);
}

#[test]
fn a_file_reads_the_same_however_it_was_saved_or_says_why_not() {
    let clean = file(&topology(Queue::quorum("é")));
    let read = |bytes: &[u8]| Definitions::from_json(bytes).map(|it| it.topology);
    let marked = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    for text in [&clean, &marked] {
        let [little, big]: [Vec<u8>; 2] = [u16::to_le_bytes, u16::to_be_bytes]
            .map(|order| text.encode_utf16().flat_map(order).collect());
        for bytes in [text.as_bytes(), &little, &big] {
            assert_eq!(read(bytes).unwrap(), read(clean.as_bytes()).unwrap());
        }
    }
    let latin1: Vec<u8> = clean.chars().map(|it| it as u8).collect();
    let newer = clean.replace("\"format\": 1", "\"format\": 2");
    for (bytes, cause) in [
        (&latin1[..], "neither UTF-8"),
        (b"", "not JSON"),
        (b"[]", "no topology"),
        (newer.as_bytes(), "newer"),
    ] {
        assert!(read(bytes).unwrap_err().to_string().contains(cause), "{cause}");
    }
}

#[test]
fn an_argument_with_no_json_form_is_refused() {
    let binding = Binding::all_headers().argument("raw", FieldValue::Bytes(vec![1].into()));
    let subscription = Subscription::new(Queue::quorum("q"), Router::new(())).bind("e", binding);
    let topology = Worker::unconnected().subscribe(subscription).topology().unwrap();
    assert!(
        Definitions::new(topology, "/", "app")
            .to_json()
            .unwrap_err()
            .to_string()
            .contains("\"raw\"")
    );
}

#[test]
fn every_policy_that_may_apply_is_checked_and_no_other() {
    let needs = topology(Queue::classic("q"));
    let with = |other: Value| {
        let tidy = policy("tidy", r"^(?!amq\.).*parked", 1, json!({"message-ttl": 5}));
        audit(&needs, |export| export["policies"] = json!([other, tidy]))
    };
    let loss = ["loss: the queue \"q.parked\" gets message-ttl 5 from the policy \"tidy\""];
    expect(with(policy("higher", "parked", 2, json!({"federation-upstream": "a"}))), &[]);
    expect(with(policy("tied", "parked", 1, json!({"federation-upstream": "a"}))), &loss);
    // A classic queue may ignore a policy that has this key.
    expect(with(policy("foreign", "parked", 2, json!({"delivery-limit": 5}))), &loss);
    expect(with(policy("unreadable", "(*UTF8)parked", 2, json!({}))), &loss);
}

#[test]
fn a_policy_that_was_garbled_by_hand_is_no_pass() {
    let mut tidy = policy("tidy", "parked", 0, json!({"message-ttl": 5}));
    tidy["apply-to"] = "Queues".into();
    let found = audit(&topology(Queue::classic("q")), |export| export["policies"] = json!([tidy]));
    expect(found, &["loss: the queue \"q.parked\""]);
    tidy["definition"]["message-ttl"] = "5".into();
    let export = json!({"vhosts": [{"name": "shop"}], "queues": [], "policies": [tidy]});
    let refusal = Snapshot::from_definitions(export.to_string().as_bytes()).unwrap_err();
    assert!(refusal.to_string().contains("no whole number"), "{refusal}");
}

#[test]
fn a_queue_that_differs_from_its_description_is_found() {
    let needs = topology(Queue::quorum("q").unlimited_deliveries());
    let set = |queue: usize, name: &'static str, value: Value| {
        audit(&needs, |export| export["queues"][queue]["arguments"][name] = value)
    };
    expect(set(0, "x-queue-type", "classic".into()), &["loss: the queue \"q\" is a classic queue"]);
    expect(
        set(0, "x-max-length", 5.into()),
        &["loss: the queue \"q\" was declared with x-max-length 5"],
    );
    expect(
        set(1, "x-dead-letter-routing-key", "p".into()),
        &["loss: the queue \"q.retry.1000ms\""],
    );
    expect(
        set(2, "x-delivery-limit", 20.into()),
        &["loss: the queue \"q.parked\" has a delivery limit of 20"],
    );
    expect(
        audit(&needs, |export| export["exchanges"] = json!([])),
        &["loss: the exchange \"orders\" is missing"],
    );
    expect(
        audit(&topology(Queue::quorum("q")), |_| ()),
        &["warning: the queue \"q\" has a delivery limit of 20"],
    );
}

#[test]
fn a_full_classic_queue_that_refuses_its_retries_loses_them() {
    let full = policy("full", "^q$", 0, json!({"max-length": 5, "overflow": "reject-publish"}));
    let found = audit(&topology(Queue::classic("q")), |export| export["policies"] = json!([full]));
    expect(
        found,
        &["loss: the queue \"q\" gets overflow", "warning: the queue \"q\" gets max-length"],
    );
}

#[test]
fn a_read_only_workers_dead_letters_are_followed_to_a_queue() {
    let router = Router::new(()).topic("orders", "order.*", async |_: Request, ()| Ok(()));
    let subscription = Subscription::new(Queue::quorum("q").dead_letter_to("dlx"), router);
    let worker = Worker::unconnected().exchange(Exchange::topic("orders"));
    let needs = worker.subscribe(subscription.read_only()).topology().unwrap();
    assert_eq!(needs.pattern(amqp_client::operations::Permission::Configure), "^$");
    let with = |kind: &str, [key, to, to_kind]: [&str; 3], policies: Value| {
        audit(&needs, |export| {
            let mut add = |list: &str, mut entry: Value| {
                entry["vhost"] = "shop".into();
                export[list].as_array_mut().unwrap().push(entry);
            };
            add("exchanges", json!({"name": "dlx", "type": kind}));
            add("exchanges", json!({"name": "empty", "type": "fanout"}));
            add("queues", json!({"name": "dead"}));
            let arguments = if kind == "headers" { json!({"a": 1}) } else { json!({}) };
            for (source, key, to, to_kind) in
                [("dlx", key, to, to_kind), ("amq.fanout", "", "dead", "queue")]
            {
                add(
                    "bindings",
                    json!({
                        "source": source, "routing_key": key, "destination": to,
                        "destination_type": to_kind, "arguments": arguments,
                    }),
                );
            }
            export["policies"] = policies;
        })
    };
    let loss = ["loss: the queue \"q\" drops what the worker gives up on"];
    expect(with("topic", ["order.#", "dead", "queue"], json!([])), &[]);
    expect(with("fanout", ["", "amq.fanout", "exchange"], json!([])), &[]);
    expect(with("direct", ["q", "dead", "queue"], json!([])), &loss);
    expect(with("topic", ["order.new", "dead", "queue"], json!([])), &loss);
    expect(with("fanout", ["", "empty", "exchange"], json!([])), &loss);
    expect(with("headers", ["", "dead", "queue"], json!([])), &loss);
    let alternate = policy("spare", "^dlx$", 0, json!({"alternate-exchange": "amq.fanout"}));
    expect(with("direct", ["q", "dead", "queue"], json!([alternate])), &[]);
    let short = policy("short", "^dead$", 0, json!({"max-length": 1}));
    expect(
        with("fanout", ["", "dead", "queue"], json!([short])),
        &["warning: the queue \"dead\" has the max-length 1"],
    );
}

#[test]
fn a_wider_binding_serves_a_route_and_a_narrower_one_does_not() {
    let needs = topology(Queue::classic("q"));
    let bound_with =
        |key: &str| audit(&needs, |export| export["bindings"][0]["routing_key"] = key.into());
    expect(bound_with("#"), &[]);
    expect(bound_with("order.new"), &["loss: the queue \"q\" is not bound"]);
}

#[test]
fn with_no_topology_only_our_names_are_checked() {
    let delay = DelayedPublisher::topology("orders", "order.late", Duration::from_secs(9)).unwrap();
    let mut export: Value =
        serde_json::from_str(&file(&topology(Queue::classic("q")).merge(delay))).unwrap();
    let others =
        ["other", "delay.soon", "q.retry.later"].map(|name| json!({"vhost": "shop", "name": name}));
    export["queues"].as_array_mut().unwrap().extend(others);
    export["policies"] = json!([policy("all", ".*", 0, json!({"expires": 60_000}))]);
    let snapshot = Snapshot::from_definitions(export.to_string().as_bytes()).unwrap().remove(0);
    let found = snapshot.audit(&snapshot.topology(), None);
    assert_eq!(found.iter().filter(|it| it.severity == Severity::Loss).count(), 4, "{found:#?}");
    assert_eq!(snapshot.topology().queues.len(), 4);
}

#[test]
fn an_address_is_read_as_typed_and_its_password_is_never_shown() {
    for url in [
        " HTTP://u:hunter2@host:15672/\r\n",
        "http://u:hunter2#/@@host:15672/#/queues",
        "http://host:15672/api/",
    ] {
        let shown = format!("{:?}", Management::new(url).unwrap());
        assert!(shown.contains("\"http://host:15672\"") && !shown.contains("hunter2"), "{shown}");
    }
    for url in
        ["", "u:hunter2@host", "amqp://u:hunter2@host", "http://u:hunter2", "http://u:hunter2@"]
    {
        let error = Management::new(url).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Invalid && !error.to_string().contains("hunter2"),
            "{error}"
        );
    }
}
