//! Counts how often the process died while it handled a message.
//!
//! A quorum queue's own count takes in lost links, and every message that was merely fetched ahead.
//! So it can say that a message is no suspect, but not that it is guilty. Tokens tell that:
//!
//! | crash | is seen by |
//! |---|---|
//! | 1 | the redelivery |
//! | 2 | a quorum queue's count, or else the [`Marker`] |
//! | 3 to 5 | a token in a queue named after the message, and a further queue for each crash |
//!
//! So identical messages that die together count as one death. The message itself stays where it is,
//! and so in order.

mod marker;
mod tokens;

use std::sync::Arc;
use std::time::Duration;

use super::fingerprint::fingerprint;
use super::publishers::Publishers;
use crate::{Acker, Message};
pub(in crate::worker) use marker::Arrival;
use marker::Marker;
pub(super) use tokens::TokenChannel;
use tokens::{TIME_TO_FETCH, Tokens};

const MAX_DEATHS: usize = 3;
/// How long a worker that only lost its link gets to take its token away.
const TIME_TO_OBJECT: Duration = Duration::from_secs(2);

pub(in crate::worker) struct CrashLog {
    tokens: Tokens,
    /// There is none where the queue's own count has picked the suspects.
    marker: Option<Marker>,
}

#[derive(Clone, Copy, PartialEq)]
pub(in crate::worker) enum Suspicion {
    None,
    /// It may have been running when a process died, so it runs alone.
    Suspect,
    Guilty,
}

/// What the log has on one redelivered message.
pub(in crate::worker) struct Record {
    /// `None` if the marker alone stands for it.
    fingerprint: Option<u64>,
    deaths: usize,
    suspicion: Suspicion,
    /// A token may be in the broker, even if it was not fetched.
    has_begun: bool,
    has_run: bool,
    token: Option<Acker>,
}

impl Record {
    /// Only a handler that has run without a crash clears what is known against the message.
    pub fn mark_run(&mut self) {
        self.has_run = true;
    }

    pub fn suspicion(&self) -> Suspicion {
        self.suspicion
    }
}

impl CrashLog {
    pub fn new(
        prefix: &str,
        publishers: Arc<Publishers>,
        prefetch: u16,
        queue_counts_deliveries: bool,
    ) -> Self {
        let marker = (!queue_counts_deliveries).then(|| Marker::new(prefetch));
        Self { tokens: Tokens::new(prefix, publishers), marker }
    }

    /// Call it for each redelivered message as it arrives, and keep the result with that.
    pub fn note_arrival(&self) -> Option<Arrival> {
        self.marker.as_ref().map(Marker::arrive)
    }

    /// `None` while the log cannot be kept.
    pub async fn look_up(
        &self,
        message: &Message,
        attempt: u32,
        arrival: Option<&Arrival>,
    ) -> Option<Record> {
        let follows_death = match self.marker.as_ref().zip(arrival) {
            Some((marker, arrival)) => Some(marker.begin(&self.tokens, arrival).await?),
            None => None,
        };
        let fingerprint = (follows_death != Some(false)).then(|| fingerprint(message, attempt));
        let mut deaths = 0;
        while let Some(fingerprint) = fingerprint.filter(|_| deaths < MAX_DEATHS) {
            let pause = if deaths + 1 == MAX_DEATHS { TIME_TO_OBJECT } else { TIME_TO_FETCH };
            if self.tokens.count_left_in(&queue_of(fingerprint, deaths), 0, pause).await? == 0 {
                break;
            }
            deaths += 1;
        }
        let suspicion = match deaths {
            MAX_DEATHS => Suspicion::Guilty,
            // A count can come from lost links alone.
            0 if follows_death != Some(true) => Suspicion::None,
            _ => Suspicion::Suspect,
        };
        Some(Record {
            fingerprint,
            deaths,
            suspicion,
            has_begun: false,
            has_run: false,
            token: None,
        })
    }

    /// Notes that the handler is about to run.
    pub async fn begin(&self, record: &mut Record) {
        if let Some(fingerprint) = record.fingerprint {
            record.has_begun = true;
            record.token = self.tokens.hold(&queue_of(fingerprint, record.deaths)).await;
        }
    }

    /// Notes that the process has survived the message, unless it was not run and is still a
    /// suspect.
    pub fn clear(self: &Arc<Self>, record: Record) -> Option<impl Future<Output = ()> + use<>> {
        let stays_suspect = !record.has_run && record.suspicion == Suspicion::Suspect;
        let from = if stays_suspect { record.deaths } else { 0 };
        let deleting = self.delete(&record, from).filter(|_| record.has_begun || from == 0);
        record.token.map(Acker::ack);
        deleting
    }

    /// A lost link puts the token back too, and other workers would take that for a death.
    pub fn clear_if_link_is_lost(self: &Arc<Self>, record: &Record) -> Option<impl Future + use<>> {
        let (deleting, lost) = (self.delete(record, 0)?, self.tokens.link_lost());
        Some(async {
            lost.await;
            deleting.await;
        })
    }

    /// It includes the queue after the last that has a token, which an older release may have used.
    fn delete(
        self: &Arc<Self>,
        record: &Record,
        from: usize,
    ) -> Option<impl Future<Output = ()> + use<>> {
        let (log, fingerprint, deaths) = (self.clone(), record.fingerprint?, record.deaths);
        Some(async move {
            for death in (from..=deaths).rev() {
                log.tokens.delete(&queue_of(fingerprint, death)).await;
            }
        })
    }

    /// Takes the marker away after each run of redelivered messages.
    pub async fn tend(&self) {
        if let Some(marker) = &self.marker {
            marker.tend(&self.tokens).await;
        }
    }

    pub async fn close(&self) {
        if let Some(marker) = &self.marker {
            marker.close().await;
        }
    }
}

/// The end of the queue's name.
fn queue_of(fingerprint: u64, death: usize) -> String {
    format!(".{fingerprint:016x}.{}", death + 1)
}
