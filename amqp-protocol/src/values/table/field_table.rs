use alloc::borrow::Cow;
use alloc::vec::Vec;

use super::tags::{read_key, read_value, skip_value};
use super::{Encoded, FieldArray, FieldValue};
use crate::values::ByteStr;

/// Named values, as in message headers and queue arguments.
///
/// Entries keep their order, duplicates and tags, so a forwarded table comes out as it came in,
/// and two tables are equal only if their bytes are. A look-up scans and finds the first match.
/// A key over 255 bytes is reported when the table is encoded.
///
/// ```
/// use amqp_protocol::FieldTable;
///
/// let table = FieldTable::new().with("tenant", "acme").with("attempt", 3);
/// assert_eq!(table.get_str("tenant"), Some("acme"));
/// assert_eq!(table.get_i64("attempt"), Some(3));
/// ```
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct FieldTable<'a>(pub(super) Encoded<'a>);

impl<'a> FieldTable<'a> {
    /// An empty table.
    pub const fn new() -> Self {
        Self::validated(&[])
    }

    #[inline]
    pub(crate) const fn validated(entries: &'a [u8]) -> Self {
        Self(Encoded::borrowed(entries))
    }

    #[inline]
    pub(crate) fn overlong_key(&self) -> usize {
        self.0.overlong_key
    }

    /// The encoded entries, without the length that precedes them on the wire.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.0.bytes
    }

    /// Copies the entries if they are borrowed.
    pub fn into_owned(self) -> FieldTable<'static> {
        FieldTable(self.0.into_owned())
    }

    /// The same table, borrowed from this one.
    pub fn reborrow(&self) -> FieldTable<'_> {
        FieldTable(self.0.reborrow())
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.as_bytes().is_empty()
    }

    /// Counts the entries, duplicates included.
    pub fn len(&self) -> usize {
        self.iter().count()
    }

    /// The entries in wire order.
    #[inline]
    pub fn iter(&self) -> Entries<'_> {
        Entries(self.as_bytes())
    }

    /// The first value with this key.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Option<FieldValue<'_>> {
        read_value(&mut self.find(key.as_ref())?)
    }

    /// All that follows the first such key.
    #[inline]
    fn find(&self, key: &[u8]) -> Option<&[u8]> {
        let mut rest = self.as_bytes();
        while read_key(&mut rest)? != key {
            skip_value(&mut rest)?;
        }
        Some(rest)
    }

    /// The value with this key, if it is a UTF-8 string.
    pub fn get_str(&self, key: impl AsRef<[u8]>) -> Option<&str> {
        match self.get(key)? {
            FieldValue::String(ByteStr(Cow::Borrowed(bytes))) => str::from_utf8(bytes).ok(),
            _ => None,
        }
    }

    /// The value with this key, if it is an integer of any width.
    pub fn get_i64(&self, key: impl AsRef<[u8]>) -> Option<i64> {
        self.get(key)?.as_i64()
    }

    /// The value with this key, if it is a boolean.
    pub fn get_bool(&self, key: impl AsRef<[u8]>) -> Option<bool> {
        self.get(key)?.as_bool()
    }

    /// The value with this key, if it is a table.
    pub fn get_table(&self, key: impl AsRef<[u8]>) -> Option<FieldTable<'_>> {
        if let FieldValue::Table(table) = self.get(key)? { Some(table) } else { None }
    }

    /// The value with this key, if it is an array.
    pub fn get_array(&self, key: impl AsRef<[u8]>) -> Option<FieldArray<'_>> {
        if let FieldValue::Array(array) = self.get(key)? { Some(array) } else { None }
    }

    /// [`insert`](Self::insert), for chaining.
    #[must_use]
    pub fn with<'v>(mut self, key: impl AsRef<[u8]>, value: impl Into<FieldValue<'v>>) -> Self {
        self.insert(key, value);
        self
    }

    /// Removes any entries with this key, and adds one at the end.
    pub fn insert<'v>(&mut self, key: impl AsRef<[u8]>, value: impl Into<FieldValue<'v>>) {
        if self.find(key.as_ref()).is_some() {
            self.remove(key.as_ref());
        }
        self.append(key, value);
    }

    /// Adds an entry at the end, even if its key is there already.
    pub fn append<'v>(&mut self, key: impl AsRef<[u8]>, value: impl Into<FieldValue<'v>>) {
        let key = key.as_ref();
        let Ok(length) = u8::try_from(key.len()) else {
            self.0.overlong_key = key.len();
            return;
        };
        let bytes = self.0.bytes.to_mut();
        // Room for a message's usual headers.
        bytes.reserve(if bytes.is_empty() { 192 } else { 0 });
        bytes.push(length);
        bytes.extend_from_slice(key);
        self.0.push_value(&value.into());
    }

    /// Removes every entry with this key, and says whether there was one.
    pub fn remove(&mut self, key: impl AsRef<[u8]>) -> bool {
        let key = key.as_ref();
        if self.find(key).is_none() {
            return false;
        }
        let mut kept = Vec::with_capacity(self.as_bytes().len());
        let mut entries = self.iter();
        while let (before, Some((found, _))) = (entries.0, entries.next()) {
            if *found != *key {
                kept.extend_from_slice(&before[..before.len() - entries.0.len()]);
            }
        }
        kept.shrink_to(2 * kept.len());
        self.0.bytes = Cow::Owned(kept);
        true
    }
}

impl<'v, K: AsRef<[u8]>, V: Into<FieldValue<'v>>> FromIterator<(K, V)> for FieldTable<'_> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut table = Self::new();
        entries.into_iter().for_each(|(key, value)| table.append(key, value));
        table
    }
}

impl<'t> IntoIterator for &'t FieldTable<'_> {
    type Item = (ByteStr<'t>, FieldValue<'t>);
    type IntoIter = Entries<'t>;

    #[inline]
    fn into_iter(self) -> Entries<'t> {
        self.iter()
    }
}

/// The entries of a [`FieldTable`].
#[derive(Clone, Debug)]
pub struct Entries<'a>(pub(super) &'a [u8]);

impl<'a> Iterator for Entries<'a> {
    type Item = (ByteStr<'a>, FieldValue<'a>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        Some((read_key(&mut self.0)?.into(), read_value(&mut self.0)?))
    }
}
