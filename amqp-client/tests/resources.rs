//! Memory and wake-ups. Allocations are counted per thread, so each test runs its own runtime.

mod support;

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use amqp_client::protocol::{Method, basic};
use amqp_client::*;
use support::next;
use support::peer::{Peer, connected, delivery};
use tokio::io::{AsyncRead, ReadBuf};
use tokio::runtime::{Builder, Runtime};
use tokio::time::sleep;

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().start_paused(true).build().unwrap()
}

/// Returns what `work` gave, the bytes that it left allocated, and the most that it held.
fn measure<T>(runtime: &Runtime, work: impl Future<Output = T>) -> (T, i64, u64) {
    let mut output = None;
    let counted = allocation_counter::measure(|| output = Some(runtime.block_on(work)));
    (output.unwrap(), counted.bytes_current, counted.bytes_max)
}

async fn deliver(peer: &mut Peer, count: u64, size: usize) {
    for first in (1..=count).step_by(100) {
        let batch: Vec<_> =
            (first..first + 100).map(|tag| delivery(1, "c", tag, &vec![0; size])).collect();
        peer.write(&batch.concat()).await;
    }
}

#[test]
fn a_million_dropped_receipts_take_flat_memory_and_are_all_counted() {
    let (counts, _, peak) = measure(&runtime(), async {
        let (connection, mut peer) = connected(Config::new()).await;
        let publisher = peer.serve(connection.publisher()).await.unwrap();
        let broker = async {
            for delivery_tag in 1..=1_000_000 {
                peer.read().await.unwrap();
                peer.bodies.clear();
                if delivery_tag % 1000 == 0 {
                    peer.send(1, basic::Nack { delivery_tag, ..Default::default() }).await;
                    peer.send(1, basic::Ack { delivery_tag, multiple: true }).await;
                }
            }
        };
        let user = async {
            for _ in 0..1_000_000 {
                drop(publisher.publish("", "q", Bytes::new()).await.unwrap());
            }
            publisher.wait_for_confirms().await.unwrap_err().unconfirmed().unwrap()
        };
        tokio::join!(user, broker).0
    });
    assert_eq!(counts.nacked, 1000);
    assert!(peak < 4 << 20, "{peak}");
}

#[test]
fn a_million_no_ack_messages_and_a_slow_handler_stay_under_the_cap() {
    let ((), _, peak) = measure(&runtime(), async {
        let (connection, mut peer) = connected(Config::new().delivery_buffer(4 << 20)).await;
        let channel = peer.serve(connection.channel()).await.unwrap();
        let mut consumer = peer.serve(channel.consume("q").tag("c").no_ack()).await.unwrap();
        // As a broker does, it keeps to the prefetch.
        let broker = async {
            let mut acked = 0;
            for tag in 1..=1_000_000 {
                while tag > acked + 256 {
                    let Some((_, Method::BasicAck(ack))) = peer.read().await else { panic!() };
                    acked = acked.max(ack.delivery_tag);
                }
                peer.write(&delivery(1, "c", tag, &[0; 100])).await;
            }
        };
        let handler = async {
            for number in 0..1_000_000 {
                drop(next(&mut consumer).await);
                if number % 10_000 == 0 {
                    sleep(Duration::from_secs(1)).await;
                }
            }
        };
        tokio::join!(handler, broker);
    });
    assert!((2 << 20..8 << 20).contains(&peak), "{peak}");
}

#[test]
fn after_a_burst_a_connection_and_one_kept_delivery_hold_little() {
    let runtime = runtime();
    let ((client, _peer), _, peak) = measure(&runtime, async {
        let (connection, mut peer) = connected(Config::new()).await;
        let channel = peer.serve(connection.channel()).await.unwrap();
        let mut consumer = peer.serve(channel.consume("q").tag("c").prefetch(5000)).await.unwrap();
        deliver(&mut peer, 5000, 100).await;
        let kept = next(&mut consumer).await;
        for _ in 1..5000 {
            let (message, acker) = next(&mut consumer).await.split();
            channel.publish("", "q", message).await.unwrap();
            acker.ack().unwrap();
        }
        peer.heard().await;
        sleep(Duration::from_secs(2)).await;
        ((connection, channel, consumer, kept), peer)
    });
    // All that the client holds is what goes with it. The peer keeps the pipe between them.
    let ((), change, _) = measure(&runtime, async {
        drop(client);
        sleep(Duration::from_secs(60)).await;
    });
    assert_eq!(runtime.metrics().num_alive_tasks(), 0);
    assert!(peak > 500_000 && (4096..64 << 10).contains(&-change), "{peak} {change}");
}

