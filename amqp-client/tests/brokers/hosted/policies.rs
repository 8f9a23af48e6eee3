//! Settings of the broker that a worker cannot see.

use super::*;
use crate::support::renaming::posing_as;

with_tenants!(
    a_parked_message_outlasts_any_number_of_looks,
    a_temporary_workers_parking_queue_goes_with_it,
    a_policys_delivery_limit_loses_nothing,
    a_probe_tells_the_true_type_or_none,
);

async fn a_parked_message_outlasts_any_number_of_looks(tenant: Tenant) {
    let publisher = operator(&tenant).await;
    let proxied = posing_as("AMQProxy", &tenant.url(), |_| false).await;
    for (name, url) in [("direct", tenant.url()), ("proxied", proxied)] {
        let worker =
            worker(Subscription::new(Queue::classic(name), Router::new(()).fallback(reject)));
        let worker =
            worker.connection(&Connection::connect(&url).await.unwrap()).start().await.unwrap();
        put(&publisher, "", name, "m").await;
        status_when(&worker, |it| it.parked == 1).await;
        let parked = format!("{name}.parked");
        for _ in 0..25 {
            while publisher.get(&parked).await.unwrap().is_none() {}
        }
        assert_eq!(take(&publisher, &parked, 1).await[0].body(), "m");
    }
}

async fn a_temporary_workers_parking_queue_goes_with_it(tenant: Tenant) {
    let subscription = Subscription::new(Queue::exclusive("q"), Router::new(()).fallback(reject));
    let (worker, publisher) =
        (run(&tenant, worker(subscription)).await.unwrap(), operator(&tenant).await);
    put(&publisher, "", "q", "m").await;
    status_when(&worker, |it| it.parked == 1).await;
    assert_eq!(worker.parked("q").unwrap().discard(|_| true).await.unwrap(), 1);
    worker.shutdown(MINUTE).await.unwrap();
    assert_eq!(crate::support::code(publisher.inspect_queue("q.parked").await), 404);
}

async fn a_policys_delivery_limit_loses_nothing(tenant: Tenant) {
    tenant.policy("limit", "^q$", json!({"delivery-limit": 20}));
    let queue = Queue::quorum("q").unlimited_deliveries();
    let broker = crate::support::broker::Broker::at(&tenant.url());
    crate::worker::crashes::lost_links_park_and_lose_nothing(&broker, queue, 1).await;
}

async fn a_probe_tells_the_true_type_or_none(tenant: Tenant) {
    use amqp_client::operations::{QueueFacts, QueueType, Unknown};
    let (publisher, connection) = (operator(&tenant).await, connect(&tenant).await);
    for (queue, kind) in [
        (Queue::classic("default").max_length(5), QueueType::Quorum),
        (
            Queue::classic("classic").argument("x-queue-type", "classic").max_length(5),
            QueueType::Classic,
        ),
        (Queue::stream("stream"), QueueType::Stream),
    ] {
        publisher.declare_queue(queue.clone()).await.unwrap();
        let probed = QueueFacts::probe(&connection, queue.name()).await.unwrap();
        let told = auditor(&tenant).queue_facts(&tenant.name, queue.name()).await.unwrap().unwrap();
        assert_eq!([probed.queue_type, told.queue_type], [Some(kind); 2]);
        let limit = |facts: &QueueFacts| facts.setting("max-length").and_then(|it| it.as_i64());
        assert_eq!(limit(&probed), limit(&told));
        assert!(probed.policy.is_none() && told.policy.is_some());
    }
    assert_eq!(QueueFacts::probe(&connection, "missing").await.unwrap().queue_type, None);
    assert_eq!(auditor(&tenant).queue_facts(&tenant.name, "missing").await.unwrap(), None);
    tenant.permit(["^$", ".*", ".*"]);
    let forbidden = QueueFacts::probe(&connection, "default").await.unwrap();
    assert_eq!((forbidden.queue_type, forbidden.unknown_because), (None, Some(Unknown::Forbidden)));
}
