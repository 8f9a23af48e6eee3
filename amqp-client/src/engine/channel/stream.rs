//! Where a stream consumer starts again.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use amqp_protocol::FieldValue;
use tokio::time::Instant;

use crate::engine::Link;
use crate::topology::StreamOffset;

/// A stream that is shorter than the offset asked for sends nothing, and gives no error.
const TIME_TO_ANSWER: Duration = Duration::from_secs(3);

/// How much longer than the first a later consume may take to reach the broker, at first.
const TIME_IN_TRANSIT: Duration = Duration::from_secs(1);

/// A message of a stream, by which the stream can be recognised.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Mark {
    offset: u64,
    body_hash: u64,
}

impl Mark {
    /// Of a delivery that has not moved the position, and must not move it back.
    pub const NONE: Self = Self { offset: u64::MAX, body_hash: 0 };

    pub fn new(offset: u64, body: &[u8]) -> Self {
        Self { offset, body_hash: BuildHasherDefault::<DefaultHasher>::new().hash_one(body) }
    }
}

#[derive(Default)]
pub(super) struct StreamPosition {
    /// When the broker first took the consumer on, or a little earlier.
    first_asked: Option<(Instant, SystemTime)>,
    /// When it asked for an age, which counts from whenever the broker reads that.
    age_asked: Option<Instant>,
    /// The longest that the answer to such a request has taken, twice over.
    slow_transit: Duration,
    next: Option<u64>,
    /// The earliest that was delivered and not acked.
    rewind_to: Option<Mark>,
    /// The stream is not the one that the consumer began with, so all of it is new.
    is_replaced: bool,
    /// The one at `next`, or just before it.
    latest: Option<Mark>,
    /// A consumer that comes back reads this one again, to see that the stream is the same.
    check: Option<Mark>,
    pub silence: Silence,
}

/// How long a consumer that came back has gone without a delivery.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Silence {
    #[default]
    Broken,
    Until(Instant),
    /// It is being cancelled, and what is merely slow arrives before the answer.
    Overdue,
    /// It was merely slow, so its next start on this link is not timed.
    Slow,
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
        link: &Link,
    ) -> Option<StreamOffset> {
        if !has_started {
            self.first_asked = Some((link.now, SystemTime::now()));
            return None;
        }
        if let Some(mark) = self.rewind_to.take().filter(|mark| Some(mark.offset) < self.next) {
            (self.next, self.latest) = (Some(mark.offset), Some(mark));
        }
        // With no offset seen yet, a relative start would skip what was published meanwhile.
        let age = match start {
            Some(FieldValue::Timestamp(time)) => {
                let asked =
                    self.first_asked.and_then(|(_, asked)| asked.duration_since(UNIX_EPOCH).ok());
                asked.filter(|asked| time.0 > asked.as_secs()).map(|_| Duration::ZERO)
            }
            start => start.map_or(Some(Duration::ZERO), |start| age(start.as_str()?)),
        };
        (self.check, self.age_asked) = (self.latest, None);
        (self.latest.map(|mark| StreamOffset::At(mark.offset)))
            .or(self.is_replaced.then_some(StreamOffset::First))
            .or_else(|| self.before_first_start(age?, link))
    }

    /// An age is counted on the broker's clock, so ours need not agree with that.
    fn before_first_start(&mut self, age: Duration, link: &Link) -> Option<StreamOffset> {
        let (instant, time) = self.first_asked?;
        if !link.dialect.has_stream_ages() {
            return time.checked_sub(age).map(StreamOffset::Since);
        }
        // The first stands still while the machine sleeps, and the second can be set back.
        let elapsed = (link.now - instant).max(time.elapsed().unwrap_or_default());
        let age = age.saturating_add(elapsed + self.transit_allowed());
        self.age_asked = Some(link.now);
        Some(StreamOffset::Ago(Duration::from_secs(age.as_secs().saturating_add(1))))
    }

    fn transit_allowed(&self) -> Duration {
        TIME_IN_TRANSIT.max(self.slow_transit)
    }

    /// Whether the broker may have read the age so late that it starts past the first message.
    pub fn has_started_late(&mut self, now: Instant) -> bool {
        let took = self.age_asked.take().map(|asked| now - asked);
        let too_long = took.filter(|took| *took > self.transit_allowed());
        too_long.inspect(|took| self.slow_transit = 2 * *took).is_some()
    }

    /// Returns when the first delivery is due, if the stream must have one.
    pub fn on_started(&mut self, now: Instant) -> Option<Instant> {
        let due =
            self.check.filter(|_| self.silence != Silence::Slow).map(|_| now + TIME_TO_ANSWER);
        self.silence = due.map_or(Silence::Broken, Silence::Until);
        due
    }

    #[inline]
    pub fn on_delivery(&mut self) {
        let was_given_up = matches!(self.silence, Silence::Overdue | Silence::Slow);
        self.silence = if was_given_up { Silence::Slow } else { Silence::Broken };
    }

    #[inline]
    pub fn advance_to(&mut self, mark: Mark) -> Arrival {
        self.latest = Some(mark);
        let after = mark.offset.saturating_add(1);
        let is_behind = self.next.replace(after).is_some_and(|due| mark.offset < due);
        // If the check was only discarded for its age, starting over repeats nothing.
        match self.check.take_if(|known| mark.offset >= known.offset) {
            Some(known) if known != mark => Arrival::OfAnotherStream,
            Some(_) if is_behind => Arrival::Repeat,
            None if is_behind => Arrival::OfAnotherStream,
            _ => Arrival::Due,
        }
    }

    pub fn rewind(&mut self, mark: Mark) {
        // Otherwise it is an offset of the stream that was deleted.
        if self.next.is_some_and(|next| mark.offset < next) {
            self.rewind_to = Some(self.rewind_to.map_or(mark, |earliest| earliest.min(mark)));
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
