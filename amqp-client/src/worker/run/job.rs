//! A message in the worker's care.

use tokio::time::Instant;

use crate::worker::broker::Arrival;
use crate::worker::broker::envelope::History;
use crate::worker::ordering::OrderKey;
use crate::worker::request::Decoded;
use crate::worker::routing::Patience;
use crate::{Acker, Message, SettleOutcome};

/// It is boxed, since copying it at each step cost a seventh of a quick handler's time.
pub(super) struct Job {
    pub message: Message,
    pub custody: Custody,
    pub history: History,
    /// For the crash log, if it is redelivered.
    pub arrival: Option<Arrival>,
    /// Its place in the order of arrival.
    pub sequence: u64,
    pub key: Option<OrderKey>,
    /// Finding its key runs the user's code, and that may be what killed the last process. So it is
    /// left until the crash log has a record of the message.
    pub lacks_key: bool,
    pub decoded: Option<Decoded>,
    /// For a call, with the time of its arrival.
    pub patience: Option<Box<(Patience, Instant)>>,
    /// When its handler began, on the circuit breaker's clock.
    pub began_at: i64,
}

/// Who can settle a message.
pub(super) enum Custody {
    Worker(Acker),
    /// The broker has its ack, so the worker has the only copy.
    Committed,
    Handler,
}

impl Job {
    pub fn is_stale(&self) -> bool {
        matches!(&self.custody, Custody::Worker(acker) if acker.is_stale())
    }

    #[cfg(feature = "otel")]
    #[inline]
    pub fn delivery_tag(&self) -> Option<u64> {
        if let Custody::Worker(acker) = &self.custody { acker.delivery_tag() } else { None }
    }

    pub fn is_ours(&self) -> bool {
        !matches!(self.custody, Custody::Handler) && !self.is_stale()
    }

    /// Returns false if it comes too late, and the message will be delivered again.
    #[inline]
    pub fn ack(self) -> bool {
        let Custody::Worker(acker) = self.custody else { return true };
        !matches!(acker.ack(), Ok(SettleOutcome::Stale))
    }

    pub fn reject(self) -> bool {
        let Custody::Worker(acker) = self.custody else { return false };
        matches!(acker.reject(), Ok(SettleOutcome::Queued))
    }

    pub fn release(self) {
        if let Custody::Worker(acker) = self.custody {
            let _ = acker.release();
        }
    }

    /// The same job, without the means to settle it.
    pub fn for_handler(&self) -> Self {
        let (message, custody) = (self.message.clone(), Custody::Handler);
        Self {
            message,
            custody,
            arrival: self.arrival.clone(),
            decoded: None,
            patience: None,
            ..*self
        }
    }
}
