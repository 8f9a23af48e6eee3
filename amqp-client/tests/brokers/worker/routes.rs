//! Which handler a message reaches.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use tokio::sync::mpsc::unbounded_channel;

use super::*;
use crate::events::{Created, Next, Wild};
use amqp_client::json::EventPublisher;

crate::on_both_brokers!(
    an_old_worker_leaves_what_it_does_not_know_to_a_new_one,
    a_route_takes_what_its_own_binding_delivers,
    the_binding_of_a_former_route_can_be_removed,
    the_worker_of_higher_priority_goes_first,
);

pub fn label<T: Payload>(label: &'static str) -> impl Handler<T, Seen> {
    move |_: Request<T>, seen: Seen| std::future::ready(seen.send(label.into()).map_err(Into::into))
}

async fn an_old_worker_leaves_what_it_does_not_know_to_a_new_one(broker: Broker) {
    let (name, audit, (sender, mut seen)) =
        (broker.name("q"), broker.name("audit"), unbounded_channel());
    let old = || {
        Router::new(sender.clone()).event::<Created>(&name, label("old")).topic::<Raw>(
            &audit,
            "#",
            label("audit"),
        )
    };
    let worker = async |router| {
        let subscription =
            Subscription::new(Queue::classic(&name), router).retry_after([10 * MOMENT; 40]);
        let worker = Worker::new(&broker.connect().await).exchange(Exchange::topic(&name));
        worker.exchange(Exchange::topic(&audit)).subscribe(subscription).start().await.unwrap()
    };
    let new = old().event::<Next>(&name, label("new")).event::<Wild>(&name, label("new"));
    let (old, _new) = (worker(old()).await, worker(new).await);
    let events = EventPublisher::new(broker.publisher().await, &name, "shop");
    for id in 0..10 {
        events.publish(&Next { id }).await.and(events.publish(&Wild { id }).await).unwrap();
    }
    for _ in 0..20 {
        assert_eq!(next_of(&mut seen).await, "new");
    }
    old.shutdown(MINUTE).await.unwrap();
    assert!(old.subscriptions()[0].retried > 0 && old.subscriptions()[0].parked == 0);
}

async fn a_route_takes_what_its_own_binding_delivers(broker: Broker) {
    let [name, audit, declared, foreign, upstream] =
        ["q", "audit", "declared", "foreign", "upstream"].map(|it| broker.name(it));
    let (publisher, (sender, mut seen)) = (broker.publisher().await, unbounded_channel());
    for exchange in
        [Exchange::fanout(&foreign), Exchange::topic(&upstream), Exchange::topic(&audit)]
    {
        publisher.declare_exchange(exchange).await.unwrap();
    }
    publisher.bind_exchange(&audit, &upstream, "#").await.unwrap();
    let format = |format| Binding::all_headers().argument("format", format).argument("of", &*name);
    let router = Router::new(sender)
        .topic::<Raw>(&audit, "#", label("audit"))
        .event::<Created>(&name, label("event"))
        .topic::<Raw>(&declared, "ignored", label("declared"))
        .topic::<Raw>(&foreign, "", label("foreign"))
        .headers::<Raw>("amq.headers", format("pdf"), label("pdf"))
        .headers::<Raw>("amq.headers", format("zip"), label("zip"));
    let worker = Worker::new(&broker.connect().await)
        .exchange(Exchange::topic(&name))
        .exchange(Exchange::fanout(&declared));
    let _worker =
        worker.subscribe(Subscription::new(Queue::classic(&name), router)).start().await.unwrap();
    let message = Message::new(r#"{"id":1}"#);
    for (exchange, expected) in
        [(&name, "event"), (&declared, "declared"), (&foreign, "foreign"), (&upstream, "audit")]
    {
        put(&publisher, exchange, "order.created", message.clone()).await;
        assert_eq!(next_of(&mut seen).await, expected);
    }
    put(&publisher, "amq.headers", "", message.header("format", "zip").header("of", &*name)).await;
    assert_eq!(next_of(&mut seen).await, "zip");
}

async fn the_binding_of_a_former_route_can_be_removed(broker: Broker) {
    let (publisher, name) = (broker.publisher().await, broker.name("q"));
    let subscription =
        || Subscription::new(Queue::classic(&name), Router::new(()).fallback(reject));
    let routed = async || {
        publisher
            .publish("amq.topic", &name, Message::new("").mandatory())
            .await
            .unwrap()
            .await
            .is_ok()
    };
    start(&broker, subscription().bind("amq.topic", &name)).await.shutdown(MINUTE).await.unwrap();
    assert!(routed().await);
    let _worker = start(&broker, subscription().unbind("amq.topic", &name)).await;
    assert!(!routed().await);
}

async fn the_worker_of_higher_priority_goes_first(broker: Broker) {
    let (name, (sender, mut seen)) = (broker.queue("q", &[]).await, unbounded_channel());
    let named = |request: Request, (seen, rank): (Seen, i32)| async move {
        Ok(seen.send(format!("{rank} {}", request.queue()))?)
    };
    let worker = async |rank| {
        let router = Router::new((sender.clone(), rank)).fallback(named);
        start(&broker, Subscription::new(Queue::classic(&name), router).priority(rank)).await
    };
    let (_workers, publisher) = ([worker(1).await, worker(9).await], broker.publisher().await);
    for _ in 0..4 {
        put(&publisher, "", &name, "").await;
        assert_eq!(next_of(&mut seen).await, format!("9 {name}"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_key_from_the_payload_costs_no_second_decoding() {
    static DECODED: AtomicU32 = AtomicU32::new(0);
    struct Counted(u32);
    impl<'de> serde::Deserialize<'de> for Counted {
        fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            DECODED.fetch_add(1, SeqCst);
            u32::deserialize(deserializer).map(Self)
        }
    }
    let (broker, (sender, mut seen)) = (Broker::kit(), unbounded_channel());
    let slower_first = |request: Request<Counted>, seen: Seen| async move {
        tokio::time::sleep(MOMENT * (10 - request.payload.0)).await;
        Ok(seen.send(request.payload.0.to_string())?)
    };
    let queue = Queue::classic(&broker.queue("q", &["0", "1", "2", "3"]).await);
    let subscription =
        Subscription::new(queue, Router::new(sender).fallback(slower_first)).concurrency(4);
    let _worker =
        start(&broker, subscription.order_by_payload(|number: &Counted| Some(number.0 % 2))).await;
    for expected in ["1", "0", "3", "2"] {
        assert_eq!(next_of(&mut seen).await, expected);
    }
    assert_eq!(DECODED.load(SeqCst), 4);
}
