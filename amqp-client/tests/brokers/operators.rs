//! What a broker's operators set: policies, and a user's limit on channels.

use std::time::Duration;

use amqp_client::testing::TestBroker;
use amqp_client::*;
use xtask::rabbitmq::Node;

use crate::support::broker::{drain, in_time, put, take};
use crate::support::{code, says};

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
    let channel = Connection::connect(broker.config()).await.unwrap().publisher().await.unwrap();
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
    says(&second.closed().await, "'greedy' has reached the maximum allowed user limit of (2)");
    held[0].inspect_exchange("amq.topic").await.unwrap();
}

async fn play_all(broker: Operated) {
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
