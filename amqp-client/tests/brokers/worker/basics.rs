use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::mpsc::unbounded_channel;
use tokio::sync::{Barrier, Semaphore};

use super::*;
use crate::recovery::Link;
use crate::support::broker::{drain, take};
use crate::support::proxy::Fault;
use crate::support::says;

crate::on_both_brokers!(
    routes_pick_handlers_and_the_rest_is_parked,
    a_retry_returns_to_its_own_queue_as_it_was,
    panics_rejections_and_timeouts_end_in_the_parking_queue,
    a_key_keeps_its_order_while_others_run,
    at_most_once_never_repeats_and_manual_hands_over,
    shutdown_waits_until_its_deadline,
    a_worker_outlives_cuts_and_deleted_queues,
    a_copy_too_large_for_our_headers_is_still_parked,
);

async fn routes_pick_handlers_and_the_rest_is_parked(broker: Broker) {
    let (publisher, name, (sender, mut seen)) =
        (broker.publisher().await, broker.name("q"), unbounded_channel());
    let other = |request: Request, seen: Seen| async move {
        Ok(seen.send(format!("other {}", request.text()?))?)
    };
    let router = Router::new(sender).topic(&name, "order.*", note).topic(&name, "#.failed", other);
    let worker = Worker::new(&broker.connect().await).exchange(Exchange::topic(&name));
    let subscription = Subscription::new(Queue::classic(&name), router);
    let worker = worker.subscribe(subscription).start().await.unwrap();
    put(&publisher, &name, "order.failed", "1").await;
    put(&publisher, &name, "a.b.failed", "2").await;
    put(&publisher, &name, "unbound", Message::new("3").cc(["order.copied"])).await;
    put(&publisher, "", &name, "4").await;
    for expected in ["1", "other 2", "3"] {
        assert_eq!(next_of(&mut seen).await, expected);
    }
    assert_eq!(
        header(&take(&publisher, &parked(&name), 1).await[0], "x-worker-reason"),
        "unrouted"
    );
    assert!(worker.status().connected && worker.status().consuming);
    worker.shutdown(MINUTE).await.unwrap();
    let status = worker.status();
    assert_eq!(
        (status.handled, status.failed, status.in_flight, status.consuming),
        (3, 1, 0, false)
    );
    assert!(status.handling_time > Duration::ZERO && drain(&publisher, &name).await.is_empty());
}

async fn a_retry_returns_to_its_own_queue_as_it_was(broker: Broker) {
    for (index, kind) in [Queue::classic, Queue::quorum].into_iter().enumerate() {
        let (publisher, name, (sender, mut seen)) =
            (broker.publisher().await, broker.name(&index.to_string()), unbounded_channel());
        let bystander = broker.queue(&format!("bystander{index}"), &[]).await;
        publisher.bind_queue(&bystander, "amq.topic", &name).await.unwrap();
        let flaky = |request: Request, seen: Seen| async move {
            let ours = request
                .headers()
                .iter()
                .any(|(name, _)| name.starts_with(b"x-worker-") && name != "x-worker-user-id");
            let ttl = request.properties().expiration.unwrap().to_string();
            seen.send(format!(
                "{} {} {} {ttl} {ours}",
                request.attempt(),
                request.exchange(),
                request.routing_key()
            ))?;
            if request.attempt() < 3 { Err("not yet".into()) } else { Ok(()) }
        };
        let router = Router::new(sender).topic("amq.topic", &name, flaky);
        let worker =
            start(&broker, Subscription::new(kind(&name), router).retry_after([MOMENT; 2])).await;
        put(
            &publisher,
            "amq.topic",
            &name,
            Message::new("m")
                .cc([&bystander])
                .ttl(MINUTE)
                .user_id(broker.config().user_name().unwrap()),
        )
        .await;
        for attempt in 1..=3 {
            assert_eq!(next_of(&mut seen).await, format!("{attempt} amq.topic {name} 60000 false"));
        }
        worker.shutdown(MINUTE).await.unwrap();
        assert_eq!(
            [drain(&publisher, &bystander).await, drain(&publisher, &parked(&name)).await],
            [vec!["m"], vec![]]
        );
    }
}

