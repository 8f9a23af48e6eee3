use super::protocol_header::other_protocol;
use super::{ContentHeader, Limits, ProtocolHeader};
use crate::generated::constants::{
    FRAME_BODY, FRAME_END, FRAME_HEADER, FRAME_HEARTBEAT, FRAME_METHOD,
};
use crate::generated::method::Method;
use crate::wire::{DecodeError, DecodeErrorKind, Reader};

/// Type, channel and size before the payload, and the end marker after it.
pub(super) const OVERHEAD: usize = 8;

/// One frame, validated in full and borrowed from the input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame<'a> {
    /// A request, a reply or a notice.
    Method {
        /// The channel, or 0 for the connection itself.
        channel: u16,
        /// The method.
        method: Method<'a>,
    },
    /// The size and properties of the message that the last method began.
    Header {
        /// The channel.
        channel: u16,
        /// The header.
        header: ContentHeader<'a>,
    },
    /// A piece of a message's body.
    Body {
        /// The channel.
        channel: u16,
        /// The piece.
        data: &'a [u8],
    },
    /// A sign of life.
    Heartbeat,
}

impl<'a> Frame<'a> {
    /// Decodes the frame at the start of `input`, and says how many bytes it took up. `None` means
    /// that more input is needed. It allocates only to report an error.
    #[inline(always)]
    pub fn decode(input: &'a [u8], limits: &Limits) -> Result<Option<(Self, usize)>, DecodeError> {
        let Some((&[kind, c0, c1, s0, s1, s2, s3], rest)) = input.split_first_chunk() else {
            return Ok(None);
        };
        if !matches!(kind, FRAME_METHOD | FRAME_HEADER | FRAME_BODY | FRAME_HEARTBEAT) {
            return not_a_frame(kind, input).map_or(Ok(None), Err);
        }
        let (channel, length) =
            (u16::from_be_bytes([c0, c1]), u32::from_be_bytes([s0, s1, s2, s3]));
        let (size, limit) = (u64::from(length) + OVERHEAD as u64, limits.frame_size);
        if size > limit.into() {
            return Err(DecodeError::new(DecodeErrorKind::FrameTooLarge { size, limit }));
        }
        let Some((payload, &[end, ..])) = rest.split_at_checked(length as usize) else {
            return Ok(None);
        };
        if end != FRAME_END {
            return Err(DecodeError::new(DecodeErrorKind::BadFrameEnd(end)));
        }
        match kind {
            FRAME_METHOD => Self::method(channel, payload, limits),
            FRAME_HEADER => Self::header(channel, payload, limits),
            FRAME_BODY => {
                Ok(Some((Self::Body { channel, data: payload }, payload.len() + OVERHEAD)))
            }
            _ if channel == 0 && payload.is_empty() => Ok(Some((Self::Heartbeat, OVERHEAD))),
            _ => Err(DecodeError::new(DecodeErrorKind::BadHeartbeat)),
        }
    }

    #[inline(never)]
    fn method(
        channel: u16,
        payload: &'a [u8],
        limits: &Limits,
    ) -> Result<Option<(Self, usize)>, DecodeError> {
        let reader = Reader::new(payload, limits.table_depth);
        Method::decode(reader, |method| {
            Some((Self::Method { channel, method }, payload.len() + OVERHEAD))
        })
    }

    #[inline(always)]
    fn header(
        channel: u16,
        payload: &'a [u8],
        limits: &Limits,
    ) -> Result<Option<(Self, usize)>, DecodeError> {
        let header = ContentHeader::decode(payload, limits)?;
        Ok(Some((Self::Header { channel, header }, payload.len() + OVERHEAD)))
    }

    /// The channel and the total size of the frame at the start of `input`, from its first seven
    /// bytes alone. Nothing is validated: use it to size a read, or to skip a refused frame.
    #[inline]
    pub fn peek(input: &[u8]) -> Option<(u16, u64)> {
        let &[_, c0, c1, size @ ..] = input.first_chunk::<7>()?;
        Some((u16::from_be_bytes([c0, c1]), u64::from(u32::from_be_bytes(size)) + OVERHEAD as u64))
    }

    /// The channel that the frame travels on.
    #[inline]
    pub fn channel(&self) -> u16 {
        match *self {
            Self::Method { channel, .. }
            | Self::Header { channel, .. }
            | Self::Body { channel, .. } => channel,
            Self::Heartbeat => 0,
        }
    }
}

/// Says what the bytes are instead, or `None` if it takes one more to tell.
#[cold]
pub(super) fn not_a_frame(first: u8, input: &[u8]) -> Option<DecodeError> {
    Some(DecodeError::new(match ProtocolHeader::decode(input) {
        Ok(header) => DecodeErrorKind::VersionRefused(header?.0),
        Err(_) => other_protocol(input).unwrap_or(DecodeErrorKind::UnknownFrameType(first)),
    }))
}
