use std::sync::Arc;
use std::time::Duration;

use amqp_client::rpc::*;
use amqp_client::worker::*;
use amqp_client::*;
use tokio::sync::{Notify, Semaphore};
use tower::ServiceExt;

use crate::pika::pika;
use crate::recovery::Link;
use crate::support::broker::{Broker, in_time};
use crate::support::proxy::Fault;
use crate::worker::{MINUTE, start};

crate::on_both_brokers!(
    many_calls_share_a_client,
    failures_are_answered_without_internals,
    no_responder_and_timeout_differ_and_a_late_reply_is_dropped,
    a_lost_connection_fails_the_call_and_the_next_works,
);

#[derive(Clone)]
struct Gate(Arc<Notify>, Arc<Semaphore>);

async fn serve(broker: &Broker) -> (RunningWorker, String, Gate) {
    let (name, gate) = (broker.name("rpc"), Gate(Arc::default(), Arc::new(Semaphore::new(0))));
    let router = Router::new(gate.clone())
        .call("GET echo/{text}", |request: Request, _| async move {
            request.reply(&request.param::<String>("text")?)
        })
        .call("POST sums/{start}", |request: Request<Vec<u32>>, _| async move {
            let sum = request.param::<u32>("start")? + request.payload.iter().sum::<u32>();
            Ok(request.reply(&sum)?.status(StatusCode::CREATED))
        })
        .call("GET broken", |_: Request, _| async {
            Err::<(), _>("the password is hunter2".into())
        })
        .call("GET taken", |_: Request, _| async {
            Err::<(), _>(Failure::status(StatusCode::CONFLICT, "taken").into())
        })
        .call("GET chain", |request: Request, _| async move {
            request.reply(context::correlation_id().unwrap().to_str()?)
        })
        .call("GET slow", |_: Request, gate: Gate| async move {
            gate.0.notify_one();
            Ok(gate.1.acquire().await.map(|permit| permit.forget())?)
        })
        .plain_call(|request: Request, _| async move {
            Ok(Message::new(request.body().to_ascii_uppercase()))
        });
    (
        start(broker, Subscription::new(Queue::classic(&name), router).concurrency(8)).await,
        name,
        gate,
    )
}

async fn echo(client: &RpcClient, text: &str) {
    assert_eq!(
        client
            .call(Call::new("get /echo/{text}").param("text", text))
            .await
            .unwrap()
            .decode::<String>()
            .unwrap(),
        text
    );
}

async fn many_calls_share_a_client(broker: Broker) {
    let (_worker, name, _) = serve(&broker).await;
    let client = RpcClient::new(&broker.connect().await, &name).await.unwrap();
    let calls = (0..200).map(|number| {
        let client = client.clone();
        async move { echo(&client, &format!("{number}/%2F{{text}} é")).await }
    });
    calls.collect::<tokio::task::JoinSet<_>>().join_all().await;

    let layered =
        tower::ServiceBuilder::new().timeout(MINUTE).concurrency_limit(1).service(client.clone());
    let sum = layered.oneshot(Call::new("POST sums/1").body(&[2, 3])).await.unwrap();
    assert_eq!((sum.status(), sum.decode::<u32>().unwrap()), (StatusCode::CREATED, 6));
    assert_eq!(
        context::scope("c", client.call(Call::new("GET chain"))).await.unwrap().body(),
        "\"c\""
    );
    assert_eq!(client.call(Call::plain("a")).await.unwrap().body(), "A");
}

async fn failures_are_answered_without_internals(broker: Broker) {
    let (_worker, name, _) = serve(&broker).await;
    let client = RpcClient::new(&broker.connect().await, &name).await.unwrap();
    for (call, expected) in [
        (Call::new("GET nowhere"), "the server answered 404: no such route"),
        (Call::new("PUT broken"), "the server answered 404: no such route"),
        (Call::new("GET broken"), "the server answered 500: internal error"),
        (Call::new("GET taken"), "the server answered 409: taken"),
        (Call::new("POST sums/x").body(&[1]), "the server answered 400: invalid start"),
        (
            Call::new("POST sums/1").body("text"),
            "the server answered 400: the body cannot be decoded",
        ),
        (
            Call::new("GET echo/{text}").param("text", ""),
            "invalid call: the path \"echo/{text}\" has a parameter with no value",
        ),
    ] {
        assert_eq!(client.call(call).await.unwrap_err().to_string(), expected);
    }
}

async fn no_responder_and_timeout_differ_and_a_late_reply_is_dropped(broker: Broker) {
    let (connection, limit) = (broker.connect().await, Duration::from_secs(2));
    let (_worker, name, gate) = serve(&broker).await;
    let call = async |queue: String| {
        let client = RpcClient::new(&connection, &queue).await.unwrap();
        (client.call(Call::new("GET slow").timeout(limit)).await, client)
    };
    let (missing, deserted, (slow, client)) = tokio::join!(
        call(broker.name("missing")),
        call(broker.queue("deserted", &[]).await),
        call(name)
    );
    assert!(matches!(
        (missing.0, deserted.0, slow),
        (Err(RpcError::NoResponder), Err(RpcError::NoResponder), Err(RpcError::Timeout))
    ));
    gate.1.add_permits(1);
    echo(&client, "mine").await;
}

async fn a_lost_connection_fails_the_call_and_the_next_works(broker: Broker) {
    let ((_worker, name, gate), link) = (serve(&broker).await, Link::to(&broker).await);
    let client = RpcClient::new(&link.connection, &name).await.unwrap();
    let cut = async {
        gate.0.notified().await;
        link.proxy.inject(Fault::Cut);
    };
    assert!(matches!(
        tokio::join!(client.call(Call::new("GET slow")), cut).0,
        Err(RpcError::ConnectionLost(_))
    ));
    echo(&client, "again").await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ and pika: run `cargo xtask test`"]
async fn pika_can_be_the_client_or_the_server() {
    in_time(async {
        let broker = Broker::rabbitmq();
        let ((_worker, ours, _), theirs) = (serve(&broker).await, broker.queue("pika", &[]).await);
        assert!(pika("call-once", &ours).wait().await.unwrap().success());
        let _server = pika("answer-once", &theirs);
        let client = RpcClient::new(&broker.connect().await, &theirs).await.unwrap();
        assert_eq!(client.call(Call::plain("hello")).await.unwrap().body(), "HELLO");
    })
    .await;
}

#[tokio::test]
async fn a_status_of_text_counts_and_one_that_cannot_be_read_is_no_success() {
    let broker = Broker::kit();
    let router = Router::new(()).plain_call(|request: Request, ()| async move {
        Ok(Message::new("").header("x-rpc-status", request.text()?))
    });
    let _server = start(&broker, Subscription::new(Queue::classic("q"), router)).await;
    let client = RpcClient::new(&broker.connect().await, "q").await.unwrap();
    assert_eq!(client.call(Call::plain("201")).await.unwrap().status(), StatusCode::CREATED);
    for (stated, expected) in [("404", 404), ("failed", 500), ("-1", 500)] {
        let outcome = client.call(Call::plain(stated)).await;
        assert!(matches!(outcome, Err(RpcError::Remote { status, .. }) if status.0 == expected));
    }
}
