//! What a worker that stops leaves to the next.

use tokio::sync::mpsc::unbounded_channel;
use tokio::sync::watch;

use super::*;
use crate::support::says;

crate::on_both_brokers!(
    the_next_worker_goes_on_in_order,
    a_worker_that_stops_holds_no_call_back,
    a_handler_can_shut_its_worker_down
);

async fn the_next_worker_goes_on_in_order(broker: Broker) {
    let round = async |(label, kind): QueueType, how: &str| {
        let queue = kind(&broker.name(&format!("{label}-{how}")));
        let queue = if how == "alone" { queue } else { queue.single_active_consumer() };
        let (_publisher, (sender, mut seen)) =
            (fill(&broker, &queue, 0..60).await, unbounded_channel());
        let subscription =
            |router| Subscription::new(queue.clone(), router).concurrency(4).order_by(|_| Some(0));
        let stuck_at_five = |request: Request, seen: Seen| async move {
            if request.body() == "5" { note_and_hang(request, seen).await } else { Ok(()) }
        };
        let first =
            start(&broker, subscription(Router::new(sender.clone()).fallback(stuck_at_five))).await;
        next_of(&mut seen).await;
        let successor = start(&broker, subscription(Router::new(sender).fallback(note)));
        let _second = match how {
            "alone" => (first.shutdown(MOMENT).await.unwrap_err(), successor.await).1,
            "grace" => (successor.await, first.shutdown(MOMENT).await.unwrap_err()).0,
            _ => (successor.await, drop(first)).0,
        };
        for number in 5..60 {
            assert_eq!(next_of(&mut seen).await, number.to_string(), "{label} {how}");
        }
    };
    for kind in BOTH_TYPES {
        tokio::join!(round(kind, "alone"), round(kind, "grace"), round(kind, "drop"));
    }
}

async fn a_worker_that_stops_holds_no_call_back(broker: Broker) {
    for guarantee in [Guarantee::AtLeastOnce, Guarantee::AtMostOnce] {
        let name = broker.queue(&format!("{guarantee:?}"), &["stuck", "0", "1"]).await;
        let (publisher, (sender, mut seen)) = (broker.publisher().await, unbounded_channel());
        let subscription =
            |router| Subscription::new(Queue::classic(&name), router).guarantee(guarantee);
        let first =
            start(&broker, subscription(Router::new(sender.clone()).fallback(note_and_hang))).await;
        status_when(&first, |it| it.waiting == 2).await;
        let _second = start(&broker, subscription(Router::new(sender).fallback(note))).await;
        let serving = async {
            for number in 2..12 {
                put(&publisher, "", &name, number.to_string()).await;
            }
            expect_all(&mut seen, 0..12).await;
        };
        tokio::select! { biased; _ = first.shutdown(10 * MINUTE) => unreachable!(), () = serving => {} }
    }
}

#[tokio::test(start_paused = true)]
async fn an_interrupted_message_is_parked_if_it_may_run_only_once() {
    let (broker, (sender, mut seen)) = (Broker::kit(), unbounded_channel());
    let name = broker.queue("q", &["m"]).await;
    let subscription =
        Subscription::new(Queue::classic(&name), Router::new(sender).fallback(note_and_hang));
    let worker = start(&broker, subscription.guarantee(Guarantee::AtMostOnce)).await;
    next_of(&mut seen).await;
    worker.shutdown(MOMENT).await.unwrap_err();
    assert!(matches!(worker.ended().await, Err(WorkerError::Interrupted { .. })));
    says(
        &worker.parked(&name).unwrap().list(1, |_| true).await.unwrap()[0].error,
        "the worker stopped",
    );
}

#[tokio::test(start_paused = true)]
async fn one_that_a_layer_held_back_returns_to_its_queue_instead() {
    let ((broker, kit), (sender, mut seen)) = (kit(), unbounded_channel());
    let name = broker.queue("q", &["first", "limited"]).await;
    let limit = tower::ServiceBuilder::new().buffer(4).rate_limit(1, MINUTE);
    let subscription =
        Subscription::new(Queue::classic(&name), Router::new(sender).fallback(note).layer(limit));
    let worker = start(&broker, subscription.guarantee(Guarantee::AtMostOnce)).await;
    next_of(&mut seen).await;
    status_when(&worker, |it| it.handled == 1 && it.in_flight == 1).await;
    worker.shutdown(MOMENT).await.unwrap();
    assert_eq!(kit.queue(&name).unwrap().ready[0].body(), "limited");
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_that_cannot_park_the_only_copy_fails_in_time() {
    let (broker, kit) = kit();
    let subscription = Subscription::new(
        Queue::classic(&broker.queue("q", &["m"]).await),
        Router::new(()).fallback(reject),
    );
    kit.block();
    let worker = start(&broker, subscription.guarantee(Guarantee::AtMostOnce)).await;
    stall_of(&worker, StallKind::Blocked).await;
    let outcome = tokio::time::timeout(Duration::from_secs(5), worker.shutdown(MOMENT)).await;
    assert!(matches!(outcome, Ok(Err(WorkerError::Interrupted { handlers: 1, .. }))));
}

async fn a_handler_can_shut_its_worker_down(broker: Broker) {
    let (name, (sender, own)) = (broker.queue("q", &["stop"]).await, watch::channel(None));
    let stop = async |_: Request, mut own: watch::Receiver<Option<RunningWorker>>| {
        let worker = own.wait_for(Option::is_some).await?.clone().unwrap();
        Ok(worker.shutdown(MOMENT).await?)
    };
    let subscription = Subscription::new(Queue::classic(&name), Router::new(own).fallback(stop));
    let worker = start(&broker, subscription).await;
    sender.send(Some(worker.clone())).unwrap();
    assert!(matches!(worker.ended().await, Err(WorkerError::Interrupted { handlers: 1, .. })));
}
