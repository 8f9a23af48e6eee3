//! The global prefetch, which RabbitMQ has until 4.2 and the test kit does not model.

use amqp_client::protocol::basic;
use amqp_client::*;

use crate::recovery::Link;
use crate::support::broker::{Broker, in_time, put};
use crate::support::proxy::Fault;
use crate::support::{next, says};

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_global_prefetch_holds_or_is_refused() {
    in_time(async {
        let broker = Broker::rabbitmq();
        let (mut link, other) = (Link::to(&broker).await, broker.publisher().await);
        let channel = link.connection.publisher().await.unwrap();
        let (quorum, classic) = (broker.name("quorum"), broker.queue("q", &["m"; 40]).await);
        other.declare_queue(Queue::quorum(&quorum)).await.unwrap();
        let mut replicated = channel.consume(&quorum).await.unwrap();

        let global = basic::Qos { prefetch_count: 5, global: true, ..Default::default() };
        if broker.is_at_least(4, 3).await {
            return says(&channel.call(global).await.unwrap_err(), "no global prefetch");
        }
        channel.call(global).await.unwrap();
        let mut first = channel.consume(&classic).await.unwrap();
        let _second = channel.consume(&classic).prefetch(30).await.unwrap();
        for _ in 0..3 {
            let _held = next(&mut first).await;
            // Until the broker has taken back what the old link held, fewer are ready.
            while channel.inspect_queue(&classic).await.unwrap().message_count() != 35 {}
            assert_eq!(other.inspect_queue(&classic).await.unwrap().message_count(), 35);
            link.survive(Fault::Cut).await;
        }
        put(&other, "", &quorum, "m").await;
        assert_eq!(next(&mut replicated).await.body(), "m");
    })
    .await;
}
