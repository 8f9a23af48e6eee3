//! What the user sees. Nothing from a message or a broker reaches a terminal unescaped.

#[cfg(unix)]
mod handover;
mod messages;
mod output;
mod progress;

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use amqp_client::ByteStr;
use anstyle::{AnsiColor, Style};
use serde_json::json;

pub use messages::{View, write_body};
pub use output::{Output, blocking};
pub use progress::Progress;

use crate::failure::{Exit, Failure, Result};
use crate::formats::json;

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Text,
    Json,
}

/// The styles for standard output, which are plain in a pipe or under `NO_COLOR`.
#[derive(Clone, Copy, Default)]
pub struct Styles {
    pub strong: Style,
    pub faint: Style,
    pub good: Style,
    pub bad: Style,
}

impl Styles {
    pub fn detect() -> Self {
        if anstream::AutoStream::choice(&io::stdout()) == anstream::ColorChoice::Never {
            return Self::default();
        }
        Self {
            strong: Style::new().bold(),
            faint: Style::new().dimmed(),
            good: AnsiColor::Green.on_default(),
            bad: AnsiColor::Red.on_default().bold(),
        }
    }
}

/// One line on standard error. If that is closed, the work still goes on.
pub fn note(text: impl Display) {
    progress::erase();
    let _ = writeln!(io::stderr(), "{}", ByteStr::from(text.to_string()));
}

pub fn report(failure: &Failure, form: Form) {
    match form {
        _ if failure.exit == Exit::PipeClosed => {}
        Form::Text => note(format_args!("error: {}", failure.message)),
        Form::Json => {
            let report = json!({"error": failure.message, "exit": failure.exit as u8});
            let _ = io::stderr().write_all(&json::line(&report));
        }
    }
}

/// A command's last word, such as `moved 3 messages` or `{"moved":3}`.
pub async fn summary(form: Form, verb: &str, count: u64) -> Result {
    match form {
        Form::Text => note(format_args!("{verb} {}", messages(count))),
        Form::Json => Output::open()?.write(json::line(&json!({verb: count}))).await?,
    }
    Ok(())
}

pub fn messages(count: u64) -> String {
    format!("{count} message{}", if count == 1 { "" } else { "s" })
}

/// Whether there is a person to answer a question.
pub fn can_ask() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

/// Anything but yes is no.
pub async fn ask(question: impl Display) -> bool {
    progress::erase();
    let _ = write!(io::stderr(), "{} [y/N] ", ByteStr::from(question.to_string()));
    let answer = tokio::task::spawn_blocking(|| io::stdin().lines().next()?.ok()).await;
    let answer = answer.ok().flatten().unwrap_or_default().trim().to_lowercase();
    answer == "y" || answer == "yes"
}
