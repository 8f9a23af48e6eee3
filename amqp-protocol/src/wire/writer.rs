//! Writes the spec's primitive types. Each method has its type's name.

use alloc::vec::Vec;

use bytes::BytesMut;

use super::EncodeError;
use crate::values::{FieldTable, Timestamp};

type Field = &'static str;

/// What frames are appended to: a `Vec<u8>` or a `BytesMut`.
pub trait Buffer: sealed::Growable {}

mod sealed {
    pub trait Growable: core::ops::DerefMut<Target = [u8]> {
        fn append(&mut self, bytes: &[u8]);
        fn cut_to(&mut self, length: usize);
    }
}

macro_rules! buffers {
    ($($buffer:ty),*) => {$(
        impl Buffer for $buffer {}

        impl sealed::Growable for $buffer {
            #[inline]
            fn append(&mut self, bytes: &[u8]) {
                self.extend_from_slice(bytes);
            }

            fn cut_to(&mut self, length: usize) {
                self.truncate(length);
            }
        }
    )*};
}

buffers!(Vec<u8>, BytesMut);

/// Not exported, which seals the traits that mention it.
#[derive(Debug)]
pub struct Writer<'b, B>(&'b mut B);

impl<'b, B: Buffer> Writer<'b, B> {
    /// Runs `write`, and takes back what it wrote if it fails.
    #[inline]
    pub(crate) fn atomically(
        out: &'b mut B,
        write: impl FnOnce(&mut Self) -> Result<(), EncodeError>,
    ) -> Result<(), EncodeError> {
        let start = out.len();
        let mut writer = Self(out);
        write(&mut writer).inspect_err(|_| writer.0.cut_to(start))
    }

    #[inline]
    pub(crate) fn written(&mut self) -> &mut [u8] {
        self.0
    }

    #[inline]
    pub(crate) fn raw(&mut self, bytes: &[u8]) {
        self.0.append(bytes);
    }

    #[inline]
    pub(crate) fn octet(&mut self, value: u8) {
        self.raw(&[value]);
    }

    #[inline]
    pub(crate) fn short(&mut self, value: u16) {
        self.raw(&value.to_be_bytes());
    }

    #[inline]
    pub(crate) fn long(&mut self, value: u32) {
        self.raw(&value.to_be_bytes());
    }

    #[inline]
    pub(crate) fn longlong(&mut self, value: u64) {
        self.raw(&value.to_be_bytes());
    }

    #[inline]
    pub(crate) fn timestamp(&mut self, value: Timestamp) {
        self.longlong(value.0);
    }

    #[inline]
    pub(crate) fn shortstr(&mut self, field: Field, bytes: &[u8]) -> Result<(), EncodeError> {
        let too_long = |_| EncodeError::TooLong { field, length: bytes.len(), limit: 255 };
        self.octet(bytes.len().try_into().map_err(too_long)?);
        self.raw(bytes);
        Ok(())
    }

    #[inline]
    pub(crate) fn longstr(&mut self, field: Field, bytes: &[u8]) -> Result<(), EncodeError> {
        let too_long = |_| EncodeError::TooLong { field, length: bytes.len(), limit: u32::MAX };
        self.long(bytes.len().try_into().map_err(too_long)?);
        self.raw(bytes);
        Ok(())
    }

    #[inline]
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
    #[inline]
    pub(crate) fn bits<const N: usize>(&mut self, bits: [bool; N]) {
        self.octet(bits.into_iter().rev().fold(0, |octet, bit| octet << 1 | u8::from(bit)));
    }

    /// The first flag is the highest.
    #[inline]
    pub(crate) fn flags<const N: usize>(&mut self, flags: [bool; N]) {
        self.short(flags.into_iter().fold(0, |word, flag| word << 1 | u16::from(flag)) << (16 - N));
    }
}
