use std::time::Duration;

use amqp_client::*;

use crate::support::broker::{Broker, drain, put, take};
use crate::support::{code, next, says};

crate::on_both_brokers!(
    queues_are_inspected_purged_and_deleted,
    exclusive_and_auto_delete_queues_go_away,
    a_full_queue_drops_or_nacks,
    priorities_order_a_queue,
    expired_and_rejected_messages_are_dead_lettered,
    an_unused_queue_expires,
    a_quorum_queue_counts_and_limits_deliveries,
    failing_channels_leak_no_numbers,
);

const MOMENT: Duration = Duration::from_millis(20);

async fn queues_are_inspected_purged_and_deleted(broker: Broker) {
    let (channel, name) = (
        broker.connect().await.channel().reopen().await.unwrap(),
        broker.queue("q", &["1", "2"]).await,
    );
    let queue = channel.inspect_queue(&name).await.unwrap();
    assert_eq!((queue.name(), queue.message_count(), queue.consumer_count()), (name.clone(), 2, 0));
    let error = channel.declare_queue(Queue::classic(&name).max_length(1)).await.unwrap_err();
    says(
        &error,
        "the broker closed the channel on queue.declare: 406 PRECONDITION_FAILED - inequivalent arg",
    );
    assert_eq!(code(channel.delete_queue_if(&queue, DeleteIf::Empty).await), 406);
    assert_eq!(channel.purge_queue(&queue).await.unwrap(), 2);
    let _consumer = broker.publisher().await.consume(&queue).await.unwrap();
    assert_eq!(code(channel.delete_queue_if(&queue, DeleteIf::Unused).await), 406);
    assert_eq!(channel.delete_queue(&queue).await.unwrap(), 0);
    assert!(!broker.has_queue(&name).await);
}

async fn exclusive_and_auto_delete_queues_go_away(broker: Broker) {
    let connection = broker.connect().await;
    let channel = connection.channel().await.unwrap();
    let private = channel.declare_queue(Queue::server_named()).await.unwrap();
    assert!(private.name().starts_with("amq.gen-"));
    assert_eq!(code(broker.publisher().await.get(&private).await), 405);

    let fleeting =
        channel.declare_queue(Queue::classic(&broker.name("q")).auto_delete()).await.unwrap();
    channel.consume(&fleeting).await.unwrap().cancel().await.unwrap();
    connection.close().await.unwrap();
    while broker.has_queue(&private.name()).await || broker.has_queue(&fleeting.name()).await {}
}

async fn a_full_queue_drops_or_nacks(broker: Broker) {
    let (channel, dead) = (broker.publisher().await, broker.queue("dead", &[]).await);
    type Limit = fn(Queue) -> Queue;
    let cases: [(Limit, _, _, &[&str]); 4] = [
        (|q| q.max_length(2), None, ["b", "c"], &["a"]),
        (|q| q.max_length_bytes(2).overflow(Overflow::DropHead), None, ["b", "c"], &["a"]),
        (
            |q| q.max_length(2).overflow(Overflow::RejectPublish),
            Some(ErrorKind::Nacked),
            ["a", "b"],
            &[],
        ),
        (
            |q| q.max_length(2).overflow(Overflow::RejectPublishDeadLetter),
            Some(ErrorKind::Nacked),
            ["a", "b"],
            &["c"],
        ),
    ];
    for (index, (limit, verdict, kept, dropped)) in cases.into_iter().enumerate() {
        let name = broker.name(&index.to_string());
        channel
            .declare_queue(limit(Queue::classic(&name).dead_letter_to("").dead_letter_key(&dead)))
            .await
            .unwrap();
        put(&channel, "", &name, "a").await;
        put(&channel, "", &name, "b").await;
        assert_eq!(
            channel.publish("", &name, "c").await.unwrap().await.err().map(|e| e.kind()),
            verdict
        );
        assert_eq!(drain(&channel, &name).await, kept);
        for (message, body) in take(&channel, &dead, dropped.len()).await.iter().zip(dropped) {
            assert_eq!(
                (message.text().unwrap(), &message.deaths()[0].reason),
                (*body, &DeathReason::MaxLength)
            );
        }
    }
}

