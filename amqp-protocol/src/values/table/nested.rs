//! Look-ups that consume what they look in, so that the result borrows from the outermost table.

use alloc::borrow::Cow;
use alloc::string::String;

use super::{Entries, FieldArray, FieldTable, FieldValue, Items};

impl<'a> FieldTable<'a> {
    /// As [`get`](Self::get), and the value outlives this table. It is copied only if the table
    /// owns its entries.
    ///
    /// ```
    /// use amqp_protocol::FieldTable;
    ///
    /// fn city<'a>(headers: &'a FieldTable<'_>) -> Option<std::borrow::Cow<'a, str>> {
    ///     headers.get_table("address")?.into_value("city")?.into_str()
    /// }
    ///
    /// let headers = FieldTable::new().with("address", FieldTable::new().with("city", "Oslo"));
    /// assert_eq!(city(&headers).unwrap(), "Oslo");
    /// ```
    pub fn into_value(self, key: impl AsRef<[u8]>) -> Option<FieldValue<'a>> {
        match self.0.bytes {
            Cow::Borrowed(bytes) => {
                Entries(bytes).find(|(found, _)| **found == *key.as_ref()).map(|(_, value)| value)
            }
            Cow::Owned(_) => self.get(key).map(FieldValue::into_owned),
        }
    }
}

impl<'a> FieldArray<'a> {
    /// The value at this index, which outlives this array. It is copied only if the array owns its
    /// values.
    pub fn into_value(self, index: usize) -> Option<FieldValue<'a>> {
        match self.0.bytes {
            Cow::Borrowed(bytes) => Items(bytes).nth(index),
            Cow::Owned(_) => self.iter().nth(index).map(FieldValue::into_owned),
        }
    }
}

impl<'a> FieldValue<'a> {
    /// The text of a string that is UTF-8.
    pub fn into_str(self) -> Option<Cow<'a, str>> {
        let Self::String(text) = self else { return None };
        match text.0 {
            Cow::Borrowed(bytes) => str::from_utf8(bytes).ok().map(Cow::Borrowed),
            Cow::Owned(bytes) => String::from_utf8(bytes).ok().map(Cow::Owned),
        }
    }

    /// The array, if it is one.
    pub fn into_array(self) -> Option<FieldArray<'a>> {
        if let Self::Array(array) = self { Some(array) } else { None }
    }

    /// The table, if it is one.
    pub fn into_table(self) -> Option<FieldTable<'a>> {
        if let Self::Table(table) = self { Some(table) } else { None }
    }
}
