use core::fmt;

use super::{AnyProperties, EncodeError, Sink, Writer};
use crate::values::ByteStr;

/// A property list that has been validated, and is still in wire form.
///
/// Forward it as it is, or read it with
/// [`basic::Properties::try_from`](crate::basic::Properties).
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct EncodedProperties<'a> {
    pub(crate) class_id: u16,
    pub(crate) bytes: &'a [u8],
}

impl AnyProperties for EncodedProperties<'_> {
    #[inline]
    fn class_id(&self) -> u16 {
        self.class_id
    }

    #[inline]
    fn write(&self, writer: &mut Writer<impl Sink>) -> Result<(), EncodeError> {
        writer.raw(self.bytes);
        Ok(())
    }
}

impl fmt::Debug for EncodedProperties<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes = ByteStr::from(self.bytes);
        f.debug_tuple("EncodedProperties").field(&self.class_id).field(&bytes).finish()
    }
}
