use clap::Args;

use crate::broker::{Intent, Source};
use crate::failure::Result;
use crate::options::{self, Options};
use crate::stop;
use crate::terminal::{self, Form, Output, View};

/// Output up to this size waits until the messages are back, so that a pager holds none of them.
const MAX_DEFERRED_BYTES: usize = 8 << 20;

/// Show the first messages of a queue, and leave them there
///
/// The broker marks them as redelivered.
#[derive(Args)]
#[command(after_help = "\
Examples:
  amqp peek jobs
  amqp peek jobs --count 100 --json | jq .properties.message_id")]
pub struct Peek {
    /// The queue
    #[arg(value_parser = options::queue)]
    queue: String,
    /// How many messages to show
    #[arg(short = 'n', long, value_name = "N", default_value_t = 10)]
    count: u64,
    /// Look even where that counts towards a delivery limit
    #[arg(long)]
    force: bool,
}

impl Peek {
    pub async fn run(self, options: &Options) -> Result {
        let intent = if self.force { Intent::LookAtAnyCost } else { Intent::Look };
        let (output, view) = (Output::open()?, View::details(options.form()));
        let mut reader = Source::open(options, &self.queue, Some(self.count), intent).await?;
        let (mut text, mut shown) = (Vec::new(), 0);
        let outcome: Result = async {
            while let Some(batch) = reader.next_batch().await? {
                text.extend(view.render(batch.iter().map(|(message, _)| message)));
                shown += batch.len();
                if text.len() > MAX_DEFERRED_BYTES {
                    stop::interruptible(output.write(std::mem::take(&mut text))).await??;
                }
            }
            Ok(())
        }
        .await;
        let waiting = reader.waiting();
        outcome.and(reader.close().await)?;
        stop::interruptible(output.write(text)).await??;
        if options.form() == Form::Text {
            terminal::note(format_args!("showed {shown} of {}", terminal::messages(waiting)));
        }
        Ok(())
    }
}
