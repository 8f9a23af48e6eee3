//! `broker`, and the `--broker VERSION` option of every command that launches RabbitMQ.

use std::fmt;
use std::sync::mpsc;

use anyhow::{Context, Result};
use xtask::rabbitmq::{Hosted, Installation, Node, Profile, Series};

pub fn run(series: Option<Series>, profile: Profile) -> Result<()> {
    let installation = installation_for(series, profile)?;
    if profile == Profile::Default {
        let node = start(&installation)?;
        return serve(&node.url());
    }
    let hosted = start_hosted(&installation)?;
    for user in ["operator", "auditor"] {
        eprintln!("management API as {user}: {}", hosted.management_url(user));
    }
    serve(&hosted.url())
}

fn serve(url: &str) -> Result<()> {
    let (interrupt, interrupted) = mpsc::channel();
    ctrlc::set_handler(move || interrupt.send(()).unwrap_or_default())?;
    println!("{url}");
    eprintln!("Ctrl-C stops it and removes its data");
    Ok(interrupted.recv()?)
}

pub fn start(installation: &Installation) -> Result<Node> {
    announce(installation, "");
    Node::builder().installation(installation).start()
}

pub fn start_hosted(installation: &Installation) -> Result<Hosted> {
    announce(installation, " with the hosted profile");
    Hosted::start(installation)
}

fn announce(installation: &Installation, how: &str) {
    let series = installation.series().map(|series| format!(" {series}"));
    eprintln!("starting a private RabbitMQ{}{how}", series.unwrap_or_default());
}

/// Refuses a broker that is too old for the profile, if possible before it is installed.
pub fn installation_for(series: Option<Series>, profile: Profile) -> Result<Installation> {
    series.map_or(Ok(()), |series| profile.check(series))?;
    let installation = installation(series)?;
    installation.series().map_or(Ok(()), |series| profile.check(series))?;
    Ok(installation)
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
