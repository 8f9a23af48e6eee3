use amqp_client::json::*;
use amqp_client::worker::*;
use amqp_client::*;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::unbounded_channel;

use crate::support::broker::{Broker, drain, put, take};
use crate::support::says;
use crate::worker::{Seen, header, kit, next_of, note, parked, start, status_when};

crate::on_both_brokers!(
    an_event_is_plain_amqp,
    versions_and_names_pick_the_handler,
    the_correlation_id_is_carried_on,
    a_route_takes_or_skips_an_applications_events,
    a_hook_hears_of_a_newer_minor_version
);

macro_rules! events {
    ($($event:ident = $name:literal $major:literal $minor:literal),*) => {$(
        #[derive(Serialize, Deserialize)]
        pub struct $event {
            pub id: u32,
        }

        impl Event for $event {
            const NAME: &str = $name;
            const VERSION: Version = Version::new($major, $minor);
        }
    )*};
}

events!(Created = "order.created" 1 2, Newer = "order.created" 1 9, Next = "order.created" 2 0, Wild = "order.#" 1 0);

pub async fn exchange(broker: &Broker) -> (Publisher, EventPublisher, String) {
    let (publisher, name) = (broker.publisher().await, broker.name("events"));
    publisher.declare_exchange(Exchange::topic(&name)).await.unwrap();
    (publisher.clone(), EventPublisher::new(publisher, &name, "shop"), name)
}

