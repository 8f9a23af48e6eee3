//! What a broker's operators set: policies, and a user's limit on channels.

use std::time::Duration;

use amqp_client::testing::TestBroker;
use amqp_client::*;
use xtask::rabbitmq::Node;

use crate::support::broker::{drain, in_time, put, take};
use crate::support::{code, next, recovered, says};

/// A broker that a test has to itself.
enum Operated {
    Kit(TestBroker),
    RabbitMq(Node),
}

impl Operated {
    fn config(&self) -> Config {
        match self {
            Self::Kit(kit) => kit.config(),
            Self::RabbitMq(node) => node.url().parse().unwrap(),
        }
    }

    fn set_policy(&self, prefix: &'static str, definition: FieldTable<'_>) {
        match self {
            Self::Kit(kit) => kit.set_policy(move |name| name.starts_with(prefix), definition),
            Self::RabbitMq(node) => {
                let entries = definition.iter().map(|(key, value)| match value.as_i64() {
                    Some(number) => format!("\"{key}\":{number}"),
                    None => format!("\"{key}\":{:?}", value.as_str().unwrap()),
                });
                let json = format!("{{{}}}", entries.collect::<Vec<_>>().join(","));
                node.ctl(&["set_policy", "p", &format!("^{prefix}"), &json]).unwrap();
            }
        }
    }

    fn close_connections(&self) {
        match self {
            Self::Kit(kit) => kit.drop_connections(),
            Self::RabbitMq(node) => drop(node.ctl(&["close_all_connections", "test"]).unwrap()),
        }
    }

    async fn publisher(&self) -> Publisher {
        Connection::connect(self.config()).await.unwrap().publisher().await.unwrap()
    }

    /// Returns the config of a user who has that limit.
    fn limited_user(&self, name: &str, channels: u32) -> Config {
        match self {
            Self::Kit(kit) => kit.limit_channels(channels),
            Self::RabbitMq(node) => {
                node.ctl(&["add_user", name, "secret"]).unwrap();
                node.ctl(&["set_permissions", name, ".*", ".*", ".*"]).unwrap();
                let limit = format!("{{\"max-channels\":{channels}}}");
                node.ctl(&["set_user_limits", name, &limit]).unwrap();
            }
        }
        self.config().credentials(name, "secret")
    }
}

async fn policies_merge_with_arguments(broker: &Operated) {
    let channel = broker.publisher().await;
    let queues = || {
        [
            Queue::classic("dead"),
            Queue::classic("short-policy").max_length(5),
            Queue::classic("short-argument").max_length(1).overflow(Overflow::RejectPublish),
            Queue::quorum("short-quorum").overflow(Overflow::RejectPublish),
            Queue::quorum("tried-quorum").unlimited_deliveries(),
            Queue::classic("tried-classic"),
        ]
    };
    for queue in queues() {
        channel.declare_queue(queue).await.unwrap();
    }
    let to_dead = || {
        FieldTable::new().with("dead-letter-exchange", "").with("dead-letter-routing-key", "dead")
    };
    broker.set_policy("short", to_dead().with("max-length", 2).with("overflow", "drop-head"));
    for queue in queues() {
        channel.declare_queue(queue).await.unwrap();
    }
    for queue in ["short-policy", "short-quorum"] {
        for body in ["1", "2", "3", "4"] {
            put(&channel, "", queue, body).await;
        }
        assert_eq!(take(&channel, "dead", 2).await[0].body(), "1");
        assert_eq!(drain(&channel, queue).await, ["3", "4"]);
    }
    put(&channel, "", "short-argument", "").await;
    let refused = channel.publish("", "short-argument", "").await.unwrap().await;
    assert_eq!(refused.unwrap_err().kind(), ErrorKind::Nacked);

    broker.set_policy("tried", to_dead().with("delivery-limit", 0).with("max-length", 1));
    put(&channel, "", "tried-quorum", "").await;
    channel.get("tried-quorum").await.unwrap().unwrap().requeue().unwrap();
    assert_eq!(take(&channel, "dead", 1).await[0].deaths()[0].reason, DeathReason::DeliveryLimit);
    for queue in ["tried-classic", "short-policy"] {
        channel.publish_batch([("", queue, "m"); 3]).await.unwrap();
        assert_eq!(drain(&channel, queue).await.len(), 3, "{queue}");
    }

    broker.set_policy("late", to_dead().with("message-ttl", 1));
    let late = Queue::classic("late").message_ttl(Duration::from_secs(3600));
    channel.declare_queue(late).await.unwrap();
    put(&channel, "", "late", "").await;
    assert_eq!(take(&channel, "dead", 1).await[0].deaths()[0].reason, DeathReason::Expired);
}

async fn one_channel_too_many_closes_its_connection(broker: &Operated) {
    let config = broker.limited_user("greedy", 2).recovery(Recovery::off());
    let first = Connection::connect(config.clone()).await.unwrap();
    let held = [first.publisher().await.unwrap(), first.publisher().await.unwrap()];
    let second = Connection::connect(config).await.unwrap();
    assert_eq!(code(second.channel().await), 530);
    says(&second.closed().await, "'greedy' has reached the maximum allowed user limit of 2");
    held[0].inspect_exchange("amq.topic").await.unwrap();
}

