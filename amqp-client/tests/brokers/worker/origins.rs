//! Messages that reach a queue from somewhere else than where they were published.

use tokio::sync::mpsc::unbounded_channel;

use super::routes::label;
use super::*;
use crate::support::broker::take;
use crate::support::says;

crate::on_both_brokers!(
    no_handler_runs_where_several_could_be_meant,
    a_dead_letter_is_routed_by_its_origin_unless_a_route_awaits_it,
    a_route_can_leave_its_binding_to_others,
);

/// Two regions' exchanges, and a third that is bound to the second.
async fn regions(broker: &Broker) -> (Publisher, [String; 3]) {
    let (publisher, names) =
        (broker.publisher().await, ["eu", "us", "all"].map(|it| broker.name(it)));
    for name in &names {
        publisher.declare_exchange(Exchange::topic(name)).await.unwrap();
    }
    publisher.bind_exchange(&names[1], &names[2], "#").await.unwrap();
    (publisher, names)
}

async fn no_handler_runs_where_several_could_be_meant(broker: Broker) {
    let ((publisher, [eu, us, all]), (sender, mut seen)) =
        (regions(&broker).await, unbounded_channel());
    let name = broker.name("q");
    let on = async |router| {
        start(&broker, Subscription::new(Queue::classic(&name), router).retry_after([])).await
    };
    let router = || {
        let router = Router::new(sender.clone()).fallback::<Raw>(label("fallback"));
        router.topic::<Raw>(&eu, "created", label("eu")).topic::<Raw>(&us, "created", label("us"))
    };
    let unsure = on(router()).await;
    put(&publisher, &all, "created", "m").await;
    status_when(&unsure, |it| it.parked == 1).await;
    let parking = unsure.parked(&name).unwrap();
    let parked = parking.list(1, |_| true).await.unwrap().remove(0);
    assert_eq!(parked.reason, ParkReason::Ambiguous);
    says(&parked.error, &format!(".fed_by([{all:?}])"));
    unsure.shutdown(MINUTE).await.unwrap();

    let told = on(router().fed_by([&all])).await;
    parking.replay(|_| true).await.unwrap();
    assert_eq!(next_of(&mut seen).await, "us");
    told.shutdown(MINUTE).await.unwrap();

    // It makes no difference which of these is meant.
    let _alike =
        on(Router::new(sender).topic(&eu, "created", note).topic(&us, "created", note)).await;
    put(&publisher, &all, "created", "either").await;
    assert_eq!(next_of(&mut seen).await, "either");
}

async fn a_dead_letter_is_routed_by_its_origin_unless_a_route_awaits_it(broker: Broker) {
    let ((publisher, [eu, us, all]), (sender, mut seen)) =
        (regions(&broker).await, unbounded_channel());
    let (name, waiting) = (broker.name("q"), broker.name("waiting"));
    let router = Router::new(sender)
        .topic::<Raw>(&eu, "created", label("eu"))
        .topic::<Raw>(&us, "created", label("us"))
        .without_binding()
        .topic::<Raw>(&all, "dead", label("dead"));
    let _worker = start(&broker, Subscription::new(Queue::classic(&name), router)).await;
    for (exchange, key, expected) in [("", &*name, "us"), (&all, "dead", "dead")] {
        let queue = Queue::classic(&waiting).dead_letter_to(exchange).dead_letter_key(key);
        publisher.declare_queue(queue).await.unwrap();
        publisher.bind_queue(&waiting, &us, "created").await.unwrap();
        put(&publisher, &us, "created", "m").await;
        publisher.get(&waiting).await.unwrap().unwrap().reject().unwrap();
        assert_eq!(next_of(&mut seen).await, expected);
        publisher.delete_queue(&waiting).await.unwrap();
    }
}

async fn a_route_can_leave_its_binding_to_others(broker: Broker) {
    let ((publisher, [eu, ..]), (sender, mut seen)) = (regions(&broker).await, unbounded_channel());
    let (name, router) = (broker.name("q"), Router::new(sender).topic(&eu, "a.*", note));
    let subscription = Subscription::new(Queue::classic(&name), router.without_binding());
    let _worker = start(&broker, subscription.retry_after([])).await;
    let unbound = publisher.publish(&eu, "a.1", Message::new("").mandatory()).await.unwrap().await;
    assert_eq!(unbound.unwrap_err().kind(), ErrorKind::Returned);
    publisher.bind_queue(&name, &eu, "#").await.unwrap();
    put(&publisher, &eu, "a.1", "m").await;
    assert_eq!(next_of(&mut seen).await, "m");

    put(&publisher, &eu, "b.1", Message::new("").header("__TypeId__", "Order")).await;
    let error = header(&take(&publisher, &parked(&name), 1).await[0], "x-worker-error");
    for seen in ["\"b.1\"", &eu, "__TypeId__", "name_by"] {
        says(&error, seen);
    }
}

/// Past a few routes the router uses an index, which must find what trying each would.
#[tokio::test(start_paused = true)]
async fn many_routes_are_matched_as_few_are() {
    let ((broker, _kit), (sender, mut seen)) = (kit(), unbounded_channel());
    let (mut random, mut router, mut routes) =
        (fastrand::Rng::with_seed(1), Router::new(sender), Vec::new());
    let key = |random: &mut fastrand::Rng, words: &[&str]| {
        let count = random.usize(1..4);
        (0..count).map(|_| words[random.usize(..words.len())]).collect::<Vec<_>>().join(".")
    };
    for number in 0..60 {
        let handler =
            move |_: Request, seen: Seen| async move { Ok(seen.send(number.to_string())?) };
        let pattern = key(&mut random, &["a", "b", "c", "d", "e", "f", "g", "*"])
            + ["", ".#"][number % 5 / 4];
        let how = [Binding::all_headers(), Binding::all_headers(), Binding::any_header()];
        let binding = how[number % 3].clone().argument("n", random.i32(..20).rem_euclid(20));
        let binding = binding.argument("s", key(&mut random, &["a", "b"]));
        router = router.topic("amq.topic", &pattern, handler).headers(
            "amq.headers",
            binding.clone(),
            handler,
        );
        routes.push((pattern, binding));
    }
    let router = router.fallback::<Raw>(label("none"));
    let subscription = Subscription::new(Queue::classic("q"), router).retry_after([]);
    let (_worker, publisher) = (start(&broker, subscription).await, broker.publisher().await);
    for _ in 0..300 {
        let routing_key = key(&mut random, &["a", "b", "c", "d", "e", "f", "g"]);
        let message = Message::new("")
            .header("n", random.i64(0..20))
            .header("s", key(&mut random, &["a", "b"]));
        if let Some(first) = routes.iter().position(|(it, _)| topic_matches(it, &routing_key)) {
            put(&publisher, "amq.topic", &routing_key, message.clone()).await;
            assert_eq!(next_of(&mut seen).await, first.to_string(), "{routing_key}");
        }
        if let Some(first) =
            routes.iter().position(|(_, it)| it.matches_headers(&message.headers()))
        {
            put(&publisher, "amq.headers", "", message.clone()).await;
            assert_eq!(next_of(&mut seen).await, first.to_string(), "{message:?}");
        }
    }
}
