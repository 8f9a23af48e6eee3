//! The audit of a live broker, and of its export.

use amqp_client::delay::DelayedPublisher;
use amqp_client::operations::Topology;
use amqp_management::{ErrorKind, Finding, Management, Severity, Snapshot};

use super::*;

with_tenants!(
    a_policy_that_drops_waiting_messages_is_named_with_a_safe_pattern,
    a_worker_refuses_a_delivery_limit_that_it_did_not_ask_for,
    a_lost_binding_or_queue_and_a_low_limit_are_found,
    an_api_that_refuses_or_is_away_is_no_pass,
);

/// Its name needs escaping in a URL.
const QUEUE: &str = "bill/ing %#?é";

fn billing() -> Worker {
    let router = Router::new(()).topic("orders", "order.*", reject);
    let subscription = Subscription::new(Queue::quorum(QUEUE).unlimited_deliveries(), router);
    worker(subscription.retry_after([MINUTE])).exchange(Exchange::topic("orders"))
}

async fn deploy(tenant: &Tenant) -> Topology {
    run(tenant, billing()).await.unwrap().shutdown(MINUTE).await.unwrap();
    DelayedPublisher::new(&connect(tenant).await, "orders", "order.late", MINUTE).await.unwrap();
    let delay = DelayedPublisher::topology("orders", "order.late", MINUTE).unwrap();
    billing().topology().unwrap().merge(delay)
}

/// The live broker and its export must agree.
async fn findings(tenant: &Tenant, topology: Option<&Topology>) -> Vec<Finding> {
    let export = tenant.request("GET", "definitions", String::new());
    let mut exported = Snapshot::from_definitions(export.as_bytes()).unwrap().into_iter();
    let exported = exported.find(|it| it.vhost() == Some(&tenant.name)).unwrap();
    let [live, exported] =
        [auditor(tenant).snapshot(&tenant.name, Some(&tenant.name)).await.unwrap(), exported]
            .map(|it| it.audit(topology.unwrap_or(&it.topology()), Some(&tenant.name)));
    assert_eq!(live, exported);
    live
}

async fn a_policy_that_drops_waiting_messages_is_named_with_a_safe_pattern(tenant: Tenant) {
    let topology = deploy(&tenant).await;
    assert_eq!(findings(&tenant, Some(&topology)).await, []);
    let (delay, retry, parked) = ("delay.60000ms.orders:order.late", ".retry.60000ms", ".parked");
    for (definition, victims) in [
        (json!({"message-ttl": 30_000}), &[delay, retry, parked][..]),
        (json!({"expires": 600_000}), &[delay, retry, parked]),
        (json!({"overflow": "drop-head"}), &[delay, retry]),
        (json!({"max-length": 5}), &[parked]),
    ] {
        tenant.policy("tidy", r"^delay|\.retry|parked", definition.clone());
        for given in [Some(&topology), None] {
            let mut found = findings(&tenant, given).await;
            found.retain(|it| it.severity == Severity::Loss);
            assert_eq!(found.len(), victims.len(), "{definition}: {found:#?}");
            for victim in victims {
                says(
                    found.iter().find(|it| it.subject.contains(victim)).unwrap(),
                    "policy \"tidy\"",
                );
            }
        }
        let found = findings(&tenant, Some(&topology)).await;
        tenant.policy("tidy", found[0].fix.split_once(" to ").unwrap().1, definition);
        assert_eq!(findings(&tenant, Some(&topology)).await, []);
    }
}

async fn a_worker_refuses_a_delivery_limit_that_it_did_not_ask_for(tenant: Tenant) {
    let start = async || run(&tenant, billing().audit(auditor(&tenant))).await;
    start().await.unwrap().shutdown(MINUTE).await.unwrap();
    let limit =
        json!({"pattern": "^bill.*é$", "definition": {"delivery-limit": 20}, "apply-to": "queues"});
    for (path, words) in [("policies", "the policy"), ("operator-policies", "the operator policy")]
    {
        tenant.put(&format!("{path}/$/cap"), limit.clone());
        let refusal = start().await.unwrap_err();
        says(
            &refusal,
            &format!("gets delivery-limit 20 from {words} \"cap\", so messages are dropped"),
        );
        let facts = auditor(&tenant).queue_facts(&tenant.name, QUEUE).await.unwrap().unwrap();
        assert_eq!(facts.delivery_limit(), Some(20));
        tenant.request("DELETE", &format!("{path}/$/cap"), String::new());
    }
}

async fn a_lost_binding_or_queue_and_a_low_limit_are_found(tenant: Tenant) {
    let (topology, publisher) = (deploy(&tenant).await, operator(&tenant).await);
    // More than the API's largest page.
    for number in 0..520 {
        publisher.bind_queue(QUEUE, "amq.direct", number.to_string()).await.unwrap();
    }
    assert_eq!(findings(&tenant, Some(&topology)).await, []);
    publisher.delete_exchange("orders").await.unwrap();
    publisher.declare_exchange(Exchange::topic("orders")).await.unwrap();
    publisher.delete_queue(format!("{QUEUE}.parked")).await.unwrap();
    tenant.put("user-limits/$/max-channels", json!({"value": 3}));
    tenant.put("vhost-limits/$/max-connections", json!({"value": 1}));
    let found = findings(&tenant, Some(&topology)).await;
    let expected = [
        "is not bound to \"orders\" with the key \"order.*\"",
        ".parked\" is missing",
        "keeps its messages past their time",
        "max-channels of 3",
        "max-connections of 1",
    ];
    assert_eq!(found.len(), expected.len(), "{found:#?}");
    found.iter().zip(expected).for_each(|(finding, words)| says(finding, words));
}

async fn an_api_that_refuses_or_is_away_is_no_pass(tenant: Tenant) {
    let away = format!("http://a:hunter2@127.0.0.1:{}", xtask::rabbitmq::free_port().unwrap());
    let beside = format!("{}/elsewhere", tenant.auditor_url());
    for (management, vhost, kind) in [
        (Management::new(&away).unwrap(), &*tenant.name, ErrorKind::Unreachable),
        (auditor(&tenant).credentials("auditor", "hunter2"), &tenant.name, ErrorKind::Refused),
        (auditor(&tenant).credentials(&tenant.name, "secret"), &tenant.name, ErrorKind::Refused),
        (Management::new(&beside).unwrap(), &tenant.name, ErrorKind::Refused),
        (auditor(&tenant), "no such vhost", ErrorKind::Refused),
    ] {
        let error = management.snapshot(vhost, None).await.unwrap_err();
        assert_eq!(error.kind(), kind, "{error}");
        assert!(!format!("{error:?}{management:?}").contains("hunter2"));
    }
    let refusal = run(&tenant, billing().audit(Management::new(&away).unwrap())).await.unwrap_err();
    says(&refusal, "the audit failed: cannot read");
}
