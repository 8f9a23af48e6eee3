//! Retries, their delays, and what a failure may not do to other messages.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use tokio::sync::mpsc::unbounded_channel;

use super::*;
use crate::recovery::Link;
use crate::support::broker::{drain, take};
use crate::support::proxy::Fault;
use crate::support::says;

crate::on_both_brokers!(
    a_refused_publish_fails_only_its_own_handler,
    headers_that_would_harm_the_broker_are_left_out,
    a_handler_that_fails_after_a_reconnect_parks_one_copy,
    an_outage_behind_a_breaker_parks_nothing,
    a_retry_in_place_keeps_its_keys_order,
);

async fn a_refused_publish_fails_only_its_own_handler(broker: Broker) {
    let (queue, out) = (Queue::classic(&broker.name("q")), broker.queue("out", &[]).await);
    let publisher = fill(&broker, &queue, 0..400).await;
    let handler = |request: Request, out: String| async move {
        let (number, message) =
            (request.text()?.parse::<u32>()?, Message::new(request.body().clone()));
        Ok(match number % 40 {
            0 => request.publish("missing", "", message).await,
            20 => request.publish("", &out, message.user_id("someone else")).await,
            _ => request.publish("", &out, message).await,
        }?)
    };
    let subscription = Subscription::new(queue.clone(), Router::new(out).fallback(handler));
    let worker = start(&broker, subscription.concurrency(32).retry_after([])).await;
    status_when(&worker, |it| it.handled + it.parked == 400).await;
    let mut bodies: Vec<u32> = drain(&publisher, &parked(queue.name()))
        .await
        .iter()
        .map(|it| it.parse().unwrap())
        .collect();
    bodies.sort();
    assert_eq!(bodies, (0..400).step_by(20).collect::<Vec<_>>());
}

async fn headers_that_would_harm_the_broker_are_left_out(broker: Broker) {
    let (publisher, name) = (broker.publisher().await, broker.name("q"));
    let router = Router::new(()).fallback(async |_: Request, ()| Err::<(), _>("again".into()));
    let _worker =
        start(&broker, Subscription::new(Queue::classic(&name), router).retry_after([MOMENT]))
            .await;
    let half_a_death = FieldTable::new().with("queue", "other");
    let arrays = [FieldArray::from_iter(["a", "b"]), FieldArray::from_iter([half_a_death])];
    for deaths in arrays.map(FieldValue::from).into_iter().chain(["text".into()]) {
        put(
            &publisher,
            "",
            &name,
            Message::new("").header("x-death", deaths).header("x-acquired-count", 7),
        )
        .await;
        let copy = take(&publisher, &parked(&name), 1).await.remove(0);
        let headers = copy.headers();
        assert_eq!(headers.get_i64("x-worker-attempts"), Some(2));
        assert_eq!([headers.get("x-death"), headers.get("x-acquired-count")], [None, None]);
    }
}

async fn a_handler_that_fails_after_a_reconnect_parks_one_copy(broker: Broker) {
    let (mut link, name) = (Link::to(&broker).await, broker.queue("q", &["m"]).await);
    let (gate, (sender, mut seen)) =
        (Arc::new(tokio::sync::Semaphore::new(0)), unbounded_channel());
    let late = |request: Request, (seen, gate): (Seen, Arc<tokio::sync::Semaphore>)| async move {
        note(request.clone(), seen).await?;
        (gate.acquire().await, reject(request, ()).await).1
    };
    let subscription = Subscription::new(
        Queue::classic(&name),
        Router::new((sender, gate.clone())).fallback(late),
    );
    let worker = Worker::new(&link.connection).subscribe(subscription).start().await.unwrap();
    next_of(&mut seen).await;
    link.survive(Fault::Cut).await;
    gate.add_permits(1);
    status_when(&worker, |it| it.failed == 2).await;
    worker.shutdown(MINUTE).await.unwrap();
    assert_eq!(drain(&broker.publisher().await, &parked(&name)).await, ["m"]);
}