async fn panics_rejections_and_timeouts_end_in_the_parking_queue(broker: Broker) {
    async fn troubled(request: Request, (): ()) -> Result<(), BoxError> {
        match request.text()? {
            "panic" => panic!("on purpose"),
            "reject" => Err(Failure::reject("no thanks").into()),
            _ => std::future::pending().await,
        }
    }
    let (publisher, name, (sender, mut reports)) =
        (broker.publisher().await, broker.name("q"), unbounded_channel());
    let router =
        Router::new(()).fallback(troubled).layer(tower::timeout::TimeoutLayer::new(MOMENT));
    let router = router.layer(tower::limit::ConcurrencyLimitLayer::new(1));
    let worker = Worker::new(&broker.connect().await)
        .subscribe(Subscription::new(Queue::classic(&name), router).retry_after([MOMENT]));
    let worker = worker.on_error(move |report| {
        sender.send((report.failure.kind(), report.attempt, report.action)).unwrap()
    });
    let _worker = worker.start().await.unwrap();
    for (body, kind, attempts, reason, error) in [
        ("panic", FailureKind::Panicked, 2, "exhausted", "on purpose"),
        ("reject", FailureKind::Rejected, 1, "rejected", "no thanks"),
        ("hang", FailureKind::Failed, 2, "exhausted", "timed out"),
    ] {
        put(&publisher, "", &name, body).await;
        let message = take(&publisher, &parked(&name), 1).await.remove(0);
        assert_eq!(
            (message.text().unwrap(), header(&message, "x-worker-reason").as_str()),
            (body, reason)
        );
        says(&header(&message, "x-worker-error"), error);
        for attempt in 1..=attempts {
            let action = if attempt < attempts { Action::RetryAfter(MOMENT) } else { Action::Park };
            assert_eq!(reports.recv().await, Some((kind, attempt, action)));
        }
    }
}

async fn a_key_keeps_its_order_while_others_run(broker: Broker) {
    let (publisher, name, (sender, mut seen)) =
        (broker.publisher().await, broker.name("q"), unbounded_channel());
    let handler = |request: Request, (seen, together): (Seen, Arc<Barrier>)| async move {
        // The first of each key can end only once all three are running.
        if request.text()?.ends_with(" 0") {
            together.wait().await;
        }
        for _ in
            0..fastrand::Rng::with_seed(request.body().iter().map(|&b| u64::from(b)).sum()).u8(..5)
        {
            tokio::task::yield_now().await;
        }
        note(request, seen).await
    };
    let router = Router::new((sender, Arc::new(Barrier::new(3)))).fallback(handler);
    let subscription =
        Subscription::new(Queue::classic(&name), router).concurrency(3).prefetch(100);
    let _worker =
        start(&broker, subscription.order_by(|message| message.body().first().copied())).await;
    for (key, number) in
        ["a", "b", "c"].into_iter().flat_map(|key| (0..30).map(move |number| (key, number)))
    {
        put(&publisher, "", &name, format!("{key} {number}")).await;
    }
    let mut due = HashMap::new();
    for _ in 0..90 {
        let line = next_of(&mut seen).await;
        let count = due.entry(line[..1].to_owned()).and_modify(|count| *count += 1).or_insert(0);
        assert_eq!(line[2..], count.to_string());
    }
}

