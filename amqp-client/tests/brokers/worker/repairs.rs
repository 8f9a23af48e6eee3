//! A worker whose queue or bindings are taken away, and other ways to leave it with nothing to do.

use tokio::sync::mpsc::unbounded_channel;

use super::*;

crate::on_both_brokers!(
    it_binds_again_however_its_queue_was_deleted,
    a_replay_leaves_another_queues_messages_alone
);

/// RabbitMQ may close the connection of a consumer that meets a quorum queue which is half made or
/// half deleted. That fails the other calls on it.
async fn despite_a_close<T>(call: impl AsyncFn() -> amqp_client::Result<T>) {
    while let Err(error) = call().await {
        assert_eq!(error.code(), Some(ReplyCode::INTERNAL_ERROR), "{error}");
    }
}

async fn it_binds_again_however_its_queue_was_deleted(broker: Broker) {
    let round = async |(label, kind): QueueType, is_own_link: bool, is_declared_anew: bool| {
        let name = broker.name(&format!("{label}-{is_own_link}-{is_declared_anew}"));
        let (connection, (sender, mut seen)) = (broker.connect().await, unbounded_channel());
        let subscription =
            Subscription::new(kind(&name), Router::new(sender).topic(&name, "k", note));
        let worker =
            Worker::new(&connection).exchange(Exchange::topic(&name)).subscribe(subscription);
        let _worker = worker.start().await.unwrap();

        let other = if is_own_link { connection } else { broker.connect().await };
        let channel = other.publisher().reopen().await.unwrap();
        if !is_declared_anew {
            channel.delete_exchange(&name).await.unwrap();
        }
        despite_a_close(async || channel.delete_queue(&name).await).await;
        if is_declared_anew {
            despite_a_close(async || channel.declare_queue(kind(&name)).await).await;
        }
        let probe = Message::new("routed").mandatory();
        while channel.publish(&name, "k", probe.clone()).await.unwrap().await.is_err() {}
        assert_eq!(next_of(&mut seen).await, "routed");
    };
    for kind @ (label, _) in BOTH_TYPES {
        round(kind, true, false).await;
        // An older broker may send no cancel for a quorum queue that is declared anew at once.
        if label == "classic" || broker.is_at_least(4, 3).await {
            tokio::join!(round(kind, false, true), round(kind, true, true));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn it_binds_after_a_reconnect_what_its_own_connection_had_forgotten() {
    let ((broker, kit), (sender, mut seen)) = (kit(), unbounded_channel());
    let connection = broker.connect().await;
    let subscription =
        Subscription::new(Queue::classic("q"), Router::new(sender).topic("e", "k", note));
    let worker = Worker::new(&connection).exchange(Exchange::topic("e")).subscribe(subscription);
    let (_worker, channel) = (worker.start().await.unwrap(), connection.publisher().await.unwrap());
    channel.delete_exchange("e").await.unwrap();
    channel.declare_exchange(Exchange::topic("e")).await.unwrap();
    kit.drop_connections();
    tokio::time::sleep(MINUTE).await;
    put(&channel, "e", "k", Message::new("routed").mandatory()).await;
    assert_eq!(next_of(&mut seen).await, "routed");
}

#[tokio::test(start_paused = true)]
async fn a_breakers_probe_is_not_spent_on_a_message_that_timed_out() {
    let ((broker, _kit), (sender, mut seen)) = (kit(), unbounded_channel());
    let queue = Queue::quorum("q").consumer_timeout(MINUTE).unlimited_deliveries();
    let (_publisher, started) = (fill(&broker, &queue, 0..10).await, tokio::time::Instant::now());
    let down_at_first = move |request: Request, seen: Seen| async move {
        if started.elapsed() < MINUTE { Err("down".into()) } else { note(request, seen).await }
    };
    let subscription = Subscription::new(queue, Router::new(sender).fallback(down_at_first));
    let _worker = start(&broker, subscription.circuit_breaker(1, MINUTE * 5 / 2)).await;
    tokio::time::timeout(10 * MINUTE, expect_all(&mut seen, 0..10)).await.unwrap();
}

async fn a_replay_leaves_another_queues_messages_alone(broker: Broker) {
    let (prefix, mut workers) = (broker.name("shared"), Vec::new());
    for name in ["a", "b"] {
        let name = broker.queue(name, &[name]).await;
        let subscription =
            Subscription::new(Queue::classic(&name), Router::new(()).fallback(reject));
        let worker = start(&broker, subscription.queue_prefix(&prefix).retry_after([])).await;
        status_when(&worker, |it| it.parked == 1).await;
        worker.pause(&name).unwrap();
        workers.push(worker.parked(&name).unwrap());
    }
    assert_eq!(workers[1].discard(|_| true).await.unwrap(), 1);
    assert_eq!(workers[0].list(9, |_| true).await.unwrap()[0].body(), "a");
}
