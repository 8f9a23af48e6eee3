use core::fmt;

use super::frame::{OVERHEAD, not_a_frame};
use super::{Frame, Limits};
use crate::generated::constants::{
    FRAME_BODY, FRAME_END, FRAME_HEADER, FRAME_HEARTBEAT, FRAME_METHOD,
};
use crate::wire::{DecodeError, DecodeErrorKind};

/// One whole frame as it was on the wire. Only its type, size and end are checked, so it can be
/// passed on or skipped even if it cannot be [decoded](Self::decode).
///
/// ```
/// use amqp_protocol::{Limits, RawFrame};
///
/// // access.request, which AMQP 0-9-1 no longer has
/// let input = b"\x01\x00\x01\x00\x00\x00\x0b\x00\x1e\x00\x0a\x05/data\x1c\xce";
/// let frame = RawFrame::read(input, &Limits::default())?.unwrap();
/// assert!(frame.decode(&Limits::default()).is_err());
/// assert_eq!((frame.channel(), frame.as_bytes()), (1, &input[..]));
/// # Ok::<(), amqp_protocol::DecodeError>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct RawFrame<B>(pub(super) B);

impl<'a> RawFrame<&'a [u8]> {
    /// The frame at the start of `input`, or `None` if more input is needed.
    pub fn read(input: &'a [u8], limits: &Limits) -> Result<Option<Self>, DecodeError> {
        let Some(size) = claimed_size(input, limits)? else { return Ok(None) };
        match input.get(..size) {
            Some(frame @ [.., FRAME_END]) => Ok(Some(Self(frame))),
            Some([.., end]) => Err(DecodeError::new(DecodeErrorKind::BadFrameEnd(*end))),
            _ => Ok(None),
        }
    }

    /// Copies the bytes, so that the frame can outlive its input.
    pub fn into_owned(self) -> RawFrame<bytes::Bytes> {
        RawFrame(bytes::Bytes::copy_from_slice(self.0))
    }
}

impl<B: AsRef<[u8]>> RawFrame<B> {
    /// All of it, from its type to its end marker.
    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_ref()
    }

    /// As [`as_bytes`](Self::as_bytes), in the buffer that holds them.
    pub fn into_bytes(self) -> B {
        self.0
    }

    /// The channel that it travels on.
    pub fn channel(&self) -> u16 {
        Frame::peek(self.as_bytes()).map_or(0, |(channel, _)| channel)
    }

    /// Reads and validates what it holds.
    pub fn decode(&self, limits: &Limits) -> Result<Frame<'_>, DecodeError> {
        let whole = Frame::decode(self.as_bytes(), limits)?.map(|(frame, _)| frame);
        whole.ok_or_else(|| DecodeError::new(DecodeErrorKind::UnexpectedEnd))
    }
}

/// The size of the frame that `input` starts, once its first bytes tell.
fn claimed_size(input: &[u8], limits: &Limits) -> Result<Option<usize>, DecodeError> {
    let (Some(&kind), Some((_, size))) = (input.first(), Frame::peek(input)) else {
        return Ok(None);
    };
    if !matches!(kind, FRAME_METHOD | FRAME_HEADER | FRAME_BODY | FRAME_HEARTBEAT) {
        return not_a_frame(kind, input).map_or(Ok(None), Err);
    }
    match limits.frame_size {
        limit if size > limit.into() => {
            Err(DecodeError::new(DecodeErrorKind::FrameTooLarge { size, limit }))
        }
        _ => Ok(Some(size as usize)),
    }
}

/// As a [`Frame`] does, or else why it cannot be decoded.
impl<B: AsRef<[u8]>> fmt::Display for RawFrame<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let any =
            Limits::default().frame_size(u32::MAX).message_size(u64::MAX).table_depth(u8::MAX);
        match self.decode(&any) {
            Ok(frame) => frame.fmt(f),
            Err(error) => {
                let size = self.as_bytes().len() - OVERHEAD;
                write!(f, "ch{} unreadable, {size} bytes: {error}", self.channel())
            }
        }
    }
}

// The bytes may hold a password.
impl<B: AsRef<[u8]>> fmt::Debug for RawFrame<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "RawFrame({self})")
    }
}
