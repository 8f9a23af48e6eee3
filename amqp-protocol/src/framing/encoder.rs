use super::Frame;
use super::frame::OVERHEAD;
use crate::generated::constants::{
    FRAME_BODY, FRAME_END, FRAME_HEADER, FRAME_HEARTBEAT, FRAME_METHOD, FRAME_MIN_SIZE,
};
use crate::wire::{AnyMethod, AnyProperties, Buffer, EncodeError, Sink, Writer};

/// Up to this size, zeroing room for a body costs less than growing the buffer again.
const SMALL_BODY: usize = 64;
/// The size of a header frame whose flags announce nothing.
const BARE_HEADER: usize = OVERHEAD + 14;

/// Appends frames to a buffer, within a connection's frame_max.
///
/// It allocates only if the buffer must grow. On an error the buffer is left as it was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoder {
    frame_max: u32,
}

impl Encoder {
    /// Takes the negotiated frame_max: 0 means no limit, and the protocol's minimum is 4096.
    pub const fn new(frame_max: u32) -> Self {
        let frame_max = match frame_max {
            0 => u32::MAX,
            1..FRAME_MIN_SIZE => FRAME_MIN_SIZE,
            _ => frame_max,
        };
        Self { frame_max }
    }

    /// The most body bytes that fit in one frame.
    #[inline]
    pub const fn body_max(&self) -> usize {
        self.frame_max as usize - OVERHEAD
    }

    /// Appends one method frame.
    #[inline]
    pub fn method(
        &self,
        out: &mut impl Buffer,
        channel: u16,
        method: &impl AnyMethod,
    ) -> Result<(), EncodeError> {
        let size = self.method_size(method)?;
        write_method(&mut Writer(out.grow(size)), channel, size, method)
    }

    /// Appends a whole message: the method, the header, and as many body frames as it takes.
    #[inline]
    pub fn message(
        &self,
        out: &mut impl Buffer,
        channel: u16,
        method: &impl AnyMethod,
        properties: &impl AnyProperties,
        body: &[u8],
    ) -> Result<(), EncodeError> {
        let sizes = self.head_sizes(method, properties)?;
        let inline = if (1..=SMALL_BODY).contains(&body.len()) { body.len() + OVERHEAD } else { 0 };
        let writer = &mut Writer(out.grow(sizes.0 + sizes.1 + inline));
        write_method(writer, channel, sizes.0, method)?;
        write_header(writer, channel, sizes.1, properties, body.len() as u64)?;
        if inline > 0 {
            write_plain(writer, FRAME_BODY, channel, body);
        } else {
            self.append_body(out, channel, body);
        }
        Ok(())
    }

    #[inline(never)]
    fn append_body(&self, out: &mut impl Buffer, channel: u16, body: &[u8]) {
        for (before, piece, after) in self.body_frames(channel, body) {
            out.append(&before);
            out.append(piece);
            out.append(&[after]);
        }
    }

    /// Appends a message's method and header only. Send [`body_frames`](Self::body_frames) next.
    #[inline]
    pub fn message_head(
        &self,
        out: &mut impl Buffer,
        channel: u16,
        method: &impl AnyMethod,
        properties: &impl AnyProperties,
        body_size: u64,
    ) -> Result<(), EncodeError> {
        let sizes = self.head_sizes(method, properties)?;
        let writer = &mut Writer(out.grow(sizes.0 + sizes.1));
        write_method(writer, channel, sizes.0, method)?;
        write_header(writer, channel, sizes.1, properties, body_size)
    }

