//! Writes the spec's primitive types. Each method has its type's name.
//!
//! Everything is written twice: first to a counter, which finds any error and the size, then to a
//! slice of that size. So a failure writes nothing, and the position can stay in a register.

use super::EncodeError;
use crate::values::{FieldTable, Timestamp};

type Field = &'static str;

/// Where a [`Writer`] puts bytes.
pub trait Sink {
    fn put(&mut self, bytes: &[u8]);
    /// Moves on, and returns a sink for the bytes passed over.
    fn skip(&mut self, count: usize) -> Self;
}

impl Sink for usize {
    #[inline(always)]
    fn put(&mut self, bytes: &[u8]) {
        *self += bytes.len();
    }

    #[inline(always)]
    fn skip(&mut self, count: usize) -> Self {
        *self += count;
        0
    }
}

impl Sink for &mut [u8] {
    #[inline(always)]
    fn put(&mut self, bytes: &[u8]) {
        let Some(room) = self.split_off_mut(..bytes.len()) else { return };
        // Names are short, and two overlapping moves cost less than a call to `memcpy`.
        match bytes.len() {
            0 => {}
            4..8 => copy_ends::<4>(room, bytes),
            8..16 => copy_ends::<8>(room, bytes),
            16..=32 => copy_ends::<16>(room, bytes),
            _ => room.copy_from_slice(bytes),
        }
    }

    #[inline(always)]
    fn skip(&mut self, count: usize) -> Self {
        self.split_off_mut(..count).unwrap_or_default()
    }
}

#[inline(always)]
fn copy_ends<const N: usize>(room: &mut [u8], bytes: &[u8]) {
    if let (Some(room), Some(bytes)) = (room.first_chunk_mut::<N>(), bytes.first_chunk()) {
        *room = *bytes;
    }
    if let (Some(room), Some(bytes)) = (room.last_chunk_mut::<N>(), bytes.last_chunk()) {
        *room = *bytes;
    }
}

/// Not exported, which seals the traits that mention it.
#[derive(Debug)]
pub struct Writer<S>(pub(crate) S);

impl<S: Sink> Writer<S> {
    #[inline(always)]
    pub(crate) fn raw(&mut self, bytes: &[u8]) {
        self.0.put(bytes);
    }

    #[inline(always)]
    pub(crate) fn octet(&mut self, value: u8) {
        self.raw(&[value]);
    }

    #[inline(always)]
    pub(crate) fn short(&mut self, value: u16) {
        self.raw(&value.to_be_bytes());
    }

    #[inline(always)]
    pub(crate) fn long(&mut self, value: u32) {
        self.raw(&value.to_be_bytes());
    }

    #[inline(always)]
    pub(crate) fn longlong(&mut self, value: u64) {
        self.raw(&value.to_be_bytes());
    }

    #[inline(always)]
    pub(crate) fn timestamp(&mut self, value: Timestamp) {
        self.longlong(value.0);
    }

    #[inline(always)]
    pub(crate) fn shortstr(&mut self, field: Field, bytes: &[u8]) -> Result<(), EncodeError> {
        let too_long = |_| EncodeError::TooLong { field, length: bytes.len(), limit: 255 };
        self.octet(bytes.len().try_into().map_err(too_long)?);
        self.raw(bytes);
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn longstr(&mut self, field: Field, bytes: &[u8]) -> Result<(), EncodeError> {
        let too_long = |_| EncodeError::TooLong { field, length: bytes.len(), limit: u32::MAX };
        self.long(bytes.len().try_into().map_err(too_long)?);
        self.raw(bytes);
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn table(
        &mut self,
        field: Field,
        table: &FieldTable<'_>,
    ) -> Result<(), EncodeError> {
        match table.overlong_key() {
            0 => self.longstr(field, table.as_bytes()),
            length => Err(EncodeError::KeyTooLong { field, length }),
        }
    }

    /// The first bit is the lowest.
    #[inline(always)]
    pub(crate) fn bits<const N: usize>(&mut self, bits: [bool; N]) {
        self.octet(bits.into_iter().rev().fold(0, |octet, bit| octet << 1 | u8::from(bit)));
    }

    /// Leaves room for the property flags, which are known once the values are written.
    #[inline(always)]
    pub(crate) fn flags(&mut self) -> FlagsWriter<S> {
        FlagsWriter { room: self.0.skip(2), word: 0 }
    }
}

pub(crate) struct FlagsWriter<S> {
    room: S,
    word: u16,
}

impl<S: Sink> FlagsWriter<S> {
    /// The first property is the highest bit.
    #[inline(always)]
    pub fn set(&mut self, position: u32) {
        self.word |= 0x8000 >> position;
    }

    #[inline(always)]
    pub fn finish(mut self) {
        self.room.put(&self.word.to_be_bytes());
    }
}
