//! The server's side of calls, in trouble.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use tokio::sync::mpsc::unbounded_channel;

use super::*;
use crate::recovery::Link;
use crate::support::proxy::Fault;
use crate::support::says;
use amqp_client::rpc::{Call, RpcClient};

crate::on_both_brokers!(
    a_bad_reply_address_costs_few_links_and_no_other_call,
    an_overloaded_server_skips_the_calls_that_are_too_late,
    a_value_never_picks_a_route,
    a_call_that_runs_twice_can_tell,
);

async fn serve<S>(broker: &Broker, router: Router<S>) -> (RunningWorker, RpcClient) {
    let worker = start(broker, Subscription::new(Queue::classic(&broker.name("q")), router)).await;
    (worker, RpcClient::new(&broker.connect().await, &broker.name("q")).await.unwrap())
}

async fn echo(request: Request, (): ()) -> Result<Message, BoxError> {
    Ok(Message::new(request.body().clone()))
}

async fn a_bad_reply_address_costs_few_links_and_no_other_call(broker: Broker) {
    let (name, dials, own) = (broker.name("q"), Arc::new(AtomicU32::new(0)), broker.clone());
    let counter = dials.clone();
    let config = broker.config().connector(move |_| {
        let (_, broker) = (counter.fetch_add(1, SeqCst), own.clone());
        async move { broker.open_stream().await }
    });
    let subscription = Subscription::new(Queue::classic(&name), Router::new(()).plain_call(echo));
    let worker = Worker::new(&Connection::connect(config).await.unwrap())
        .subscribe(subscription)
        .start()
        .await
        .unwrap();
    let client = RpcClient::new(&broker.connect().await, &name).await.unwrap();
    put(
        &broker.publisher().await,
        "",
        &name,
        Message::new("").reply_to("amq.rabbitmq.reply-to.a.b"),
    )
    .await;
    let calls = (0..20).map(|_| {
        let client = client.clone();
        async move { client.call(Call::plain("m")).await.unwrap() }
    });
    calls.collect::<tokio::task::JoinSet<_>>().join_all().await;
    status_when(&worker, |it| it.handled == 21 && it.in_flight == 0).await;
    assert!(dials.load(SeqCst) <= 4, "{dials:?}");
}

async fn an_overloaded_server_skips_the_calls_that_are_too_late(broker: Broker) {
    let slow = async |_: Request, ()| {
        tokio::time::sleep(4 * MOMENT).await;
        Ok(())
    };
    let (_worker, client) = serve(&broker, Router::new(()).call("GET slow", slow)).await;
    let (mut pace, mut calls) = (tokio::time::interval(2 * MOMENT), Vec::new());
    for _ in 0..200 {
        let client = client.clone();
        calls.push(tokio::spawn(async move {
            client.call(Call::new("GET slow").timeout(50 * MOMENT)).await.is_ok()
        }));
        pace.tick().await;
    }
    let mut answered = 0;
    for call in calls.drain(100..) {
        answered += u32::from(call.await.unwrap());
    }
    // It has the capacity for 50 of these, and answers none if it runs them all.
    assert!(answered >= 10, "{answered}");
}

async fn a_value_never_picks_a_route(broker: Broker) {
    let named =
        |name: &'static str| move |_: Request, ()| std::future::ready(Ok(Message::new(name)));
    let router = Router::new(())
        .call("DELETE orders/all", named("all"))
        .call("DELETE orders/{id}", named("one"))
        .call("GET orders/{id}", named("one"))
        .call("GET orders/all", named("all"))
        .call("POST echo", echo);
    let (_worker, client) = serve(&broker, router).await;
    for verb in ["DELETE", "GET"] {
        let by_value = Call::new(&format!("{verb} orders/{{id}}")).param("id", "all");
        assert_eq!(client.call(by_value).await.unwrap().body(), "one");
        assert_eq!(
            client.call(Call::new(&format!("{verb} orders/all"))).await.unwrap().body(),
            "all"
        );
    }
    let reply = client.call(Call::new("POST echo").body(&(0.1f32, u128::MAX))).await.unwrap();
    assert_eq!(reply.text().unwrap(), format!("[0.1,{}]", u128::MAX));
}

async fn a_call_that_runs_twice_can_tell(broker: Broker) {
    let (link, name, (sender, mut seen)) =
        (Link::to(&broker).await, broker.name("q"), unbounded_channel());
    let handler = |request: Request, seen: Seen| async move {
        if request.is_redelivered() { Ok(()) } else { note_and_hang(request, seen).await }
    };
    let subscription =
        Subscription::new(Queue::classic(&name), Router::new(sender).call("POST pay", handler));
    let _worker =
        Worker::new(&link.connection).subscribe(subscription.concurrency(2)).start().await.unwrap();
    let client = RpcClient::new(&broker.connect().await, &name).await.unwrap();
    let cut = async { (next_of(&mut seen).await, link.proxy.inject(Fault::Cut)) };
    tokio::join!(client.call(Call::new("POST pay")), cut).0.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_worker_that_serves_no_calls_says_so() {
    let (_worker, client) =
        serve(&Broker::kit(), Router::new(()).topic("amq.topic", "k", reject)).await;
    says(&client.call(Call::new("GET anything")).await.unwrap_err(), "404");
}
