use super::Limits;
use crate::generated::method::validate_properties;
use crate::wire::{
    AnyProperties, Buffer, DecodeError, DecodeErrorKind, EncodeError, EncodedProperties, Reader,
    Writer,
};

/// The frame between a method and its body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ContentHeader<'a> {
    /// How many bytes the body frames hold together.
    pub body_size: u64,
    /// The message's properties.
    pub properties: EncodedProperties<'a>,
}

impl<'a> ContentHeader<'a> {
    #[inline(always)]
    pub(super) fn decode(payload: &'a [u8], limits: &Limits) -> Result<Self, DecodeError> {
        let reader = &mut Reader::new(payload, limits.table_depth);
        let class_id = reader.short("content class")?;
        if reader.short("content weight")? != 0 {
            return Err(DecodeError::in_field(DecodeErrorKind::UnassignedBits, "content weight"));
        }
        let (size, limit) = (reader.longlong("body size")?, limits.message_size);
        if size > limit {
            return Err(DecodeError::new(DecodeErrorKind::MessageTooLarge { size, limit }));
        }
        let bytes = reader.rest();
        validate_properties(class_id, reader)?;
        reader.end()?;
        Ok(Self { body_size: size, properties: EncodedProperties { class_id, bytes } })
    }
}

impl<'a> EncodedProperties<'a> {
    /// Validates a stored property list of the given class.
    #[inline]
    pub fn new(class_id: u16, bytes: &'a [u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(bytes, u8::MAX);
        validate_properties(class_id, &mut reader)?;
        reader.end()?;
        Ok(Self { class_id, bytes })
    }

    /// Encodes properties at the end of `out`, and borrows the result.
    pub fn encode(
        properties: &impl AnyProperties,
        out: &'a mut impl Buffer,
    ) -> Result<Self, EncodeError> {
        let mut size = Writer(0);
        properties.write(&mut size)?;
        let bytes = out.grow(size.0);
        properties.write(&mut Writer(&mut *bytes))?;
        Ok(Self { class_id: properties.class_id(), bytes })
    }

    /// The flags, then the values that they announce.
    #[inline]
    pub fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }
}
