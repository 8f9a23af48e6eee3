//! Crashes, restarts and lost links, none of which may cost a healthy message.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use tokio::sync::mpsc::unbounded_channel;

use super::*;
use crate::recovery::Link;
use crate::support::broker::{drain, take};
use crate::support::proxy::{Fault, Proxy};

crate::on_both_brokers!(
    a_message_that_kills_the_process_is_parked_and_its_neighbours_are_handled,
    a_message_that_kills_the_process_while_its_key_is_found_is_parked_too,
    a_message_that_fails_only_alone_is_not_parked,
    a_slow_message_of_another_queue_is_not_blamed,
    identical_messages_are_not_blamed_for_one_kill,
    identical_messages_that_die_together_count_as_one_death,
    thirty_restarts_park_and_lose_nothing,
    thirty_lost_links_park_and_lose_nothing,
    a_failed_start_loses_nothing,
);

type Kill = UnboundedSender<()>;

/// Runs a worker on a runtime of its own, which ends at once when `kill` is used. It sends nothing
/// more, as if its process had died.
async fn run_until_killed(proxy: &Proxy, subscriptions: impl FnOnce(Kill) -> Vec<Subscription>) {
    let (config, (kill, mut killed)) = (proxy.config(), unbounded_channel());
    let subscriptions = subscriptions(kill);
    let process = move || {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().event_interval(1).build();
        runtime.unwrap().block_on(async {
            let worker = Worker::new(&Connection::connect(config).await.unwrap());
            let worker =
                subscriptions.into_iter().fold(worker, Worker::subscribe).start().await.unwrap();
            tokio::time::timeout(MINUTE / 2, killed.recv()).await.expect("nothing killed it");
            worker
        })
    };
    drop(tokio::task::spawn_blocking(process).await.unwrap());
}

async fn deadly(request: Request, (seen, kill): (Seen, Kill)) -> Result<(), BoxError> {
    if request.body() == "0" {
        kill.send(())?;
        return std::future::pending().await;
    }
    note(request, seen).await
}

async fn a_message_that_kills_the_process_is_parked_and_its_neighbours_are_handled(broker: Broker) {
    let round = async |(label, kind): QueueType, concurrency| {
        let queue = kind(&broker.name(&format!("{label}{concurrency}")));
        let (publisher, proxy) = (fill(&broker, &queue, 0..11).await, Proxy::to(&broker).await);
        let (sender, mut seen) = unbounded_channel();
        let subscription = |kill| {
            let router = Router::new((sender.clone(), kill)).fallback(deadly);
            Subscription::new(queue.clone(), router).concurrency(concurrency)
        };
        for _ in 0..5 {
            run_until_killed(&proxy, |kill| vec![subscription(kill)]).await;
        }
        let (kill, mut killed) = unbounded_channel();
        let worker = start(&broker, subscription(kill)).await;
        expect_all(&mut seen, 1..11).await;
        let poison = take(&publisher, &parked(queue.name()), 1).await.remove(0);
        assert_eq!([poison.text().unwrap(), &header(&poison, "x-worker-reason")], ["0", "crashed"]);
        worker.shutdown(MINUTE).await.unwrap();
        assert!(
            killed.try_recv().is_err() && drain(&publisher, &parked(queue.name())).await.is_empty()
        );
    };
    let [classic, quorum] = BOTH_TYPES;
    tokio::join!(round(classic, 1), round(quorum, 1), round(classic, 8), round(quorum, 8));
}

async fn a_message_that_kills_the_process_while_its_key_is_found_is_parked_too(broker: Broker) {
    let round = async |(label, kind): QueueType| {
        let queue = kind(&broker.name(label));
        let (publisher, proxy) = (fill(&broker, &queue, 0..11).await, Proxy::to(&broker).await);
        let ((sender, mut seen), (harmless, _unread)) = (unbounded_channel(), unbounded_channel());
        let subscription = |kill: Kill| {
            let router = Router::new((sender.clone(), harmless.clone())).fallback(deadly);
            Subscription::new(queue.clone(), router).concurrency(8).order_by(move |message| {
                (message.body() == "0").then(|| kill.send(()));
                Some(message.body()[0] % 2)
            })
        };
        for _ in 0..5 {
            run_until_killed(&proxy, |kill| vec![subscription(kill)]).await;
        }
        let (kill, mut killed) = unbounded_channel();
        let _worker = start(&broker, subscription(kill)).await;
        expect_all(&mut seen, 1..11).await;
        assert_eq!(take(&publisher, &parked(queue.name()), 1).await[0].body(), "0");
        assert!(killed.try_recv().is_err());
    };
    tokio::join!(round(BOTH_TYPES[0]), round(BOTH_TYPES[1]));
}