    /// Splits a body without copying it, for vectored writes. Each frame is the bytes before the
    /// piece, the piece, and the byte after it.
    #[inline]
    pub fn body_frames<'a>(
        &self,
        channel: u16,
        body: &'a [u8],
    ) -> impl Iterator<Item = ([u8; 7], &'a [u8], u8)> + use<'a> {
        body.chunks(self.body_max()).map(move |piece| {
            let mut before = [0; 7];
            write_prefix(&mut Writer(&mut before[..]), FRAME_BODY, channel, piece.len());
            (before, piece, FRAME_END)
        })
    }

    #[inline(always)]
    fn head_sizes(
        &self,
        method: &impl AnyMethod,
        properties: &impl AnyProperties,
    ) -> Result<(usize, usize), EncodeError> {
        let info = method.info();
        if !info.has_content || info.id.class != properties.class_id() {
            return Err(EncodeError::NoContent(info.name));
        }
        Ok((self.method_size(method)?, self.header_size(properties)?))
    }

    #[inline(always)]
    fn method_size(&self, method: &impl AnyMethod) -> Result<usize, EncodeError> {
        let mut size = Writer(0);
        write_method(&mut size, 0, OVERHEAD, method)?;
        self.fitting(method.info().name, size.0)
    }

    #[inline(always)]
    fn header_size(&self, properties: &impl AnyProperties) -> Result<usize, EncodeError> {
        let mut size = Writer(0);
        write_header(&mut size, 0, OVERHEAD, properties, 0)?;
        self.fitting("the content header", size.0)
    }

    #[inline(always)]
    fn fitting(&self, what: &'static str, size: usize) -> Result<usize, EncodeError> {
        let frame_max = self.frame_max;
        if size > frame_max as usize {
            Err(EncodeError::FrameTooLarge { what, size, frame_max })
        } else {
            Ok(size)
        }
    }
}

#[inline(always)]
fn write_method(
    writer: &mut Writer<impl Sink>,
    channel: u16,
    size: usize,
    method: &impl AnyMethod,
) -> Result<(), EncodeError> {
    let id = method.info().id;
    write_prefix(writer, FRAME_METHOD, channel, size - OVERHEAD);
    writer.long(u32::from(id.class) << 16 | u32::from(id.method));
    method.write(writer)?;
    writer.octet(FRAME_END);
    Ok(())
}

#[inline(always)]
fn write_header(
    writer: &mut Writer<impl Sink>,
    channel: u16,
    size: usize,
    properties: &impl AnyProperties,
    body_size: u64,
) -> Result<(), EncodeError> {
    write_prefix(writer, FRAME_HEADER, channel, size - OVERHEAD);
    // The class, then a weight of zero.
    writer.long(u32::from(properties.class_id()) << 16);
    writer.longlong(body_size);
    if size == BARE_HEADER {
        writer.short(0);
    } else {
        properties.write(writer)?;
    }
    writer.octet(FRAME_END);
    Ok(())
}

#[inline(always)]
fn write_plain(writer: &mut Writer<impl Sink>, kind: u8, channel: u16, payload: &[u8]) {
    write_prefix(writer, kind, channel, payload.len());
    writer.raw(payload);
    writer.octet(FRAME_END);
}

#[inline(always)]
fn write_prefix(writer: &mut Writer<impl Sink>, kind: u8, channel: u16, length: usize) {
    writer.octet(kind);
    writer.short(channel);
    writer.long(length as u32);
}

impl Frame<'_> {
    /// Appends this frame as it is, whatever its size. On an error `out` is left as it was.
    pub fn encode(&self, out: &mut impl Buffer) -> Result<(), EncodeError> {
        let encoder = Encoder::new(0);
        let (kind, payload) = match self {
            Self::Method { channel, method } => return encoder.method(out, *channel, method),
            Self::Header { channel, header } => {
                let size = encoder.header_size(&header.properties)?;
                return write_header(
                    &mut Writer(out.grow(size)),
                    *channel,
                    size,
                    &header.properties,
                    header.body_size,
                );
            }
            Self::Body { data, .. } => (FRAME_BODY, *data),
            Self::Heartbeat => (FRAME_HEARTBEAT, &[][..]),
        };
        let size = encoder.fitting("the body", payload.len() + OVERHEAD)?;
        write_plain(&mut Writer(out.grow(size)), kind, self.channel(), payload);
        Ok(())
    }
}
