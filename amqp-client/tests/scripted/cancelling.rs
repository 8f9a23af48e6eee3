//! Every future, dropped after each number of polls; and the link, cut at each byte.

use std::pin::Pin;

use amqp_client::protocol::queue;
use amqp_client::testing::TestBroker;
use amqp_client::*;
use tokio::io::AsyncReadExt;
use tokio::time::{Instant, sleep};

use crate::SECOND;
use crate::support::broker::put;
use crate::support::{next, poll_at_most};

type Step<'a> = Pin<Box<dyn Future<Output = ()> + 'a>>;

#[tokio::test(start_paused = true)]
async fn any_future_can_be_dropped_at_any_poll() {
    for index in 0.. {
        for polls in 0.. {
            let broker = TestBroker::new();
            let connection =
                Connection::connect(broker.config().write_buffer(1).channel_max(4)).await.unwrap();
            let (c, tx) =
                (connection.publisher().await.unwrap(), connection.tx_channel().await.unwrap());
            for name in ["q", "spare", "out"] {
                c.declare_queue(Queue::classic(name)).await.unwrap();
            }
            c.declare_exchange(Exchange::fanout("e")).await.unwrap();
            put(&c, "", "q", "precious").await;
            let (other, idle) =
                (connection.channel().await.unwrap(), c.consume("spare").await.unwrap());
            let body = Bytes::from(vec![7; 300_000]);

            macro_rules! steps {
                ($($call:expr),* $(,)?) => { [$(Box::pin(async { let _ = $call.await.unwrap(); }) as Step<'_>),*] };
            }
            let steps = steps![
                broker.connect(),
                connection.channel(),
                connection.publisher(),
                connection.tx_channel(),
                c.declare_exchange(Exchange::topic("t")),
                c.inspect_exchange("e"),
                c.delete_exchange("e"),
                c.delete_exchange_if_unused("e"),
                c.bind_exchange("e", "amq.topic", "#"),
                c.unbind_exchange("e", "amq.topic", "#"),
                c.declare_queue(Queue::server_named()),
                c.inspect_queue("q"),
                c.bind_queue("q", "e", ""),
                c.unbind_queue("q", "e", ""),
                c.purge_queue("out"),
                c.delete_queue("spare"),
                c.delete_queue_if("spare", DeleteIf::Empty),
                c.get("q"),
                c.consume("q"),
                c.recover(),
                idle.cancel(),
                other.close(),
                c.call(queue::Purge { queue: "out".into(), no_wait: false }),
                c.send(queue::Purge { queue: "out".into(), no_wait: true }),
                async { c.consume("q").await?.next().await.unwrap() },
                async {
                    other.publish("", "out", body.clone()).await?;
                    other.publish("", "out", body.clone()).await
                },
                async { c.publish("", "out", body.clone()).await?.await },
                async {
                    drop(c.publish("", "out", body.clone()).await?);
                    c.wait_for_confirms().await
                },
                async {
                    tx.publish("", "out", body.clone()).await?;
                    tx.commit().await
                },
                async {
                    tx.get("q").await?.unwrap().ack()?;
                    tx.rollback().await
                },
            ];
            let Some(step) = steps.into_iter().nth(index) else { return };
            let finished = poll_at_most(polls, step).await.is_some();

            tx.rollback().await.unwrap();
            sleep(SECOND).await;
            let q = broker.queue("q").unwrap();
            assert_eq!(
                (q.ready.len(), q.unsettled.len(), q.consumers),
                (1, 0, 0),
                "step {index}, {polls} polls"
            );
            assert!(
                broker.queue("out").unwrap().ready.iter().all(|message| *message.body() == body)
            );
            assert_eq!(c.inspect_queue("q").await.unwrap().name(), "q");
            put(&c, "", "nowhere", "").await;
            connection.channel().await.expect("a channel number leaked");
            assert!(poll_at_most(polls, connection.closed()).await.is_none());
            poll_at_most(polls, connection.close()).await;
            connection.close().await.unwrap();
            if finished {
                break;
            }
        }
    }
}

async fn conversation(config: Config) -> Result<()> {
    let connection = Connection::connect(config).await?;
    let outcome = async {
        let publisher = connection.publisher().await?;
        publisher.declare_queue(Queue::classic("q")).await?;
        let receipt = publisher.publish("", "q", "body").await?;
        let (confirmed, consumer) = tokio::join!(receipt, publisher.consume("q").into_future());
        let mut consumer = confirmed.and(consumer)?;
        consumer.next().await.expect("a cut is an error, not an end")?.ack()?;
        consumer.cancel().await?;
        connection.close().await
    };
    outcome.await.inspect_err(|error: &Error| {
        assert!(error.io_kind().is_some(), "not the first cause: {error}")
    })
}

#[tokio::test(start_paused = true)]
async fn a_cut_at_any_byte_resolves_every_future_at_once() {
    for limit in 0.. {
        let broker = TestBroker::new();
        let config = Config::new().recovery(Recovery::off()).connector(move |_| {
            let (from, to) = tokio::io::split(broker.open_stream().unwrap());
            std::future::ready(Ok(tokio::io::join(from.take(limit), to)))
        });
        let started = Instant::now();
        let outcome = conversation(config).await;
        assert!(started.elapsed().is_zero(), "a cut at {limit} was left to a timeout");
        if outcome.is_ok() {
            return assert!(limit > 300);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_dropped_next_loses_nothing() {
    let broker = TestBroker::new();
    let publisher = broker.connect().await.unwrap().publisher().await.unwrap();
    let mut consumer = publisher
        .consume(&publisher.declare_queue(Queue::classic("q")).await.unwrap())
        .await
        .unwrap();
    for polls in 0..8 {
        drop(publisher.publish("", "q", polls.to_string()).await.unwrap());
        let delivery = match poll_at_most(polls, next(&mut consumer)).await {
            Some(delivery) => delivery,
            None => next(&mut consumer).await,
        };
        assert_eq!(delivery.text().unwrap(), polls.to_string());
        delivery.ack().unwrap();
    }
}
