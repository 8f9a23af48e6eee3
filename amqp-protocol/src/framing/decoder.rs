use alloc::vec::Vec;
use core::fmt;

use super::search::Search;
use super::{Frame, Limits, ProtocolHeader, RawFrame};
use crate::wire::{DecodeError, DecodeErrorKind};

/// Finds frames in a stream that arrives in pieces of any size.
///
/// It holds what it is fed until that is decoded, so take out all frames after each
/// [`feed`](Self::feed). An error consumes nothing. To go on after one, take the frame with
/// [`next_raw_frame`](Self::next_raw_frame), and if that fails too, use
/// [`find_frame`](Self::find_frame).
#[derive(Clone, Default)]
pub struct Decoder {
    buffer: Vec<u8>,
    /// How much of `buffer` is already decoded.
    consumed: usize,
    offset: u64,
    limits: Limits,
    search: Search,
}

impl Decoder {
    /// A decoder at the start of a stream.
    pub fn new(limits: Limits) -> Self {
        Self { limits, ..Self::default() }
    }

    /// Adds the next bytes of the stream.
    pub fn feed(&mut self, bytes: &[u8]) {
        // Moving the rest only when it is the smaller part keeps the total work linear.
        if self.consumed >= self.buffer.len() - self.consumed {
            self.buffer.drain(..self.consumed);
            self.consumed = 0;
        }
        self.buffer.extend_from_slice(bytes);
    }

    /// Reads the protocol header that starts a client's stream, or `None` if more is needed.
    pub fn next_protocol_header(&mut self) -> Result<Option<ProtocolHeader>, DecodeError> {
        let header =
            ProtocolHeader::decode(&self.buffer[self.consumed..]).map_err(|e| e.at(self.offset))?;
        if header.is_some() {
            self.consumed += 8;
            self.offset += 8;
        }
        Ok(header)
    }

    /// Reads the next frame, or `None` if more is needed.
    #[inline]
    pub fn next_frame(&mut self) -> Result<Option<Frame<'_>>, DecodeError> {
        let decoded = Frame::decode(&self.buffer[self.consumed..], &self.limits);
        Ok(decoded.map_err(|e| e.at(self.offset))?.map(|(frame, size)| {
            self.consumed += size;
            self.offset += size as u64;
            frame
        }))
    }

    /// Takes the next frame without decoding it, or `None` if more is needed.
    pub fn next_raw_frame(&mut self) -> Result<Option<RawFrame<&[u8]>>, DecodeError> {
        let frame = RawFrame::read(&self.buffer[self.consumed..], &self.limits);
        Ok(frame.map_err(|e| e.at(self.offset))?.inspect(|frame| {
            self.consumed += frame.as_bytes().len();
            self.offset += frame.as_bytes().len() as u64;
        }))
    }

    /// Skips to the start of a frame, in a stream that was joined late or has a gap. If it returns
    /// false, [`feed`](Self::feed) more and call it again.
    ///
    /// It takes the first whole frame to end that has a known type and method, its end marker, and
    /// nothing or the start of another behind it. A body that itself holds frames can mislead it, and
    /// the rest of a binary body can pass for a body frame. Meanwhile it keeps at most one frame's
    /// worth of bytes.
    ///
    /// If you know where a gap is, go on with a new decoder. This one would join its half frame to
    /// what follows the gap.
    pub fn find_frame(&mut self) -> bool {
        let found = self.search.resume(&self.buffer[self.consumed..], self.offset, &self.limits);
        let (Ok(skipped) | Err(skipped)) = found;
        (self.consumed, self.offset) = (self.consumed + skipped, self.offset + skipped as u64);
        if found.is_ok() {
            self.search = Search::default();
        }
        found.is_ok()
    }

    /// Where in the stream the next frame starts.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Checks, at the end of the stream, that no part of a frame is left over.
    pub fn finish(&self) -> Result<(), DecodeError> {
        if self.consumed == self.buffer.len() {
            return Ok(());
        }
        Err(DecodeError::new(DecodeErrorKind::UnexpectedEnd).at(self.offset))
    }
}

// The buffer may hold a password.
impl fmt::Debug for Decoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decoder").field("offset", &self.offset).finish_non_exhaustive()
    }
}
