//! Where a stream consumer starts again.

use std::hash::{DefaultHasher, Hash, Hasher};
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
    /// The furthest offset that was delivered, with a hash of its body. A consumer that comes back
    /// reads that message again, to see that the stream is still the same one.
    furthest: Option<(u64, u64)>,
}

/// What a delivery is, by its place in the stream.
#[derive(PartialEq)]
pub(super) enum Arrival {
    Due,
    /// It was acked, and only asked for as a check.
    Repeat,
    /// The stream was deleted and declared again.
    OfAnotherStream,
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
        let furthest = self.furthest.map_or(u64::MAX, |(offset, _)| offset);
        self.next
            .map(|next| StreamOffset::At(next.min(furthest)))
            .or(self.is_replaced.then_some(StreamOffset::First))
            .or(since)
    }

    #[inline]
    pub fn advance_to(&mut self, offset: u64, body: &[u8]) -> Arrival {
        let seen = (offset, fingerprint(body));
        let arrival = match (self.furthest, self.next.replace(offset + 1)) {
            (Some(known), _) if known.0 == offset && known != seen => Arrival::OfAnotherStream,
            (Some(known), Some(due)) if known == seen && offset < due => Arrival::Repeat,
            (_, Some(due)) if offset < due => Arrival::OfAnotherStream,
            _ => Arrival::Due,
        };
        self.furthest = self.furthest.max(Some(seen));
        arrival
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

/// Of the length and both ends, so that a large body costs no more than a small one.
fn fingerprint(body: &[u8]) -> u64 {
    let (mut hasher, end) = (DefaultHasher::new(), body.len().min(256));
    (body.len(), &body[..end], &body[body.len() - end..]).hash(&mut hasher);
    hasher.finish()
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
