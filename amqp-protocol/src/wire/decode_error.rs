use alloc::boxed::Box;
use core::fmt;

use super::MethodId;

/// What was wrong with the input, and where.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DecodeError(Box<Details>);

// Boxed, so that a `Result` on the hot path is no larger than its value.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    kind: DecodeErrorKind,
    field: Option<&'static str>,
    offset: Option<u64>,
}

/// The cause of a [`DecodeError`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecodeErrorKind {
    /// A protocol header came where a frame was due: the peer wants the version in these bytes.
    VersionRefused([u8; 4]),
    /// The peer speaks HTTP.
    Http,
    /// The peer speaks TLS.
    Tls,
    /// The stream does not start with `AMQP`.
    NotAmqp,
    /// The frame's first byte is no frame type.
    UnknownFrameType(u8),
    /// The frame is larger than [`Limits`](crate::Limits) allow.
    #[non_exhaustive]
    FrameTooLarge {
        /// The size claimed, in bytes.
        size: u64,
        /// The limit.
        limit: u32,
    },
    /// The body is larger than [`Limits`](crate::Limits) allow.
    #[non_exhaustive]
    MessageTooLarge {
        /// The size claimed, in bytes.
        size: u64,
        /// The limit.
        limit: u64,
    },
    /// Tables and arrays nest deeper than this limit.
    TooDeep(u8),
    /// The frame ends in this byte instead of 0xCE.
    BadFrameEnd(u8),
    /// A heartbeat has a payload, or is not on channel 0.
    BadHeartbeat,
    /// The spec has no such method.
    UnknownMethod(MethodId),
    /// A content header names a class that has no content.
    UnknownContentClass(u16),
    /// A table holds a value with this unknown tag.
    UnknownTag(u8),
    /// Bits are set that the spec does not assign.
    UnassignedBits,
    /// A field runs past the end of its frame or table.
    Truncated,
    /// Bytes are left after the last field.
    TrailingBytes,
    /// The stream ends inside a frame.
    UnexpectedEnd,
    /// A frame breaks the order of method, header and body.
    #[non_exhaustive]
    UnexpectedFrame {
        /// What was due.
        expected: &'static str,
    },
    /// The body frames hold more than the header announced.
    BodyOverrun,
    /// The input is a pcap or pcapng file, and not the stream of one connection.
    PacketCapture,
}

impl DecodeError {
    #[cold]
    pub(crate) fn new(kind: DecodeErrorKind) -> Self {
        Self(Box::new(Details { kind, field: None, offset: None }))
    }

    #[cold]
    pub(crate) fn in_field(kind: DecodeErrorKind, field: &'static str) -> Self {
        Self(Box::new(Details { kind, field: Some(field), offset: None }))
    }

    pub(crate) fn at(mut self, offset: u64) -> Self {
        self.0.offset = Some(offset);
        self
    }

    /// The cause.
    pub fn kind(&self) -> &DecodeErrorKind {
        &self.0.kind
    }

    /// The field that was being read, such as `basic.deliver.routing-key`.
    pub fn field(&self) -> Option<&'static str> {
        self.0.field
    }

    /// Where in the stream the bad frame starts, if a [`Decoder`](crate::Decoder) was counting.
    pub fn offset(&self) -> Option<u64> {
        self.0.offset
    }
}

impl fmt::Display for DecodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(offset) = self.0.offset {
            write!(f, "frame at offset {offset}: ")?;
        }
        if let Some(field) = self.0.field {
            write!(f, "{field}: ")?;
        }
        self.0.kind.fmt(f)
    }
}

impl fmt::Display for DecodeErrorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::VersionRefused([id, major, minor, revision]) => write!(
                f,
                "version refused: the peer asks for AMQP {major}-{minor}-{revision} (protocol {id})"
            ),
            Self::Http => f.write_str("the peer speaks HTTP: this is an HTTP port"),
            Self::Tls => f.write_str("the peer speaks TLS: this is a TLS port"),
            Self::NotAmqp => f.write_str("the stream does not start with an AMQP protocol header"),
            Self::UnknownFrameType(byte) => write!(f, "unknown frame type {byte:#04x}"),
            Self::FrameTooLarge { size, limit } => {
                write!(f, "a frame of {size} bytes is over the limit of {limit}")
            }
            Self::MessageTooLarge { size, limit } => {
                write!(f, "a message of {size} bytes is over the limit of {limit}")
            }
            Self::TooDeep(limit) => write!(f, "tables nest deeper than the limit of {limit}"),
            Self::BadFrameEnd(byte) => write!(f, "the frame ends in {byte:#04x} instead of 0xce"),
            Self::BadHeartbeat => f.write_str("a heartbeat must be empty and on channel 0"),
            Self::UnknownMethod(id) => write!(f, "unknown method {}.{}", id.class, id.method),
            Self::UnknownContentClass(class) => write!(f, "class {class} has no content"),
            Self::UnknownTag(tag) => write!(f, "unknown value tag '{}'", tag.escape_ascii()),
            Self::UnassignedBits => f.write_str("bits are set that the spec does not assign"),
            Self::Truncated => f.write_str("the value runs past the end of its frame or table"),
            Self::TrailingBytes => f.write_str("bytes are left after the last field"),
            Self::UnexpectedEnd => f.write_str("the stream ends inside the frame"),
            Self::UnexpectedFrame { expected } => write!(f, "unexpected frame: {expected} was due"),
            Self::PacketCapture => f.write_str("this is a packet capture (pcap or pcapng): extract one direction of its TCP stream"),
            Self::BodyOverrun => f.write_str("the body is longer than its header announced"),
        }
    }
}

impl core::error::Error for DecodeError {}
