use clap::Args;

use crate::broker::{self, Allowances, Destination, Intent, Source};
use crate::failure::{Failure, Result};
use crate::options::{self, Options};
use crate::terminal::{self, Progress};

/// Move messages from one queue to another, on the same broker or a second one
///
/// A message leaves its queue only once the other has confirmed it. It stops at the number that
/// were there when it began.
#[derive(Args)]
#[command(after_help = "\
Examples:
  amqp move jobs.dead jobs --count 100
  AMQP_TO_URL=amqp://app:secret@new-rabbit amqp move jobs jobs")]
pub struct Move {
    /// The queue to take the messages from
    #[arg(value_parser = options::queue)]
    from: String,
    /// The queue to put them in, which must exist
    #[arg(value_parser = options::queue)]
    to: String,
    /// The broker or vhost of that queue, if it is another
    #[arg(long, value_name = "URL", env = "AMQP_TO_URL", hide_env_values = true)]
    to_url: Option<String>,
    /// Stop after this many messages
    #[arg(short = 'n', long, value_name = "N")]
    count: Option<u64>,
    #[command(flatten)]
    allowances: Allowances,
}

impl Move {
    pub async fn run(self, options: &Options) -> Result {
        let to_url = self.to_url.filter(|url| !url.trim().is_empty()).unwrap_or(options.url());
        if self.from == self.to && to_url == options.url() {
            return Err(Failure::usage(
                "the two queues are the same; --to-url names another broker",
            ));
        }
        // On a connection of its own, since an alarm that blocks it would block the acks too.
        let in_destination = |failure: Failure| {
            Failure::new(failure.exit, format_args!("the destination: {}", failure.message))
        };
        let config = broker::config(&to_url, options).map_err(in_destination)?;
        let mut destination = Destination::open(config, &self.to, self.allowances, options)
            .await
            .map_err(in_destination)?;
        let mut reader = Source::open(options, &self.from, self.count, Intent::Take).await?;

        let outcome: Result = async {
            let management = options.management()?.filter(|_| to_url == options.url());
            destination.check_room_for(reader.total(), management).await?;
            let mut progress = Progress::new("moved", Some(reader.total()));
            while let Some(batch) = reader.next_batch().await? {
                for (message, held) in batch {
                    destination
                        .send(message, Some(held))
                        .await
                        .map_err(Failure::of_queued_message)?;
                }
                destination.check_none_vanished().await?;
                progress.show(destination.outbox.confirmed());
            }
            Ok(())
        }
        .await;
        let outcome = destination.finish(outcome).await.and(reader.close().await);
        let moved = destination.outbox.confirmed();
        destination.close().await;
        outcome.map_err(|failure| {
            let moved = terminal::messages(moved);
            failure.then(format_args!(
                "The destination confirmed {moved}, and the rest went back to {:?}, unless that is gone",
                self.from
            ))
        })?;
        terminal::summary(options.form(), "moved", moved).await
    }
}
