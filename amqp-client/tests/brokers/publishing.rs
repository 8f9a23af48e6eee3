use std::time::{Duration, Instant};

use amqp_client::*;
use tokio::task::JoinSet;

use crate::support::broker::{Broker, drain, put, take};
use crate::support::{code, next};

crate::on_both_brokers!(
    an_unroutable_mandatory_message_comes_back,
    a_bad_publish_closes_the_channel_with_the_reason,
    a_hundred_tasks_share_a_channel,
    close_flushes_what_was_accepted,
    a_forwarded_message_is_unchanged,
    a_transaction_is_all_or_nothing,
    direct_reply_to_needs_no_queue,
    requests_in_a_row_do_not_stall,
);

async fn an_unroutable_mandatory_message_comes_back(broker: Broker) {
    let (connection, queue) = (broker.connect().await, broker.queue("q", &[]).await);
    let publisher = connection.publisher().await.unwrap();
    let mut receipts = Vec::new();
    for copies in [&queue, "nowhere", &queue] {
        receipts.push(
            publisher
                .publish("", "nowhere", Message::new("same").mandatory().cc([copies]).bcc(["none"]))
                .await
                .unwrap(),
        );
    }
    let counts = publisher.wait_for_confirms().await.unwrap_err().unconfirmed().unwrap();
    assert_eq!((counts.returned, counts.nacked, counts.unknown), (1, 0, 0));
    publisher.wait_for_confirms().await.unwrap();
    let error = receipts.remove(1).await.unwrap_err();
    assert_eq!((error.kind(), error.code()), (ErrorKind::Returned, Some(ReplyCode::NO_ROUTE)));

    let channel = connection.channel().await.unwrap();
    let mut returns = channel.returns();
    channel.publish("", "nowhere", Message::new("plain").mandatory()).await.unwrap();
    let returned = returns.next().await.unwrap().unwrap();
    assert_eq!((returned.text().unwrap(), returned.routing_key()), ("plain", "nowhere".into()));
    channel.close().await.unwrap();
    assert!(returns.next().await.is_none());
}

async fn a_bad_publish_closes_the_channel_with_the_reason(broker: Broker) {
    let connection = broker.connect().await;
    let (publisher, bystander) =
        (connection.publisher().reopen().await.unwrap(), connection.publisher().await.unwrap());
    for (exchange, message, expected) in [
        ("missing", Message::new(""), 404),
        ("", Message::new("").user_id("someone else"), 406),
        ("", Message::new("").ttl(Duration::MAX), 406),
        ("", Message::new("").header("CC", "not a list"), 406),
    ] {
        assert_eq!(code(publisher.publish(exchange, "", message).await.unwrap().await), expected);
        put(&bystander, "", "", Message::new("").user_id("guest")).await;
    }
}

async fn a_hundred_tasks_share_a_channel(broker: Broker) {
    let connection =
        Connection::connect(broker.config().frame_max(8192).write_buffer(50_000)).await.unwrap();
    let (publisher, name, mut tasks) =
        (connection.publisher().await.unwrap(), broker.name("q"), JoinSet::new());
    for number in 0..100u8 {
        let (publisher, name) = (publisher.clone(), name.clone());
        tasks.spawn(async move {
            publisher.declare_queue(Queue::classic(&name)).await.unwrap();
            put(&publisher, "", &name, vec![number; 1 + 400 * usize::from(number)]).await;
        });
    }
    tasks.join_all().await;
    let mut bodies: Vec<_> =
        take(&publisher, &name, 100).await.iter().map(|m| m.body().to_vec()).collect();
    bodies.sort();
    assert!(
        bodies.into_iter().eq((0..100u8).map(|number| vec![number; 1 + 400 * usize::from(number)]))
    );
}

async fn close_flushes_what_was_accepted(broker: Broker) {
    let (connection, queue) = (broker.connect().await, broker.queue("q", &[]).await);
    let channel = connection.channel().await.unwrap();
    for _ in 0..5000 {
        channel.publish("", &queue, [0; 500].as_slice()).await.unwrap();
    }
    connection.close().await.unwrap();
    assert_eq!(take(&broker.publisher().await, &queue, 5000).await.len(), 5000);
}

async fn a_forwarded_message_is_unchanged(broker: Broker) {
    let (channel, queue) = (broker.publisher().await, broker.queue("q", &[]).await);
    let original =
        Message::new("").correlation_id(b"\xff\x00").header("z", 1u8).header("a", FieldValue::Void);
    put(&channel, "", &queue, original.clone()).await;
    put(&channel, "", &queue, take(&channel, &queue, 1).await.remove(0)).await;
    let forwarded = take(&channel, &queue, 1).await.remove(0);
    assert_eq!(forwarded.properties().correlation_id, original.properties().correlation_id);
    assert!(
        original.headers().iter().all(|(name, value)| forwarded.headers().get(name) == Some(value))
    );
}

async fn a_transaction_is_all_or_nothing(broker: Broker) {
    let (input, output) = (broker.queue("in", &["job"]).await, broker.queue("out", &[]).await);
    let channel = broker.connect().await.tx_channel().await.unwrap();
    let mut consumer = channel.consume(&input).await.unwrap();
    next(&mut consumer).await.ack().unwrap();
    channel.publish("", &output, "discarded").await.unwrap();
    channel.rollback().await.unwrap();

    let again = next(&mut consumer).await;
    assert!(again.is_redelivered());
    again.ack().unwrap();
    channel.publish("", &output, "kept").await.unwrap();
    assert_eq!(channel.inspect_queue(&output).await.unwrap().message_count(), 0);
    channel.commit().await.unwrap();
    channel.close().await.unwrap();
    let other = broker.publisher().await;
    assert_eq!([drain(&other, &input).await, drain(&other, &output).await], [vec![], vec!["kept"]]);
}

async fn direct_reply_to_needs_no_queue(broker: Broker) {
    let (client, server, queue) =
        (broker.publisher().await, broker.publisher().await, broker.queue("q", &[]).await);
    let mut replies = client.consume("amq.rabbitmq.reply-to").no_ack().await.unwrap();
    put(&client, "", &queue, Message::new("ping").reply_to("amq.rabbitmq.reply-to")).await;
    let request = take(&server, &queue, 1).await.remove(0);
    put(&server, "", request.properties().reply_to.unwrap().to_str().unwrap(), "pong").await;
    assert_eq!(next(&mut replies).await.body(), "pong");
}

/// With Nagle's algorithm, a request behind an unanswered write waits 40 ms for a delayed ack.
async fn requests_in_a_row_do_not_stall(broker: Broker) {
    let own_socket = Config::new().connector(|_| async {
        tokio::net::TcpStream::connect(
            crate::support::broker::rabbitmq_url().rsplit('@').next().unwrap(),
        )
        .await
    });
    for config in [broker.config()].into_iter().chain(broker.kit.is_none().then_some(own_socket)) {
        let (channel, mut stalls) =
            (Connection::connect(config).await.unwrap().channel().await.unwrap(), 0);
        for _ in 0..1000 {
            channel.publish("", "nowhere", "").await.unwrap();
            tokio::task::yield_now().await;
            let started = Instant::now();
            channel.inspect_exchange("amq.topic").await.unwrap();
            stalls += usize::from(started.elapsed() >= Duration::from_millis(38));
            assert!(stalls < 300);
        }
    }
}
