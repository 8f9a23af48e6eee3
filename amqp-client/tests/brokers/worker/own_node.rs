//! Workers under alarms, permissions, policies and plugins, on a broker of their own.

use super::*;
use crate::support::broker::in_time;
use crate::support::broker::take;
use crate::support::says;
use xtask::rabbitmq::Node;

fn ctl(node: &Node, line: &str) {
    node.ctl(&line.split(' ').collect::<Vec<_>>()).unwrap();
}

async fn connect(node: &Node, adjust: impl FnOnce(Config) -> Config) -> Connection {
    Connection::connect(adjust(node.url().parse().unwrap())).await.unwrap()
}

async fn run(
    connection: &Connection,
    subscription: Subscription,
) -> Result<RunningWorker, WorkerError> {
    Worker::new(connection).subscribe(subscription).start().await
}

fn on<S>(queue: &str, router: Router<S>) -> Subscription {
    Subscription::new(Queue::classic(queue), router)
}

async fn fails_on_zero(request: Request, (): ()) -> Result<(), BoxError> {
    if request.body() == "0" { Err("zero".into()) } else { Ok(()) }
}

/// They share a node, since starting one takes longer than all of them.
#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_broker_with_settings_of_its_own() {
    let node = Node::builder().plugin("rabbitmq_consistent_hash_exchange").start().unwrap();
    in_time(an_alarm_holds_up_only_the_copy(&node)).await;
    in_time(permissions_are_named_and_none_is_needed_to_configure(&node)).await;
    in_time(a_prefix_escapes_a_policy_and_a_hash_is_routed(&node)).await;
    if node.series().unwrap() >= xtask::rabbitmq::Series::new(4, 0) {
        in_time(a_default_queue_type_drops_no_parked_message(&node)).await;
    }
}

async fn an_alarm_holds_up_only_the_copy(node: &Node) {
    let publisher = connect(node, |it| it).await.publisher().await.unwrap();
    publisher.declare_queue(Queue::classic("alarm")).await.unwrap();
    publisher
        .publish_batch((0..500).map(|number| ("", "alarm", number.to_string())))
        .await
        .unwrap();
    ctl(node, "set_vm_memory_high_watermark 0");
    let subscription = on("alarm", Router::new(()).fallback(fails_on_zero)).retry_after([]);
    let worker = run(&connect(node, |it| it).await, subscription).await.unwrap();
    status_when(&worker, |it| it.handled == 499).await;
    says(&stall_of(&worker, StallKind::Blocked).await, "low on memory");
    ctl(node, "set_vm_memory_high_watermark 0.4");
    status_when(&worker, |it| it.parked == 1 && it.stall.is_none()).await;
}

async fn permissions_are_named_and_none_is_needed_to_configure(node: &Node) {
    let (owner, subscription) = (connect(node, |it| it).await, || {
        on("q", Router::new(()).fallback(fails_on_zero)).retry_after([MOMENT])
    });
    run(&owner, subscription()).await.unwrap().shutdown(MINUTE).await.unwrap();
    ctl(node, "add_user app secret");
    let as_app = async |permissions: &str, subscription| {
        ctl(node, &format!("set_permissions app {permissions}"));
        run(&connect(node, |it| it.credentials("app", "secret")).await, subscription).await
    };
    says(
        &as_app(".* ^q .*", subscription()).await.unwrap_err(),
        "write permission on the default exchange",
    );

    // These are the two rows of the manual's table.
    let own = r"^q(\..*)?$";
    let declaring = format!(r"{own} ^amq\.default$ {own}");
    for (permissions, subscription) in [
        (&*declaring, subscription()),
        (r"^$ ^amq\.default$ ^q$", subscription().without_declaring()),
    ] {
        let worker = as_app(permissions, subscription).await.unwrap();
        put(&owner.publisher().await.unwrap(), "", "q", "0").await;
        assert_eq!(status_when(&worker, |it| it.parked == 1).await.retried, 1);
        worker.shutdown(MINUTE).await.unwrap();
    }
}

async fn a_prefix_escapes_a_policy_and_a_hash_is_routed(node: &Node) {
    ctl(node, r#"set_policy short ^hashed {"max-length":0} --apply-to queues"#);
    let connection = connect(node, |it| it).await;
    let publisher = connection.publisher().await.unwrap();
    publisher.declare_exchange(Exchange::custom("ring", "x-consistent-hash")).await.unwrap();
    let worker = run(
        &connection,
        on("hashed", Router::new(()).topic("ring", "1", reject)).queue_prefix("side"),
    )
    .await
    .unwrap();
    put(&publisher, "ring", "any key", "m").await;
    status_when(&worker, |it| it.parked == 1).await;
    assert_eq!(header(&take(&publisher, "side.parked", 1).await[0], "x-worker-reason"), "rejected");
}

async fn a_default_queue_type_drops_no_parked_message(node: &Node) {
    ctl(node, "add_vhost replicated --default-queue-type quorum");
    ctl(node, "set_permissions -p replicated guest .* .* .*");
    let connection = connect(node, |it| it.vhost("replicated")).await;
    let publisher = connection.publisher().await.unwrap();
    // The first release declared it so, and it has a limit that only looks from here stay under.
    publisher.declare_queue(Queue::classic("old.parked")).await.unwrap();
    for name in ["new", "old"] {
        let worker = run(&connection, on(name, Router::new(()).fallback(reject))).await.unwrap();
        put(&publisher, "", name, "m").await;
        status_when(&worker, |it| it.parked == 1).await;
        for _ in 0..25 {
            match name {
                "new" => while publisher.get("new.parked").await.unwrap().is_none() {},
                _ => {
                    while worker.parked(name).unwrap().list(1, |_| true).await.unwrap().is_empty() {
                    }
                }
            }
        }
        assert_eq!(take(&publisher, &parked(name), 1).await[0].body(), "m");
    }
}
