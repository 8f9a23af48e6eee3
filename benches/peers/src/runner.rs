//! Runs contenders in turn, each run in a process of its own with a deadline.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use amqp_client::{Connection, Message, Queue};
use anyhow::{Context, Result, bail, ensure};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use tokio::runtime::{Builder, Runtime};
use xtask::rabbitmq::Node;

use crate::address::Address;
use crate::clients::{Amqprs, Bunny, CloudAmqp, Lapin, Ours};
use crate::plan::*;
use crate::rabbitmq_c::Program;
use crate::tls::SecuredPeer;
use crate::workloads::{self, Job};
use crate::{applications, codec, floor};

/// Against the minimal peer, each contender gets as many messages as it moves in this time.
const RUN_SECONDS: f64 = 0.7;
/// Few enough that the slowest client ends well within the deadline, so that a miss is a stall.
const RABBITMQ_MESSAGES: u64 = 100_000;
const RABBITMQ_CALLS: u64 = 20_000;
/// Enough for a 99th percentile.
const LATENCY_SAMPLES: u64 = 1000;
const DEADLINE: Duration = Duration::from_secs(20);
pub const QUEUE: &str = "bench";

#[derive(Clone, Copy)]
pub struct Run {
    pub rate: f64,
    pub cpu_micros: f64,
    pub peak_mib: f64,
    /// The median and the 99th percentile in microseconds, or zeros.
    pub latency: [f64; 2],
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
    secured_peer: SecuredPeer,
    rabbitmq_c: Program,
    rabbitmq: Option<Node>,
}

impl Bench {
    pub fn new(runs: usize) -> Result<Self> {
        Ok(Self {
            runs,
            runtime: Runtime::new()?,
            minimal_peer: benches::minimal_peer::start()?,
            secured_peer: SecuredPeer::start()?,
            rabbitmq_c: Program::build()?,
            rabbitmq: None,
        })
    }

    pub fn measure(&mut self, row: &Row) -> Result<Vec<Series>> {
        let url = match (row.far_end, &self.rabbitmq) {
            (FarEnd::RabbitMq, Some(node)) => node.url() + "/%2f",
            (FarEnd::RabbitMq, None) => {
                self.rabbitmq.insert(Node::builder().start()?).url() + "/%2f"
            }
            (FarEnd::MinimalOverTls, _) => self.secured_peer.url.clone(),
            _ => self.minimal_peer.clone(),
        };
        self.runtime.block_on(async {
            let mut all: Vec<(Series, u64)> = Vec::new();
            for contender in row.contenders() {
                let count = match (row.far_end, contender) {
                    _ if matches!(row.work, Work::Latency(_)) => LATENCY_SAMPLES,
                    _ if matches!(row.work, Work::Calls { .. }) => RABBITMQ_CALLS,
                    (FarEnd::RabbitMq, _) => RABBITMQ_MESSAGES,
                    (_, TENTH) => all[0].1 / 10,
                    _ => self.calibrate(row, contender, &url).await?,
                };
                all.push((Series { contender, runs: Vec::new(), stalls: 0 }, count));
            }
            for _ in 0..self.runs {
                for (series, count) in &mut all {
                    if row.far_end == FarEnd::RabbitMq {
                        prepare_queue(&url, row.work, *count).await?;
                    }
                    match self.spawn(row, series.contender, &url, *count).await? {
                        Some(run) => series.runs.push(run),
                        None => series.stalls += 1,
                    }
                }
            }
            Ok(all.into_iter().map(|(series, _)| series).collect())
        })
    }

    /// It doubles as the warm-up.
    async fn calibrate(&self, row: &Row, contender: &str, url: &str) -> Result<u64> {
        let mut count = 1024;
        while let Some(run) = self.spawn(row, contender, url, count).await? {
            if count as f64 / run.rate > RUN_SECONDS / 10.0 {
                return Ok(((run.rate * RUN_SECONDS) as u64).max(1024));
            }
            count *= 8;
        }
        Ok(count)
    }

    /// Returns `None` if the run stalled.
    async fn spawn(
        &self,
        row: &Row,
        contender: &str,
        url: &str,
        count: u64,
    ) -> Result<Option<Run>> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["--child", row.name, contender, url, &count.to_string()]);
        if contender == RABBITMQ_C {
            command = self.rabbitmq_c.command(&job(row, contender, url, count)?)?;
        }
        let mut command = tokio::process::Command::from(command);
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
        let [rate, cpu_micros, peak_mib, median, p99] = numbers[..] else {
            bail!("{contender} printed {numbers:?}")
        };
        Ok(Some(Run { rate, cpu_micros, peak_mib, latency: [median, p99] }))
    }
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

/// Times the part of a run that comes after connecting.
pub struct Stopwatch(Instant, i64);

impl Stopwatch {
    pub fn start() -> Self {
        Self(Instant::now(), cpu_micros())
    }

    /// Prints the result for the parent, and ends the process, so that no client's clean-up counts.
    pub fn finish(self, count: u64) -> Result<()> {
        self.finish_with(count, [0.0; 2])
    }

    pub fn finish_with(self, count: u64, [median, p99]: [f64; 2]) -> Result<()> {
        let (seconds, cpu) = (self.0.elapsed().as_secs_f64(), (cpu_micros() - self.1) as f64);
        let peak = benches::peak_memory().context("peak memory is measured on Linux only")?;
        println!(
            "{} {} {} {median} {p99}",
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

fn job(row: &Row, contender: &str, url: &str, count: u64) -> Result<Job> {
    let work = match (row.work, contender) {
        (Work::Publish { payload, tasks }, TENTH) => {
            Work::Publish { payload, tasks: tasks.div_ceil(10) }
        }
        (Work::Handle(sample, _), _) if contender != OURS => Work::Consume(sample),
        (work, _) => work,
    };
    let queue = (row.far_end == FarEnd::RabbitMq).then_some(QUEUE);
    Ok(Job { work, address: Address::parse(url)?, count, queue })
}

pub fn child(row: &Row, contender: &str, url: &str, count: u64) -> Result<()> {
    let job = job(row, contender, url, count)?;
    match (row.far_end, contender) {
        (FarEnd::None, OURS) => return codec::ours(job.work, count),
        (FarEnd::None, AMQ_PROTOCOL) => return codec::amq_protocol(job.work, count),
        (FarEnd::None, BUNNY) => return codec::bunny(job.work, count),
        (FarEnd::None, _) => return codec::floor(job.work, count),
        (_, FLOOR) => return floor::run(&job),
        _ => {}
    }
    // The peers take rustls' default, and with ours in the same binary it cannot pick one.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let runtime = match row.threads {
        Threads::Current => Builder::new_current_thread().enable_all().build()?,
        Threads::Workers(count) => {
            Builder::new_multi_thread().worker_threads(count).enable_all().build()?
        }
    };
    runtime.block_on(match (contender, job.work) {
        (OURS, Work::Handle(..)) => runtime.spawn(applications::worker(job)),
        (OURS, Work::Calls { .. }) => runtime.spawn(applications::calls(job)),
        (OURS | TENTH | BARE, _) => runtime.spawn(workloads::run::<Ours>(job)),
        (LAPIN, _) => runtime.spawn(workloads::run::<Lapin>(job)),
        (AMQPRS, _) => runtime.spawn(workloads::run::<Amqprs>(job)),
        (CLOUDAMQP, _) => runtime.spawn(workloads::run::<CloudAmqp>(job)),
        (BUNNY, _) => runtime.spawn(workloads::run::<Bunny>(job)),
        (other, _) => bail!("no contender is named {other}"),
    })?
}
