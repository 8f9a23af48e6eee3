//! What the commands share in talking to a broker.

mod destination;
mod feed;
pub mod firehose;
mod held;
mod outbox;
mod queue_reader;
mod queue_settings;
mod requeue_watch;
mod room;
mod version;
mod window;

use amqp_client::{Config, Connection, ConnectionEvent, Recovery, Status};

pub use destination::{Allowances, Destination};
pub use feed::{Feed, Until};
pub use outbox::Outbox;
pub use queue_reader::{Intent, QueueReader};
pub use queue_settings::QueueSettings;
pub use room::Room;
pub use version::Version;

use crate::failure::Result;
use crate::options::Options;
use crate::{stop, terminal};

/// Recovery is off: a command that counts messages ends at an outage, and can be run again.
pub fn config(url: &str, options: &Options) -> Result<Config> {
    let config = Config::from_url(url)?.connection_name("amqp-cli").recovery(Recovery::off());
    Ok(match options.timeout {
        Some(limit) => config.connect_timeout(limit).request_timeout(limit).close_timeout(limit),
        None => config,
    })
}

pub async fn connect(options: &Options) -> Result<Connection> {
    connect_with(config(&options.url(), options)?).await
}

/// For a command that runs until it is stopped.
pub async fn connect_with_recovery(options: &Options) -> Result<Connection> {
    connect_with(config(&options.url(), options)?.recovery(Recovery::new())).await
}

pub async fn connect_with(config: Config) -> Result<Connection> {
    let connection = stop::interruptible(Connection::connect(config)).await??;
    let mut events = connection.events();
    tokio::spawn(async move {
        while let Some(event) = events.next().await {
            use ConnectionEvent::*;
            if let Blocked { .. }
            | Unblocked
            | Recovered
            | NotRestored { .. }
            | Retrying { attempt: 1, .. } = event
            {
                terminal::note(event);
            }
        }
    });
    Ok(connection)
}

/// For when every verdict is in, so that a failure to close loses nothing.
pub async fn close_quietly(connection: &Connection) {
    if is_usable(connection) {
        let _ = connection.close().await;
    }
}

/// During an outage or an alarm, a request would only wait for its deadline.
pub fn is_usable(connection: &Connection) -> bool {
    matches!(connection.status(), Status::Connected)
}