async fn at_most_once_never_repeats_and_manual_hands_over(broker: Broker) {
    let (publisher, once, (sender, mut seen)) =
        (broker.publisher().await, broker.name("once"), unbounded_channel());
    let stuck = |request: Request, seen: Seen| async move {
        note(request, seen).await.and(std::future::pending::<Result<(), _>>().await)
    };
    let worker = start(
        &broker,
        Subscription::new(Queue::classic(&once), Router::new(sender).fallback(stuck))
            .guarantee(Guarantee::AtMostOnce),
    )
    .await;
    put(&publisher, "", &once, "started").await;
    put(&publisher, "", &once, "fetched ahead").await;
    assert_eq!(next_of(&mut seen).await, "started");
    assert!(matches!(
        worker.shutdown(Duration::ZERO).await,
        Err(WorkerError::Interrupted { handlers: 1, .. })
    ));
    assert_eq!(take(&publisher, &once, 1).await[0].body(), "fetched ahead");

    let (manual, (sender, mut ackers)) = (broker.name("manual"), unbounded_channel());
    let hand_over = |request: Request, ackers: UnboundedSender<_>| async move {
        Ok(ackers.send((request.is_redelivered(), request.take_acker().unwrap()))?)
    };
    let worker = start(
        &broker,
        Subscription::new(Queue::classic(&manual), Router::new(sender).fallback(hand_over))
            .guarantee(Guarantee::Manual),
    )
    .await;
    put(&publisher, "", &manual, "").await;
    ackers.recv().await.unwrap().1.requeue().unwrap();
    let (again, acker) = ackers.recv().await.unwrap();
    acker.ack().unwrap();
    worker.shutdown(MINUTE).await.unwrap();
    assert!(again && drain(&publisher, &manual).await.is_empty());
}

async fn shutdown_waits_until_its_deadline(broker: Broker) {
    let (publisher, name) = (broker.publisher().await, broker.queue("q", &["1", "2", "3"]).await);
    for deadline in [MINUTE, MOMENT] {
        let (gate, (sender, mut seen)) = (Arc::new(Semaphore::new(0)), unbounded_channel());
        let gated = |request: Request, (seen, gate): (Seen, Arc<Semaphore>)| async move {
            note(request, seen).await?;
            Ok(gate.acquire().await.map(drop)?)
        };
        let worker = start(
            &broker,
            Subscription::new(
                Queue::classic(&name),
                Router::new((sender, gate.clone())).fallback(gated),
            ),
        )
        .await;
        next_of(&mut seen).await;
        assert_eq!(worker.status().in_flight, 1);
        let release = async { gate.add_permits(usize::from(deadline == MINUTE)) };
        assert_eq!(
            tokio::join!(biased; worker.shutdown(deadline), release).0.is_ok(),
            deadline == MINUTE
        );
    }
    let mut left: Vec<_> =
        take(&publisher, &name, 2).await.iter().map(|m| m.body().clone()).collect();
    left.sort();
    assert_eq!(left, ["2", "3"]);
}

async fn a_worker_outlives_cuts_and_deleted_queues(broker: Broker) {
    let (mut link, publisher, name, (sender, mut seen)) =
        (Link::to(&broker).await, broker.publisher().await, broker.name("q"), unbounded_channel());
    let second_try = |request: Request, seen: Seen| async move {
        if request.attempt() == 1 { Err("once more".into()) } else { note(request, seen).await }
    };
    let subscription = Subscription::new(
        Queue::classic(&name),
        Router::new(sender).topic("amq.topic", &name, second_try),
    );
    let _worker = Worker::new(&link.connection)
        .subscribe(subscription.retry_after([MOMENT]))
        .start()
        .await
        .unwrap();
    link.survive(Fault::Cut).await;
    publisher.delete_queue(format!("{name}.retry.10ms")).await.unwrap();
    publisher.delete_queue(&name).await.unwrap();
    while publisher
        .publish("amq.topic", &name, Message::new("m").mandatory())
        .await
        .unwrap()
        .await
        .is_err()
    {}
    assert_eq!(next_of(&mut seen).await, "m");
}

async fn a_copy_too_large_for_our_headers_is_still_parked(broker: Broker) {
    let (publisher, name) = (broker.publisher().await, broker.name("q"));
    let _worker = start(&broker, Subscription::new(Queue::classic(&name), Router::new(()))).await;
    put(&publisher, "", &name, Message::new("m").header("h", vec![0; 131_000])).await;
    assert_eq!(take(&publisher, &parked(&name), 1).await[0].body(), "m");
}
