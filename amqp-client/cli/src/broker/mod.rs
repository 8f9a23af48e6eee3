//! What the commands share in talking to a broker.

mod destination;
mod feed;
pub mod firehose;
mod outbox;
mod room;
mod source;
mod window;

use amqp_client::operations::QueueFacts;
use amqp_client::{Config, Connection, ConnectionEvent, Recovery, Status};
use amqp_management::Management;

pub use destination::{Allowances, Destination};
pub use feed::{Feed, Until};
pub use outbox::Outbox;
pub use room::Room;
pub use source::{Intent, Source};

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

/// From the management API if there is one and it knows the queue, and otherwise from a probe.
pub async fn facts(
    connection: &Connection,
    queue: &str,
    management: Option<Management>,
) -> Result<QueueFacts> {
    if let Some(management) = management {
        let asking = management.queue_facts(connection.config().vhost_name(), queue);
        if let Some(facts) = stop::interruptible(asking).await?? {
            return Ok(facts);
        }
    }
    Ok(QueueFacts::probe(connection, queue).await?)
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
