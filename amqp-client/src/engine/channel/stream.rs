//! Where a stream consumer starts again.

use std::time::{Duration, SystemTime};

use amqp_protocol::FieldValue;

use crate::topology::StreamOffset;

#[derive(Default)]
pub(super) struct StreamPosition {
    /// When the broker first took the consumer on, or a little earlier.
    first_asked: Option<SystemTime>,
    next: Option<u64>,
    /// The lowest offset that was delivered and not acked.
    rewind_to: Option<u64>,
    /// The stream is not the one that the consumer began with, so all of it is new.
    is_replaced: bool,
}

impl StreamPosition {
    /// The offset to ask for in place of `start`, if any.
    pub fn resume(
        &mut self,
        start: Option<FieldValue<'_>>,
        has_started: bool,
    ) -> Option<StreamOffset> {
        if !has_started {
            self.first_asked = Some(SystemTime::now());
            return None;
        }
        self.next = [self.next, self.rewind_to.take()].into_iter().flatten().min();
        // With no offset seen yet, a relative start would skip what was published meanwhile.
        let age = start.map_or(Some(Duration::ZERO), |start| age(start.as_str()?));
        let since = age.and_then(|age| self.first_asked?.checked_sub(age)).map(StreamOffset::Since);
        self.next
            .map(StreamOffset::At)
            .or(self.is_replaced.then_some(StreamOffset::First))
            .or(since)
    }

    /// Returns false for an offset below the one asked for, which only a new stream gives.
    #[inline]
    pub fn advance_to(&mut self, offset: u64) -> bool {
        self.next.replace(offset + 1).is_none_or(|expected| offset >= expected)
    }

    pub fn rewind(&mut self, offset: u64) {
        // Otherwise it is an offset of the stream that was deleted.
        if self.next.is_some_and(|next| offset < next) {
            self.rewind_to = Some(self.rewind_to.map_or(offset, |lowest| lowest.min(offset)));
        }
    }

    pub fn restart(&mut self) {
        *self = Self { is_replaced: true, ..Self::default() };
    }
}

/// How far back a start such as `next` or `90s` lies, unless it is absolute.
fn age(start: &str) -> Option<Duration> {
    if let "next" | "last" = start {
        return Some(Duration::ZERO);
    }
    let (number, unit) = start.split_at_checked(start.len().checked_sub(1)?)?;
    let units =
        [("s", 1), ("m", 60), ("h", 3600), ("D", 86_400), ("M", 2_678_400), ("Y", 31_622_400)];
    let (_, seconds) = units.into_iter().find(|(name, _)| *name == unit)?;
    Some(Duration::from_secs(number.parse::<u64>().ok()?.saturating_mul(seconds)))
}
