//! When each confirm is overdue. One timer serves a whole channel, since setting one for each receipt
//! would cost about as much as its publish.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

#[derive(Default)]
pub(super) struct Deadlines {
    /// When the publishes up to each number were made. The connection's task notes this as it wakes
    /// for them, since reading the clock for each would cost a tenth of a publish.
    times: VecDeque<(u64, Instant)>,
    timed_through: u64,
    pub overdue_through: u64,
    /// The timer that is set. It is no later than the deadline of any that is not overdue.
    pub timer: Option<Instant>,
}

impl Deadlines {
    #[inline]
    pub fn covers(&self, number: u64) -> bool {
        self.timed_through >= number
    }

    /// The publishes up to `last` are made by now, and those before `oldest` have their verdicts.
    pub fn note(&mut self, oldest: u64, last: u64, now: Instant) {
        self.times.drain(..self.times.partition_point(|(last, _)| *last < oldest));
        if std::mem::replace(&mut self.timed_through, last) < last {
            self.times.push_back((last, now));
        }
    }

    pub fn age_of(&self, number: u64, now: Instant) -> Duration {
        let found = self.times.get(self.times.partition_point(|(last, _)| *last < number));
        found.map_or(Duration::ZERO, |(_, time)| now - *time)
    }

    /// Marks those that are overdue by now, and returns when the next will be.
    pub fn advance(&mut self, now: Instant, limit: Duration) -> Option<Instant> {
        let late = self.times.partition_point(|(_, time)| now - *time >= limit);
        if let Some((last, _)) = late.checked_sub(1).and_then(|at| self.times.get(at)) {
            self.overdue_through = self.overdue_through.max(*last);
        }
        self.times.get(late).map(|(_, time)| *time)?.checked_add(limit)
    }

    pub fn trim(&mut self) {
        self.times.shrink_to_fit();
    }
}
