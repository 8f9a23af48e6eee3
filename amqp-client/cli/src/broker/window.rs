//! How many bytes may be unconfirmed. A message's deadline runs while those before it are still on
//! their way, so a slow link must be given fewer.

use std::time::Duration;

use crate::options::Options;

const MAX_BYTES: usize = 8 << 20;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);

pub struct Window {
    bytes: usize,
    /// The window doubles until a confirm takes this long, so one can take twice that.
    patience: Duration,
}

impl Window {
    pub fn new(options: &Options) -> Self {
        Self { bytes: 0, patience: options.timeout.unwrap_or(DEFAULT_TIMEOUT) / 4 }
    }

    pub fn fits(&self, bytes: usize) -> bool {
        bytes <= self.bytes
    }

    /// `in_flight` is what was unconfirmed once that message had been sent.
    pub fn on_confirm(&mut self, in_flight: usize, took: Duration) {
        self.bytes = match took < self.patience {
            true => self.bytes.max(2 * in_flight).min(MAX_BYTES),
            false => self.bytes.min(in_flight / 2),
        };
    }
}
