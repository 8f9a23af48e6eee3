//! Calls through an exchange, with queries, with typed errors, and with no reply.

use std::time::Duration;

use amqp_client::rpc::*;
use amqp_client::worker::*;
use amqp_client::*;
use tokio::sync::mpsc::unbounded_channel;

use crate::support::broker::{Broker, take};
use crate::support::says;
use crate::worker::{MINUTE, MOMENT, Seen, header, next_of, parked, start};

crate::on_both_brokers!(
    each_call_goes_where_its_key_leads,
    a_query_stays_text_and_an_error_keeps_its_body,
    a_send_waits_for_a_server_and_is_retried,
    a_send_that_is_answered_with_an_error_is_parked,
    a_send_that_may_have_arrived_is_not_called_refused
);

async fn each_call_goes_where_its_key_leads(broker: Broker) {
    let (connection, exchange, mut workers) =
        (broker.connect().await, broker.name("x"), Vec::new());
    connection
        .channel()
        .await
        .unwrap()
        .declare_exchange(Exchange::direct(&exchange))
        .await
        .unwrap();
    for region in ["eu", "us"] {
        let router =
            Router::new(region).call("GET region", async |call: Request, own| call.reply(own));
        let subscription = Subscription::new(Queue::classic(&broker.name(region)), router);
        workers.push(start(&broker, subscription.bind(&exchange, region)).await);
    }
    let client = RpcClient::via_exchange(&connection, &exchange).await.unwrap();
    let to = |key| Call::new("GET region").routing_key(key);
    for region in ["us", "eu"] {
        assert_eq!(client.call(to(region)).await.unwrap().decode::<String>().unwrap(), region);
    }
    assert!(matches!(client.call(to("moon")).await, Err(RpcError::NoResponder)));
    assert!(matches!(client.send(to("moon")).await, Err(RpcError::NoResponder)));
    workers[0].shutdown(MINUTE).await.unwrap();
    assert!(matches!(client.call(to("eu").timeout(10 * MOMENT)).await, Err(RpcError::Timeout)));

    let astray = RpcClient::via_exchange(&connection, &broker.name("missing")).await.unwrap();
    says(&astray.call(to("eu")).await.unwrap_err(), "no exchange");
}

async fn a_query_stays_text_and_an_error_keeps_its_body(broker: Broker) {
    let search = async |call: Request, ()| {
        let found =
            (call.query::<String>("a=b")?, call.query::<u8>("limit")?, call.query::<u8>("none")?);
        Ok(call.reply(&found)?.status(StatusCode::CONFLICT).header("retry-after", 5))
    };
    let name = broker.name("q");
    let router = Router::new(()).call("GET search", search);
    let _worker = start(&broker, Subscription::new(Queue::classic(&name), router)).await;
    let client = RpcClient::new(&broker.connect().await, &name).await.unwrap();

    let odd = "é &limit=9+%41#";
    let call = Call::new("GET search").query("limit", 1).query("limit", 2).query("a=b", odd);
    let Err(RpcError::Remote { status, reply, .. }) = client.call(call.clone()).await else {
        panic!()
    };
    assert_eq!((status, reply.headers().get_i64("retry-after")), (StatusCode::CONFLICT, Some(5)));
    assert_eq!(reply.decode::<(String, u8, Option<u8>)>().unwrap(), (odd.into(), 2, None));
    let refused = client.call(call.query("limit", -1)).await.unwrap_err();
    assert_eq!(refused.to_string(), "the server answered 400: invalid limit");
}

async fn a_send_waits_for_a_server_and_is_retried(broker: Broker) {
    let (name, (sender, mut seen)) = (broker.queue("q", &[]).await, unbounded_channel());
    let client = RpcClient::new(&broker.connect().await, &name).await.unwrap();
    client.send(Call::new("PUT users/{id}").param("id", 7).body("name")).await.unwrap();
    client.send(Call::new("PUT unknown")).await.unwrap();

    let put = async |call: Request<String>, seen: Seen| match call.attempt() {
        1 => Err("not yet".into()),
        _ => Ok(seen.send(format!("{} {}", call.param::<u8>("id")?, call.payload))?),
    };
    let subscription =
        Subscription::new(Queue::classic(&name), Router::new(sender).call("PUT users/{id}", put));
    let _worker = start(&broker, subscription.retry_after([MOMENT])).await;
    assert_eq!(next_of(&mut seen).await, "7 name");
    let unknown = take(&broker.publisher().await, &parked(&name), 1).await.remove(0);
    assert_eq!(header(&unknown, "x-worker-reason"), "unrouted");
    assert_eq!(unknown.headers().get_i64("x-worker-attempts"), Some(2));
}

async fn a_send_that_is_answered_with_an_error_is_parked(broker: Broker) {
    let taken = async |call: Request, ()| Ok(call.reply("taken")?.status(StatusCode::CONFLICT));
    let (name, connection) = (broker.name("q"), broker.connect().await);
    let subscription =
        Subscription::new(Queue::classic(&name), Router::new(()).call("PUT it", taken));
    let codecs = json::Codecs::new().compressing(compression::Compression::Gzip);
    let _worker =
        Worker::new(&connection).codecs(codecs).subscribe(subscription).start().await.unwrap();
    RpcClient::new(&connection, &name).await.unwrap().send(Call::new("PUT it")).await.unwrap();
    let found = take(&broker.publisher().await, &parked(&name), 1).await.remove(0);
    assert_eq!(header(&found, "x-worker-error"), r#"409: "taken""#);
}

async fn a_send_that_may_have_arrived_is_not_called_refused(broker: Broker) {
    let client =
        RpcClient::new(&broker.connect().await, &broker.queue("q", &[]).await).await.unwrap();
    let closing = Call::plain(Message::new("").user_id("somebody else"));
    let (good, bad) = tokio::join!(client.send(Call::new("PUT it")), client.send(closing));
    assert!(matches!(good, Ok(()) | Err(RpcError::ConnectionLost(_))), "{good:?}");
    assert!(matches!(bad, Err(RpcError::ConnectionLost(_))), "{bad:?}");
}

#[test]
fn a_layer_can_read_a_call() {
    let call =
        Call::new("get users/{id}").param("id", 7).query("q", 1).routing_key("eu").body(&[1]);
    assert_eq!((call.verb(), call.path(), call.key()), (Some("GET"), Some("users/7"), Some("eu")));
    assert_eq!(
        (call.message().text().unwrap(), &*header(call.message(), "x-rpc-query")),
        ("[1]", "q=1")
    );
    assert_eq!(call.timeout(Duration::ZERO).time_limit(), Some(Duration::ZERO));
}
