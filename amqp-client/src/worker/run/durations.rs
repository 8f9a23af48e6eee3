//! How long attempts took, for a histogram. A sample keeps the cost for each one small.

use std::time::Duration;

const MAX_KEPT: usize = 1000;

/// All durations since it was last emptied, or a fair sample of them.
#[derive(Default)]
pub(super) struct Durations {
    /// Nothing is kept until someone has asked.
    random: Option<fastrand::Rng>,
    seen: usize,
    kept: Vec<Duration>,
}

impl Durations {
    #[inline]
    pub fn add(&mut self, time: Duration) {
        let Some(random) = &mut self.random else { return };
        self.seen += 1;
        if self.seen <= MAX_KEPT {
            self.kept.push(time);
        } else if let Some(place) = self.kept.get_mut(random.usize(..self.seen)) {
            *place = time;
        }
    }

    pub fn take(&mut self) -> Vec<Duration> {
        self.random.get_or_insert_with(fastrand::Rng::new);
        self.seen = 0;
        std::mem::take(&mut self.kept)
    }
}
