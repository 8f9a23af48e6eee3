use super::tags::read_value;
use super::{Encoded, FieldValue};

/// A list of values, which may differ in type. Collect one from an iterator.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct FieldArray<'a>(pub(super) Encoded<'a>);

impl<'a> FieldArray<'a> {
    #[inline]
    pub(super) const fn validated(values: &'a [u8]) -> Self {
        Self(Encoded::borrowed(values))
    }

    /// An empty array.
    pub const fn new() -> Self {
        Self(Encoded::borrowed(&[]))
    }

    /// Copies the values if they are borrowed.
    pub fn into_owned(self) -> FieldArray<'static> {
        FieldArray(self.0.into_owned())
    }

    /// Whether there are no values.
    pub fn is_empty(&self) -> bool {
        self.0.bytes.is_empty()
    }

    /// Counts the values.
    pub fn len(&self) -> usize {
        self.iter().count()
    }

    /// The values in order.
    #[inline]
    pub fn iter(&self) -> Items<'_> {
        Items(&self.0.bytes)
    }

    /// Adds a value at the end.
    pub fn push<'v>(&mut self, value: impl Into<FieldValue<'v>>) {
        self.0.push_value(&value.into());
    }
}

impl<'v, V: Into<FieldValue<'v>>> FromIterator<V> for FieldArray<'_> {
    fn from_iter<I: IntoIterator<Item = V>>(values: I) -> Self {
        let mut array = Self::new();
        values.into_iter().for_each(|value| array.push(value));
        array
    }
}

impl<'t> IntoIterator for &'t FieldArray<'_> {
    type Item = FieldValue<'t>;
    type IntoIter = Items<'t>;

    fn into_iter(self) -> Items<'t> {
        self.iter()
    }
}

/// The values of a [`FieldArray`].
#[derive(Clone, Debug)]
pub struct Items<'a>(pub(super) &'a [u8]);

impl<'a> Iterator for Items<'a> {
    type Item = FieldValue<'a>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        read_value(&mut self.0)
    }
}
