//! A user's type as a table.

use alloc::vec::Vec;

use serde::ser::{self, Serialize, Serializer};

use super::read::entry;
use super::{ConvertError, MARK, Tagged};
use crate::values::{FieldArray, FieldTable, FieldValue};

type Result<T = Written> = core::result::Result<T, ConvertError>;

/// `None` is a value that is absent, which a struct leaves out.
type Written = Option<Tagged<'static>>;

const MAX_DEPTH: u8 = 64;

impl FieldTable<'static> {
    /// Makes a table of a struct or a map. Needs the `serde` feature.
    ///
    /// Each number keeps its width, and a `u64` becomes an `i64` if it fits. A field that is `None`
    /// is left out. An enum becomes its variant's name, or a table with that as its one key.
    ///
    /// ```
    /// use amqp_protocol::FieldTable;
    ///
    /// #[derive(serde::Serialize, serde::Deserialize)]
    /// struct Headers<'a> {
    ///     tenant: &'a str,
    ///     attempt: Option<u32>,
    /// }
    ///
    /// let table = FieldTable::from_serde(&Headers { tenant: "acme", attempt: None })?;
    /// assert_eq!(table, FieldTable::new().with("tenant", "acme"));
    /// assert_eq!(table.to_serde::<Headers<'_>>()?.tenant, "acme");
    /// # Ok::<(), amqp_protocol::ConvertError>(())
    /// ```
    pub fn from_serde(value: &(impl Serialize + ?Sized)) -> Result<Self> {
        let written = value.serialize(Writing { depth: 0, is_ours: false })?.unwrap_or_default();
        let table = written.value().into_table().map(FieldTable::into_owned);
        table.ok_or_else(|| ConvertError::new("only a struct or a map can become a table"))
    }
}

#[derive(Clone, Copy)]
struct Writing {
    depth: u8,
    /// The value is one of this crate's, and comes as its tagged bytes.
    is_ours: bool,
}

/// A table or an array that is being filled.
struct Nested {
    inner: Writing,
    bytes: Vec<u8>,
    key: Vec<u8>,
    variant: Option<&'static str>,
}

fn one<'v>(value: impl Into<FieldValue<'v>>) -> Result {
    Tagged::new(&value.into()).map(Some).map_err(ConvertError::new)
}

fn wide(value: impl TryInto<i64>) -> Result {
    one(value.try_into().map_err(|_| ConvertError::new("an integer does not fit in an i64"))?)
}

impl Writing {
    fn nested(self, variant: Option<&'static str>) -> Result<Nested> {
        let depth = self.depth + 1 + u8::from(variant.is_some());
        if depth > MAX_DEPTH {
            return Err(ConvertError::new("it nests over 64 deep"));
        }
        Ok(Nested { inner: Self { depth, ..self }, bytes: Vec::new(), key: Vec::new(), variant })
    }
}

impl Nested {
    fn item(&mut self, value: &(impl Serialize + ?Sized)) -> Result<()> {
        let written = value.serialize(self.inner)?;
        self.bytes.extend_from_slice(written.as_ref().map_or(b"V", |value| &value.0));
        Ok(())
    }

    fn field(&mut self, key: &[u8], written: Result) -> Result<()> {
        if let Some(value) = written.map_err(|error| error.within(key))? {
            self.bytes.extend(entry::<ConvertError>(key, &value.0)?);
        }
        Ok(())
    }

    fn table(self) -> Result {
        Self::wrap(self.variant, FieldTable::validated(&self.bytes).into())
    }

    fn array(self) -> Result {
        Self::wrap(self.variant, FieldArray::validated(&self.bytes).into())
    }

    fn wrap(variant: Option<&str>, value: FieldValue<'_>) -> Result {
        match variant {
            Some(variant) => one(FieldTable::new().with(variant, value)),
            None => one(value),
        }
    }
}

macro_rules! scalars {
    ($($method:ident($type:ty) $write:ident),*) => {$(
        fn $method(self, value: $type) -> Result {
            $write(value)
        }
    )*};
}