async fn an_event_is_plain_amqp(broker: Broker) {
    let ((publisher, events, name), queue) =
        (exchange(&broker).await, broker.queue("q", &[]).await);
    publisher.bind_queue(&queue, &name, "order.created").await.unwrap();
    events.publish(&Created { id: 7 }).await.unwrap();
    let message = take(&publisher, &queue, 1).await.remove(0);
    let properties = message.properties();
    let texts = [properties.r#type, properties.app_id, properties.content_type]
        .map(|text| text.unwrap().to_string());
    assert_eq!(texts, ["order.created", "shop", "application/json"]);
    assert_eq!(
        (message.text().unwrap(), header(&message, "x-event-version").as_str()),
        (r#"{"id":7}"#, "1.2")
    );
    assert_eq!(properties.delivery_mode, Some(protocol::DeliveryMode::PERSISTENT));
    assert!(properties.message_id.unwrap().len() == 36 && properties.timestamp.is_some());
}

async fn versions_and_names_pick_the_handler(broker: Broker) {
    let ((publisher, events, name), (sender, mut seen)) =
        (exchange(&broker).await, unbounded_channel());
    let created = |request: Request<Created>, seen: Seen| async move {
        Ok(seen.send(format!("created {}", request.payload.id))?)
    };
    let other = |request: Request, seen: Seen| async move {
        Ok(seen.send(format!("version {}", Version::of(&request).unwrap()))?)
    };
    let wild = |request: Request<Wild>, seen: Seen| async move {
        Ok(seen.send(format!("wild {}", request.payload.id))?)
    };
    let [hooked, strict, literal] = ["hooked", "strict", "literal"].map(|queue| broker.name(queue));
    let ignore = |_: Request<Created>, ()| async { Ok(()) };
    let _workers = [
        start(
            &broker,
            Subscription::new(
                Queue::classic(&hooked),
                Router::new(sender.clone()).event(&name, created).other_version::<Created>(other),
            ),
        )
        .await,
        start(
            &broker,
            Subscription::new(Queue::classic(&strict), Router::new(()).event(&name, ignore))
                .retry_after([]),
        )
        .await,
        start(
            &broker,
            Subscription::new(Queue::classic(&literal), Router::new(sender).event(&name, wild)),
        )
        .await,
    ];
    events.publish(&Newer { id: 1 }).await.unwrap();
    events.publish(&Next { id: 2 }).await.unwrap();
    put(
        &publisher,
        &name,
        "order.created",
        Message::new("{\"id\":3}").message_type("order.created"),
    )
    .await;
    put(&publisher, &name, "order.created", Message::new("{").message_type("order.created")).await;
    for expected in ["created 1", "version 2.0", "created 3"] {
        assert_eq!(seen.recv().await.unwrap(), expected);
    }
    let reasons = take(&publisher, &parked(&strict), 2)
        .await
        .iter()
        .map(|m| header(m, "x-worker-reason"))
        .collect::<Vec<_>>();
    assert_eq!(reasons, ["unsupported-version", "undecodable"]);
    events.publish(&Wild { id: 4 }).await.unwrap();
    assert_eq!(seen.recv().await.unwrap(), "wild 4");
    assert!(drain(&publisher, &parked(&literal)).await.is_empty());
}

async fn the_correlation_id_is_carried_on(broker: Broker) {
    let ((publisher, events, name), out, input) =
        (exchange(&broker).await, broker.queue("out", &[]).await, broker.name("in"));
    publisher.bind_queue(&out, &name, "#").await.unwrap();
    let handler = |request: Request, (events, out): (EventPublisher, String)| async move {
        request.publish("", &out, "").await?;
        Ok(events.publish(&Created { id: 1 }).await?)
    };
    let _worker = start(
        &broker,
        Subscription::new(
            Queue::classic(&input),
            Router::new((events, out.clone())).fallback(handler),
        ),
    )
    .await;
    for (message, id) in [
        (Message::new("").correlation_id("c").message_id("m"), "c"),
        (Message::new("").message_id("m"), "m"),
    ] {
        put(&publisher, "", &input, message).await;
        assert!(
            take(&publisher, &out, 2)
                .await
                .iter()
                .all(|m| m.properties().correlation_id.unwrap() == id)
        );
    }
}

async fn a_route_takes_or_skips_an_applications_events(broker: Broker) {
    let ((publisher, _, name), (sender, mut seen)) = (exchange(&broker).await, unbounded_channel());
    let route = |label: &'static str| {
        move |event: Request<Created>, seen: Seen| async move {
            Ok(seen.send(format!("{label} {}", event.payload.id))?)
        }
    };
    let router = Router::new(sender)
        .event(&name, route("shop's"))
        .only_from("shop")
        .event(&name, route("others'"))
        .except_from("me")
        .except_from("old me")
        .fallback(note);
    let worker = start(&broker, Subscription::new(Queue::classic(&broker.name("q")), router)).await;
    for (id, app) in (0..).zip(["me", "old me", "shop", "bank"]) {
        let events = EventPublisher::new(publisher.clone(), &name, app);
        if app == "me" {
            events.publish(&Next { id }).await.unwrap();
        }
        events.publish(&Created { id }).await.unwrap();
    }
    assert_eq!([next_of(&mut seen).await, next_of(&mut seen).await], ["shop's 2", "others' 3"]);
    assert_eq!(status_when(&worker, |it| it.handled == 5).await.failed, 0);
}

async fn a_hook_hears_of_a_newer_minor_version(broker: Broker) {
    let ((_, events, name), (sender, mut seen)) = (exchange(&broker).await, unbounded_channel());
    let handle =
        async |event: Request<Created>, seen: Seen| Ok(seen.send(event.payload.id.to_string())?);
    let router = Router::new(sender.clone()).event(&name, handle);
    let worker = Worker::new(&broker.connect().await).on_newer_version(move |event, known| {
        sender.send(format!("{} is above {known}", Version::of(event).unwrap())).unwrap();
        panic!("this harms no event");
    });
    let subscription = Subscription::new(Queue::classic(&broker.name("q")), router);
    let _worker = worker.subscribe(subscription).start().await.unwrap();
    events.publish(&Created { id: 1 }).await.unwrap();
    events.publish(&Newer { id: 2 }).await.unwrap();
    for expected in ["1", "1.9 is above 1.2", "2"] {
        assert_eq!(next_of(&mut seen).await, expected);
    }
}

struct Reversed;

impl Codec for Reversed {
    fn content_type(&self) -> &str {
        "application/x-nosj"
    }

    fn encode(&self, value: &serde_json::Value) -> Result<Vec<u8>, BoxError> {
        Ok(value.to_string().bytes().rev().collect())
    }

    fn decode(&self, body: &[u8]) -> Result<serde_json::Value, BoxError> {
        Ok(serde_json::from_slice(&body.iter().rev().copied().collect::<Vec<_>>())?)
    }
}

#[test]
fn bodies_are_read_by_content_type_as_people_write_it() {
    let codecs = Codecs::new().with(Reversed).writing("application/x-nosj");
    let own = codecs.encode(&[1, 2]).unwrap();
    assert_eq!(own.body(), "]2,1[");
    let json = |content_type| {
        Message::new("\u{feff}[1,2]\r\n").content_type(content_type).content_encoding("UTF-8")
    };
    for message in [
        own.clone(),
        json(""),
        json(" Application/JSON; charset=utf-8"),
        json("application/vnd.shop+json"),
    ] {
        assert_eq!(codecs.decode::<[u8; 2]>(&message).unwrap(), [1, 2]);
    }
    for (message, cause) in [
        (own, "no codec"),
        (json("").content_encoding("GZIP"), "compressed"),
        (Message::new(b"[\0]\0"), "UTF-16"),
    ] {
        says(&Codecs::new().decode::<[u8; 2]>(&message).unwrap_err(), cause);
    }
}

#[tokio::test(start_paused = true)]
async fn only_from_drops_nothing_that_another_route_waits_for() {
    let ((broker, _kit), (sender, mut seen)) = (kit(), unbounded_channel());
    let (publisher, events, name) = exchange(&broker).await;
    let (old, new) = (async |_: Request<Created>, _| Ok(()), async |_: Request<Next>, _| Ok(()));
    let router = Router::new(sender.clone())
        .event(&name, old)
        .only_from("shop")
        .event(&name, new)
        .only_from("bank");
    let _worker =
        start(&broker, Subscription::new(Queue::classic("q"), router.topic(&name, "#", note)))
            .await;
    events.publish(&Next { id: 1 }).await.unwrap();
    assert_eq!(
        header(&take(&publisher, "q.parked", 1).await[0], "x-worker-reason"),
        "unsupported-version"
    );
    EventPublisher::new(publisher, &name, "other").publish(&Next { id: 2 }).await.unwrap();
    assert_eq!(next_of(&mut seen).await, r#"{"id":2}"#);

    let twice = Router::new(sender).event(&name, old).only_from("shop").only_from("bank");
    let worker = Worker::new(&broker.connect().await)
        .subscribe(Subscription::new(Queue::classic("q"), twice));
    says(&worker.start().await.unwrap_err(), "`only_from` twice");
}
