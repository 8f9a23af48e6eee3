//! Waiting for a typed event.

use std::time::Duration;

use super::{NoMatch, TestBroker};
use crate::Message;
use crate::json::{Codecs, Decodable, Event, Version};

impl TestBroker {
    /// Waits for a published event of this type and major version that matches, and returns
    /// it. Earlier publishes count.
    ///
    /// Cancel-safe: it only watches.
    pub async fn wait_for_event<E: Event + Decodable>(
        &self,
        limit: Duration,
        matches: impl Fn(&E) -> bool,
    ) -> Result<E, NoMatch> {
        let is_it = |message: &Message| {
            message.properties().r#type.is_some_and(|name| name == E::NAME)
                && Version::of(message).is_none_or(|version| version.major == E::VERSION.major)
                && Codecs::new().decode(message).is_ok_and(|event| matches(&event))
        };
        let found = self.wait_for_published(limit, is_it).await?;
        Codecs::new().decode(&found).map_err(|error| NoMatch(error.to_string()))
    }
}
