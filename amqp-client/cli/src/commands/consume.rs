use std::collections::VecDeque;
use std::ffi::OsString;
use std::process::Stdio;
use std::time::Duration;

use amqp_client::{Acker, Delivery, Message, StreamOffset};
use clap::Args;
use tokio::io::AsyncWriteExt;
use tokio::process::Command;
use tokio::time::timeout;

use crate::broker::{self, Feed, Until};
use crate::failure::{Exit, Failure, Result};
use crate::options::{self, Options};
use crate::stop;
use crate::terminal::{Form, Output, View};

/// How long acks are held back, at most, to keep the broker from sending past the count.
const HOLD_TIME: Duration = Duration::from_millis(100);

/// Take messages from a queue, and print each or run a command for it
///
/// A message is acked once the output has taken it, or the command has succeeded. If the command
/// fails, the message goes back to the queue and amqp stops.
#[derive(Args)]
#[command(after_help = "\
Examples:
  amqp consume jobs --count 10
  amqp consume jobs --idle 5s --json > jobs.jsonl
  amqp consume jobs -- ./handle.sh --verbose
  amqp consume audit --offset first --idle 1s")]
pub struct Consume {
    /// The queue
    #[arg(value_parser = options::queue)]
    queue: String,
    #[command(flatten)]
    until: Until,
    /// How many messages to fetch ahead [default: 100, or 1 with a command]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    prefetch: Option<u16>,
    /// Where to start in a stream: first, last, next or a number
    #[arg(long, value_parser = offset)]
    offset: Option<StreamOffset>,
    /// A program to run for each message. Its standard input is the body, or with --json the whole message
    #[arg(last = true)]
    command: Vec<OsString>,
}

impl Consume {
    pub async fn run(self, options: &Options) -> Result {
        let connection = broker::connect_with_recovery(options).await?;
        let prefetch = self.prefetch.unwrap_or(if self.command.is_empty() { 100 } else { 1 });
        let prefetch = self.until.count.unwrap_or(u64::MAX).min(prefetch.into());
        let channel = connection.channel().await?;
        let mut consume = channel.consume(&self.queue).prefetch(prefetch as u16);
        if let Some(offset) = self.offset {
            consume = consume.stream_offset(offset);
        }
        let mut feed = Feed::new(channel, consume.await?, self.until);
        // Each ack lets the broker send one more message.
        let allowed = self.until.count.map_or(u64::MAX, |count| count - prefetch);
        let mut acks = Acks { due: VecDeque::new(), allowed, failed: Vec::new() };
        let outcome = self.handle_all(&mut feed, &mut acks, options.form()).await;

        // Without the cancel, what goes back would be delivered to us again.
        if feed.consumer.is_active() {
            let _ = feed.consumer.cancel().await;
        }
        let settled = acks.settle_all();
        drop(feed);
        outcome.and(settled).and(connection.close().await.map_err(Into::into))
    }

    async fn handle_all(&self, feed: &mut Feed, acks: &mut Acks, form: Form) -> Result {
        let (output, view) = (Output::open()?, View::body(form));
        let most = if self.command.is_empty() { u64::MAX } else { 1 };
        loop {
            let batch = match acks.due.is_empty() {
                true => feed.next_batch(most).await?,
                false => match timeout(HOLD_TIME, feed.next_batch(most)).await {
                    Ok(batch) => batch?,
                    Err(_) => {
                        acks.send(u64::MAX)?;
                        continue;
                    }
                },
            };
            let Some(batch) = batch else { return Ok(()) };
            let (messages, ackers): (Vec<_>, Vec<_>) =
                batch.into_iter().map(Delivery::split).unzip();
            let outcome = match (&self.command[..], &messages[..]) {
                ([program, arguments @ ..], [message]) => {
                    run(Command::new(program).args(arguments), message, form).await
                }
                _ => stop::interruptible_soon(output.write_safely(view.render(&messages)))
                    .await
                    .flatten(),
            };
            if outcome.is_err() {
                acks.failed = ackers;
                return outcome;
            }
            feed.count(messages.len());
            acks.due.extend(ackers);
            acks.send(acks.allowed)?;
        }
    }
}

struct Acks {
    /// Of the messages that have been handled.
    due: VecDeque<Acker>,
    /// How many more can be sent before the broker could deliver past the count.
    allowed: u64,
    failed: Vec<Acker>,
}

impl Acks {
    fn send(&mut self, most: u64) -> Result {
        let count = most.min(self.due.len() as u64);
        self.allowed = self.allowed.saturating_sub(count);
        Ok(self.due.drain(..count as usize).try_for_each(|acker| acker.ack().map(drop))?)
    }

    fn settle_all(mut self) -> Result {
        self.send(u64::MAX)?;
        Ok(self.failed.into_iter().try_for_each(|acker| acker.release().map(drop))?)
    }
}

/// No shell is involved, and the message is in no argument or variable.
async fn run(command: &mut Command, message: &Message, form: Form) -> Result {
    let program = command.as_std().get_program().display().to_string();
    let cannot_run = |error| Failure::io(format_args!("cannot run {program}"), &error);
    let input = match form {
        Form::Text => message.body().clone(),
        Form::Json => View::Json.render([message]).into(),
    };
    let mut child = command.stdin(Stdio::piped()).spawn().map_err(cannot_run)?;
    let stdin = child.stdin.take();
    // The command need not read it: only its exit status counts.
    let writing = tokio::spawn(async move { stdin?.write_all(&input).await.ok() });
    let status = child.wait().await.map_err(cannot_run)?;
    writing.abort();
    if status.success() {
        return Ok(());
    }
    stop::check()?;
    let failure = Failure::new(Exit::Handler, format_args!("{program} failed with {status}"));
    Err(failure.then("Its message goes back to the queue"))
}

fn offset(text: &str) -> std::result::Result<StreamOffset, &'static str> {
    match text.trim().to_lowercase().as_str() {
        "first" => Ok(StreamOffset::First),
        "last" => Ok(StreamOffset::Last),
        "next" => Ok(StreamOffset::Next),
        number => {
            number.parse().map(StreamOffset::At).or(Err("expected first, last, next or a number"))
        }
    }
}