/// Publishes until the queue is there, and has the consumer take that.
async fn comes_through(publisher: &Publisher, queue: &str, consumer: &mut Consumer) {
    let message = Message::new("through").mandatory();
    let publishing = async {
        while publisher.publish("", queue, message.clone()).await.unwrap().await.is_err() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        std::future::pending().await
    };
    let delivery = tokio::select! { it = next(consumer) => it, never = publishing => never };
    assert_eq!(delivery.body(), "through");
    delivery.ack().unwrap();
}

/// The events so far that tell of a lost link or of a channel's failure.
async fn harms(events: &mut ConnectionEvents) -> Vec<String> {
    let mut all = Vec::new();
    while let Some(Some(event)) = crate::support::poll_at_most(1, events.next()).await {
        if let ConnectionEvent::Lost { .. } | ConnectionEvent::ChannelReopening { .. } = event {
            all.push(event.to_string());
        }
    }
    all
}

async fn recovery_stays_within_the_users_channels(broker: &Operated) {
    let connection = Connection::connect(broker.limited_user("tight", 2)).await.unwrap();
    let (mut events, other) = (connection.events(), connection.publisher().await.unwrap());
    let channel = connection.publisher().reopen().await.unwrap();
    other.declare_queue(Queue::classic("other")).await.unwrap();
    other.declare_queue(Queue::classic("ours")).await.unwrap();
    put(&other, "", "other", "").await;
    let mut neighbour = other.consume("other").await.unwrap();
    let (_, held) = next(&mut neighbour).await.split();
    let mut consumer = channel.consume("ours").resubscribe().await.unwrap();

    for waiting in [0, 0, 3, 0, 3] {
        other.publish_batch(vec![("", "ours", "waiting"); waiting]).await.unwrap();
        while other.inspect_queue("ours").await.unwrap().message_count() > 0 {}
        broker.publisher().await.delete_queue("ours").await.unwrap();
        while !matches!(events.next().await.unwrap(), ConnectionEvent::Resubscribing { .. }) {
            assert!(!held.is_stale());
        }
        for _ in 0..waiting {
            let delivery = next(&mut consumer).await;
            assert_eq!(delivery.body(), "waiting");
            delivery.ack().unwrap();
        }
        comes_through(&channel, "ours", &mut consumer).await;
    }
    assert_eq!(harms(&mut events).await, [""; 0]);
    assert_eq!(held.ack().unwrap(), SettleOutcome::Queued);

    // A queue that others declare is looked for again and again.
    connection.forget(&TopologyItem::Queue("ours".into()));
    broker.publisher().await.delete_queue("ours").await.unwrap();
    for _ in 0..3 {
        while !matches!(events.next().await.unwrap(), ConnectionEvent::NotRestored { .. }) {}
        put(&channel, "", "nowhere", "").await;
    }
    broker.publisher().await.declare_queue(Queue::classic("ours")).await.unwrap();
    comes_through(&channel, "ours", &mut consumer).await;
    assert_eq!(harms(&mut events).await, [""; 0]);

    assert_eq!(code(channel.inspect_queue("missing").await), 404);
    comes_through(&channel, "ours", &mut consumer).await;
    assert_eq!(harms(&mut events).await.len(), 1);

    for _ in 0..3 {
        broker.close_connections();
        let before = recovered(&mut events).await;
        assert!(before.iter().all(|event| !event.to_string().contains("530")), "{before:?}");
        comes_through(&other, "other", &mut neighbour).await;
    }
}

async fn a_refused_channel_is_not_asked_for_again(broker: &Operated) {
    let connection = Connection::connect(broker.limited_user("single", 1)).await.unwrap();
    let (mut events, channel) = (connection.events(), connection.publisher().await.unwrap());
    let mut consumers = Vec::new();
    for name in ["first", "second"] {
        channel.declare_queue(Queue::classic(name)).await.unwrap();
        consumers.push(channel.consume(name).resubscribe().await.unwrap());
    }
    assert_eq!(code(connection.channel().await), 530);
    recovered(&mut events).await;
    // The other consumer keeps the channel from being lent.
    broker.publisher().await.delete_queue("first").await.unwrap();
    while !matches!(events.next().await.unwrap(), ConnectionEvent::ChannelReopening { .. }) {
        assert!(matches!(connection.status(), Status::Connected));
    }
    comes_through(&channel, "first", &mut consumers[0]).await;
    comes_through(&channel, "second", &mut consumers[1]).await;
    assert_eq!(harms(&mut events).await, [""; 0]);
}

async fn play_all(broker: Operated) {
    in_time(recovery_stays_within_the_users_channels(&broker)).await;
    in_time(a_refused_channel_is_not_asked_for_again(&broker)).await;
    in_time(policies_merge_with_arguments(&broker)).await;
    in_time(one_channel_too_many_closes_its_connection(&broker)).await;
}

#[tokio::test(start_paused = true)]
async fn on_the_test_kit() {
    play_all(Operated::Kit(TestBroker::new())).await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn on_rabbitmq() {
    play_all(Operated::RabbitMq(Node::builder().start().unwrap())).await;
}

#[tokio::test(start_paused = true)]
async fn a_policy_that_is_not_modelled_is_refused_by_name() {
    let broker = TestBroker::new();
    broker.set_policy(|_| true, FieldTable::new().with("max-age", "1h"));
    let channel = broker.connect().await.unwrap().channel().await.unwrap();
    says(&channel.declare_queue(Queue::classic("q")).await.unwrap_err(), "policy key 'max-age'");
}
