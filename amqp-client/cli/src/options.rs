//! The options that every command takes, and the kinds of argument that several do.

use std::env;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

use amqp_client::FieldValue;
use amqp_management::Management;
use clap::Args;

use crate::failure::{Failure, Result};
use crate::terminal::Form;

#[derive(Args)]
#[command(next_help_heading = "Options for every command")]
pub struct Options {
    /// The broker, as amqp[s]://user:password@host:port/vhost [default: amqp://localhost]
    #[arg(long, global = true, env = "AMQP_URL", hide_env_values = true)]
    url: Option<String>,
    /// The broker's management API, as http[s]://user:password@host:port. It shows queues' types,
    /// limits and policies, and the login needs only the tag `monitoring`
    #[arg(
        long,
        global = true,
        value_name = "URL",
        env = "AMQP_MANAGEMENT_URL",
        hide_env_values = true
    )]
    management: Option<String>,
    /// How long to wait for the broker's answer [default: 60s; 30s for call, 5s for check]
    #[arg(long, global = true, value_name = "TIME", value_parser = duration)]
    pub timeout: Option<Duration>,
    /// Write JSON, one value to a line
    #[arg(long, global = true)]
    json: bool,
}

impl Options {
    pub fn url(&self) -> String {
        let mut urls = self.url.clone().into_iter().chain(env::var("RABBITMQ_URL"));
        urls.find(|url| !url.trim().is_empty()).unwrap_or_else(|| "amqp://localhost".into())
    }

    pub fn management(&self) -> Result<Option<Management>> {
        let url = self.management.as_deref().filter(|url| !url.trim().is_empty());
        let management = url.map(Management::new).transpose()?;
        Ok(management.map(|it| self.timeout.into_iter().fold(it, Management::timeout)))
    }

    pub fn form(&self) -> Form {
        if self.json { Form::Json } else { Form::Text }
    }
}

/// Whether the text holds an AMQP URL, or what is left of a mistyped one with a password.
pub fn holds_login(text: &str) -> bool {
    holds_url(text) || text.split_once(':').is_some_and(|(_, rest)| rest.contains('@'))
}

fn holds_url(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    ["amqp://", "amqps://"].iter().any(|scheme| text.contains(scheme))
        || (["http://", "https://"].iter().any(|scheme| text.starts_with(scheme))
            && text.contains('@'))
}

/// A bare number is seconds.
pub fn duration(text: &str) -> std::result::Result<Duration, String> {
    const LONGEST: Duration = Duration::from_secs(365 * 86_400);
    let text = text.trim().to_ascii_lowercase();
    let parsed = match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(&text).ok(),
    };
    parsed
        .filter(|time| !time.is_zero() && *time <= LONGEST)
        .ok_or_else(|| "expected a time such as 500ms, 5s or 2m, of at most a year".into())
}

pub fn queue(name: &str) -> std::result::Result<String, String> {
    if name.is_empty() { Err("a queue's name cannot be empty".into()) } else { self::name(name) }
}

/// An exchange's name, or a routing key. Errors quote it, so it must not be a misplaced URL.
pub fn name(name: &str) -> std::result::Result<String, String> {
    match name.len() {
        _ if holds_url(name) => Err("this is a URL".into()),
        256.. => Err("AMQP allows at most 255 bytes".into()),
        _ => Ok(name.to_owned()),
    }
}

/// `NAME=VALUE`
pub fn pair(text: &str) -> std::result::Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    Ok((name.trim().to_owned(), value.to_owned()))
}

pub type Header = (String, FieldValue<'static>);

/// `NAME=TEXT`, or `NAME:=JSON` for any other type.
pub fn header(text: &str) -> std::result::Result<Header, String> {
    let (name, value) = pair(text)?;
    match name.strip_suffix(':') {
        None => Ok((name, value.into())),
        Some(name) => match serde_json::from_str(&value) {
            Ok(value) => Ok((name.trim_end().to_owned(), value)),
            Err(error) => Err(format!("what follows := must be JSON: {error}")),
        },
    }
}

/// A file to read, where `-` is standard input.
pub fn open(path: &Path) -> Result<Box<dyn Read + Send>> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(File::open(path).map_err(|error| unreadable(path, &error))?))
}

pub fn unreadable(path: &Path, error: &io::Error) -> Failure {
    match path.to_string_lossy() {
        name if name == "-" => Failure::io("standard input", error),
        name if holds_login(&name) => Failure::io("the file, whose name looks like a URL", error),
        name => Failure::io(name, error),
    }
}
