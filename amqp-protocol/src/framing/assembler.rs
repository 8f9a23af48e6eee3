use alloc::borrow::Cow;
use alloc::vec::Vec;
use core::mem;

use super::{Encoder, Frame};
use crate::generated::method::Method;
use crate::wire::{AnyMethod, DecodeError, DecodeErrorKind, EncodedProperties, Reader};

/// A body's buffer may be this many times the bytes received, and never more than announced.
const GROWTH: usize = 16;
/// A larger scratch buffer is given back, so that one huge header is not paid for forever.
const SCRATCH_KEPT: usize = 4096;

/// A method, with its message if it carries one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Command<'a> {
    /// The method.
    pub method: Method<'a>,
    /// The message, for the methods that have content.
    pub content: Option<Content<'a>>,
}

/// A whole message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Content<'a> {
    /// The properties.
    pub properties: EncodedProperties<'a>,
    /// The body: borrowed if it came in one frame, and owned if it had to be joined.
    pub body: Cow<'a, [u8]>,
}

/// Joins one channel's frames into commands. Channels interleave, so keep one for each.
///
/// Once warm, it allocates only for a body that spans several frames.
#[derive(Clone, Debug, Default)]
pub struct Assembler {
    due: Due,
    /// The pending method's frame, then its properties. They are kept encoded, which reuses one
    /// buffer.
    scratch: Vec<u8>,
    method_length: usize,
    class_id: u16,
    body: Vec<u8>,
}

#[derive(Clone, Copy, Debug, Default)]
enum Due {
    #[default]
    Method,
    Header,
    Body(u64),
}

impl Assembler {
    /// An assembler that expects a method.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether no message is partly assembled.
    #[inline]
    pub fn is_idle(&self) -> bool {
        matches!(self.due, Due::Method)
    }

    /// Takes the channel's next frame, and returns the command that it completes, if any.
    #[inline]
    pub fn push<'a>(&'a mut self, frame: Frame<'a>) -> Result<Option<Command<'a>>, DecodeError> {
        match (self.due, frame) {
            (_, Frame::Heartbeat) => Ok(None),
            (Due::Method, Frame::Method { method, .. }) if !method.info().has_content => {
                Ok(Some(Command { method, content: None }))
            }
            (Due::Method, Frame::Method { method, .. }) => self.begin(&method).map(|()| None),
            (Due::Header, Frame::Header { header, .. })
                if header.properties.class_id == self.class_id =>
            {
                self.scratch.extend_from_slice(header.properties.bytes);
                self.due = Due::Body(header.body_size);
                self.add(&[], header.body_size)
            }
            (Due::Body(missing), Frame::Body { data, .. }) => self.add(data, missing),
            (Due::Method, _) => Err(unexpected("a method")),
            (Due::Header, _) => Err(unexpected("a content header of the method's class")),
            (Due::Body(_), _) => Err(unexpected("a body frame")),
        }
    }

    fn begin(&mut self, method: &Method<'_>) -> Result<(), DecodeError> {
        let id = method.info().id;
        self.scratch.clear();
        self.scratch.shrink_to(SCRATCH_KEPT);
        let stored = Encoder::new(0).method(&mut self.scratch, 0, method);
        // Only a frame built by hand can fail here: whatever was decoded can be encoded.
        stored.map_err(|_| unexpected("a method that fits in a frame"))?;
        (self.method_length, self.class_id, self.due) = (self.scratch.len(), id.class, Due::Header);
        Ok(())
    }

    #[inline]
    fn add<'a>(
        &'a mut self,
        data: &'a [u8],
        missing: u64,
    ) -> Result<Option<Command<'a>>, DecodeError> {
        let left = missing
            .checked_sub(data.len() as u64)
            .ok_or_else(|| DecodeError::new(DecodeErrorKind::BodyOverrun))?;
        let body = if left == 0 && self.body.is_empty() {
            Cow::Borrowed(data)
        } else {
            if self.body.capacity() - self.body.len() < data.len() {
                let earned =
                    (self.body.len() + data.len()).saturating_mul(GROWTH) - self.body.len();
                self.body.reserve_exact(missing.min(earned as u64) as usize);
            }
            self.body.extend_from_slice(data);
            if left > 0 {
                self.due = Due::Body(left);
                return Ok(None);
            }
            Cow::Owned(mem::take(&mut self.body))
        };
        self.due = Due::Method;
        let (method, bytes) = self.scratch.split_at(self.method_length);
        let method =
            Method::decode(Reader::validated(&method[7..method.len() - 1]), |method| method)?;
        let properties = EncodedProperties { class_id: self.class_id, bytes };
        Ok(Some(Command { method, content: Some(Content { properties, body }) }))
    }
}

fn unexpected(expected: &'static str) -> DecodeError {
    DecodeError::new(DecodeErrorKind::UnexpectedFrame { expected })
}