async fn an_outage_behind_a_breaker_parks_nothing(broker: Broker) {
    let (queue, is_down) = (Queue::classic(&broker.name("q")), Arc::new(AtomicBool::new(true)));
    let publisher = fill(&broker, &queue, 0..5).await;
    let handler = |request: Request, is_down: Arc<AtomicBool>| async move {
        if is_down.load(SeqCst) || request.body() == "bad" {
            Err("no database".into())
        } else {
            Ok(())
        }
    };
    let subscription =
        Subscription::new(queue.clone(), Router::new(is_down.clone()).fallback(handler));
    let worker =
        start(&broker, subscription.retry_after([MOMENT]).circuit_breaker(3, MOMENT)).await;
    says(&stall_of(&worker, StallKind::CircuitOpen).await, "no database");
    assert_eq!(status_when(&worker, |it| it.failed >= 20).await.parked, 0);
    is_down.store(false, SeqCst);
    assert_eq!(status_when(&worker, |it| it.handled + it.parked == 5).await.parked, 0);
    worker.health().unwrap();

    // One that fails while others succeed is parked all the same.
    put(&publisher, "", queue.name(), "bad").await;
    while worker.subscriptions()[0].parked == 0 {
        put(&publisher, "", queue.name(), "good").await;
    }
    assert_eq!(drain(&publisher, &parked(queue.name())).await, ["bad"]);
}

async fn a_retry_in_place_keeps_its_keys_order(broker: Broker) {
    let (name, (sender, mut seen)) =
        (broker.queue("q", &["a1", "a2", "b1"]).await, unbounded_channel());
    let handler = |request: Request, seen: Seen| async move {
        if request.body() == "a1" && request.attempt() < 5 {
            return Err(Failure::retry("busy").in_place().into());
        }
        note(request, seen).await
    };
    let subscription =
        Subscription::new(Queue::classic(&name), Router::new(sender).fallback(handler))
            .order_by(|message| message.text().ok()?.get(..1).map(OrderKey::of))
            .retry_after([10 * MOMENT])
            .retry_forever();
    let worker = start(&broker, subscription.concurrency(2)).await;
    for expected in ["b1", "a1", "a2"] {
        assert_eq!(next_of(&mut seen).await, expected);
    }
    assert_eq!(worker.subscriptions()[0].retried, 4);
}

/// The race is between threads. Only a first delivery can lose it, so each try has a new queue.
#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn a_lost_link_lets_no_message_pass_one_that_fails_in_place() {
    for _ in 0..30 {
        assert_eq!(crate::support::broker::in_time(what_passes_at_a_lost_link()).await, None);
    }
}

async fn what_passes_at_a_lost_link() -> Option<String> {
    // The work grows with their square.
    const KEYS: u32 = 32;
    let ((broker, kit), (sender, mut seen)) = (kit(), unbounded_channel());
    let (queue, connection) = (Queue::classic("q"), broker.connect().await);
    fill(&broker, &queue, 0..2 * KEYS).await;
    let number = |message: &Message| message.text().ok()?.parse::<u32>().ok();
    let handler = move |request: Request, seen: Seen| async move {
        if number(&request) < Some(KEYS) {
            Err(Failure::retry("").in_place().into())
        } else {
            note(request, seen).await
        }
    };
    let subscription = Subscription::new(queue, Router::new(sender).fallback(handler))
        .order_by(move |it| Some(number(it)? % KEYS));
    let subscription =
        subscription.concurrency(KEYS as _).retry_after([Duration::ZERO]).retry_forever();
    let worker = Worker::new(&connection).subscribe(subscription).start().await.unwrap();
    status_when(&worker, |it| it.stall.is_none() && it.waiting == u64::from(KEYS)).await;
    let mut events = connection.events();
    kit.drop_connections();
    crate::support::recovered(&mut events).await;
    seen.try_recv().ok()
}

