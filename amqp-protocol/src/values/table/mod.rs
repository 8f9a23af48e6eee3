//! Field tables and arrays. Both stay in wire form, which keeps order, duplicates and tags, and
//! costs nothing for the many readers that never look inside.

mod array;
mod debug;
mod field_table;
mod nested;
#[cfg(feature = "serde")]
pub(super) mod serde;
mod tags;
mod value;

use alloc::borrow::Cow;

pub use array::{FieldArray, Items};
pub use field_table::{Entries, FieldTable};
pub use value::FieldValue;

/// The validated contents of a table or an array, without the leading length.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Encoded<'a> {
    bytes: Cow<'a, [u8]>,
    /// The length of a key that did not fit, or 0. Building cannot fail, so encoding reports it.
    overlong_key: usize,
}

impl<'a> Encoded<'a> {
    #[inline]
    const fn borrowed(bytes: &'a [u8]) -> Self {
        Self { bytes: Cow::Borrowed(bytes), overlong_key: 0 }
    }

    fn reborrow(&self) -> Encoded<'_> {
        Encoded { bytes: Cow::Borrowed(&self.bytes), overlong_key: self.overlong_key }
    }

    fn into_owned(self) -> Encoded<'static> {
        Encoded { bytes: Cow::Owned(self.bytes.into_owned()), overlong_key: self.overlong_key }
    }
}
