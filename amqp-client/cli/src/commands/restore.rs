use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

use clap::Args;

use crate::broker::{self, Allowances, Destination};
use crate::failure::{Failure, Result};
use crate::formats::dump::Reader;
use crate::options::{self, Options};
use crate::stop;
use crate::terminal::{self, Progress};

const CHECK_EVERY: u64 = 2000;

/// Put the messages of a dump in a queue
///
/// The whole file is checked before anything is sent. The queue must exist.
#[derive(Args)]
#[command(after_help = "\
Examples:
  amqp restore jobs.jsonl jobs
  jq -c 'select(.properties.type == \"order.created\")' jobs.jsonl | amqp restore - jobs")]
pub struct Restore {
    /// The dump, or - for standard input
    file: PathBuf,
    /// The queue
    #[arg(value_parser = options::queue)]
    queue: String,
    /// Pass over this many messages, which an earlier run has restored
    #[arg(long, value_name = "N", default_value_t = 0)]
    skip: u64,
    #[command(flatten)]
    allowances: Allowances,
}

impl Restore {
    pub async fn run(self, options: &Options) -> Result {
        let config = broker::config(&options.url(), options)?;
        let mut destination =
            Destination::open(config, &self.queue, self.allowances, options).await?;
        let sending = self.send_all(&mut destination, options).await;
        let outcome = destination.finish(sending).await;
        let restored = destination.outbox.confirmed_in_a_row();
        let outcome = outcome.map_err(|failure| {
            destination.outbox.warn_of_repeats(self.with_way_to_go_on(failure, restored))
        });
        destination.close().await;
        outcome?;
        terminal::summary(options.form(), "restored", restored).await
    }

    fn with_way_to_go_on(&self, failure: Failure, restored: u64) -> Failure {
        if restored == 0 {
            return failure;
        }
        let done = self.skip.saturating_add(restored);
        failure.then(format_args!(
            "The first {done} were confirmed. If the queue has kept them, --skip {done} goes on from there"
        ))
    }

    async fn send_all(&self, destination: &mut Destination, options: &Options) -> Result {
        let unreadable = |error| options::unreadable(&self.file, &error);
        let (path, frame_max) = (self.file.clone(), destination.frame_max());
        let checking = terminal::blocking(move || check(&path, frame_max));
        let (file, count) = stop::interruptible(checking).await?.map_err(unreadable)?;
        let total = count.checked_sub(self.skip).ok_or_else(|| {
            Failure::usage(format_args!(
                "--skip is past the end: the dump has {}",
                terminal::messages(count)
            ))
        })?;
        destination.check_room_for(total, options.management()?).await?;

        let (mut reader, mut progress) =
            (Reader::new(file, frame_max), Progress::new("restored", Some(total)));
        for number in 0..count {
            stop::check()?;
            let changed = || Failure::usage("the dump has become shorter since it was checked");
            let message = reader.next().map_err(unreadable)?.ok_or_else(changed)?;
            if number >= self.skip {
                destination.send(message, None).await?;
                progress.show(destination.outbox.confirmed());
            }
            if number % CHECK_EVERY == 0 {
                destination.check_none_vanished().await?;
            }
            // Skipping never waits, and the heartbeats need their turn.
            tokio::task::consume_budget().await;
        }
        Ok(())
    }
}

/// Returns the dump, ready to be read again, and how many messages it has.
fn check(path: &Path, frame_max: usize) -> io::Result<(File, u64)> {
    let count = |input: &mut dyn Read| -> io::Result<u64> {
        let (mut reader, mut count) = (Reader::new(input, frame_max), 0);
        while reader.next()?.is_some() {
            count += 1;
        }
        Ok(count)
    };
    let count_in_pipe = |pipe: &mut dyn Read| {
        let mut copying = Copying { pipe, copy: tempfile::tempfile()? };
        count(&mut copying).map(|count| (copying.copy, count))
    };
    let (mut file, count) = match path == Path::new("-") {
        true => count_in_pipe(&mut io::stdin())?,
        false => match File::open(path)? {
            mut file if file.metadata()?.is_file() => {
                count(&mut file).map(|count| (file, count))?
            }
            mut pipe => count_in_pipe(&mut pipe)?,
        },
    };
    file.rewind()?;
    Ok((file, count))
}

/// A pipe cannot be read twice, so this keeps what it reads in a temporary file.
struct Copying<'a> {
    pipe: &'a mut dyn Read,
    copy: File,
}

impl Read for Copying<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.pipe.read(buffer)?;
        self.copy.write_all(&buffer[..count])?;
        Ok(count)
    }
}