async fn a_message_that_fails_only_alone_is_not_parked(broker: Broker) {
    let (queue, helpers) = (Queue::classic(&broker.name("q")), Queue::classic(&broker.name("h")));
    let (publisher, proxy) = (fill(&broker, &queue, 0..1).await, Proxy::to(&broker).await);
    let (sender, mut helped) = unbounded_channel();
    for _ in 0..2 {
        let router = |kill| Router::new((sender.clone(), kill)).fallback(deadly);
        run_until_killed(&proxy, |kill| vec![Subscription::new(queue.clone(), router(kill))]).await;
    }
    let (name, (tried, mut tries)) = (helpers.name().to_owned(), unbounded_channel());
    let ask_for_help = move |_: Request, tried: UnboundedSender<_>| {
        let (publisher, name, tried) = (publisher.clone(), name.clone(), tried.clone());
        async move {
            let (answer, answered) = tokio::sync::oneshot::channel::<bool>();
            put(&publisher, "", &name, "help").await;
            tried.send(answer)?;
            if answered.await? { Ok(()) } else { Err("nobody helped".into()) }
        }
    };
    let asking = Subscription::new(queue, Router::new(tried).fallback(ask_for_help));
    let worker = Worker::new(&broker.connect().await)
        .subscribe(asking.retry_after([]))
        .subscribe(Subscription::new(helpers, Router::new(sender).fallback(note)));
    let worker = worker.start().await.unwrap();
    tries.recv().await.unwrap().send(helped.try_recv().is_ok()).unwrap();
    next_of(&mut helped).await;
    status_when(&worker, |it| it.failed == 1).await;
    tries.recv().await.unwrap().send(true).unwrap();
    assert_eq!(status_when(&worker, |it| it.handled == 1).await.parked, 0);
}

async fn a_slow_message_of_another_queue_is_not_blamed(broker: Broker) {
    let [bad, good] = ["bad", "good"].map(|name| Queue::classic(&broker.name(name)));
    let (publisher, proxy) = (fill(&broker, &bad, 0..0).await, Proxy::to(&broker).await);
    // Each of them crashes the process five times, and twice while other messages run.
    for id in ["a", "b"] {
        put(&publisher, "", bad.name(), Message::new("0").message_id(id)).await;
    }
    fill(&broker, &good, 1..2).await;
    let (sender, mut seen) = unbounded_channel();
    let slow = |request: Request, seen: Seen| async move {
        tokio::time::sleep(30 * MOMENT).await;
        note(request, seen).await
    };
    let subscriptions = |kill| {
        vec![
            Subscription::new(good.clone(), Router::new(sender.clone()).fallback(slow)),
            Subscription::new(bad.clone(), Router::new((sender.clone(), kill)).fallback(deadly)),
        ]
    };
    for _ in 0..7 {
        run_until_killed(&proxy, subscriptions).await;
    }
    assert_eq!(next_of(&mut seen).await, "1");
    assert!(drain(&publisher, &parked(good.name())).await.is_empty());
}

async fn identical_messages_are_not_blamed_for_one_kill(broker: Broker) {
    let (name, proxy) = (broker.queue("q", &["tick"; 8]).await, Proxy::to(&broker).await);
    let subscription = |router| Subscription::new(Queue::classic(&name), router).concurrency(8);
    for _ in 0..2 {
        let begun = Arc::new(AtomicU32::new(0));
        let all_at_once = move |_: Request, kill: Kill| {
            (begun.fetch_add(1, SeqCst) == 7).then(|| kill.send(()));
            std::future::pending::<Result<(), BoxError>>()
        };
        let router = |kill| Router::new(()).merge(Router::new(kill).fallback(all_at_once));
        run_until_killed(&proxy, |kill| vec![subscription(router(kill))]).await;
    }
    let worker =
        start(&broker, subscription(Router::new(()).fallback(async |_: Request, ()| Ok(())))).await;
    assert_eq!(status_when(&worker, |it| it.handled + it.parked == 8).await.parked, 0);
}

