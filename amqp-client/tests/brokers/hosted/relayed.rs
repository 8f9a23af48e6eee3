//! Messages that federation or a shovel has brought from another vhost.

use super::*;

with_tenants!(
    a_federated_message_is_routed_by_where_it_was_first_published,
    a_shovel_to_a_queue_loses_the_origin_and_one_to_an_exchange_keeps_it,
);

/// Another vhost, with a queue that takes `created` from `us`.
async fn upstream() -> (Tenant, Publisher) {
    let tenant = Tenant::new();
    let publisher = operator(&tenant).await;
    publisher.declare_exchange(Exchange::topic("us")).await.unwrap();
    publisher.declare_queue(Queue::quorum("q")).await.unwrap();
    publisher.bind_queue("q", "us", "created").await.unwrap();
    (tenant, publisher)
}

async fn regions(tenant: &Tenant, sender: Seen) -> RunningWorker {
    let region = |name: &'static str| {
        move |request: Request, seen: Seen| async move {
            Ok(seen.send(format!("{name}: {} {}", request.exchange(), request.routing_key()))?)
        }
    };
    let router = Router::new(sender).topic("eu", "created", region("eu")).topic(
        "us",
        "created",
        region("us"),
    );
    let worker = worker(Subscription::new(Queue::quorum("q"), router));
    run(tenant, worker.exchange(Exchange::topic("eu")).exchange(Exchange::topic("us")))
        .await
        .unwrap()
}

async fn a_federated_message_is_routed_by_where_it_was_first_published(tenant: Tenant) {
    let ((upstream, publisher), (sender, mut seen)) = (upstream().await, unbounded_channel());
    let _worker = regions(&tenant, sender).await;
    tenant.put("parameters/federation-upstream/$/up", json!({"value": {"uri": upstream.url()}}));
    tenant.policy("federated", "^q$", json!({"federation-upstream": "up"}));
    put(&publisher, "us", "created", "m").await;
    assert_eq!(next_of(&mut seen).await, "us: us created");
}

async fn a_shovel_to_a_queue_loses_the_origin_and_one_to_an_exchange_keeps_it(tenant: Tenant) {
    let ((upstream, publisher), (sender, mut seen)) = (upstream().await, unbounded_channel());
    let _worker = regions(&tenant, sender).await;
    let shovel = |name: &str, to: (&str, &str)| {
        let value = json!({
            "src-uri": upstream.url(), "src-queue": "q", "src-delete-after": 1,
            "dest-uri": tenant.url(), to.0: to.1,
        });
        tenant.put(&format!("parameters/shovel/$/{name}"), json!({"value": value}));
    };
    put(&publisher, "us", "created", "m").await;
    shovel("first", ("dest-queue", "q"));
    let parked = take(&operator(&tenant).await, "q.parked", 1).await.remove(0);
    for words in ["lost on the way", "Shovel to an exchange"] {
        says(&header(&parked, "x-worker-error"), words);
    }
    put(&publisher, "us", "created", "m").await;
    shovel("second", ("dest-exchange", "us"));
    assert_eq!(next_of(&mut seen).await, "us: us created");
}
