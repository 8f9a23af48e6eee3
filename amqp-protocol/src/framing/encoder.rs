use super::Frame;
use super::frame::OVERHEAD;
use crate::generated::constants::{
    FRAME_BODY, FRAME_END, FRAME_HEADER, FRAME_HEARTBEAT, FRAME_METHOD, FRAME_MIN_SIZE,
};
use crate::wire::{AnyMethod, AnyProperties, Buffer, EncodeError, Writer};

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
        Writer::atomically(out, |writer| self.write_method(writer, channel, method))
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
        self.message_head(out, channel, method, properties, body.len() as u64)?;
        let mut rest = body;
        while !rest.is_empty() {
            let (piece, after) = rest.split_at(rest.len().min(self.body_max()));
            out.append(&prefix(FRAME_BODY, channel, piece.len() as u32));
            out.append(piece);
            out.append(&[FRAME_END]);
            rest = after;
        }
        Ok(())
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
        let info = method.info();
        if !info.has_content || info.id.class != properties.class_id() {
            return Err(EncodeError::NoContent(info.name));
        }
        Writer::atomically(out, |writer| {
            self.write_method(writer, channel, method)?;
            self.write_header(writer, channel, properties, body_size)
        })
    }

    /// Splits a body without copying it, for vectored writes. Each frame is the bytes before the
    /// piece, the piece, and the byte after it.
    pub fn body_frames<'a>(
        &self,
        channel: u16,
        body: &'a [u8],
    ) -> impl Iterator<Item = ([u8; 7], &'a [u8], u8)> + use<'a> {
        let frame = move |piece: &'a [u8]| {
            (prefix(FRAME_BODY, channel, piece.len() as u32), piece, FRAME_END)
        };
        body.chunks(self.body_max()).map(frame)
    }

    #[inline]
    fn write_method(
        &self,
        writer: &mut Writer<'_, impl Buffer>,
        channel: u16,
        method: &impl AnyMethod,
    ) -> Result<(), EncodeError> {
        let info = method.info();
        let mut head = [0; 11];
        head[..7].copy_from_slice(&prefix(FRAME_METHOD, channel, 0));
        head[7..9].copy_from_slice(&info.id.class.to_be_bytes());
        head[9..].copy_from_slice(&info.id.method.to_be_bytes());
        self.write_frame(writer, info.name, head, |writer| method.write(writer))
    }

    #[inline]
    fn write_header(
        &self,
        writer: &mut Writer<'_, impl Buffer>,
        channel: u16,
        properties: &impl AnyProperties,
        body_size: u64,
    ) -> Result<(), EncodeError> {
        let mut head = [0; 19];
        head[..7].copy_from_slice(&prefix(FRAME_HEADER, channel, 0));
        head[7..9].copy_from_slice(&properties.class_id().to_be_bytes());
        head[11..].copy_from_slice(&body_size.to_be_bytes());
        self.write_frame(writer, "the content header", head, |writer| properties.write(writer))
    }

    /// Writes the fixed `head` in one piece, then the rest, then fills in the size.
    #[inline]
    fn write_frame<B: Buffer, const N: usize>(
        &self,
        writer: &mut Writer<'_, B>,
        what: &'static str,
        head: [u8; N],
        rest: impl FnOnce(&mut Writer<'_, B>) -> Result<(), EncodeError>,
    ) -> Result<(), EncodeError> {
        let start = writer.written().len();
        writer.raw(&head);
        rest(writer)?;
        writer.octet(FRAME_END);
        let frame = &mut writer.written()[start..];
        let (size, frame_max) = (frame.len(), self.frame_max);
        if size > frame_max as usize {
            return Err(EncodeError::FrameTooLarge { what, size, frame_max });
        }
        frame[3..7].copy_from_slice(&((size - OVERHEAD) as u32).to_be_bytes());
        Ok(())
    }
}

#[inline]
fn prefix(kind: u8, channel: u16, length: u32) -> [u8; 7] {
    let ([c0, c1], [s0, s1, s2, s3]) = (channel.to_be_bytes(), length.to_be_bytes());
    [kind, c0, c1, s0, s1, s2, s3]
}

impl Frame<'_> {
    /// Appends this frame as it is, whatever its size. On an error `out` is left as it was.
    pub fn encode(&self, out: &mut impl Buffer) -> Result<(), EncodeError> {
        let encoder = Encoder::new(0);
        Writer::atomically(out, |writer| {
            let (kind, data) = match self {
                Self::Method { channel, method } => {
                    return encoder.write_method(writer, *channel, method);
                }
                Self::Header { channel, header } => {
                    return encoder.write_header(
                        writer,
                        *channel,
                        &header.properties,
                        header.body_size,
                    );
                }
                Self::Body { data, .. } => (FRAME_BODY, *data),
                Self::Heartbeat => (FRAME_HEARTBEAT, &[][..]),
            };
            encoder.write_frame(writer, "the body", prefix(kind, self.channel(), 0), |writer| {
                writer.raw(data);
                Ok(())
            })
        })
    }
}