async fn identical_messages_that_die_together_count_as_one_death(broker: Broker) {
    let (name, proxy) = (broker.queue("q", &["tick"; 3]).await, Proxy::to(&broker).await);
    let subscription = |router| Subscription::new(Queue::classic(&name), router).prefetch(1);
    for _ in 0..4 {
        let all_running = Arc::new(tokio::sync::Barrier::new(3));
        let together = |_: Request, (all_running, kill): (Arc<tokio::sync::Barrier>, Kill)| async move {
            all_running.wait().await;
            kill.send(())?;
            std::future::pending::<Result<(), BoxError>>().await
        };
        let router = |kill| {
            Router::new(()).merge(Router::new((all_running.clone(), kill)).fallback(together))
        };
        let process = || run_until_killed(&proxy, |kill| vec![subscription(router(kill))]);
        tokio::join!(process(), process(), process());
    }
    let worker =
        start(&broker, subscription(Router::new(()).fallback(async |_: Request, ()| Ok(())))).await;
    assert_eq!(status_when(&worker, |it| it.handled + it.parked == 3).await.parked, 0);
}

#[tokio::test(start_paused = true)]
async fn a_link_that_keeps_failing_gets_a_small_prefetch_until_it_is_calm() {
    let ((broker, kit), (sender, _seen)) = (kit(), unbounded_channel());
    let (queue, connection) = (Queue::quorum("q"), broker.connect().await);
    fill(&broker, &queue, 0..100).await;
    let subscription = Subscription::new(queue, Router::new(sender).fallback(note_and_hang));
    let _worker =
        Worker::new(&connection).subscribe(subscription.prefetch(64)).start().await.unwrap();
    for (pause, fetched) in [(1, 64), (1, 64), (1, 64), (1, 64), (1, 8), (1, 1), (70, 64)] {
        kit.drop_connections();
        tokio::time::sleep(Duration::from_secs(pause + 2)).await;
        assert_eq!(kit.queue("q").unwrap().unsettled.len(), fetched);
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_begins_while_an_alarm_holds_a_renewal_up() {
    let ((broker, kit), (sender, mut seen)) = (kit(), unbounded_channel());
    let queue = Queue::quorum("q");
    let publisher = fill(&broker, &queue, 0..2).await;
    for _ in 0..10 {
        drop(publisher.get("q").await.unwrap());
    }
    kit.block();
    let _worker =
        start(&broker, Subscription::new(queue, Router::new(sender).fallback(note))).await;
    assert!(tokio::time::timeout(5 * MINUTE, seen.recv()).await.is_err());
    kit.unblock();
    expect_all(&mut seen, 0..2).await;
}

async fn thirty_restarts_park_and_lose_nothing(broker: Broker) {
    let round = async |(label, kind): QueueType| {
        let queue = kind(&broker.name(label));
        let (publisher, (sender, mut seen)) =
            (fill(&broker, &queue, 0..11).await, unbounded_channel());
        for _ in 0..30 {
            let router = Router::new(sender.clone()).fallback(note_and_hang);
            let worker = start(&broker, Subscription::new(queue.clone(), router)).await;
            next_of(&mut seen).await;
            worker.shutdown(Duration::ZERO).await.unwrap_err();
        }
        let _worker =
            start(&broker, Subscription::new(queue.clone(), Router::new(sender).fallback(note)))
                .await;
        expect_all(&mut seen, 0..11).await;
        assert!(drain(&publisher, &parked(queue.name())).await.is_empty());
    };
    tokio::join!(round(BOTH_TYPES[0]), round(BOTH_TYPES[1]));
}

pub async fn lost_links_park_and_lose_nothing(broker: &Broker, queue: Queue, concurrency: u16) {
    let (publisher, (sender, mut seen)) = (fill(broker, &queue, 0..11).await, unbounded_channel());
    let quick = |config: Config| config.recovery(Recovery::new().backoff(MOMENT, MOMENT));
    let (mut link, gate) =
        (Link::with(broker, quick).await, Arc::new(tokio::sync::RwLock::new(())));
    let (shut, own) = (gate.write().await, gate.clone());
    let gated = move |request: Request, seen: Seen| {
        let gate = own.clone();
        async move { (gate.read().await, note(request, seen).await).1 }
    };
    let subscription = Subscription::new(queue.clone(), Router::new(sender).fallback(gated));
    let worker = Worker::new(&link.connection).subscribe(subscription.concurrency(concurrency));
    let worker = worker.start().await.unwrap();
    for _ in 0..30 {
        let before = std::time::SystemTime::now();
        link.survive(Fault::Cut).await;
        status_when(&worker, |it| {
            it.last_message > Some(before) && it.in_flight <= concurrency.into()
        })
        .await;
    }
    drop(shut);
    expect_all(&mut seen, 0..11).await;
    worker.shutdown(MINUTE).await.unwrap();
    assert!(drain(&publisher, &parked(queue.name())).await.is_empty());
}

async fn thirty_lost_links_park_and_lose_nothing(broker: Broker) {
    let round = async |(label, kind): QueueType, concurrency| {
        let queue = kind(&broker.name(&format!("{label}{concurrency}")));
        lost_links_park_and_lose_nothing(&broker, queue, concurrency).await;
    };
    let [classic, quorum] = BOTH_TYPES;
    tokio::join!(round(classic, 1), round(quorum, 1), round(classic, 8), round(quorum, 8));
}

async fn a_failed_start_loses_nothing(broker: Broker) {
    let (first, taken) =
        (Queue::quorum(&broker.name("first")).delivery_limit(20), broker.name("taken"));
    let (publisher, connection) = (fill(&broker, &first, 0..22).await, broker.connect().await);
    publisher.declare_queue(truly_classic(&taken)).await.unwrap();
    let _exclusive = publisher.consume(&taken).exclusive().await.unwrap();
    // The second queue cannot be declared, or else cannot be consumed.
    for (second, is_ordered) in [
        (Queue::quorum(&taken), false),
        (truly_classic(&taken), false),
        (truly_classic(&taken), true),
    ] {
        for _ in 0..22 {
            let [first, second] =
                [&first, &second].map(|queue| Subscription::new(queue.clone(), Router::new(())));
            let first = if is_ordered { first.order_by(|_| Some(0)) } else { first };
            Worker::new(&connection).subscribe(first).subscribe(second).start().await.unwrap_err();
        }
    }
    assert_eq!(take(&publisher, first.name(), 22).await.len(), 22);
}

#[tokio::test]
async fn a_last_attempt_that_fails_while_a_suspect_waits_is_made_again() {
    let broker = Broker::kit();
    let (bad, good) = (Queue::classic("bad"), Queue::classic("good"));
    let (_, proxy) = (fill(&broker, &bad, 0..1).await, Proxy::to(&broker).await);
    let (sender, mut seen) = unbounded_channel();
    for _ in 0..2 {
        let router = |kill| Router::new((sender.clone(), kill)).fallback(deadly);
        run_until_killed(&proxy, |kill| vec![Subscription::new(bad.clone(), router(kill))]).await;
    }
    let (publisher, (tried, mut tries)) = (fill(&broker, &good, 1..2).await, unbounded_channel());
    let ask = async |_: Request, tried: UnboundedSender<tokio::sync::oneshot::Sender<()>>| {
        let (answer, answered) = tokio::sync::oneshot::channel();
        tried.send(answer)?;
        Ok(answered.await?)
    };
    let worker =
        start(&broker, Subscription::new(good, Router::new(tried).fallback(ask)).retry_after([]))
            .await;
    let first = tries.recv().await.unwrap();
    worker.add(Subscription::new(bad, Router::new(sender).fallback(note))).await.unwrap();
    // Once the suspect waits, a newcomer is taken in hand and does not begin.
    let (canary, mut began) = unbounded_channel();
    worker
        .add(Subscription::new(Queue::classic("canary"), Router::new(canary).fallback(note)))
        .await
        .unwrap();
    loop {
        put(&publisher, "", "canary", "").await;
        if tokio::time::timeout(MINUTE / 60, began.recv()).await.is_err() {
            break;
        }
    }
    drop(first);
    assert_eq!(next_of(&mut seen).await, "0");
    tries.recv().await.unwrap().send(()).unwrap();
    assert_eq!(status_when(&worker, |it| it.handled == 1).await.parked, 0);
}

/// Fills a queue with messages that have been delivered once, before their link was lost.
pub async fn deliver_once(channel: &Publisher, queue: &str, numbers: std::ops::Range<u32>) {
    let count = numbers.len();
    channel.publish_batch(numbers.map(|number| ("", queue, number.to_string()))).await.unwrap();
    let mut consumer = channel.consume(queue).prefetch(count as u16).keep_on_drop().await.unwrap();
    for _ in 0..count {
        drop(crate::support::next(&mut consumer).await);
    }
    channel.close_keeping_order().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_backlog_after_an_outage_gets_no_queue_for_each_message() {
    for ((_, kind), tokens) in BOTH_TYPES.into_iter().zip([1, 0]) {
        let ((broker, kit), (sender, mut seen)) = (kit(), unbounded_channel());
        deliver_once(&fill(&broker, &kind("q"), 0..0).await, "q", 0..2000).await;
        let _worker =
            start(&broker, Subscription::new(kind("q"), Router::new(sender).fallback(note))).await;
        expect_all(&mut seen, 0..2000).await;
        let is_token = |message: &Message| message.routing_key().starts_with(b"q.crashes");
        assert_eq!(kit.published().into_iter().filter(is_token).count(), tokens);
        tokio::time::sleep(MINUTE).await;
        assert!(kit.queue("q.crashes").is_none_or(|it| it.ready.len() + it.unsettled.len() == 0));
    }
}

#[tokio::test]
async fn a_message_that_kills_deep_in_a_redelivered_backlog_is_parked_alone() {
    for (_, kind) in BOTH_TYPES {
        let ((broker, kit), (sender, mut seen)) = (kit(), unbounded_channel());
        let (publisher, proxy) =
            (fill(&broker, &kind("q"), 1..200).await, Proxy::to(&broker).await);
        put(&publisher, "", "q", "0").await;
        publisher.publish_batch((200..300).map(|it| ("", "q", it.to_string()))).await.unwrap();
        let mut consumer = publisher.consume("q").prefetch(300).keep_on_drop().await.unwrap();
        for _ in 0..300 {
            drop(crate::support::next(&mut consumer).await);
        }
        publisher.close_keeping_order().await.unwrap();
        let subscription = |kill| {
            Subscription::new(kind("q"), Router::new((sender.clone(), kill)).fallback(deadly))
                .concurrency(4)
        };
        for _ in 0..4 {
            run_until_killed(&proxy, |kill| vec![subscription(kill)]).await;
        }
        let (kill, mut killed) = unbounded_channel();
        let worker = start(&broker, subscription(kill)).await;
        expect_all(&mut seen, 1..300).await;
        kit.wait_for_queued("q.parked", MINUTE, |it| it.body() == "0").await.unwrap();
        worker.shutdown(MINUTE).await.unwrap();
        assert!(killed.try_recv().is_err() && kit.queue("q.parked").unwrap().ready.len() == 1);
        assert!(!kit.queue_names().iter().any(|name| name.ends_with(".3")));
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn on_an_own_node_with_no_classic_queues_crashes_are_counted_since_4_3() {
    let config = "queue_types.classic.enabled = false\ndefault_queue_type = quorum";
    let node = xtask::rabbitmq::Node::builder().config(config).start().unwrap();
    let counting = a_message_that_kills_the_process_is_parked_and_its_neighbours_are_handled;
    crate::support::broker::in_time(counting(Broker::at(&node.url()))).await;
}

#[tokio::test(start_paused = true)]
async fn a_death_in_a_redelivered_backlog_makes_suspects_of_only_its_head() {
    let ((broker, kit), (sender, mut seen)) = (kit(), unbounded_channel());
    let marker = truly_classic("q.crashes").expires_after(60 * MINUTE);
    fill(&broker, &marker, 0..1).await;
    deliver_once(&fill(&broker, &Queue::classic("q"), 0..0).await, "q", 0..2000).await;
    let subscription = Subscription::new(Queue::classic("q"), Router::new(sender).fallback(note));
    let _worker = start(&broker, subscription.prefetch(10)).await;
    expect_all(&mut seen, 0..2000).await;
    let is_token = |message: &Message| message.routing_key().starts_with(b"q.crashes.");
    let suspects = kit.published().into_iter().filter(is_token).count();
    assert!((10..=20).contains(&suspects), "{suspects}");
    for (minutes, left) in [(9, 1), (2, 0)] {
        tokio::time::sleep(minutes * MINUTE).await;
        assert_eq!(kit.queue("q.crashes").unwrap().ready.len(), left);
    }
}