impl Serializer for Writing {
    type Ok = Written;
    type Error = ConvertError;
    type SerializeSeq = Nested;
    type SerializeTuple = Nested;
    type SerializeTupleStruct = Nested;
    type SerializeTupleVariant = Nested;
    type SerializeMap = Nested;
    type SerializeStruct = Nested;
    type SerializeStructVariant = Nested;

    scalars!(
        serialize_bool(bool) one, serialize_str(&str) one, serialize_f32(f32) one,
        serialize_f64(f64) one, serialize_i8(i8) one, serialize_i16(i16) one, serialize_i32(i32) one,
        serialize_i64(i64) one, serialize_i128(i128) wide, serialize_u8(u8) one,
        serialize_u16(u16) one, serialize_u32(u32) one, serialize_u64(u64) wide,
        serialize_u128(u128) wide
    );

    fn is_human_readable(&self) -> bool {
        !self.is_ours
    }

    fn serialize_char(self, value: char) -> Result {
        one(&*value.encode_utf8(&mut [0; 4]))
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Result {
        if self.is_ours {
            Tagged::checked(bytes.to_vec()).map(Some).map_err(ConvertError::new)
        } else {
            one(bytes)
        }
    }

    fn serialize_none(self) -> Result {
        Ok(None)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result {
        value.serialize(self)
    }

    fn serialize_unit(self) -> Result {
        one(FieldValue::Void)
    }

    fn serialize_unit_struct(self, _: &'static str) -> Result {
        self.serialize_unit()
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Result {
        one(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        value: &T,
    ) -> Result {
        value.serialize(Self { is_ours: name == MARK, ..self })
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Result {
        let mut table = self.nested(None)?;
        ser::SerializeMap::serialize_entry(&mut table, variant, value)?;
        table.table()
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Nested> {
        self.nested(None)
    }

    fn serialize_tuple(self, _: usize) -> Result<Nested> {
        self.nested(None)
    }

    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> Result<Nested> {
        self.nested(None)
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Nested> {
        self.nested(Some(variant))
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Nested> {
        self.nested(None)
    }

    fn serialize_struct(self, _: &'static str, _: usize) -> Result<Nested> {
        self.nested(None)
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Nested> {
        self.nested(Some(variant))
    }
}

macro_rules! arrays {
    ($($kind:ident::$method:ident),*) => {$(
        impl ser::$kind for Nested {
            type Ok = Written;
            type Error = ConvertError;

            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
                self.item(value)
            }

            fn end(self) -> Result {
                self.array()
            }
        }
    )*};
}

arrays!(
    SerializeSeq::serialize_element,
    SerializeTuple::serialize_element,
    SerializeTupleStruct::serialize_field,
    SerializeTupleVariant::serialize_field
);

macro_rules! structs {
    ($($kind:ident),*) => {$(
        impl ser::$kind for Nested {
            type Ok = Written;
            type Error = ConvertError;

            fn serialize_field<T: Serialize + ?Sized>(&mut self, key: &'static str, value: &T) -> Result<()> {
                self.field(key.as_bytes(), value.serialize(self.inner))
            }

            fn end(self) -> Result {
                self.table()
            }
        }
    )*};
}

structs!(SerializeStruct, SerializeStructVariant);

impl ser::SerializeMap for Nested {
    type Ok = Written;
    type Error = ConvertError;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        let written = key.serialize(self.inner)?.unwrap_or_default();
        let key = written.value().as_bytes().map(<[u8]>::to_vec);
        self.key = key.ok_or_else(|| ConvertError::new("a table's key must be a string"))?;
        Ok(())
    }

    /// A map keeps a key whose value is `None`.
    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        let written = value
            .serialize(self.inner)
            .and_then(|it| if it.is_some() { Ok(it) } else { one(FieldValue::Void) });
        let key = core::mem::take(&mut self.key);
        self.field(&key, written)
    }

    fn end(self) -> Result {
        self.table()
    }
}
