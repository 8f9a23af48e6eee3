//! The code of `docs/other-stacks.md`, on messages as those stacks send them.

use amqp_client::json::{Codecs, Event, Version};
use amqp_client::rpc::StatusCode;
use amqp_client::worker::{Failure, Handler, Request, Response, Router, Subscription, Worker};
use amqp_client::{BoxError, Message, Queue};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::{Value, json};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

use crate::support::broker::{Broker, put, take};

#[derive(Deserialize)]
struct OrderPlaced {
    id: u64,
}

impl Event for OrderPlaced {
    const NAME: &str = "com.shop.OrderPlaced";
    const VERSION: Version = Version::new(1, 0);
}

fn spring(placed: impl Handler<OrderPlaced, ()>) -> Router {
    Router::new(())
        .name_by(|message| message.headers().get_str("__TypeId__").map(Into::into))
        .event("", placed)
}

#[derive(Deserialize)]
struct OrderShipped {
    message: Value,
}

impl Event for OrderShipped {
    const NAME: &str = "urn:message:Shop:OrderShipped";
    const VERSION: Version = Version::new(1, 0);
}

fn mass_transit(shipped: impl Handler<OrderShipped, ()>) -> Router {
    Router::new(())
        .name_by(|message| {
            let envelope: Value = Codecs::new().decode(message).ok()?;
            envelope["messageType"][0].as_str().map(Into::into)
        })
        .event("", shipped)
}

/// Its arguments, its keyword arguments, and what Celery is to run next.
#[derive(Deserialize)]
struct Add((i64, i64), IgnoredAny, IgnoredAny);

impl Event for Add {
    const NAME: &str = "tasks.add";
    const VERSION: Version = Version::new(1, 0);
}

fn celery(add: impl Handler<Add, ()>) -> Router {
    Router::new(())
        .name_by(|message| message.headers().get_str("task").map(Into::into))
        .event("", add)
}

#[derive(Deserialize)]
struct Sum {
    data: Vec<i64>,
}

async fn sum(call: Request<Sum>, (): ()) -> Result<Response, BoxError> {
    let total = call.payload.data.iter().copied().reduce(i64::saturating_add);
    let total = total.ok_or(Failure::status(StatusCode::BAD_REQUEST, "no numbers"))?;
    call.reply(&json!({"response": total, "isDisposed": true}))
}

async fn unknown(_: Request, (): ()) -> Result<(), BoxError> {
    Err(Failure::status(StatusCode::NOT_FOUND, "no such pattern").into())
}

fn nest_js(queue: Queue) -> Worker {
    let router = Router::new(())
        .name_by(|message| {
            let packet: Value = Codecs::new().decode(message).ok()?;
            packet["pattern"].as_str().map(Into::into)
        })
        .call("sum", sum)
        .plain_call(unknown);
    Worker::unconnected().subscribe(Subscription::new(queue, router)).error_reply(|_, _, text| {
        Message::new(json!({"err": {"message": text}, "isDisposed": true}).to_string())
    })
}

/// In the structured mode the body is the whole event, and in the binary mode it is the data.
#[derive(Deserialize)]
#[serde(untagged)]
enum OrderCreated {
    Structured { data: Value },
    Binary(Value),
}

impl Event for OrderCreated {
    const NAME: &str = "com.shop.order.created";
    const VERSION: Version = Version::new(1, 0);
}

fn cloud_events(created: impl Handler<OrderCreated, ()>) -> Router {
    Router::new(())
        .name_by(|message| {
            let headers = message.headers();
            let names = ["ce-type", "cloudEvents:type", "cloudEvents_type"];
            names.iter().find_map(|name| headers.get_str(name)).map(Into::into)
        })
        .name_by(|message| {
            let event: Value = Codecs::new().decode(message).ok()?;
            event.get("specversion").and(event["type"].as_str().map(Into::into))
        })
        .event("", created)
}

