//! What quorum queues and streams do differently from classic queues.

use std::time::Duration;

use amqp_client::*;
use xtask::rabbitmq::Node;

use crate::recovery::Link;
use crate::support::broker::{Broker, drain, in_time, put, take};
use crate::support::proxy::Fault;
use crate::support::{code, next, says};

crate::on_both_brokers!(
    a_conditional_delete_of_a_quorum_queue_harms_nothing,
    an_exclusive_consumer_of_a_quorum_queue_recovers,
    an_exclusive_consumer_of_a_classic_queue_waits_its_turn,
    arguments_of_another_type_are_refused,
);
crate::on_both_brokers!(rabbitmq_since_4_3: a_quorum_queue_has_priorities);

async fn a_conditional_delete_of_a_quorum_queue_harms_nothing(broker: Broker) {
    let (channel, name) = (broker.publisher().await, broker.name("q"));
    channel.declare_queue(Queue::quorum(&name)).await.unwrap();
    put(&channel, "", &name, "m").await;
    let held = channel.get(&name).await.unwrap().unwrap();
    for condition in [DeleteIf::Empty, DeleteIf::Unused, DeleteIf::UnusedAndEmpty] {
        let error = channel.delete_queue_if(&name, condition).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidArgument);
        says(&error, "quorum queue");
    }
    assert_eq!(held.ack().unwrap(), SettleOutcome::Queued);

    let stranger = broker.publisher().await.delete_queue_if(&name, DeleteIf::Empty).await;
    assert_eq!(stranger.as_ref().unwrap_err().kind(), ErrorKind::ConnectionClosed);
    assert_eq!(code(stranger), 540);
}

async fn an_exclusive_consumer_of_a_quorum_queue_recovers(broker: Broker) {
    for declared_here in [true, false] {
        let (mut link, other) = (Link::to(&broker).await, broker.publisher().await);
        let channel = link.connection.publisher().await.unwrap();
        let queue = Queue::quorum(&broker.name(&declared_here.to_string()));
        let queue =
            if declared_here { &channel } else { &other }.declare_queue(queue).await.unwrap();
        let mut consumer = channel.consume(&queue).exclusive().await.unwrap();
        let _beside = other.consume(&queue).priority(-1).await.unwrap();
        link.survive(Fault::Cut).await;
        assert!(consumer.is_active());
        put(&other, "", &queue.name(), "m").await;
        assert_eq!(next(&mut consumer).await.body(), "m");
    }
}

async fn an_exclusive_consumer_of_a_classic_queue_waits_its_turn(broker: Broker) {
    let (mut link, name) = (Link::to(&broker).await, broker.queue("q", &[]).await);
    let channel = link.connection.publisher().await.unwrap();
    let mut consumer = channel.consume(&name).exclusive().await.unwrap();
    let old_link = link.proxy.cut_client_side();
    crate::support::recovered(&mut link.events).await;
    assert!(!consumer.is_active());
    put(&channel, "", &name, "m").await;
    drop(old_link);
    assert_eq!(next(&mut consumer).await.body(), "m");
}

async fn arguments_of_another_type_are_refused(broker: Broker) {
    let (channel, name) =
        (broker.connect().await.channel().reopen().await.unwrap(), broker.name("q"));
    for queue in [
        Queue::classic(&name).dead_letter_strategy(DeadLetterStrategy::AtLeastOnce),
        Queue::classic(&name).unlimited_deliveries(),
        Queue::classic(&name).initial_group_size(3),
        Queue::quorum(&name).initial_group_size(0),
        Queue::quorum(&name).max_priority(3),
    ] {
        assert_eq!(code(channel.declare_queue(queue).await), 406);
    }
    channel.declare_queue(Queue::classic(&name).single_active_consumer()).await.unwrap();
    assert_eq!(code(channel.consume(&name).exclusive().await), 403);
}

async fn a_quorum_queue_has_priorities(broker: Broker) {
    let (channel, name) = (broker.publisher().await, broker.name("q"));
    channel.declare_queue(Queue::quorum(&name)).await.unwrap();
    put(&channel, "", &name, "none").await;
    for priority in [3, 31, 200, 4, 5] {
        put(&channel, "", &name, Message::new(priority.to_string()).priority(priority)).await;
    }
    assert_eq!(drain(&channel, &name).await, ["31", "200", "5", "none", "4", "3"]);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_cluster_places_queues_and_keeps_dead_letters_as_asked() {
    // By default a dead letter that found no queue is offered again only after three minutes.
    let soon = "[{rabbit, [{dead_letter_worker_publisher_confirm_timeout, 200}]}].";
    let nodes = Node::builder().file("advanced.config", soon).start_cluster(2).unwrap();
    in_time(async {
        let channel = Connection::connect(nodes[0].url()).await.unwrap().publisher().await.unwrap();
        for queue in [
            Queue::quorum("local").leader_locator(LeaderLocator::ClientLocal),
            Queue::quorum("single").initial_group_size(1),
            Queue::stream("log").initial_group_size(1),
        ] {
            channel.declare_queue(queue).await.unwrap();
        }
        let listed = |column, queue: &str| {
            let table = nodes[0].ctl(&["list_queues", "name", column]).unwrap();
            let row = table.lines().find(|row| row.starts_with(queue)).unwrap().to_owned();
            [0, 1].map(|index| row.contains(nodes[index].name()))
        };
        assert_eq!(listed("leader", "local"), [true, false]);
        // A node counts as a candidate only a moment after it has started.
        for name in (0..).map(|number| format!("balanced-{number}-")) {
            let queue = Queue::quorum(&name).leader_locator(LeaderLocator::Balanced);
            channel.declare_queue(queue).await.unwrap();
            if listed("leader", &name) == [false, true] {
                break;
            }
        }
        assert_eq!(listed("members", "local"), [true, true]);
        assert_eq!(listed("members", "single"), [true, false]);
        assert_eq!(listed("members", "log"), [true, false]);

        for (name, strategy) in
            [("lost", DeadLetterStrategy::AtMostOnce), ("kept", DeadLetterStrategy::AtLeastOnce)]
        {
            let queue = Queue::quorum(name).dead_letter_to("").dead_letter_key("late");
            let queue = queue.dead_letter_strategy(strategy).message_ttl(Duration::ZERO);
            channel.declare_queue(queue).await.unwrap();
            put(&channel, "", name, name).await;
            while channel.inspect_queue(name).await.unwrap().message_count() > 0 {}
        }
        channel.declare_queue(Queue::classic("late")).await.unwrap();
        assert_eq!(take(&channel, "late", 1).await[0].body(), "kept");
    })
    .await;
}