#[tokio::test(start_paused = true)]
async fn a_failure_counts_wherever_it_is_in_the_chain() {
    use anyhow::Context;
    let (broker, kit) = kit();
    let name = broker.queue("q", &["bare", "context", "io", "later"]).await;
    let handler = |request: Request, ()| async move {
        let rejected = Failure::reject("no good");
        match (request.text()?, request.attempt()) {
            ("bare", _) => Err(anyhow::Error::new(rejected)),
            ("context", _) => Err(rejected).context("inner").context("outer"),
            ("io", _) => Err(std::io::Error::other(rejected).into()),
            (_, 1) => Err(Failure::retry("not now").after(Duration::from_secs(5)).into()),
            _ => Ok(()),
        }
    };
    let router = Router::new(()).fallback(any_error(handler));
    let (worker, started) = (
        start(&broker, Subscription::new(Queue::classic(&name), router)).await,
        tokio::time::Instant::now(),
    );
    kit.wait_until_idle(&worker, MINUTE).await.unwrap();
    let status = &worker.subscriptions()[0];
    assert_eq!(
        (status.parked, status.retried, status.handled, started.elapsed().as_secs()),
        (3, 1, 1, 10)
    );
}

#[tokio::test(start_paused = true)]
async fn a_message_returned_to_nobody_is_reported() {
    let (broker, (sender, mut reports)) = (Broker::kit(), unbounded_channel());
    let router = Router::new(()).fallback(async |_: Request, ()| Ok(Message::new("for whom?")));
    let subscription = Subscription::new(Queue::classic(&broker.queue("q", &["m"]).await), router);
    let worker = Worker::new(&broker.connect().await).subscribe(subscription);
    let _worker =
        worker.on_error(move |it| sender.send(it.failure.kind()).unwrap()).start().await.unwrap();
    assert_eq!(reports.recv().await, Some(FailureKind::UnwantedResponse));
}

#[tokio::test]
async fn a_handler_runs_on_a_request_that_was_built_by_hand() {
    let (broker, kit) = kit();
    let (delivery, probe) = testing::delivery("");
    let request = Request::new(7, "").with_attempt(3).with_queue("q").with_param("id", 9);
    let request = request.with_acker(delivery.split().1).with_publisher(broker.publisher().await);
    assert_eq!(
        (request.attempt(), request.queue(), request.param::<u8>("id").unwrap()),
        (3, "q", 9)
    );
    request.take_acker().unwrap().reject().unwrap();
    request.publish("", "out", "sent").await.unwrap();
    assert_eq!(
        (probe.settlement(), kit.published()[0].text()),
        (Some(Settlement::Reject), Ok("sent"))
    );
    assert_eq!(request.reply(&1).unwrap().message().unwrap().body(), "1");
}

#[tokio::test(start_paused = true)]
async fn behind_a_breaker_a_retry_in_place_lets_other_keys_be_tried() {
    let ((broker, kit), (sender, mut seen)) = (kit(), unbounded_channel());
    let queue = Queue::classic("q");
    fill(&broker, &queue, 0..10).await;
    let handler = async |request: Request, seen: Seen| match request.text()? {
        "0" => Err(Failure::retry("no good").in_place().into()),
        _ => note(request, seen).await,
    };
    let subscription = Subscription::new(queue, Router::new(sender).fallback(handler))
        .order_by(|message| Some(message.body()[0] % 3))
        .retry_after([MOMENT; 3]);
    let worker = start(&broker, subscription.circuit_breaker(1, MOMENT)).await;
    let mut order = Vec::new();
    for _ in 1..10 {
        order.push(next_of(&mut seen).await);
    }
    order.retain(|number| ["3", "6", "9"].contains(&number.as_str()));
    assert_eq!(order, ["3", "6", "9"]);
    kit.wait_until_idle(&worker, MINUTE).await.unwrap();
    assert_eq!(kit.queue(&parked("q")).unwrap().ready.len(), 1);
}
