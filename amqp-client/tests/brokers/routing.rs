use amqp_client::protocol::{exchange, queue};
use amqp_client::*;

use crate::support::broker::{Broker, drain, put};
use crate::support::code;

crate::on_both_brokers!(
    each_exchange_type_routes,
    headers_match_all_or_any,
    headers_that_start_with_x_match_only_if_asked,
    exchanges_chain_and_fall_back,
    cc_and_bcc_add_keys,
    exchanges_are_checked_and_deleted,
    the_generic_call_and_no_wait_forms_work,
);

async fn each_exchange_type_routes(broker: Broker) {
    let channel = broker.publisher().await;
    let keys = ["a", "a.b", "a.b.c", "x.b", ""];
    type Kind = fn(&str) -> Exchange;
    let cases: [(Kind, _, &[&str]); 7] = [
        (Exchange::direct, "a.b", &["a.b"]),
        (Exchange::fanout, "ignored", &keys),
        (Exchange::topic, "*.b", &["a.b", "x.b"]),
        (Exchange::topic, "a.#", &["a", "a.b", "a.b.c"]),
        (Exchange::topic, "#.b.#", &["a.b", "a.b.c", "x.b"]),
        (Exchange::topic, "*", &["a"]),
        (|name| Exchange::custom(name, "topic"), "#", &keys),
    ];
    for (index, (kind, binding, expected)) in cases.into_iter().enumerate() {
        let name = broker.queue(&index.to_string(), &[]).await;
        channel.declare_exchange(kind(&name)).await.unwrap();
        channel.bind_queue(&name, &name, binding).await.unwrap();
        for key in keys {
            put(&channel, &name, key, key).await;
        }
        channel.unbind_queue(&name, &name, binding).await.unwrap();
        put(&channel, &name, "a.b", "after the unbind").await;
        assert_eq!(drain(&channel, &name).await, expected, "{binding}");
    }
}

async fn headers_match_all_or_any(broker: Broker) {
    let (channel, all, any) =
        (broker.publisher().await, broker.queue("all", &[]).await, broker.queue("any", &[]).await);
    channel.declare_exchange(Exchange::headers(&all)).await.unwrap();
    channel
        .bind_queue(&all, &all, Binding::all_headers().argument("a", 1).argument("b", "x"))
        .await
        .unwrap();
    channel
        .bind_queue(&any, &all, Binding::any_header().argument("a", 1).argument("b", "x"))
        .await
        .unwrap();
    put(&channel, &all, "", Message::new("both").header("a", 1i64).header("b", "x")).await;
    put(&channel, &all, "", Message::new("one").header("a", 2).header("b", "x")).await;
    put(&channel, &all, "", "none").await;
    assert_eq!(drain(&channel, &all).await, ["both"]);
    assert_eq!(drain(&channel, &any).await, ["both", "one"]);
}

async fn headers_that_start_with_x_match_only_if_asked(broker: Broker) {
    let (channel, exchange) = (broker.publisher().await, broker.name("e"));
    channel.declare_exchange(Exchange::headers(&exchange)).await.unwrap();
    let cases: [(_, &[&str]); 4] = [
        (Binding::all_headers(), &["both", "plain"]),
        (Binding::any_header(), &["both", "plain"]),
        (Binding::all_headers_with_x(), &["both"]),
        (Binding::any_header_with_x(), &["both", "plain", "x"]),
    ];
    for (index, (binding, expected)) in cases.into_iter().enumerate() {
        let queue = broker.queue(&index.to_string(), &[]).await;
        let binding = binding.argument("a", 1).argument("x-b", 1);
        channel.bind_queue(&queue, &exchange, binding).await.unwrap();
        for (body, a, b) in [("both", 1, 1), ("plain", 1, 0), ("x", 0, 1), ("neither", 0, 0)] {
            put(&channel, &exchange, "", Message::new(body).header("a", a).header("x-b", b)).await;
        }
        assert_eq!(drain(&channel, &queue).await, expected);
    }
}

async fn exchanges_chain_and_fall_back(broker: Broker) {
    let (channel, front) = (broker.publisher().await, broker.name("front"));
    let (inner, rest) = (broker.queue("inner", &[]).await, broker.queue("rest", &[]).await);
    channel.declare_exchange(Exchange::direct(&front).alternate(&rest)).await.unwrap();
    for name in [&inner, &rest] {
        channel.declare_exchange(Exchange::fanout(name).internal()).await.unwrap();
        channel.bind_queue(name, name, "").await.unwrap();
    }
    channel.bind_exchange(&inner, &front, "k").await.unwrap();
    put(&channel, &front, "k", "bound").await;
    channel.unbind_exchange(&inner, &front, "k").await.unwrap();
    put(&channel, &front, "k", "unbound").await;
    assert_eq!(
        [drain(&channel, &inner).await, drain(&channel, &rest).await],
        [["bound"], ["unbound"]]
    );
    assert_eq!(code(channel.publish(&inner, "", "").await.unwrap().await), 403);
}

async fn cc_and_bcc_add_keys(broker: Broker) {
    let channel = broker.publisher().await;
    let [to, cc, bcc] = [
        broker.queue("to", &[]).await,
        broker.queue("cc", &[]).await,
        broker.queue("bcc", &[]).await,
    ];
    put(&channel, "", &to, Message::new("").cc([&cc, &to]).bcc([&bcc])).await;
    for queue in [&to, &cc, &bcc] {
        let delivery = channel.get(queue).await.unwrap().unwrap();
        assert_eq!(delivery.routing_key(), to.as_str());
        assert!(delivery.headers().get("CC").is_some() && delivery.headers().get("BCC").is_none());
        assert!(channel.get(queue).await.unwrap().is_none());
    }
}

async fn exchanges_are_checked_and_deleted(broker: Broker) {
    let (connection, name) = (broker.connect().await, broker.queue("e", &[]).await);
    let channel = connection.channel().reopen().await.unwrap();
    assert_eq!(code(channel.inspect_exchange(&name).await), 404);
    channel.declare_exchange(Exchange::topic(&name).auto_delete().transient()).await.unwrap();
    assert_eq!(code(channel.declare_exchange(Exchange::topic(&name)).await), 406);
    assert_eq!(code(channel.declare_exchange(Exchange::topic("amq.mine")).await), 403);
    channel.bind_queue(&name, &name, "#").await.unwrap();
    assert_eq!(code(channel.delete_exchange_if_unused(&name).await), 406);
    channel.inspect_exchange(&name).await.unwrap();
    channel.unbind_queue(&name, &name, "#").await.unwrap();
    assert_eq!(code(channel.inspect_exchange(&name).await), 404);
    channel.declare_exchange(Exchange::topic(&name)).await.unwrap();
    channel.delete_exchange(&name).await.unwrap();
    assert_eq!(code(channel.inspect_exchange(&name).await), 404);
}

async fn the_generic_call_and_no_wait_forms_work(broker: Broker) {
    let (channel, name) = (broker.publisher().await, broker.name("q"));
    channel
        .send(exchange::Declare { no_wait: true, ..Exchange::fanout(&name).into() })
        .await
        .unwrap();
    channel.send(queue::Declare { no_wait: true, ..Queue::classic(&name).into() }).await.unwrap();
    let (queue, exchange) = (name.as_str().into(), name.as_str().into());
    channel
        .send(queue::Bind { queue, exchange, no_wait: true, ..Default::default() })
        .await
        .unwrap();
    put(&channel, &name, "", "").await;
    let reply = channel
        .call(queue::Delete { queue: name.as_str().into(), ..Default::default() })
        .await
        .unwrap();
    assert_eq!(reply.message_count, 1);
}
