//! `cargo xtask chaos`: moves numbered messages through a cluster that keeps failing, and checks
//! that every confirmed one arrives.

mod faults;
mod ledger;
mod links;
mod probe;
mod traffic;
mod workers;

use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use amqp_client::{Config, Connection, Queue};
use anyhow::{Context, Result, bail, ensure};
use xtask::rabbitmq::Node;

use faults::Cluster;
use ledger::Ledger;
use workers::Workers;

const QUEUE: &str = "chaos";
const PUBLISHERS: usize = 3;
const CONSUMERS: usize = 3;

struct Options {
    seed: u64,
    messages: usize,
    nodes: usize,
    faults: usize,
    drop_one: bool,
    workers: bool,
}

fn options() -> Result<Options> {
    let mut options = Options {
        seed: fastrand::u64(..1_000_000),
        messages: 200_000,
        nodes: 3,
        faults: 20,
        drop_one: false,
        workers: false,
    };
    let mut words = std::env::args().skip(1);
    while let Some(flag) = words.next() {
        let mut number = || {
            words
                .next()
                .and_then(|n| n.parse::<usize>().ok())
                .with_context(|| format!("{flag} needs a number"))
        };
        match flag.as_str() {
            "--seed" => options.seed = number()? as u64,
            "--messages" => options.messages = number()?,
            "--nodes" => options.nodes = number()?,
            "--faults" => options.faults = number()?,
            "--drop-one" => options.drop_one = true,
            "--workers" => options.workers = true,
            _ => bail!(
                "usage: cargo xtask chaos [--workers] [--seed N] [--messages N] [--nodes N] [--faults N] [--drop-one]"
            ),
        }
    }
    ensure!([1, 3, 5].contains(&options.nodes), "--nodes must be 1, 3 or 5");
    ensure!(
        (1..=100_000_000).contains(&options.messages),
        "--messages must be from 1 to 100,000,000"
    );
    Ok(options)
}

#[tokio::main]
async fn main() -> Result<ExitCode> {
    if let [_, flag, url] = &std::env::args().collect::<Vec<_>>()[..]
        && flag == "--serve"
    {
        return workers::serve(url).await.map(|()| ExitCode::SUCCESS);
    }
    let options = options()?;
    println!("seed {}: starting a cluster of {}", options.seed, options.nodes);
    let nodes = Node::builder()
        .config("vm_memory_high_watermark.relative = 0.4")
        .start_cluster(options.nodes)?;
    let links = links::Links::to(&nodes).await?;
    let ledger = Arc::new(Ledger::new(options.messages, options.drop_one));

    let (queue, consumers) = match options.workers {
        true => (workers::queue(), 0),
        false => (Queue::quorum(QUEUE).delivery_limit(1_000_000), CONSUMERS),
    };
    let mut connections = Vec::new();
    for index in 0..PUBLISHERS + consumers {
        let mut hosts = links.hosts();
        hosts.rotate_left(index % options.nodes);
        let config = Config::new().hosts(hosts).heartbeat(Duration::from_secs(1));
        let connection = Connection::connect(config).await?;
        connection.channel().await?.declare_queue(queue.clone()).await?;
        traffic::start(&connection, index.checked_sub(PUBLISHERS), ledger.clone());
        connections.push(connection);
    }

    let workers =
        options.workers.then(|| Workers::start(connections[0].clone(), &links.hosts(), &ledger));
    let mut cluster = Cluster::new(nodes, links, workers.clone(), options.seed);
    let run = async {
        for number in 1..=options.faults {
            ledger.pace_for(options.faults - number + 1);
            if let Some(workers) = workers.as_ref().filter(|_| number % 2 == 1) {
                workers.publish_poison(number).await?;
            }
            let outcome = cluster.inflict(number, &ledger).await?;
            println!("fault {number:>2}/{}: {outcome}; {}", options.faults, ledger.progress());
        }
        ledger.pace_for(0);
        ledger.drained().await;
        if let Some(workers) = &workers {
            workers.check_parked(&ledger).await?;
        }
        anyhow::Ok(())
    };
    tokio::select! {
        outcome = run => outcome.unwrap_or_else(|error| ledger.blame(format!("the run broke off: {error:#}"))),
        () = ledger.hung() => ledger.blame("a hang: nothing was confirmed or received for 60 s".into()),
    }
    let passed = ledger.report();
    cluster.report();
    println!(
        "peak memory of all {} connections: {} MiB",
        connections.len(),
        benches::peak_memory().unwrap_or(0) >> 20
    );
    println!("{}", if passed { "PASSED" } else { "FAILED" });
    Ok(ExitCode::from(u8::from(!passed)))
}
