//! Runs contenders in turn, each run in a process of its own with a deadline.

use std::process::Stdio;
use std::time::{Duration, Instant};

use amqp_client::{Connection, Message, Queue};
use anyhow::{Context, Result, bail, ensure};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use tokio::runtime::Runtime;
use xtask::rabbitmq::Node;

use crate::clients::{Amqprs, CloudAmqp, Lapin, Ours};
use crate::plan::{BARE, CODEC, FLOOR, FarEnd, OURS, Row, TENTH, Work};
use crate::workloads::{self, Job};
use crate::{codec, floor};

/// Against the minimal peer, each contender gets as many messages as it moves in this time.
const RUN_SECONDS: f64 = 0.7;
/// Few enough that the slowest client ends well within the deadline, so that a miss is a stall.
const RABBITMQ_MESSAGES: u64 = 100_000;
const DEADLINE: Duration = Duration::from_secs(20);
const QUEUE: &str = "bench";

#[derive(Clone, Copy)]
pub struct Run {
    pub rate: f64,
    pub cpu_micros: f64,
    pub peak_mib: f64,
}

pub struct Series {
    pub contender: &'static str,
    pub runs: Vec<Run>,
    pub stalls: usize,
}

pub struct Bench {
    runs: usize,
    runtime: Runtime,
    minimal_peer: String,
    rabbitmq: Option<Node>,
}

impl Bench {
    pub fn new(runs: usize) -> Result<Self> {
        Ok(Self {
            runs,
            runtime: Runtime::new()?,
            minimal_peer: benches::minimal_peer::start()?,
            rabbitmq: None,
        })
    }

    pub fn measure(&mut self, index: usize, row: &Row) -> Result<Vec<Series>> {
        let url = match (row.far_end, &self.rabbitmq) {
            (FarEnd::RabbitMq, Some(node)) => node.url() + "/%2f",
            (FarEnd::RabbitMq, None) => {
                self.rabbitmq.insert(Node::builder().start()?).url() + "/%2f"
            }
            _ => self.minimal_peer.clone(),
        };
        self.runtime.block_on(async {
            let mut all: Vec<(Series, u64)> = Vec::new();
            for contender in row.contenders() {
                let count = match (row.far_end, contender) {
                    (FarEnd::RabbitMq, _) => RABBITMQ_MESSAGES,
                    (_, TENTH) => all[0].1 / 10,
                    _ => calibrate(index, contender, &url).await?,
                };
                all.push((Series { contender, runs: Vec::new(), stalls: 0 }, count));
            }
            for _ in 0..self.runs {
                for (series, count) in &mut all {
                    if row.far_end == FarEnd::RabbitMq {
                        prepare_queue(&url, row.work, *count).await?;
                    }
                    match spawn(index, series.contender, &url, *count).await? {
                        Some(run) => series.runs.push(run),
                        None => series.stalls += 1,
                    }
                }
            }
            Ok(all.into_iter().map(|(series, _)| series).collect())
        })
    }
}

/// It doubles as the warm-up.
async fn calibrate(index: usize, contender: &str, url: &str) -> Result<u64> {
    let mut count = 640;
    while let Some(run) = spawn(index, contender, url, count).await? {
        if count as f64 / run.rate > RUN_SECONDS / 10.0 {
            return Ok(((run.rate * RUN_SECONDS) as u64).max(640));
        }
        count *= 8;
    }
    Ok(count)
}

async fn prepare_queue(url: &str, work: Work, count: u64) -> Result<()> {
    let connection = Connection::connect(url).await?;
    let publisher = connection.publisher().await?;
    publisher.delete_queue(QUEUE).await?;
    publisher.declare_queue(Queue::classic(QUEUE)).await?;
    if let Work::Consume(sample) = work {
        let message = Message::new(sample.body());
        for _ in 0..count {
            drop(publisher.publish("", QUEUE, message.clone()).await?);
        }
        publisher.wait_for_confirms().await?;
    }
    Ok(connection.close().await?)
}

/// Returns `None` if the run stalled.
async fn spawn(index: usize, contender: &str, url: &str, count: u64) -> Result<Option<Run>> {
    let mut command = tokio::process::Command::new(std::env::current_exe()?);
    command.args(["--child", &index.to_string(), contender, url, &count.to_string()]);
    let child = command.stdout(Stdio::piped()).kill_on_drop(true).spawn()?;
    let Ok(output) = tokio::time::timeout(DEADLINE, child.wait_with_output()).await else {
        return Ok(None);
    };
    let output = output?;
    ensure!(output.status.success(), "{contender} failed");
    let numbers: Vec<f64> = str::from_utf8(&output.stdout)?
        .split_whitespace()
        .map(str::parse)
        .collect::<Result<_, _>>()?;
    let [rate, cpu_micros, peak_mib] = numbers[..] else {
        bail!("{contender} printed {numbers:?}")
    };
    Ok(Some(Run { rate, cpu_micros, peak_mib }))
}

/// Times the part of a run that comes after connecting.
pub struct Stopwatch(Instant, i64);

impl Stopwatch {
    pub fn start() -> Self {
        Self(Instant::now(), cpu_micros())
    }

    /// Prints the result for the parent, and ends the process, so that no client's clean-up counts.
    pub fn finish(self, count: u64) -> Result<()> {
        let (seconds, cpu) = (self.0.elapsed().as_secs_f64(), (cpu_micros() - self.1) as f64);
        let peak = benches::peak_memory().context("peak memory is measured on Linux only")?;
        println!(
            "{} {} {}",
            count as f64 / seconds,
            cpu / count as f64,
            peak as f64 / f64::from(1 << 20)
        );
        std::process::exit(0)
    }
}

fn cpu_micros() -> i64 {
    let usage = getrusage(UsageWho::RUSAGE_SELF).expect("a process can ask about itself");
    usage.user_time().num_microseconds() + usage.system_time().num_microseconds()
}

pub fn child(row: &Row, contender: &str, url: &str, count: u64) -> Result<()> {
    let work = match (row.work, contender) {
        (Work::Publish { size, tasks }, TENTH) => Work::Publish { size, tasks: tasks.div_ceil(10) },
        (Work::Handle(sample, _), BARE) => Work::Consume(sample),
        (work, _) => work,
    };
    let job = Job {
        work,
        url: url.to_owned(),
        count,
        queue: (row.far_end == FarEnd::RabbitMq).then_some(QUEUE),
    };
    match (row.far_end, contender) {
        (FarEnd::None, OURS) => return codec::ours(work, count),
        (FarEnd::None, CODEC) => return codec::amq_protocol(work, count),
        (FarEnd::None, _) => return codec::floor(work, count),
        (_, FLOOR) => return floor::run(&job),
        _ => {}
    }
    let runtime = Runtime::new()?;
    runtime.block_on(match contender {
        OURS if matches!(work, Work::Handle(..)) => runtime.spawn(workloads::run_worker(job)),
        OURS | TENTH | BARE => runtime.spawn(workloads::run::<Ours>(job)),
        "lapin" => runtime.spawn(workloads::run::<Lapin>(job)),
        "amqprs" => runtime.spawn(workloads::run::<Amqprs>(job)),
        "cloudamqp" => runtime.spawn(workloads::run::<CloudAmqp>(job)),
        other => bail!("no contender is named {other}"),
    })?
}
