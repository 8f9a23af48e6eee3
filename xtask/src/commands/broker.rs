//! `broker`, and the `--broker VERSION` option of every command that launches RabbitMQ.

use std::fmt;
use std::str::FromStr;
use std::sync::mpsc;

use anyhow::{Context, Result};
use xtask::rabbitmq::{Hosted, Installation, Node, Profile, Series};

pub fn run(choice: Option<Choice>, profile: Profile) -> Result<()> {
    let installation = installation_for(choice, profile)?;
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
pub fn installation_for(choice: Option<Choice>, profile: Profile) -> Result<Installation> {
    if let Some(Choice::Series(series)) = choice {
        profile.check(series)?;
    }
    let installation = installation(choice)?;
    installation.series().map_or(Ok(()), |series| profile.check(series))?;
    Ok(installation)
}

pub fn installation(choice: Option<Choice>) -> Result<Installation> {
    let Some(choice) = choice else { return Installation::find() };
    let found = match choice {
        Choice::Series(series) => Installation::of(series),
        Choice::Conda => Installation::of_conda_forge(),
    };
    found.context(Unavailable(choice))
}

/// What `--broker` names.
#[derive(Clone, Copy, Debug)]
pub enum Choice {
    Series(Series),
    Conda,
}

impl FromStr for Choice {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        if text == "conda" { Ok(Self::Conda) } else { text.parse().map(Self::Series) }
    }
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Series(series) => write!(f, "RabbitMQ {series}"),
            Self::Conda => f.write_str("conda-forge's RabbitMQ"),
        }
    }
}

/// It has an exit code of its own, so that CI can tell it from a failed test.
#[derive(Debug)]
pub struct Unavailable(Choice);

impl fmt::Display for Unavailable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is not available", self.0)
    }
}
