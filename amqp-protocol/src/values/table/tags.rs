//! Tagged values, to and from their bytes.

use super::{Encoded, FieldArray, FieldTable, FieldValue};
use crate::values::{Decimal, Timestamp};

#[inline(always)]
fn fixed<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    let (bytes, after) = rest.split_first_chunk()?;
    *rest = after;
    Some(*bytes)
}

#[inline(always)]
fn sized<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u32::from_be_bytes(fixed(rest)?);
    rest.split_off(..length as usize)
}

#[inline(always)]
pub(super) fn read_key<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let [length] = fixed(rest)?;
    rest.split_off(..usize::from(length))
}

/// Much quicker than reading it.
#[inline(always)]
pub(super) fn skip_value(rest: &mut &[u8]) -> Option<()> {
    let width = match fixed(rest)? {
        [b'S' | b'x' | b'A' | b'F'] => return sized(rest).map(drop),
        [b'I' | b'i' | b'f'] => 4,
        [b'l' | b'L' | b'd' | b'T'] => 8,
        [b't' | b'b' | b'B'] => 1,
        [b's' | b'u' | b'U'] => 2,
        [b'D'] => 5,
        _ => 0,
    };
    rest.split_off(..width).map(drop)
}

#[inline(always)]
pub(super) fn read_value<'a>(rest: &mut &'a [u8]) -> Option<FieldValue<'a>> {
    let [tag] = fixed(rest)?;
    Some(match tag {
        b'V' => FieldValue::Void,
        b't' => FieldValue::Bool(fixed(rest)? != [0]),
        b'b' => FieldValue::I8(i8::from_be_bytes(fixed(rest)?)),
        b'B' => FieldValue::U8(u8::from_be_bytes(fixed(rest)?)),
        b's' | b'U' => FieldValue::I16(i16::from_be_bytes(fixed(rest)?)),
        b'u' => FieldValue::U16(u16::from_be_bytes(fixed(rest)?)),
        b'I' => FieldValue::I32(i32::from_be_bytes(fixed(rest)?)),
        b'i' => FieldValue::U32(u32::from_be_bytes(fixed(rest)?)),
        b'l' | b'L' => FieldValue::I64(i64::from_be_bytes(fixed(rest)?)),
        b'f' => FieldValue::F32(f32::from_be_bytes(fixed(rest)?)),
        b'd' => FieldValue::F64(f64::from_be_bytes(fixed(rest)?)),
        b'D' => {
            let [scale, value @ ..] = fixed::<5>(rest)?;
            FieldValue::Decimal(Decimal { scale, value: i32::from_be_bytes(value) })
        }
        b'T' => FieldValue::Timestamp(Timestamp(u64::from_be_bytes(fixed(rest)?))),
        b'S' => FieldValue::String(sized(rest)?.into()),
        b'x' => FieldValue::Bytes(sized(rest)?.into()),
        b'A' => FieldValue::Array(FieldArray::validated(sized(rest)?)),
        b'F' => FieldValue::Table(FieldTable(Encoded::borrowed(sized(rest)?))),
        _ => return None,
    })
}

impl Encoded<'_> {
    #[inline]
    pub(super) fn push_value(&mut self, value: &FieldValue<'_>) {
        match value {
            FieldValue::Void => self.push(b'V', &[]),
            FieldValue::Bool(value) => self.push(b't', &[u8::from(*value)]),
            FieldValue::I8(value) => self.push(b'b', &value.to_be_bytes()),
            FieldValue::U8(value) => self.push(b'B', &value.to_be_bytes()),
            FieldValue::I16(value) => self.push(b's', &value.to_be_bytes()),
            FieldValue::U16(value) => self.push(b'u', &value.to_be_bytes()),
            FieldValue::I32(value) => self.push(b'I', &value.to_be_bytes()),
            FieldValue::U32(value) => self.push(b'i', &value.to_be_bytes()),
            FieldValue::I64(value) => self.push(b'l', &value.to_be_bytes()),
            FieldValue::F32(value) => self.push(b'f', &value.to_be_bytes()),
            FieldValue::F64(value) => self.push(b'd', &value.to_be_bytes()),
            FieldValue::Decimal(Decimal { scale, value }) => {
                let [a, b, c, d] = value.to_be_bytes();
                self.push(b'D', &[*scale, a, b, c, d]);
            }
            FieldValue::Timestamp(value) => self.push(b'T', &value.0.to_be_bytes()),
            FieldValue::String(value) => self.push_sized(b'S', value),
            FieldValue::Bytes(value) => self.push_sized(b'x', value),
            FieldValue::Array(value) => self.push_nested(b'A', &value.0),
            FieldValue::Table(value) => self.push_nested(b'F', &value.0),
        }
    }

    #[inline]
    fn push(&mut self, tag: u8, bytes: &[u8]) {
        let out = self.bytes.to_mut();
        out.push(tag);
        out.extend_from_slice(bytes);
    }

    /// A value too long for its prefix makes the whole table too long, which encoding refuses.
    #[inline]
    fn push_sized(&mut self, tag: u8, bytes: &[u8]) {
        self.push(tag, &u32::try_from(bytes.len()).unwrap_or(u32::MAX).to_be_bytes());
        self.bytes.to_mut().extend_from_slice(bytes);
    }

    fn push_nested(&mut self, tag: u8, inner: &Encoded<'_>) {
        self.overlong_key = self.overlong_key.max(inner.overlong_key);
        self.push_sized(tag, &inner.bytes);
    }
}
