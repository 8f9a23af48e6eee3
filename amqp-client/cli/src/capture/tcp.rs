//! Puts the segments of one direction in order, and decides when a missing one will not come.

use std::collections::BTreeMap;
use std::io;
use std::time::Duration;

/// A capture can have an ack just before the segment that it acks.
const REORDERING: Duration = Duration::from_millis(100);
/// More than a sender has in flight, as a rule. It matters where the capture lacks the acks.
const MAX_WAITING_BYTES: usize = 8 << 20;
const SEGMENT_OVERHEAD: usize = 128;

pub enum Piece<'a> {
    Bytes(&'a [u8]),
    Gap(u64),
}

#[derive(Default)]
pub struct Reassembler {
    /// The sequence number of position 0.
    first: Option<u32>,
    /// The position of the next byte to pass on.
    next: u64,
    /// What came early, by position, with its time.
    waiting: BTreeMap<u64, (Duration, Vec<u8>)>,
    weight: usize,
    /// All before this position has reached the receiver, so it is not sent again.
    acked: u64,
}

impl Reassembler {
    pub fn first(&self) -> Option<u32> {
        self.first
    }

    pub fn add(
        &mut self,
        (sequence, time): (u32, Duration),
        bytes: &[u8],
        sink: &mut impl FnMut(Duration, Piece<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        self.first.get_or_insert(sequence);
        match self.distance_to(sequence) {
            _ if bytes.is_empty() => {}
            behind @ ..=0 => self.pass_on(time, bytes, behind.unsigned_abs().into(), sink)?,
            ahead => {
                let (_, kept) = self.waiting.entry(self.next + ahead as u64).or_insert_with(|| {
                    self.weight += SEGMENT_OVERHEAD;
                    (time, Vec::new())
                });
                if bytes.len() > kept.len() {
                    self.weight += bytes.len() - kept.len();
                    *kept = bytes.to_vec();
                }
            }
        }
        self.advance(Some(time), sink)
    }

    pub fn note_ack(&mut self, ack: u32) {
        self.acked = self.acked.max(self.next.saturating_add_signed(self.distance_to(ack).into()));
    }

    /// Passes on what has waited long enough by `now`. With no time, that is everything.
    pub fn advance(
        &mut self,
        now: Option<Duration>,
        sink: &mut impl FnMut(Duration, Piece<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        while let Some(earliest) = self.waiting.first_entry() {
            let (position, since) = (*earliest.key(), earliest.get().0);
            if position > self.next {
                let is_lost = |now: Duration| {
                    self.weight > MAX_WAITING_BYTES
                        || self.acked >= position && now.saturating_sub(since) > REORDERING
                };
                if !now.is_none_or(is_lost) {
                    break;
                }
                sink(since, Piece::Gap(position - self.next))?;
                self.next = position;
            }
            let (time, bytes) = earliest.remove();
            self.weight -= bytes.len() + SEGMENT_OVERHEAD;
            self.pass_on(time, &bytes, self.next - position, sink)?;
        }
        Ok(())
    }

    /// What the receiver has acked past the last captured byte. A FIN counts as one, so one is none.
    pub fn missing_at_the_end(&self) -> Option<u64> {
        self.acked.checked_sub(self.next).filter(|&missing| missing > 1)
    }

    pub fn weight(&self) -> usize {
        self.weight
    }

    fn distance_to(&self, sequence: u32) -> i32 {
        let next = |first: u32| first.wrapping_add(self.next as u32);
        self.first.map_or(0, |first| sequence.wrapping_sub(next(first)) as i32)
    }

    fn pass_on(
        &mut self,
        time: Duration,
        bytes: &[u8],
        repeated: u64,
        sink: &mut impl FnMut(Duration, Piece<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        let Some(new @ [_, ..]) = bytes.get(repeated as usize..) else { return Ok(()) };
        self.next += new.len() as u64;
        sink(time, Piece::Bytes(new))
    }
}
