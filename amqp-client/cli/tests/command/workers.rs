//! `parked` and `call`, against a real worker.

use amqp_client::rpc::StatusCode;
use amqp_client::worker::{Failure, Request, Router, Subscription, Worker};
use amqp_client::{Message, Queue};
use serde_json::{Value, json};

use crate::support::*;

/// Parks five messages: three as exhausted, and two as rejected.
async fn park(broker: &Broker) {
    let router = Router::new(()).fallback(async |request: Request, ()| match request.text()? {
        "0" | "1" => Err::<(), _>(Failure::reject("bad \u{1b}[31m order").into()),
        _ => Err("the database is down".into()),
    });
    broker.queue("work", Queue::classic, 5).await;
    let work = Subscription::new(Queue::classic(&broker.name("work")), router).retry_after([]);
    let worker = Worker::new(&broker.connection).subscribe(work).start().await.unwrap();
    eventually(async || broker.count("work.parked").await == 5).await;
    worker.shutdown(std::time::Duration::from_secs(30)).await.unwrap();
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn parked_messages_are_grouped_and_replayed_by_filter() {
    let broker = Broker::shared().await;
    park(&broker).await;
    let groups = broker.run("parked list @work --json").await.ok().json();
    assert_eq!(
        groups[0],
        json!({"reason": "exhausted", "error": "the database is down", "messages": 3})
    );
    assert_eq!((groups.len(), &groups[1]["reason"]), (2, &json!("rejected")));
    let table = broker.run("parked list @work").await.ok();
    assert!(table.text().contains("2  rejected") && !table.text().contains('\u{1b}'));

    let replayed = broker.run("parked replay @work --error database -n 2 --json").await.ok();
    assert_eq!(replayed.json(), [json!({"replayed": 2})]);
    assert_eq!(broker.take_bodies("work", 2).await, ["2", "3"]);
    assert_eq!(
        broker.run("parked replay @work --key other.# --json").await.ok().json(),
        [json!({"replayed": 0})]
    );
    assert_eq!(broker.count("work.parked").await, 3);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn discarding_needs_a_yes() {
    let broker = Broker::shared().await;
    park(&broker).await;
    let words = "parked discard @work --reason REJECTED";
    run_with_input(&mut broker.amqp(words), "y\n").await.fails(2, "--yes");
    let (code, screen) = on_terminal(broker.amqp(words), "\n").await;
    assert!(code == 3 && screen.contains("Discard 2 messages"), "{screen}");
    broker.run("parked discard @work --yes --error=").await.fails(2, "--error");
    assert_eq!(broker.count("work.parked").await, 5);
    assert_eq!(on_terminal(broker.amqp(words), "y\n").await.0, 0);
    broker.run("parked discard @work -n 1 --yes").await.ok();
    assert_eq!(broker.take_bodies("work.parked", 2).await, ["3", "4"]);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_call_shows_its_status_and_reply() {
    let broker = Broker::shared().await;
    let router = Router::new(())
        .call("POST users/{id}", async |request: Request<Value>, ()| {
            match request.param::<u32>("id")? {
                7 => request.reply(&json!([request.payload, request.query::<u32>("limit")?])),
                _ => Err(Failure::status(StatusCode::NOT_FOUND, "no such user").into()),
            }
        })
        .plain_call(async |request: Request, ()| Ok(Message::new(request.text()?.to_uppercase())));
    let users = Subscription::new(Queue::classic(&broker.name("users")), router);
    let _worker = Worker::new(&broker.connection).subscribe(users).start().await.unwrap();
    let call = |route: &str| {
        let mut call = broker.amqp("call @users");
        call.args([route, "--query", "limit=2", "--file", "-"]);
        call
    };

    let found = run_with_input(&mut call("POST users/7"), "\u{feff}{\"a\": 1}\r\n").await.ok();
    assert_eq!((found.text(), found.err.trim()), ("[{\"a\":1},2]\n", "status 200"));
    let missing = run_with_input(call("POST users/8").arg("--json"), "1").await.fails(1, "404");
    assert_eq!(
        (&missing.json()[0]["status"], missing.field("body")),
        (&json!(404), vec!["no such user".into()])
    );
    run_with_input(&mut call("POST users/7"), "{").await.fails(2, "JSON");
    assert_eq!(broker.run("call @users --body abc").await.ok().text(), "ABC\n");
    broker.run("call @nobody").await.fails(4, "nothing serves");
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn listing_does_not_use_up_a_low_delivery_limit() {
    let broker = Broker::shared().await;
    broker.queue("work.parked", |name| Queue::quorum(name).delivery_limit(1), 3).await;
    for _ in 0..3 {
        let code = if broker.is_at_least_4_3() { 0 } else { 3 };
        assert_eq!(broker.run("parked list @work").await.code, code);
    }
    assert_eq!(broker.take_bodies("work.parked", 3).await, numbers(3));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_replay_into_a_queue_that_would_drop_messages_needs_force() {
    let broker = Broker::shared().await;
    broker.queue("work", |name| Queue::classic(name).max_length(3), 0).await;
    broker.queue("work.parked", Queue::classic, 12).await;
    broker.run("parked replay @work").await.fails(3, "x-max-length");
    broker.run("parked replay @work -n 3").await.ok();
    assert_eq!((broker.count("work").await, broker.count("work.parked").await), (3, 9));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_replay_that_fails_says_how_far_it_got() {
    let broker = Broker::shared().await;
    broker.queue("work.parked", Queue::classic, 12).await;
    broker.run("parked replay @work -n 1 --force").await.fails(3, "up to 1 message");
    assert_eq!(broker.count("work.parked").await, 12);

    let small = |name: &str| {
        truly_classic(name).max_length(4).overflow(amqp_client::Overflow::RejectPublish)
    };
    broker.queue("work", small, 0).await;
    broker.run("parked replay @work -n 5").await.fails(3, "up to 5 messages");
    assert_eq!(broker.count("work.parked").await, 8);

    broker.queue("brief.parked", Queue::classic, 3).await;
    broker
        .queue("brief", |name| Queue::classic(name).message_ttl(std::time::Duration::ZERO), 0)
        .await;
    broker.run("parked replay @brief").await.fails(3, "It had replayed 3 messages");
}