#[test]
fn the_manual_shows_this_very_code() {
    let page = include_str!("../../../docs/other-stacks.md");
    let blocks: Vec<_> =
        page.split("```rust\n").skip(1).filter_map(|it| it.split("```").next()).collect();
    assert_eq!(blocks.len(), 6);
    for block in blocks {
        assert!(include_str!("stacks.rs").contains(block), "{block}");
    }
}

/// A handler that sends on what `read` makes of its payload.
fn telling<T: amqp_client::worker::Payload>(
    seen: &UnboundedSender<Value>,
    read: fn(T) -> Value,
) -> impl Handler<T, ()> + use<T> {
    let seen = seen.clone();
    move |request: Request<T>, ()| {
        std::future::ready(seen.send(read(request.payload)).map_err(Into::into))
    }
}

fn all_events(seen: &UnboundedSender<Value>) -> Router {
    spring(telling(seen, |it: OrderPlaced| json!({"id": it.id})))
        .merge(mass_transit(telling(seen, |it: OrderShipped| it.message)))
        .merge(celery(telling(seen, |Add((a, b), ..)| json!({"id": a + b}))))
        .merge(cloud_events(telling(seen, |it| match it {
            OrderCreated::Structured { data } | OrderCreated::Binary(data) => data,
        })))
}

#[tokio::test(start_paused = true)]
async fn each_stacks_event_reaches_its_handler() {
    let (broker, (sender, mut seen)) = (Broker::kit(), unbounded_channel());
    let subscription = Subscription::new(Queue::classic("q"), all_events(&sender));
    let _worker = crate::worker::start(&broker, subscription.bind("amq.fanout", "")).await;
    let json = |body: &str| Message::new(body).content_type("application/json");
    let task = json(
        r#"[[2, 5], {}, {"callbacks": null, "errbacks": null, "chain": null, "chord": null}]"#,
    );
    let envelope = r#"{"messageId": "1", "messageType": ["urn:message:Shop:OrderShipped"], "message": {"id": 7}}"#;
    let structured = r#"{"type": "com.shop.order.created", "source": "/shop", "id": "1", "specversion": "1.0", "data": {"id": 7}}"#;
    for message in [
        json(r#"{"id":7}"#).content_encoding("UTF-8").header("__TypeId__", "com.shop.OrderPlaced"),
        json(envelope).content_type("application/vnd.masstransit+json"),
        task.content_encoding("utf-8").reply_to("4f244386").header("task", "tasks.add"),
        json(r#"{"id": 7}"#).header("ce-type", "com.shop.order.created"),
        json(r#"{"id": 7}"#).header("cloudEvents:type", "com.shop.order.created"),
        json(structured).content_type("application/cloudevents+json"),
    ] {
        for (exchange, key) in [("", "q"), ("amq.fanout", "")] {
            put(&broker.publisher().await, exchange, key, message.clone()).await;
            let handled = tokio::time::timeout(crate::worker::MOMENT, seen.recv()).await;
            assert_eq!(handled, Ok(Some(json!({"id": 7}))), "{message:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn nest_js_gets_its_own_form_of_reply_and_of_error() {
    let broker = Broker::kit();
    let _worker =
        nest_js(Queue::classic("math")).connection(&broker.connect().await).start().await.unwrap();
    let (publisher, replies) = (broker.publisher().await, broker.queue("replies", &[]).await);
    for (packet, field, expected) in [
        (r#"{"pattern":"sum","data":[1,2],"id":"5e"}"#, "response", json!(3)),
        (r#"{"pattern":"sum","data":[],"id":"5e"}"#, "err", json!({"message": "no numbers"})),
        (r#"{"pattern":"nope","data":1,"id":"5e"}"#, "err", json!({"message": "no such pattern"})),
    ] {
        put(&publisher, "", "math", Message::new(packet).reply_to(&*replies).correlation_id("5e"))
            .await;
        let reply = take(&publisher, &replies, 1).await.remove(0);
        assert_eq!(reply.properties().correlation_id.unwrap(), "5e");
        let body: Value = serde_json::from_slice(reply.body()).unwrap();
        assert_eq!(body, json!({field: expected, "isDisposed": true}));
    }
}
