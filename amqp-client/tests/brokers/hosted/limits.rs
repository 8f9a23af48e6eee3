//! Users with few permissions and few channels.

use amqp_client::delay::DelayedPublisher;
use amqp_management::Definitions;

use super::*;

with_tenants!(
    a_worker_runs_on_its_imported_definitions,
    the_least_permissions_are_enough_to_declare,
    a_worker_that_only_reads_gives_up_by_rejecting,
    a_worker_that_only_reads_does_not_start_where_that_would_drop,
);

async fn bill(order: Request, seen: Seen) -> Result<(), BoxError> {
    order.publish("amq.fanout", "", "invoice").await?;
    if order.body() == "bad" { Err("no".into()) } else { note(order, seen).await }
}

fn billing(queue: Queue, seen: Seen) -> Worker {
    let pdfs = Binding::all_headers().argument("format", "pdf").argument("pages", 2);
    let router = Router::new(seen)
        .topic("orders.(eu)", "order.*", bill)
        .headers("amq.headers", pdfs, bill)
        .fallback(bill);
    let subscription = Subscription::new(queue, router).retry_after([MOMENT]).concurrency(8);
    worker(subscription).exchange(Exchange::topic("orders.(eu)"))
}

/// Imports them, with as many channels as they ask for and not one more.
fn import(tenant: &Tenant, topology: operations::Topology) -> Definitions {
    tenant.put("user-limits/$/max-channels", json!({"value": topology.channels}));
    let definitions = Definitions::new(topology, &tenant.name, &tenant.name);
    tenant.request("POST", "definitions", definitions.to_json().unwrap());
    definitions
}

async fn a_worker_runs_on_its_imported_definitions(tenant: Tenant) {
    let publisher = operator(&tenant).await;
    for queue in [Queue::quorum("billing+q").unlimited_deliveries(), Queue::classic("billing+c")] {
        let (sender, mut seen) = unbounded_channel();
        let billing = billing(queue.clone(), sender).without_declaring();
        let imported = import(&tenant, billing.topology().unwrap().publishing_to("amq.fanout"));
        assert_eq!(imported.topology.pattern(operations::Permission::Configure), "^$");
        let worker = run(&tenant, billing.audit(auditor(&tenant))).await.unwrap();
        put(&publisher, "orders.(eu)", "order.new", "bad").await;
        put(
            &publisher,
            "amq.headers",
            "",
            Message::new("good").header("format", "pdf").header("pages", 2),
        )
        .await;
        assert_eq!(next_of(&mut seen).await, "good");
        assert_eq!(status_when(&worker, |it| it.parked == 1).await.retried, 1);
        worker.shutdown(MINUTE).await.unwrap();
    }
}

async fn the_least_permissions_are_enough_to_declare(tenant: Tenant) {
    let (publisher, (sender, mut seen)) = (operator(&tenant).await, unbounded_channel());
    let queue = Queue::classic("billing").dead_letter_to("amq.direct");
    let billing = billing(queue.clone(), sender);
    let delay = DelayedPublisher::topology("orders.(eu)", "order.late", MOMENT).unwrap();
    let topology = billing.topology().unwrap().merge(delay).publishing_to("amq.fanout");
    let patterns = [
        operations::Permission::Configure,
        operations::Permission::Write,
        operations::Permission::Read,
    ]
    .map(|it| topology.pattern(it));
    tenant.permit(patterns.each_ref().map(String::as_str));
    tenant.put("user-limits/$/max-channels", json!({"value": topology.channels}));
    // A redelivered backlog makes it use its crash log.
    publisher.declare_queue(queue).await.unwrap();
    crate::worker::crashes::deliver_once(&operator(&tenant).await, "billing", 0..200).await;

    let connection = connect(&tenant).await;
    let billing = billing.connection(&connection).start().await.unwrap();
    let delayed =
        DelayedPublisher::new(&connection, "orders.(eu)", "order.late", MOMENT).await.unwrap();
    for body in ["bad", "200"] {
        delayed.publish(body).await.unwrap();
    }
    crate::worker::expect_all(&mut seen, 0..1).await;
    let status = status_when(&billing, |it| it.parked == 1 && it.handled == 201).await;
    assert_eq!((status.failed, connection.counters().reconnects), (2, 0));
    assert!(publisher.inspect_queue("billing.crashes").await.is_ok());
}

async fn own_queue(tenant: &Tenant) -> Publisher {
    let publisher = operator(tenant).await;
    for name in ["jobs", "dead"] {
        publisher.declare_queue(Queue::quorum(name)).await.unwrap();
    }
    tenant.permit(["^$", "^$", "^jobs$"]);
    publisher
}

async fn a_worker_that_only_reads_gives_up_by_rejecting(tenant: Tenant) {
    let (publisher, (sender, mut seen)) = (own_queue(&tenant).await, unbounded_channel());
    publisher.bind_queue("dead", "amq.fanout", "").await.unwrap();
    tenant.policy("dead", "^jobs$", json!({"dead-letter-exchange": "amq.fanout"}));
    let handler = async |job: Request, seen: Seen| match (job.text()?, job.attempt()) {
        ("flaky", 3) => note(job, seen).await,
        _ => Err("not now".into()),
    };
    let jobs = Subscription::new(Queue::quorum("jobs"), Router::new(sender).fallback(handler));
    let jobs = worker(jobs.retry_after([MOMENT; 2]).read_only()).audit(auditor(&tenant));
    assert_eq!(jobs.topology().unwrap().pattern(operations::Permission::Write), "^$");
    let jobs = run(&tenant, jobs).await.unwrap();
    publisher.publish_batch([("", "jobs", "hopeless"), ("", "jobs", "flaky")]).await.unwrap();
    assert_eq!(next_of(&mut seen).await, "flaky");
    let dead = take(&publisher, "dead", 1).await.remove(0);
    assert_eq!(
        (dead.text().unwrap(), &dead.deaths()[0].reason),
        ("hopeless", &DeathReason::Rejected)
    );
    assert_eq!(status_when(&jobs, |it| it.parked == 1).await.retried, 4);
    jobs.shutdown(MINUTE).await.unwrap();
    assert!(drain(&publisher, "jobs").await.is_empty());
}

async fn a_worker_that_only_reads_does_not_start_where_that_would_drop(tenant: Tenant) {
    let _publisher = own_queue(&tenant).await;
    let refusal = async || {
        let queue = Queue::quorum("jobs").dead_letter_to("amq.direct");
        let jobs = worker(Subscription::new(queue, Router::new(()).fallback(reject)).read_only());
        run(&tenant, jobs.audit(auditor(&tenant))).await.unwrap_err()
    };
    says(&refusal().await, "it has no dead-letter exchange");
    tenant.policy("dead", "^jobs$", json!({"dead-letter-exchange": "nowhere"}));
    says(&refusal().await, "\"nowhere\" is missing");
    tenant.policy("dead", "^jobs$", json!({"dead-letter-exchange": "amq.direct"}));
    says(&refusal().await, "routes the key \"jobs\" to no queue");
}
