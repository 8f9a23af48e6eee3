//! `cargo xtask bench`. Each run is a child process, and the far ends are outside it.
//!
//! To profile one run, start the minimal peers with `--serve`, and then `--child ROW ours URL COUNT`.

mod address;
mod applications;
mod clients;
mod codec;
mod floor;
mod plan;
mod rabbitmq_c;
mod report;
mod runner;
mod scaling;
mod tls;
mod workloads;

use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};

fn main() -> Result<ExitCode> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--child", name, contender, url, count] => {
            let row = plan::ROWS.iter().find(|row| row.name == *name).context("no such row")?;
            return runner::child(row, contender, url, count.parse()?).map(|()| ExitCode::SUCCESS);
        }
        ["--serve"] => {
            let secured = tls::SecuredPeer::start()?;
            println!("{}\n{}", benches::minimal_peer::start()?, secured.url);
            loop {
                std::thread::park();
            }
        }
        _ => {}
    }

    let (mut check, mut runs, mut filter) = (false, 5, "");
    let mut words = arguments.iter();
    while let Some(word) = words.next() {
        match word.as_str() {
            "--check" => check = true,
            "--runs" => {
                runs = words
                    .next()
                    .and_then(|n| n.parse().ok())
                    .filter(|&n| n > 0)
                    .context("--runs needs a number")?
            }
            _ if word.starts_with("--") => {
                bail!("usage: cargo xtask bench [--check] [--runs N] [FILTER]")
            }
            _ => filter = word,
        }
    }
    let rows: Vec<_> = plan::ROWS.iter().filter(|row| row.name.contains(filter)).collect();
    let own_rows: Vec<_> = scaling::ROWS.iter().filter(|row| row.name.contains(filter)).collect();
    ensure!(rows.len() + own_rows.len() > 0, "no row's name contains {filter:?}");

    let (mut bench, mut missed) = (runner::Bench::new(runs)?, Vec::new());
    for row in rows {
        if !report::print(row, &bench.measure(row)?) {
            missed.push(row.name);
        }
    }
    drop(bench);
    for row in own_rows {
        if !scaling::measure(row, runs)? {
            missed.push(row.name);
        }
    }
    println!(
        "\ntargets missed: {}",
        if missed.is_empty() { "none".to_owned() } else { missed.join("; ") }
    );
    Ok(ExitCode::from(u8::from(check && !missed.is_empty())))
}
