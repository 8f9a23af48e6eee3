//! Frames on a `tokio_util` stream.

extern crate std;

use std::io;

use bytes::{Buf, Bytes, BytesMut};
use tokio_util::codec;

use super::{Frame, Limits, OwnedFrame, ProtocolHeader, RawFrame};
use crate::wire::{DecodeError, DecodeErrorKind};

/// A `tokio_util` codec for either direction of a connection. Needs the `tokio-util` feature.
///
/// It yields frames [undecoded](RawFrame), with no copy, so one that cannot be decoded does not end
/// the stream. It writes what it yields, and any [`Frame`]. Its errors hold a [`DecodeError`] or an
/// [`EncodeError`](crate::EncodeError).
#[derive(Clone, Debug, Default)]
pub struct FrameCodec {
    limits: Limits,
    offset: u64,
}

/// What a [`FrameCodec`] yields.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum StreamItem {
    /// The start of a client's stream, or all that a broker sends to refuse its version.
    ProtocolHeader(ProtocolHeader),
    /// Anything else.
    Frame(RawFrame<Bytes>),
}

impl FrameCodec {
    /// A codec at the start of a stream. Of the limits, it uses the frame size.
    pub fn new(limits: Limits) -> Self {
        Self { limits, offset: 0 }
    }

    fn read(&self, input: &mut BytesMut) -> Result<Option<StreamItem>, DecodeError> {
        if self.offset == 0 && input.starts_with(b"AMQP") {
            let header = ProtocolHeader::decode(input)?;
            return Ok(header.inspect(|_| input.advance(8)).map(StreamItem::ProtocolHeader));
        }
        let size = RawFrame::read(input, &self.limits)?.map(|frame| frame.as_bytes().len());
        Ok(size.map(|size| StreamItem::Frame(RawFrame(input.split_to(size).freeze()))))
    }
}

impl codec::Decoder for FrameCodec {
    type Item = StreamItem;
    type Error = io::Error;

    fn decode(&mut self, input: &mut BytesMut) -> io::Result<Option<StreamItem>> {
        let before = input.len();
        let item = self.read(input).map_err(|error| error.at(self.offset))?;
        self.offset += (before - input.len()) as u64;
        Ok(item)
    }

    fn decode_eof(&mut self, input: &mut BytesMut) -> io::Result<Option<StreamItem>> {
        match self.decode(input)? {
            None if !input.is_empty() => {
                Err(DecodeError::new(DecodeErrorKind::UnexpectedEnd).at(self.offset).into())
            }
            item => Ok(item),
        }
    }
}

impl codec::Encoder<StreamItem> for FrameCodec {
    type Error = io::Error;

    fn encode(&mut self, item: StreamItem, out: &mut BytesMut) -> io::Result<()> {
        match item {
            StreamItem::ProtocolHeader(header) => out.extend_from_slice(&header.to_bytes()),
            StreamItem::Frame(frame) => out.extend_from_slice(frame.as_bytes()),
        }
        Ok(())
    }
}

impl codec::Encoder<Frame<'_>> for FrameCodec {
    type Error = io::Error;

    fn encode(&mut self, frame: Frame<'_>, out: &mut BytesMut) -> io::Result<()> {
        Ok(frame.encode(out)?)
    }
}

impl codec::Encoder<OwnedFrame> for FrameCodec {
    type Error = io::Error;

    fn encode(&mut self, frame: OwnedFrame, out: &mut BytesMut) -> io::Result<()> {
        Ok(frame.as_frame().encode(out)?)
    }
}
