//! tower's layers around routes.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use tokio::sync::mpsc::unbounded_channel;

use super::*;
use crate::support::broker::take;
use crate::support::says;
use tower::ServiceBuilder;

crate::on_both_brokers!(
    shedding_uses_no_attempt_and_an_idle_worker_sheds_nothing,
    a_layer_that_cannot_go_on_stops_the_subscription
);

async fn shedding_uses_no_attempt_and_an_idle_worker_sheds_nothing(broker: Broker) {
    let queue = Queue::classic(&broker.name("q"));
    let publisher = fill(&broker, &queue, 0..40).await;
    let busy = async |_: Request, ()| {
        tokio::task::yield_now().await;
        Ok(())
    };
    let router = Router::new(())
        .fallback(busy)
        .layer(ServiceBuilder::new().load_shed().concurrency_limit(2));
    let worker =
        start(&broker, Subscription::new(queue.clone(), router).concurrency(8).retry_after([]))
            .await;
    let status = status_when(&worker, |it| it.handled + it.parked == 40).await;
    assert_eq!((status.failed, status.last_error.unwrap().kind()), (0, FailureKind::Overloaded));
    for total in 41..60 {
        put(&publisher, "", queue.name(), "").await;
        assert_eq!(status_when(&worker, |it| it.handled + it.parked == total).await.parked, 0);
    }
}

#[derive(Clone)]
struct Broken;

impl tower::Service<Request> for Broken {
    type Response = Response;
    type Error = BoxError;
    type Future = std::future::Pending<Result<Response, BoxError>>;

    fn poll_ready(
        &mut self,
        _: &mut std::task::Context<'_>,
    ) -> std::task::Poll<Result<(), BoxError>> {
        Err("the pool is closed".into()).into()
    }

    fn call(&mut self, _: Request) -> Self::Future {
        std::future::pending()
    }
}

async fn a_layer_that_cannot_go_on_stops_the_subscription(broker: Broker) {
    let queue = Queue::classic(&broker.name("q"));
    let publisher = fill(&broker, &queue, 0..30).await;
    let router = Router::new(()).fallback(reject).layer(tower::layer::layer_fn(|_| Broken));
    let worker = start(&broker, Subscription::new(queue.clone(), router).retry_after([])).await;
    says(&worker.ended().await.unwrap_err(), "the pool is closed");
    says(&worker.health().unwrap_err(), "the pool is closed");
    assert_eq!(take(&publisher, queue.name(), 30).await.len(), 30);
}

#[derive(Clone)]
struct Twice(u8);

impl tower::retry::Policy<Request, Response, BoxError> for Twice {
    type Future = std::future::Ready<()>;

    fn retry(
        &mut self,
        _: &mut Request,
        result: &mut Result<Response, BoxError>,
    ) -> Option<Self::Future> {
        self.0 += 1;
        (result.is_err() && self.0 < 2).then(|| std::future::ready(()))
    }

    fn clone_request(&mut self, request: &Request) -> Option<Request> {
        Some(request.clone())
    }
}

#[tokio::test(start_paused = true)]
async fn rate_limits_and_retries_work() {
    let ((broker, kit), calls) = (kit(), Arc::new(AtomicU32::new(0)));
    let every_other = |request: Request, calls: Arc<AtomicU32>| {
        assert!(request.body() != "panic");
        std::future::ready(if calls.fetch_add(1, SeqCst).is_multiple_of(2) {
            Err("once more".into())
        } else {
            Ok(())
        })
    };
    let limit = ServiceBuilder::new().buffer(16).rate_limit(2, Duration::from_secs(1));
    let router = Router::new(calls)
        .fallback(every_other)
        .layer(tower::retry::RetryLayer::new(Twice(0)))
        .layer(limit);
    let name = broker.queue("q", &["", "panic", "", "", "", "", ""]).await;
    let (worker, started) = (
        start(&broker, Subscription::new(Queue::classic(&name), router).retry_after([])).await,
        tokio::time::Instant::now(),
    );
    kit.wait_until_idle(&worker, MINUTE).await.unwrap();
    assert_eq!(
        (worker.status().handled, worker.status().failed, started.elapsed().as_secs()),
        (6, 1, 3)
    );
}

#[tokio::test(start_paused = true)]
async fn a_layer_wraps_one_route_or_one_merged_router() {
    let ((broker, kit), (sender, mut seen)) = (kit(), unbounded_channel());
    let stamp = |mark: &'static str| {
        tower::util::MapRequestLayer::new(move |mut request: Request| {
            *request.message_mut() = request
                .message_mut()
                .clone()
                .with_body(format!("{}{mark}", request.text().unwrap()));
            request
        })
    };
    let route = |router: Router<Seen>, key| router.topic("amq.topic", key, note);
    let merged = route(route(Router::new(sender.clone()), "c"), "d").layer(stamp(" merged"));
    let router = route(route(Router::new(sender), "a").route_layer(stamp(" own")), "b")
        .merge(merged)
        .layer(stamp(" all"));
    let worker = start(&broker, Subscription::new(Queue::classic("q"), router)).await;
    for (key, expected) in
        [("a", "a all own"), ("b", "b all"), ("c", "c all merged"), ("d", "d all merged")]
    {
        put(&broker.publisher().await, "amq.topic", key, key).await;
        assert_eq!(next_of(&mut seen).await, expected);
    }
    kit.wait_until_idle(&worker, MINUTE).await.unwrap();
}
