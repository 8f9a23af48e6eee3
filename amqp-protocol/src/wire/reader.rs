//! Reads the spec's primitive types from a frame's payload. Each method has its type's name.
//!
//! All of it is inlined: a value returned through memory and then moved stalls the processor for
//! longer than reading it takes.

use super::DecodeErrorKind::{self, TooDeep, TrailingBytes, Truncated, UnassignedBits, UnknownTag};
use super::{DecodeError, MethodId};
use crate::values::{ByteStr, FieldTable, Timestamp};

type Field = &'static str;

pub(crate) struct Reader<'a> {
    rest: &'a [u8],
    /// `None` if the tables have been validated before.
    max_depth: Option<u8>,
}

/// Which properties are present. The first is the highest bit.
#[derive(Clone, Copy)]
pub(crate) struct Flags(u16);

impl Flags {
    #[inline(always)]
    pub fn has(self, position: u32) -> bool {
        self.0 & (0x8000 >> position) != 0
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }
}

impl<'a> Reader<'a> {
    #[inline(always)]
    pub fn new(bytes: &'a [u8], max_depth: u8) -> Self {
        Self { rest: bytes, max_depth: Some(max_depth) }
    }

    #[inline(always)]
    pub fn validated(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, max_depth: None }
    }

    #[inline(always)]
    pub fn end(&self) -> Result<(), DecodeError> {
        if self.rest.is_empty() { Ok(()) } else { Err(DecodeError::new(TrailingBytes)) }
    }

    #[inline(always)]
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    #[inline(always)]
    fn fixed<const N: usize>(&mut self, field: Field) -> Result<[u8; N], DecodeError> {
        let (bytes, rest) =
            self.rest.split_first_chunk().ok_or_else(|| DecodeError::in_field(Truncated, field))?;
        self.rest = rest;
        Ok(*bytes)
    }

    #[inline(always)]
    fn take(&mut self, length: usize, field: Field) -> Result<&'a [u8], DecodeError> {
        self.rest.split_off(..length).ok_or_else(|| DecodeError::in_field(Truncated, field))
    }

    #[inline(always)]
    pub fn octet(&mut self, field: Field) -> Result<u8, DecodeError> {
        self.fixed(field).map(u8::from_be_bytes)
    }

    #[inline(always)]
    pub fn short(&mut self, field: Field) -> Result<u16, DecodeError> {
        self.fixed(field).map(u16::from_be_bytes)
    }

    #[inline(always)]
    pub fn long(&mut self, field: Field) -> Result<u32, DecodeError> {
        self.fixed(field).map(u32::from_be_bytes)
    }

    #[inline(always)]
    pub fn longlong(&mut self, field: Field) -> Result<u64, DecodeError> {
        self.fixed(field).map(u64::from_be_bytes)
    }

    #[inline(always)]
    pub fn timestamp(&mut self, field: Field) -> Result<Timestamp, DecodeError> {
        self.longlong(field).map(Timestamp)
    }

    #[inline(always)]
    pub fn shortstr(&mut self, field: Field) -> Result<ByteStr<'a>, DecodeError> {
        let length = self.octet(field)?;
        self.take(length.into(), field).map(ByteStr::from)
    }

    #[inline(always)]
    pub fn longstr(&mut self, field: Field) -> Result<ByteStr<'a>, DecodeError> {
        let length = self.long(field)?;
        self.take(length as usize, field).map(ByteStr::from)
    }

    #[inline(always)]
    pub fn table(&mut self, field: Field) -> Result<FieldTable<'a>, DecodeError> {
        let length = self.long(field)?;
        let entries = self.take(length as usize, field)?;
        if let Some(limit) = self.max_depth {
            validate::<true>(entries, 1, limit).map_err(|e| DecodeError::in_field(e, field))?;
        }
        Ok(FieldTable::validated(entries))
    }

    #[inline(always)]
    pub fn bits<const N: usize>(&mut self, field: Field) -> Result<[bool; N], DecodeError> {
        let octet = self.octet(field)?;
        if u16::from(octet) >> N != 0 {
            return Err(DecodeError::in_field(UnassignedBits, field));
        }
        Ok(core::array::from_fn(|bit| octet & (1 << bit) != 0))
    }

    #[inline(always)]
    pub fn flags(&mut self, count: u32) -> Result<Flags, DecodeError> {
        let flags = self.short("property flags")?;
        if flags & (0xffff >> count) != 0 {
            return Err(DecodeError::in_field(UnassignedBits, "property flags"));
        }
        Ok(Flags(flags))
    }

    #[inline(always)]
    pub fn method_id(&mut self) -> Result<MethodId, DecodeError> {
        let id = self.long("method id")?;
        Ok(MethodId::new((id >> 16) as u16, id as u16))
    }
}

impl<'a> FieldTable<'a> {
    /// Validates and borrows encoded entries, as [`as_bytes`](Self::as_bytes) gives them. Tables
    /// and arrays may nest 255 deep.
    pub fn decode(entries: &'a [u8]) -> Result<Self, DecodeError> {
        validate::<true>(entries, 1, u8::MAX).map_err(DecodeError::new)?;
        Ok(Self::validated(entries))
    }
}

/// Walks a table (`KEYED`) or an array once, and returns its length. The depth limit is a `u8`,
/// which bounds the stack.
fn validate<const KEYED: bool>(
    bytes: &[u8],
    depth: u16,
    limit: u8,
) -> Result<usize, DecodeErrorKind> {
    if depth > limit.into() {
        return Err(TooDeep(limit));
    }
    let mut at = 0;
    while let Some(&first) = bytes.get(at) {
        if KEYED {
            at += 1 + usize::from(first);
        }
        let tag = *bytes.get(at).ok_or(Truncated)?;
        at += 1;
        // Branches, not a table of widths: headers repeat from message to message, and a predicted
        // branch keeps the next entry from waiting for a load.
        at += match tag {
            b'S' | b'x' => 4 + sized(&bytes[at..])?.len(),
            b'I' | b'i' | b'f' => 4,
            b'l' | b'L' | b'd' | b'T' => 8,
            b't' | b'b' | b'B' => 1,
            b's' | b'u' | b'U' => 2,
            b'D' => 5,
            b'V' => 0,
            b'F' => 4 + validate::<true>(sized(&bytes[at..])?, depth + 1, limit)?,
            b'A' => 4 + validate::<false>(sized(&bytes[at..])?, depth + 1, limit)?,
            _ => return Err(UnknownTag(tag)),
        };
    }
    if at == bytes.len() { Ok(at) } else { Err(Truncated) }
}

#[inline(always)]
fn sized(bytes: &[u8]) -> Result<&[u8], DecodeErrorKind> {
    let (length, rest) = bytes.split_first_chunk().ok_or(Truncated)?;
    rest.get(..u32::from_be_bytes(*length) as usize).ok_or(Truncated)
}
