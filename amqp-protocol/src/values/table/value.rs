use alloc::borrow::Cow;
use alloc::string::String;
use alloc::vec::Vec;
use core::num::TryFromIntError;

use super::{FieldArray, FieldTable};
use crate::values::{ByteStr, Decimal, Timestamp};

/// A value in a [`FieldTable`] or a [`FieldArray`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum FieldValue<'a> {
    /// Tag `V`.
    Void,
    /// Tag `t`.
    Bool(bool),
    /// Tag `b`.
    I8(i8),
    /// Tag `B`.
    U8(u8),
    /// Tag `s`; also read from `U`.
    I16(i16),
    /// Tag `u`.
    U16(u16),
    /// Tag `I`.
    I32(i32),
    /// Tag `i`.
    U32(u32),
    /// Tag `l`; also read from `L`.
    I64(i64),
    /// Tag `f`.
    F32(f32),
    /// Tag `d`.
    F64(f64),
    /// Tag `D`.
    Decimal(Decimal),
    /// Tag `T`.
    Timestamp(Timestamp),
    /// Tag `S`: text, which need not be UTF-8.
    String(ByteStr<'a>),
    /// Tag `x`: binary data.
    Bytes(Cow<'a, [u8]>),
    /// Tag `A`.
    Array(FieldArray<'a>),
    /// Tag `F`.
    Table(FieldTable<'a>),
}

impl FieldValue<'_> {
    /// The value of a boolean.
    pub fn as_bool(&self) -> Option<bool> {
        if let Self::Bool(value) = self { Some(*value) } else { None }
    }

    /// The value of an integer of any width, since publishers differ in the one they pick.
    #[inline]
    pub fn as_i64(&self) -> Option<i64> {
        Some(match *self {
            Self::I8(value) => value.into(),
            Self::U8(value) => value.into(),
            Self::I16(value) => value.into(),
            Self::U16(value) => value.into(),
            Self::I32(value) => value.into(),
            Self::U32(value) => value.into(),
            Self::I64(value) => value,
            _ => return None,
        })
    }

    /// The value of a float of either width.
    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Self::F32(value) => Some(value.into()),
            Self::F64(value) => Some(value),
            _ => None,
        }
    }

    /// The value of a timestamp.
    pub fn as_timestamp(&self) -> Option<Timestamp> {
        if let Self::Timestamp(value) = self { Some(*value) } else { None }
    }

    /// The text of a string that is UTF-8.
    pub fn as_str(&self) -> Option<&str> {
        if let Self::String(value) = self { value.to_str().ok() } else { None }
    }

    /// The bytes of a string or of binary data.
    #[inline]
    pub fn as_bytes(&self) -> Option<&[u8]> {
        match self {
            Self::String(value) => Some(value),
            Self::Bytes(value) => Some(value),
            _ => None,
        }
    }

    /// The array, if it is one.
    pub fn as_array(&self) -> Option<&FieldArray<'_>> {
        if let Self::Array(value) = self { Some(value) } else { None }
    }

    /// The table, if it is one.
    pub fn as_table(&self) -> Option<&FieldTable<'_>> {
        if let Self::Table(value) = self { Some(value) } else { None }
    }

    /// Copies what is borrowed.
    pub fn into_owned(self) -> FieldValue<'static> {
        match self {
            Self::Void => FieldValue::Void,
            Self::Bool(value) => value.into(),
            Self::I8(value) => value.into(),
            Self::U8(value) => value.into(),
            Self::I16(value) => value.into(),
            Self::U16(value) => value.into(),
            Self::I32(value) => value.into(),
            Self::U32(value) => value.into(),
            Self::I64(value) => value.into(),
            Self::F32(value) => value.into(),
            Self::F64(value) => value.into(),
            Self::Decimal(value) => value.into(),
            Self::Timestamp(value) => value.into(),
            Self::String(value) => value.into_owned().into(),
            Self::Bytes(value) => value.into_owned().into(),
            Self::Array(value) => value.into_owned().into(),
            Self::Table(value) => value.into_owned().into(),
        }
    }
}

macro_rules! conversions {
    ($($variant:ident: $($source:ty),+;)*) => {$($(
        impl<'a> From<$source> for FieldValue<'a> {
            #[inline]
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )+)*};
}

conversions! {
    Bool: bool; I8: i8; U8: u8; I16: i16; U16: u16; I32: i32; U32: u32; I64: i64;
    F32: f32; F64: f64; Decimal: Decimal; Timestamp: Timestamp;
    String: &'a str, &'a String, String, ByteStr<'a>;
    Bytes: &'a [u8], Vec<u8>;
    Array: FieldArray<'a>;
    Table: FieldTable<'a>;
}

/// AMQP has no unsigned 64-bit value, so this fails above `i64::MAX`.
impl TryFrom<u64> for FieldValue<'_> {
    type Error = TryFromIntError;

    fn try_from(value: u64) -> Result<Self, Self::Error> {
        value.try_into().map(Self::I64)
    }
}
