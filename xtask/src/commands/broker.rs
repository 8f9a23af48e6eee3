//! `broker`, and the `--broker VERSION` option of every command that launches RabbitMQ.

use std::fmt;
use std::sync::mpsc;

use anyhow::{Context, Result, ensure};
use xtask::rabbitmq::{Installation, Node, Series};

pub fn run(series: Option<Series>) -> Result<()> {
    let node = start(&installation(series)?)?;
    let (interrupt, interrupted) = mpsc::channel();
    ctrlc::set_handler(move || interrupt.send(()).unwrap_or_default())?;
    println!("{}", node.url());
    eprintln!("Ctrl-C stops it and removes its data");
    Ok(interrupted.recv()?)
}

pub fn start(installation: &Installation) -> Result<Node> {
    let series = installation.series().map(|series| format!(" {series}"));
    eprintln!("starting a private RabbitMQ{}", series.unwrap_or_default());
    Node::builder().installation(installation).start()
}

pub fn installation(series: Option<Series>) -> Result<Installation> {
    series.map_or_else(Installation::find, |series| {
        Installation::of(series).context(Unavailable(series))
    })
}

/// It has an exit code of its own, so that CI can tell it from a failed test.
#[derive(Debug)]
pub struct Unavailable(Series);

impl fmt::Display for Unavailable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "RabbitMQ {} is not available", self.0)
    }
}

/// Removes `--broker VERSION` or `--broker=VERSION` from the arguments.
pub fn take_option(arguments: &mut Vec<&str>) -> Result<Option<Series>> {
    let mut series = None;
    while let Some(at) =
        arguments.iter().position(|word| word.split('=').next() == Some("--broker"))
    {
        ensure!(series.is_none(), "--broker can be given only once");
        let version = match arguments.remove(at).split_once('=') {
            Some((_, version)) => version,
            None if at < arguments.len() => arguments.remove(at),
            None => "",
        };
        series = Some(version.parse().context("--broker takes 4.3, 4.0 or 3.10")?);
    }
    Ok(series)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_option_is_taken_from_anywhere_and_leaves_the_rest() {
        for line in ["--broker 4.0 --seed 7", "--seed 7 --broker=4.0"] {
            let mut words = line.split(' ').collect();
            assert_eq!(take_option(&mut words).unwrap(), Some(Series::new(4, 0)));
            assert_eq!(words, ["--seed", "7"]);
        }
        for line in ["--broker", "--broker --seed", "--broker 4.3 --broker 4.0"] {
            assert!(take_option(&mut line.split(' ').collect()).is_err(), "{line}");
        }
    }
}
