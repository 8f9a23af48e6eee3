//! The `serde` feature: our values in any format, and any type as a table.

mod error;
mod from_table;
mod read;
mod secrets;
mod to_table;
mod write;

use alloc::borrow::Cow;
use alloc::vec::Vec;
use core::fmt;
use core::marker::PhantomData;

use serde::de::{self, Deserialize, Deserializer, Visitor};
use serde::ser::{self, Serialize, Serializer};

pub use error::ConvertError;
pub use secrets::WithSecrets;
pub(crate) use secrets::{Shown, hidden, or_default};

use super::tags::read_value;
use super::{Encoded, FieldArray, FieldTable, FieldValue};
use crate::values::{ByteStr, Decimal, Timestamp};

/// Our values are newtypes of this name, by which a table knows to take them as they are.
const MARK: &str = "$amqp_protocol::FieldValue";

/// One value as it is on the wire: its tag, and what follows that.
#[derive(Default)]
struct Tagged<'a>(Cow<'a, [u8]>);

impl Tagged<'_> {
    fn new(value: &FieldValue<'_>) -> Result<Tagged<'static>, &'static str> {
        let mut encoded = Encoded::default();
        encoded.push_value(value);
        if encoded.overlong_key > 0 { Err(LONG_KEY) } else { Ok(Tagged(encoded.bytes)) }
    }

    /// For bytes from outside.
    fn checked(bytes: Vec<u8>) -> Result<Tagged<'static>, &'static str> {
        // As the one entry of a table, with an empty key.
        let entry = [&[0], &bytes[..]].concat();
        let is_one_value = FieldTable::decode(&entry).is_ok_and(|table| table.len() == 1);
        is_one_value.then(|| Tagged(bytes.into())).ok_or("the bytes are not one AMQP value")
    }

    fn value(&self) -> FieldValue<'_> {
        read_value(&mut &self.0[..]).unwrap_or(FieldValue::Void)
    }
}

const LONG_KEY: &str = "a table's key is over 255 bytes";

/// A type that is one kind of value.
trait Kind: Sized {
    const NAME: &'static str;

    fn as_value(&self) -> FieldValue<'_>;
    fn from_value(value: FieldValue<'_>) -> Option<Self>;
    /// Its form for people, which needs no tag, as its place says what it is.
    fn write<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error>;
    fn read<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Tagged<'static>, D::Error>;
}

struct Form<'a, T>(&'a T);

impl<T: Kind> Serialize for Form<'_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            return self.0.write(serializer);
        }
        serializer.serialize_bytes(&Tagged::new(&self.0.as_value()).map_err(ser::Error::custom)?.0)
    }
}

struct FormVisitor<T>(PhantomData<T>);

impl<'de, T: Kind> Visitor<'de> for FormVisitor<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(T::NAME)
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, deserializer: D) -> Result<T, D::Error> {
        if !deserializer.is_human_readable() {
            return deserializer.deserialize_byte_buf(self);
        }
        self.convert(T::read(deserializer)?)
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<T, E> {
        self.convert(Tagged::checked(bytes.to_vec()).map_err(E::custom)?)
    }
}

impl<T: Kind> FormVisitor<T> {
    fn convert<E: de::Error>(self, tagged: Tagged<'_>) -> Result<T, E> {
        T::from_value(tagged.value()).ok_or_else(|| E::custom(format_args!("expected {}", T::NAME)))
    }
}

macro_rules! kinds {
    ($(
        $type:ty, $name:literal, |$this:ident| $as_value:expr, $pattern:pat => $from_value:expr,
        |$serializer:ident| $write:expr, $read:expr;
    )*) => {$(
        impl Kind for $type {
            const NAME: &'static str = $name;

            fn as_value(&self) -> FieldValue<'_> {
                let $this = self;
                $as_value
            }

            #[allow(unreachable_patterns)]
            fn from_value(value: FieldValue<'_>) -> Option<Self> {
                match value {
                    $pattern => Some($from_value),
                    _ => None,
                }
            }

            fn write<S: Serializer>(&self, $serializer: S) -> Result<S::Ok, S::Error> {
                let $this = self;
                $write
            }

            fn read<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Tagged<'static>, D::Error> {
                de::DeserializeSeed::deserialize(read::Reading::new($read), deserializer)
            }
        }

        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_newtype_struct(MARK, &Form(self))
            }
        }

        /// The result owns its data.
        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_newtype_struct(MARK, FormVisitor(PhantomData))
            }
        }
    )*};
}

kinds! {
    ByteStr<'_>, "a string", |it| it.reborrow().into(), FieldValue::String(it) => it.into_owned(),
        |out| write::Text(it).serialize(out), read::Expected::Value;
    Timestamp, "a timestamp", |it| (*it).into(), FieldValue::Timestamp(it) => it,
        |out| it.0.serialize(out), read::Expected::Timestamp;
    Decimal, "a decimal", |it| (*it).into(), FieldValue::Decimal(it) => it,
        |out| out.collect_str(it), read::Expected::Decimal;
    FieldTable<'_>, "a table", |it| it.reborrow().into(), FieldValue::Table(it) => it.into_owned(),
        |out| write::Table(it.reborrow(), 0).serialize(out), read::Expected::Table;
    FieldArray<'_>, "an array", |it| FieldArray(it.0.reborrow()).into(),
        FieldValue::Array(it) => it.into_owned(),
        |out| write::value(&it.as_value(), out), read::Expected::Value;
    FieldValue<'_>, "a value", |it| it.clone(), it => it.into_owned(),
        |out| write::value(it, out), read::Expected::Value;
}
