//! Finds where a frame begins, in a stream that was joined late or has a gap.

use alloc::collections::BinaryHeap;
use core::cmp::Reverse;

use super::{Frame, Limits};
use crate::generated::constants::{
    FRAME_BODY, FRAME_END, FRAME_HEADER, FRAME_HEARTBEAT, FRAME_METHOD,
};
use crate::wire::MethodId;

/// Each position is looked at twice at most, however the stream is cut into pieces.
#[derive(Clone, Default)]
pub(super) struct Search {
    /// The position in the stream that is to be looked at next.
    next: u64,
    /// The ends and starts of what may be frames, and has not arrived in full.
    candidates: BinaryHeap<Reverse<(u64, u64)>>,
}

impl Search {
    /// `input` starts at `offset` in the stream. Returns where in it a frame starts, or else how much
    /// of it cannot hold the start of one.
    pub fn resume(&mut self, input: &[u8], offset: u64, limits: &Limits) -> Result<usize, usize> {
        let index = |position: u64| position.saturating_sub(offset) as usize;
        let is_frame = |start: usize, end: usize| {
            is_plausible(&input[start..end])
                && (input.len() < end + 7 || size_at(&input[end..], limits).is_some())
        };
        // The one that ends first, since numbers in a body can look like a frame that spans real ones.
        let mut found = None;
        let rank = |start: usize, end: usize| (end, input[start] == FRAME_BODY, start);
        let better = |found: Option<_>, rank| found.into_iter().chain([rank]).min();
        while let Some(&Reverse((end, start))) = self.candidates.peek()
            && index(end) <= input.len()
        {
            self.candidates.pop();
            if start >= offset && is_frame(index(start), index(end)) {
                found = better(found, rank(index(start), index(end)));
            }
        }
        let mut start = index(self.next);
        while start + 7 <= found.map_or(input.len(), |(end, ..)| end) {
            match size_at(&input[start..], limits).map(|size| start as u64 + size) {
                Some(end) if end > input.len() as u64 => {
                    self.candidates.push(Reverse((offset + end, offset + start as u64)));
                }
                Some(end) if is_frame(start, end as usize) => {
                    found = better(found, rank(start, end as usize))
                }
                _ => {}
            }
            start += 1;
        }
        self.next = offset + start as u64;
        let kept = if self.candidates.is_empty() { 0 } else { limits.frame_size as usize };
        found.map(|(.., start)| start).ok_or(start.saturating_sub(kept))
    }
}

fn size_at(input: &[u8], limits: &Limits) -> Option<u64> {
    let (channel, size) = Frame::peek(input)?;
    let fits = match input[0] {
        FRAME_METHOD => size >= 12,
        FRAME_HEADER => size >= 22 && channel != 0,
        FRAME_BODY => size > 8 && channel != 0,
        FRAME_HEARTBEAT => size == 8 && channel == 0,
        _ => false,
    };
    (fits && size <= limits.frame_size.into()).then_some(size)
}

/// It takes constant time, so that no input makes the search quadratic.
fn is_plausible(frame: &[u8]) -> bool {
    match *frame {
        [FRAME_METHOD, _, _, _, _, _, _, c0, c1, m0, m1, .., FRAME_END] => {
            MethodId::new(u16::from_be_bytes([c0, c1]), u16::from_be_bytes([m0, m1]))
                .info()
                .is_some()
        }
        [FRAME_HEADER, _, _, _, _, _, _, _, _, 0, 0, .., FRAME_END] => true,
        [FRAME_BODY | FRAME_HEARTBEAT, .., FRAME_END] => true,
        _ => false,
    }
}
