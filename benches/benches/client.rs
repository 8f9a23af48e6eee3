//! `cargo bench -p benches --bench client`: the time per message, against the minimal peer.

use std::time::Instant;

use amqp_client::{Bytes, Connection, Result};
use benches::minimal_peer;
use benches::sample::{EXCHANGE, KEY, Sample};
use criterion::Criterion;

const BODY: Bytes = Bytes::from_static(&[0; 16]);

fn main() {
    let (runtime, url) = (tokio::runtime::Runtime::new().unwrap(), minimal_peer::start().unwrap());
    let mut criterion = Criterion::default().configure_from_args();
    for name in ["publish", "confirm", "consume"] {
        criterion.bench_function(name, |bencher| {
            bencher.iter_custom(|count| {
                let connection = runtime.block_on(Connection::connect(&url)).unwrap();
                let started = Instant::now();
                let arrived =
                    runtime.block_on(runtime.spawn(run(name, connection, count))).unwrap().unwrap();
                assert_eq!(u64::from(arrived), count);
                started.elapsed()
            });
        });
    }
    criterion.final_summary();
}

/// Returns how many publishes or acks the peer saw.
async fn run(name: &str, connection: Connection, count: u64) -> Result<u32> {
    let channel = connection.channel().await?;
    match name {
        "publish" => {
            for _ in 0..count {
                channel.publish(EXCHANGE, KEY, BODY).await?;
            }
        }
        "confirm" => {
            let publisher = connection.publisher().max_unconfirmed(1000).await?;
            for _ in 0..count {
                drop(publisher.publish(EXCHANGE, KEY, BODY).await?);
            }
            publisher.wait_for_confirms().await?;
        }
        _ => {
            let mut consumer = channel.consume(Sample::Rich.queue(count)).prefetch(1000).await?;
            for _ in 0..count {
                consumer.next().await.expect("the peer hung up")?.ack()?;
            }
        }
    }
    Ok(channel.inspect_queue("count").await?.message_count())
}
