//! What depends on RabbitMQ's version. Any other broker counts as the oldest.

use amqp_client::Connection;

pub struct Version(Vec<u32>);

impl Version {
    pub fn of(connection: &Connection) -> Self {
        let about = connection.server_info().properties;
        let version =
            about.get_str("version").filter(|_| about.get_str("product") == Some("RabbitMQ"));
        Self(
            version
                .unwrap_or_default()
                .split('.')
                .map_while(|number| number.parse().ok())
                .collect(),
        )
    }

    /// Whether a message can go back without that counting towards a delivery limit.
    pub fn releases_uncounted(&self) -> bool {
        self.0[..] >= [4, 3][..]
    }

    /// Whether a consumer can set its own consumer timeout.
    pub fn has_timeouts_by_consumer(&self) -> bool {
        self.0[..] >= [4, 3][..]
    }

    /// Whether a quorum queue mixes up many messages that come back at once.
    pub fn shuffles_releases(&self) -> bool {
        self.0[..] < [4][..]
    }
}
