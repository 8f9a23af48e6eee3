//! `Debug` for nested values. It stops at a fixed depth, as a table built by hand has no limit.

use core::fmt::{self, Debug, Formatter};

use super::{FieldArray, FieldTable, FieldValue};

const MAX_DEPTH: u8 = 64;

struct Nested<'a>(FieldValue<'a>, u8);

impl Debug for Nested<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let inner = |value| Nested(value, self.1 + 1);
        match &self.0 {
            FieldValue::Table(_) | FieldValue::Array(_) if self.1 == MAX_DEPTH => f.write_str(".."),
            FieldValue::Table(table) => {
                f.debug_map().entries(table.iter().map(|(key, value)| (key, inner(value)))).finish()
            }
            FieldValue::Array(array) => f.debug_list().entries(array.iter().map(inner)).finish(),
            FieldValue::String(text) => text.fmt(f),
            scalar => scalar.fmt(f),
        }
    }
}

impl Debug for FieldTable<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Nested(self.reborrow().into(), 0).fmt(f)
    }
}

impl Debug for FieldArray<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Nested(FieldArray(self.0.reborrow()).into(), 0).fmt(f)
    }
}