#[test]
fn an_idle_connection_wakes_only_for_heartbeats() {
    /// The connection's task tries a read each time that it runs.
    struct CountingReads<R>(R, Arc<AtomicU32>);

    impl<R: AsyncRead + Unpin> AsyncRead for CountingReads<R> {
        fn poll_read(
            mut self: Pin<&mut Self>,
            cx: &mut Context<'_>,
            buffer: &mut ReadBuf<'_>,
        ) -> Poll<std::io::Result<()>> {
            self.1.fetch_add(1, Ordering::Relaxed);
            Pin::new(&mut self.0).poll_read(cx, buffer)
        }
    }

    // An hour has 120 heartbeats each way, and each takes a few looks at the stream.
    for (heartbeat, expected) in [(0, 0..1), (60, 120..1000)] {
        let reads = Arc::new(AtomicU32::new(0));
        let counter = reads.clone();
        let config = Config::new().heartbeat(Duration::from_secs(heartbeat)).connector(move |_| {
            let (from, to) = tokio::io::split(testing::TestBroker::new().open_stream().unwrap());
            std::future::ready(Ok(tokio::io::join(CountingReads(from, counter.clone()), to)))
        });
        runtime().block_on(async {
            let _channel = Connection::connect(config).await.unwrap().publisher().await.unwrap();
            sleep(Duration::from_secs(2)).await;
            reads.store(0, Ordering::Relaxed);
            sleep(Duration::from_secs(3600)).await;
            assert!(expected.contains(&reads.load(Ordering::Relaxed)), "{reads:?}");
        });
    }
}

#[test]
fn ten_thousand_refused_connects_leak_nothing() {
    let runtime = Builder::new_current_thread().enable_all().build().unwrap();
    let url = format!("amqp://127.0.0.1:{}", xtask::rabbitmq::free_port().unwrap());
    let refuse = async |count| {
        for _ in 0..count {
            let error = Connection::connect(&url).await.unwrap_err();
            assert_eq!(error.io_kind(), Some(std::io::ErrorKind::ConnectionRefused));
        }
    };
    let open_files = || std::fs::read_dir("/dev/fd").unwrap().count();
    runtime.block_on(refuse(100));
    let before = open_files();
    let ((), held, _) = measure(&runtime, refuse(10_000));
    assert!(held < 10_000 && open_files() < before + 50, "{held}");
    assert_eq!(runtime.metrics().num_alive_tasks(), 0);
}

#[test]
fn building_and_publishing_a_typical_message_allocates_twice_besides_its_body() {
    let typical = |body: Vec<u8>| {
        let id = "b3a9e6d2-1c47-4f88-8d20-6a5c4e7f9b02";
        let trace = "00-0123456789abcdef0123456789abcdef-0123456789abcdef-01";
        let message = Message::new(body).persistent().mandatory().content_type("application/json");
        let message = message.message_id(id).correlation_id(id).header("traceparent", trace);
        message.header("tenant", "acme").header("attempt", 1)
    };
    // The broker has a thread of its own, so that all that is counted is the client's.
    let (broker_runtime, broker) = (Runtime::new().unwrap(), testing::TestBroker::new());
    let on_its_runtime = broker_runtime.handle().clone();
    let config = Config::new().connector(move |_| {
        let _entered = on_its_runtime.enter();
        std::future::ready(broker.open_stream())
    });
    let runtime = Builder::new_current_thread().enable_all().build().unwrap();
    let publisher = runtime.block_on(async {
        let publisher = Connection::connect(config).await.unwrap().publisher().await.unwrap();
        publisher.declare_queue(Queue::classic("orders")).await.map(|_| publisher).unwrap()
    });
    let allocations = |count| {
        let bodies = vec![vec![0; 512]; count];
        let publishing = async {
            for body in bodies {
                publisher.publish("", "orders", typical(body)).await.unwrap().await.unwrap();
            }
        };
        allocation_counter::measure(|| runtime.block_on(publishing)).count_total
    };
    allocations(100);
    // A few are for buffers that were given back during a pause.
    let counted = allocations(1000);
    assert!(counted < 2 * 1000 + 20, "{counted}");
}
