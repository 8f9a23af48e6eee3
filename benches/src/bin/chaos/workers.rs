//! `--workers`: the consumers are worker processes, which the run kills, as do some messages.

use std::collections::BTreeMap;
use std::process::Stdio;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use amqp_client::worker::{ParkReason, ParkingQueue, Request, Router, Subscription, Worker};
use amqp_client::{BoxError, Config, Connection, Message, Queue};
use anyhow::{Context, Result};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::process::Command;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use crate::ledger::{Ledger, body};
use crate::{CONSUMERS, QUEUE};

/// With the broker's own delivery limit, which the worker has to stay under.
pub fn queue() -> Queue {
    Queue::quorum(QUEUE)
}

/// The program of a worker process. It reports on its output, and ends with its input.
pub async fn serve(url: &str) -> Result<()> {
    let config = Config::from_url(url)?.heartbeat(Duration::from_secs(1));
    let subscription = Subscription::new(queue(), Router::new(()).fallback(handle));
    let subscription = subscription.concurrency(16).retry_after([Duration::from_millis(100)]);
    let _worker =
        Worker::new(&Connection::connect(config).await?).subscribe(subscription).start().await?;
    tokio::io::stdin().read_to_end(&mut Vec::new()).await?;
    Ok(())
}

async fn handle(request: Request, (): ()) -> Result<(), BoxError> {
    if let Some(poison) = request.headers().get_i64("poison") {
        println!("poison {poison}");
        std::process::exit(70);
    }
    if let Some(probe) = request.headers().get_i64("probe") {
        println!("probe {probe}");
        return Ok(());
    }
    let number = u64::from_be_bytes(*request.body().first_chunk().ok_or("no number")?) as usize;
    sleep(Duration::from_millis(2)).await;
    match (number % 100, request.attempt()) {
        _ if *request.body() != body(number) => println!("corrupt {number}"),
        (0, 1) => return Err("one in a hundred fails at first".into()),
        _ => println!("handled {number}"),
    }
    Ok(())
}

pub struct Workers {
    /// The run's own, to publish poison and to look at what was parked.
    connection: Connection,
    kills: [Notify; CONSUMERS],
    /// How often each poison message has killed a process.
    crashes: Mutex<BTreeMap<i64, u32>>,
}

impl Workers {
    /// Each process tries the hosts in an order of its own.
    pub fn start(connection: Connection, hosts: &[(&str, u16)], ledger: &Arc<Ledger>) -> Arc<Self> {
        let workers =
            Arc::new(Self { connection, kills: Default::default(), crashes: Mutex::default() });
        for slot in 0..CONSUMERS {
            let mut hosts: Vec<_> =
                hosts.iter().map(|(host, port)| format!("{host}:{port}")).collect();
            let first = slot % hosts.len();
            hosts.rotate_left(first);
            let (workers, ledger) = (workers.clone(), ledger.clone());
            tokio::spawn(async move {
                let url = format!("amqp://{}", hosts.join(","));
                loop {
                    if let Err(error) = workers.run_one(slot, &url, &ledger).await {
                        return ledger.blame(format!("a worker could not be run: {error:#}"));
                    }
                    sleep(Duration::from_millis(200)).await;
                }
            });
        }
        workers
    }

    async fn run_one(&self, slot: usize, url: &str, ledger: &Ledger) -> Result<()> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["--serve", url]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = command.kill_on_drop(true).spawn()?;
        let mut lines = BufReader::new(process.stdout.take().context("no output")?).lines();
        loop {
            tokio::select! {
                () = self.kills[slot].notified() => process.start_kill()?,
                line = lines.next_line() => match line?.as_deref().and_then(|line| line.split_once(' ')) {
                    Some(("handled", number)) => ledger.receive(&body(number.parse()?)),
                    Some(("probe", number)) => ledger.see_probe(slot, number.parse()?),
                    Some(("poison", number)) => *self.crashes().entry(number.parse()?).or_default() += 1,
                    Some(other) => ledger.blame(format!("a worker says {other:?}")),
                    None => return Ok(process.wait().await.map(drop)?),
                },
            }
        }
    }

    pub fn kill(&self, slot: usize) {
        self.kills[slot].notify_one();
    }

    pub async fn publish_poison(&self, number: usize) -> Result<()> {
        let (publisher, poison) = (self.connection.publisher().await?, number as i64);
        self.crashes().insert(poison, 0);
        let message = Message::new("").persistent().mandatory().header("poison", poison);
        while publisher.publish("", QUEUE, message.clone()).await?.await.is_err() {}
        Ok(())
    }

    /// Blames the run unless all the poison gets parked, and nothing else has been.
    pub async fn check_parked(&self, ledger: &Ledger) -> Result<()> {
        let (parking, mut parked) = (ParkingQueue::new(&self.connection, QUEUE), Vec::new());
        let all: Vec<i64> = self.crashes().keys().copied().collect();
        let mut missing = all.clone();
        let waiting = async {
            loop {
                parked = parking.list(usize::MAX, |_| true).await?;
                missing.retain(|poison| {
                    parked.iter().all(|it| it.headers().get_i64("poison") != Some(*poison))
                });
                if missing.is_empty() {
                    return anyhow::Ok(());
                }
                sleep(Duration::from_millis(500)).await;
            }
        };
        timeout(Duration::from_secs(50), waiting).await.unwrap_or(Ok(()))?;

        parked
            .retain(|it| it.headers().get("poison").is_none() || it.reason != ParkReason::Crashed);
        let most = self.crashes().values().copied().max().unwrap_or(0);
        let (found, total, others) = (all.len() - missing.len(), all.len(), parked.len());
        println!(
            "\npoison parked {found} of {total}, after at most {most} crashes; others parked {others}"
        );
        if !missing.is_empty() || others > 0 {
            ledger.blame(format!("not parked: {missing:?}; wrongly parked: {:?}", parked.first()));
        }
        Ok(())
    }

    fn crashes(&self) -> std::sync::MutexGuard<'_, BTreeMap<i64, u32>> {
        self.crashes.lock().expect("a task panicked")
    }
}
