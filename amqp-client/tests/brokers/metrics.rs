use std::time::Duration;

use amqp_client::metrics::{report_connection, report_worker};
use amqp_client::worker::*;
use amqp_client::*;
use metrics_exporter_prometheus::PrometheusBuilder;
use tokio::time::sleep;

use crate::support::broker::put;
use crate::support::says;
use crate::worker::{MINUTE, kit};

async fn slow_or_bad(request: Request, (): ()) -> Result<(), BoxError> {
    if request.body() == "slow" {
        sleep(Duration::from_secs(2)).await;
    }
    if request.body() == "bad" { Err("bad".into()) } else { Ok(()) }
}

#[tokio::test(start_paused = true)]
async fn outcomes_and_durations_are_reported_under_labels_that_do_not_grow() {
    let recorder = PrometheusBuilder::new().set_buckets(&[1.0]).unwrap().build_recorder();
    let (_installed, (broker, _kit)) = (::metrics::set_default_local_recorder(&recorder), kit());
    let (connection, publisher) = (broker.connect().await, broker.publisher().await);
    let subscription = |queue| {
        Subscription::new(queue, Router::new(()).topic("amq.topic", "#", slow_or_bad))
            .retry_after([MINUTE / 60])
    };
    let worker = Worker::new(&connection).subscribe(subscription(Queue::classic("q")));
    let worker = worker.subscribe(subscription(Queue::server_named())).start().await.unwrap();

    let working = async {
        for (key, body) in ["slow", "bad", "quick"].into_iter().enumerate() {
            put(&publisher, "amq.topic", &format!("key{key}"), body).await;
        }
        sleep(MINUTE / 40).await;
        says(&recorder.handle().render(), r#"amqp_worker_in_flight{queue="q"} 1"#);
        sleep(MINUTE).await;
        // The same queue again, for less than the time between two reports.
        worker.remove("q", MINUTE).await.unwrap();
        put(&publisher, "", "q", Message::new("quick")).await;
        worker
            .add(Subscription::new(Queue::classic("q"), Router::new(()).fallback(slow_or_bad)))
            .await
            .unwrap();
        sleep(MINUTE / 600).await;
        worker.remove("q", MINUTE).await.unwrap();
        worker.shutdown(MINUTE).await.unwrap();
        connection.close().await.unwrap();
    };
    tokio::join!(report_connection(&connection, "main"), report_worker(&worker), working);

    let page = recorder.handle().render();
    for line in [
        r#"amqp_worker_handled_total{queue="q"} 3"#,
        r#"amqp_worker_failed_total{queue="q"} 2"#,
        r#"amqp_worker_retried_total{queue="q"} 1"#,
        r#"amqp_worker_parked_total{queue="server-named"} 1"#,
        r#"amqp_worker_handling_microseconds_total{queue="q"} 2000000"#,
        r#"amqp_worker_handling_seconds_bucket{queue="q",le="1"} 4"#,
        r#"amqp_worker_handling_seconds_count{queue="q"} 5"#,
        r#"amqp_worker_stalled{queue="q"} 0"#,
        r#"amqp_delivered_total{connection="main"} 8"#,
        r#"amqp_confirmed_total{connection="worker"} 3"#,
    ] {
        assert!(page.lines().any(|found| found == line), "{line} is not in {page}");
    }
    assert!(!page.contains("key") && !page.contains("amq."), "{page}");
}

#[tokio::test(start_paused = true)]
async fn a_flood_is_counted_in_full_and_its_durations_are_sampled() {
    let recorder = PrometheusBuilder::new().build_recorder();
    let (_installed, (broker, kit)) = (::metrics::set_default_local_recorder(&recorder), kit());
    let subscription =
        Subscription::new(Queue::classic("q"), Router::new(()).fallback(slow_or_bad));
    let (worker, publisher) =
        (crate::worker::start(&broker, subscription).await, broker.publisher().await);
    let flooding = async {
        publisher.publish_batch(vec![("", "q", "quick"); 3000]).await.unwrap();
        kit.wait_until_idle(&worker, MINUTE).await.unwrap();
    };
    tokio::select! { biased; () = report_worker(&worker) => panic!("it ended"), () = flooding => {} }
    says(&recorder.handle().render(), r#"amqp_worker_handled_total{queue="q"} 3000"#);
    says(&recorder.handle().render(), r#"amqp_worker_handling_seconds_count{queue="q"} 1000"#);
}
