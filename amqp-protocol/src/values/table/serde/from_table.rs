//! A table as a user's type.

use alloc::borrow::Cow;

use serde::de::value::{MapAccessDeserializer, SeqDeserializer};
use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, IntoDeserializer, Visitor};

use super::{ConvertError, MARK, Tagged};
use crate::values::table::{Entries, Items};
use crate::values::{ByteStr, FieldTable, FieldValue};

type Result<T> = core::result::Result<T, ConvertError>;

/// As deep as a table from the wire can be.
const MAX_DEPTH: u16 = 256;

impl FieldTable<'_> {
    /// Reads a struct or a map, which may borrow from the table. Needs the `serde` feature.
    ///
    /// An integer of any width is read as any other that it fits, since publishers differ. A
    /// number that is read as a float is rounded, as by `as`. See
    /// [`from_serde`](FieldTable::from_serde).
    ///
    /// Under `flatten`, `tag` or `untagged`, use Rust's own types and not a `FieldTable` or a
    /// `FieldValue`. serde reads those parts into a buffer that has no AMQP types, and these would
    /// then be read from it as from JSON.
    pub fn to_serde<'t, T: Deserialize<'t>>(&'t self) -> Result<T> {
        T::deserialize(Reading { value: self.reborrow().into(), depth: 0 })
    }
}

/// The value always borrows from the outermost table.
struct Reading<'de> {
    value: FieldValue<'de>,
    depth: u16,
}

fn borrowed<'de>(bytes: &Cow<'de, [u8]>) -> &'de [u8] {
    if let Cow::Borrowed(bytes) = bytes { bytes } else { &[] }
}

impl<'de> Deserializer<'de> for Reading<'de> {
    type Error = ConvertError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let depth = self.depth + 1;
        match self.value {
            _ if depth > MAX_DEPTH => Err(ConvertError::new("it nests too deep")),
            FieldValue::Void => visitor.visit_unit(),
            FieldValue::Bool(it) => visitor.visit_bool(it),
            FieldValue::F32(it) => visitor.visit_f32(it),
            FieldValue::F64(it) => visitor.visit_f64(it),
            FieldValue::Decimal(it) => visitor.visit_string(alloc::format!("{it}")),
            FieldValue::Timestamp(it) => visitor.visit_u64(it.0),
            FieldValue::String(ByteStr(bytes)) => match str::from_utf8(borrowed(&bytes)) {
                Ok(text) => visitor.visit_borrowed_str(text),
                Err(_) => visitor.visit_borrowed_bytes(borrowed(&bytes)),
            },
            FieldValue::Bytes(bytes) => visitor.visit_borrowed_bytes(borrowed(&bytes)),
            FieldValue::Array(array) => {
                let items = Items(borrowed(&array.0.bytes)).map(|value| Reading { value, depth });
                SeqDeserializer::new(items).deserialize_any(visitor)
            }
            FieldValue::Table(table) => visitor.visit_map(Fields::new(&table, depth)),
            integer => visitor.visit_i64(integer.as_i64().unwrap_or_default()),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if matches!(self.value, FieldValue::Void) {
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &str,
        visitor: V,
    ) -> Result<V::Value> {
        match name {
            MARK => visitor.visit_bytes(&Tagged::new(&self.value).map_err(ConvertError::new)?.0),
            _ => visitor.visit_newtype_struct(self),
        }
    }

    /// A `Vec<u8>` asks for a list.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match &self.value {
            FieldValue::Bytes(bytes) => {
                SeqDeserializer::new(bytes.iter().copied()).deserialize_any(visitor)
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value> {
        match (&self.value, self.value.as_str()) {
            (_, Some(variant)) => visitor.visit_enum(variant.into_deserializer()),
            (FieldValue::Table(table), _) if table.len() == 1 && self.depth < MAX_DEPTH => {
                visitor.visit_enum(MapAccessDeserializer::new(Fields::new(table, self.depth + 1)))
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct tuple tuple_struct map struct identifier
    }
}

impl<'de> IntoDeserializer<'de, ConvertError> for Reading<'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

struct Fields<'de> {
    entries: Entries<'de>,
    current: Option<(ByteStr<'de>, FieldValue<'de>)>,
    depth: u16,
}

impl<'de> Fields<'de> {
    fn new(table: &FieldTable<'de>, depth: u16) -> Self {
        Self { entries: Entries(borrowed(&table.0.bytes)), current: None, depth }
    }
}

impl<'de> de::MapAccess<'de> for Fields<'de> {
    type Error = ConvertError;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        self.current = self.entries.next();
        let key = self.current.as_ref().map(|(key, _)| key.clone().into());
        key.map(|value| seed.deserialize(Reading { value, depth: 0 })).transpose()
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        let (key, value) =
            self.current.take().ok_or_else(|| ConvertError::new("a value is missing"))?;
        seed.deserialize(Reading { value, depth: self.depth }).map_err(|error| error.within(&key))
    }
}
