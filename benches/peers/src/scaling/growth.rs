//! The CPU for a piece of work, and for ten times as much.
//!
//! The client has one thread to itself, and only that is timed. The test broker runs on others, over
//! memory, so that no system call hides the client's own cost.

use amqp_client::protocol::exchange::Delete;
use amqp_client::testing::TestBroker;
use amqp_client::*;
use anyhow::{Context, Result, ensure};
use nix::time::{ClockId, clock_gettime};
use tokio::runtime::Handle;
use tokio::task::JoinSet;

use super::{Verdict, median};

#[derive(Clone, Copy)]
pub enum Work {
    SettleThrough,
    DropConsumers,
    StartConsumers,
    Returns,
    Forget,
    DeleteExchanges,
}

pub fn measure(work: Work, others: &Handle, runs: usize) -> Result<Verdict> {
    let size = if matches!(work, Work::DropConsumers) { 100 } else { 1000 };
    let mut seconds = [Vec::new(), Vec::new()];
    for _ in 0..runs {
        for (size, seconds) in [size, 10 * size].into_iter().zip(&mut seconds) {
            let (broker, others) = (TestBroker::new(), others.clone());
            let config = Config::new().connector(move |_| {
                let _elsewhere = others.enter();
                std::future::ready(broker.open_stream())
            });
            let own = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            seconds.push(own.block_on(run(work, config, size))?);
        }
    }
    let [small, large] = seconds.map(|seconds| median(seconds) * 1e3);
    let ratio = large / small;
    let words = format!("{ratio:.1}x the CPU, from {small:.2} ms for {size}, target at most 15x");
    Ok((words, ratio <= 15.0))
}

/// Returns the seconds of CPU that the work took, without its set-up.
async fn run(work: Work, config: Config, size: u16) -> Result<f64> {
    let connection = Connection::connect(config).await?;
    let channel = connection.publisher().await?;
    channel.declare_queue(Queue::classic("q")).await?;
    let names: Vec<_> = (0..size).map(|number| number.to_string()).collect();
    match work {
        Work::SettleThrough => {
            let _beside = filled(&channel, size).await?;
            let (mut consumer, mut held) = (filled(&channel, size).await?, Vec::new());
            for _ in 0..size {
                held.push(consumer.next().await.context("it ended")??);
            }
            let settle = |one: Delivery| one.settle_through(Settlement::Ack).map(drop);
            timed(&channel, async { Ok(held.into_iter().try_for_each(settle)?) }).await
        }
        Work::DropConsumers => {
            let mut consumers = Vec::new();
            for _ in 0..size {
                consumers.push(filled(&channel, 20).await?);
            }
            timed(&channel, async {
                drop(consumers);
                Ok(())
            })
            .await
        }
        Work::StartConsumers => {
            let mut started = Vec::new();
            let starting = async {
                let all = (0..size).map(|_| channel.consume("q").into_future());
                started = all.collect::<JoinSet<_>>().join_all().await;
                ensure!(started.iter().all(|consumer| consumer.is_ok()));
                Ok(())
            };
            timed(&channel, starting).await
        }
        Work::Returns => {
            let publishing = async {
                let mut receipts = Vec::new();
                for name in &names {
                    let message = Message::new(name).mandatory();
                    receipts.push(channel.publish("", "nowhere", message).await?);
                }
                for receipt in receipts {
                    ensure!(receipt.await.is_err_and(|e| e.kind() == ErrorKind::Returned));
                }
                Ok(())
            };
            timed(&channel, publishing).await
        }
        Work::Forget | Work::DeleteExchanges => {
            for name in &names {
                channel.declare_exchange(Exchange::direct(name)).await?;
                channel.bind_queue("q", name, "").await?;
            }
            let removing = async {
                for name in names {
                    match work {
                        Work::Forget => connection.forget(&TopologyItem::Exchange(name)),
                        // Waiting for each reply would time the waking of the thread instead.
                        _ => {
                            let (exchange, no_wait) = (name.into(), true);
                            channel
                                .send(Delete { exchange, no_wait, ..Default::default() })
                                .await?;
                        }
                    }
                }
                Ok(())
            };
            timed(&channel, removing).await
        }
    }
}

/// A consumer that has been sent its whole prefetch.
async fn filled(channel: &Publisher, prefetch: u16) -> Result<Consumer> {
    let consumer = channel.consume("q").prefetch(prefetch).await?;
    for _ in 0..prefetch {
        drop(channel.publish("", "q", "").await?);
    }
    ensure!(channel.inspect_queue("q").await?.message_count() == 0);
    Ok(consumer)
}

async fn timed(channel: &Publisher, work: impl Future<Output = Result<()>>) -> Result<f64> {
    let cpu = || clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).map(std::time::Duration::from);
    let started = cpu()?;
    work.await?;
    // The reply comes after all that the work left to the connection's task.
    channel.inspect_queue("q").await?;
    Ok((cpu()? - started).as_secs_f64())
}
