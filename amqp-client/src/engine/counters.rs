use std::time::Duration;

use tokio::time::Instant;

use super::Link;

/// What a connection has done since it was opened, over all its channels and reconnects.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// The messages that `publish` accepted. A resend does not count again.
    pub published: u64,
    /// The publishes whose receipt says `Ok`, awaited or not.
    pub confirmed: u64,
    /// The publishes that the broker nacked.
    pub nacked: u64,
    /// The mandatory messages that came back.
    pub returned: u64,
    /// The messages that the broker sent to a consumer or a `get`, redeliveries included.
    pub delivered: u64,
    /// The deliveries that were acked, rejected or put back, by you or by the client. Those that go
    /// back with a lost link or a closed channel are not.
    pub settled: u64,
    /// The links that were made after the first.
    pub reconnects: u64,
    /// For how long the broker has blocked the connection, up to now.
    pub blocked: Duration,
}

impl Link {
    pub fn counters(&self, now: Instant) -> Counters {
        let ongoing = self.blocked.as_ref().map(|(_, since)| now.saturating_duration_since(*since));
        Counters { blocked: self.counters.blocked + ongoing.unwrap_or_default(), ..self.counters }
    }

    /// With the broker's reason, or `None` once it reads again or the link is gone.
    pub(super) fn set_blocked(&mut self, reason: Option<String>) {
        self.counters = self.counters(self.now);
        self.blocked = reason.map(|reason| (reason, self.now));
    }
}
