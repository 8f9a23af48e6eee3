use std::io::{self, IsTerminal};
use std::path::PathBuf;

use amqp_client::Message;
use clap::Args;

use crate::broker::{Intent, Source};
use crate::failure::{Failure, Result};
use crate::formats::dump_file::{DumpFile, IfPresent};
use crate::options::{self, Options};
use crate::stop;
use crate::terminal::{self, Form, Output, Progress, View};

/// Write a queue's messages as JSON Lines, with every byte of their bodies and properties
///
/// The messages stay in the queue, unless you pass --take. Consumers do not get them while the dump
/// runs. It stops at the number that were there when it began.
#[derive(Args)]
#[command(after_help = "\
Examples:
  amqp dump jobs | gzip > jobs.jsonl.gz
  amqp dump jobs --take --output jobs.jsonl
  amqp dump jobs --take --output jobs.jsonl --append    # after one that was cut short")]
pub struct Dump {
    /// The queue
    #[arg(value_parser = options::queue)]
    queue: String,
    /// Write to this new file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Add to the file if it exists
    #[arg(long, requires = "output")]
    append: bool,
    /// Remove each message from the queue, once it is synced to the file
    #[arg(long, requires = "output")]
    take: bool,
    /// Stop after this many messages
    #[arg(short = 'n', long, value_name = "N")]
    count: Option<u64>,
    /// Read even where putting the messages back counts towards a delivery limit
    #[arg(long, conflicts_with = "take")]
    force: bool,
}

impl Dump {
    pub async fn run(mut self, options: &Options) -> Result {
        self.output.take_if(|path| path.as_os_str() == "-");
        let intent = match self {
            Self { take: true, output: None, .. } => {
                return Err(Failure::usage("--take needs a file, as a pipe cannot be synced"));
            }
            Self { take: true, .. } => Intent::Take,
            Self { force: true, .. } => Intent::LookAtAnyCost,
            _ => Intent::Look,
        };
        let mut reader = Source::open(options, &self.queue, self.count, intent).await?;
        let mut dumped = 0;
        let outcome = self.copy(&mut reader, &mut dumped).await.and(reader.close().await);
        outcome.map_err(|failure| match dumped {
            1.. if self.take => failure.then(format_args!(
                "The file has the first {dumped}, and --append adds those that are still in the queue"
            )),
            _ => failure,
        })?;
        // Standard output may hold the dump itself.
        let form = if self.output.is_some() { options.form() } else { Form::Text };
        terminal::summary(form, "dumped", dumped).await
    }

    async fn copy(&self, reader: &mut Source, dumped: &mut u64) -> Result {
        let if_present = if self.append { IfPresent::Append } else { IfPresent::Refuse };
        let (path, output) = (self.output.clone().unwrap_or_default(), Output::open()?);
        let unwritable = |error| options::unreadable(&path, &error);
        let mut file = match self.output.clone() {
            Some(path) => Some(
                terminal::blocking(move || DumpFile::open(&path, if_present))
                    .await
                    .map_err(unwritable)?,
            ),
            None => None,
        };
        let mut progress = Progress::new("dumped", Some(reader.total()));
        while let Some(mut batch) = reader.next_batch().await? {
            let unreadable =
                batch.iter().position(|(message, _)| message.properties_error().is_some());
            let refused = batch.split_off(unreadable.unwrap_or(batch.len()));
            let lines = View::Json.render(batch.iter().map(|(message, _)| message));
            match file.take() {
                Some(mut open) => {
                    let appended = terminal::blocking(move || open.append(&lines).map(|()| open));
                    file = Some(appended.await.map_err(unwritable)?);
                }
                None => stop::interruptible(output.write(lines)).await??,
            }
            *dumped += batch.len() as u64;
            if self.take {
                batch.into_iter().try_for_each(|(_, held)| held.ack().map(drop))?;
            }
            refused
                .first()
                .map_or(Ok(()), |(message, _)| Err(cannot_store(message, *dumped + 1)))?;
            if file.is_some() || !io::stdout().is_terminal() {
                progress.show(*dumped);
            }
        }
        Ok(())
    }
}

fn cannot_store(message: &Message, number: u64) -> Failure {
    let cause = message.properties_error().map(|error| error.to_string()).unwrap_or_default();
    Failure::refused(format_args!("the properties of message {number} cannot be read: {cause}"))
        .then("`amqp move` passes such a message on unchanged")
}