async fn priorities_order_a_queue(broker: Broker) {
    let (channel, name) = (broker.publisher().await, broker.name("q"));
    channel.declare_queue(Queue::classic(&name).max_priority(5)).await.unwrap();
    for priority in [1, 5, 0, 9] {
        put(&channel, "", &name, Message::new(priority.to_string()).priority(priority)).await;
    }
    assert_eq!(drain(&channel, &name).await, ["5", "9", "1", "0"]);
}

async fn expired_and_rejected_messages_are_dead_lettered(broker: Broker) {
    let (channel, work, wait) =
        (broker.publisher().await, broker.name("work"), broker.name("wait"));
    channel
        .declare_queue(Queue::classic(&work).dead_letter_to("").dead_letter_key(&wait))
        .await
        .unwrap();
    channel
        .declare_queue(
            Queue::classic(&wait).message_ttl(MOMENT).dead_letter_to("").dead_letter_key(&work),
        )
        .await
        .unwrap();
    put(&channel, "", &wait, Message::new("").ttl(Duration::from_micros(1))).await;
    let mut consumer = channel.consume(&work).await.unwrap();
    for _ in 0..2 {
        next(&mut consumer).await.reject().unwrap();
    }
    let delivery = next(&mut consumer).await;
    let deaths: Vec<_> = delivery
        .deaths()
        .into_iter()
        .map(|d| (d.queue, d.reason, d.count, d.routing_keys, d.time.is_some()))
        .collect();
    let expected = [
        (wait.clone(), DeathReason::Expired, 3, vec![wait.clone()], true),
        (work.clone(), DeathReason::Rejected, 2, vec![work], true),
    ];
    assert_eq!(deaths, expected);
    assert_eq!(delivery.properties().expiration, None);
    assert_eq!(delivery.headers().get_str("x-first-death-reason"), Some("expired"));
}

async fn an_unused_queue_expires(broker: Broker) {
    let (mut channel, name) = (broker.publisher().await, broker.name("q"));
    channel.declare_queue(Queue::classic(&name).expires_after(MOMENT)).await.unwrap();
    // Publishing does not count as use, and looking would.
    loop {
        match channel.publish("", &name, Message::new("").mandatory()).await.unwrap().await {
            Ok(()) => {}
            // A queue that is going away may nack.
            Err(error) if error.kind() == ErrorKind::Nacked => {}
            // Or 4.3 closes the connection over it.
            Err(error) if error.code() == Some(ReplyCode::RESOURCE_ERROR) => {
                channel = broker.publisher().await;
            }
            Err(error) => break assert_eq!(error.kind(), ErrorKind::Returned, "{error}"),
        }
    }
    assert!(!broker.has_queue(&name).await);
}

async fn a_quorum_queue_counts_and_limits_deliveries(broker: Broker) {
    let (channel, dead, name) =
        (broker.publisher().await, broker.queue("dead", &[]).await, broker.name("q"));
    channel
        .declare_queue(
            Queue::quorum(&name).delivery_limit(2).dead_letter_to("").dead_letter_key(&dead),
        )
        .await
        .unwrap();
    put(&channel, "", &name, "").await;
    let mut consumer = channel.consume(&name).await.unwrap();
    for earlier in 0..3 {
        let delivery = next(&mut consumer).await;
        assert_eq!(
            (delivery.delivery_count().unwrap_or(0), delivery.is_redelivered()),
            (earlier, earlier > 0)
        );
        delivery.requeue().unwrap();
    }
    assert_eq!(take(&channel, &dead, 1).await[0].deaths()[0].reason, DeathReason::DeliveryLimit);
}

async fn failing_channels_leak_no_numbers(broker: Broker) {
    let connection = Connection::connect(broker.config().channel_max(3)).await.unwrap();
    let mut failed = Vec::new();
    for _ in 0..3000 {
        let channel = connection.channel().await.unwrap();
        assert_eq!(code(channel.inspect_queue(&broker.name("missing")).await), 404);
        failed.push(channel);
    }
    let open = (
        connection.channel().await.unwrap(),
        connection.channel().await.unwrap(),
        connection.channel().await.unwrap(),
    );
    assert_eq!(connection.channel().await.unwrap_err().kind(), ErrorKind::LimitExceeded);
    open.0.inspect_exchange("amq.topic").await.unwrap();
    connection.close().await.unwrap();
}
