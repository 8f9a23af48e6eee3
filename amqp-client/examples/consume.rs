//! `consume QUEUE [--count N] [--verbose]` prints and acks the messages of an existing queue on the
//! broker in `AMQP_URL`. Each body takes one line, with control characters escaped.

use std::io::Write;
use std::process::ExitCode;

use amqp_client::protocol::ByteStr;
use amqp_client::{BoxError, Config, Connection};

const USAGE: &str = "usage: consume QUEUE [--count N] [--verbose]";

#[tokio::main]
async fn main() -> ExitCode {
    if let Err(error) = consume().await {
        eprintln!("consume: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

async fn consume() -> Result<(), BoxError> {
    let (mut queue, mut left, mut verbose) = (None, u64::MAX, false);
    let mut arguments = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned());
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--verbose" => verbose = true,
            "--count" => {
                left = arguments.next().and_then(|count| count.parse().ok()).ok_or(USAGE)?
            }
            _ if queue.is_none() && !argument.starts_with("--") => queue = Some(argument),
            _ => return Err(USAGE.into()),
        }
    }
    let queue = queue.ok_or(USAGE)?;

    let connection = Connection::connect(Config::from_env()?).await?;
    let channel = connection.channel().await?;
    // With a count, any message fetched beyond it would go back marked as redelivered.
    let mut consumer =
        channel.consume(&queue).prefetch(if left == u64::MAX { 100 } else { 1 }).await?;
    while left > 0
        && let Some(delivery) = consumer.next().await
    {
        let delivery = delivery?;
        let mut line = ByteStr::from(delivery.body()).to_string();
        if verbose {
            let (exchange, key, again) =
                (delivery.exchange(), delivery.routing_key(), delivery.is_redelivered());
            line += &format!(
                "\texchange={exchange:?} key={key:?} redelivered={again} {:?}",
                delivery.properties()
            );
        }
        // Printed before it is acked, so that a closed pipe loses nothing.
        writeln!(std::io::stdout(), "{line}")?;
        left -= 1;
        if left == 0 {
            consumer.cancel().await?;
        }
        delivery.ack()?;
    }
    Ok(connection.close().await?)
}
