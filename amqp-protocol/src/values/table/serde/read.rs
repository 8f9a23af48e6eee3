//! Reads the form for people.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use serde::de::{DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::{LONG_KEY, Tagged};
use crate::values::{ByteStr, Decimal, FieldArray, FieldTable, FieldValue, Timestamp};

/// Some formats have no limit of their own.
const MAX_DEPTH: u8 = 100;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Expected {
    Value,
    Table,
    /// A key and a value, in a table that is written as a list. It gives a table's bytes for them.
    Entry,
    Timestamp,
    Decimal,
    F32,
    F64,
}

#[derive(Clone, Copy)]
pub(super) struct Reading {
    expected: Expected,
    depth: u8,
}

impl Reading {
    pub fn new(expected: Expected) -> Self {
        Self { expected, depth: 0 }
    }

    fn inner(self, expected: Expected) -> Self {
        Self { expected, depth: self.depth + 1 }
    }

    fn named<'de, A: MapAccess<'de>>(
        self,
        name: &str,
        map: &mut A,
    ) -> Result<Tagged<'static>, A::Error> {
        let hex = |map: &mut A| {
            unhex(&map.next_value::<String>()?)
                .ok_or_else(|| A::Error::custom("expected pairs of hex digits"))
        };
        let expected = match name {
            "i8" => return tagged(map.next_value::<i8>()?),
            "u8" => return tagged(map.next_value::<u8>()?),
            "i16" => return tagged(map.next_value::<i16>()?),
            "u16" => return tagged(map.next_value::<u16>()?),
            "i32" => return tagged(map.next_value::<i32>()?),
            "u32" => return tagged(map.next_value::<u32>()?),
            "i64" => return tagged(map.next_value::<i64>()?),
            "hex" => return tagged(ByteStr::from(hex(map)?)),
            "bytes" => return tagged(hex(map)?),
            "raw" => return Tagged::checked(hex(map)?).map_err(A::Error::custom),
            "f32" => Expected::F32,
            "f64" => Expected::F64,
            "decimal" => Expected::Decimal,
            "timestamp" => Expected::Timestamp,
            "table" => Expected::Table,
            _ => {
                let hint = r#"a table within a table is written {"table": {..}}"#;
                return Err(A::Error::custom(format_args!("{name:?} is no type of value: {hint}")));
            }
        };
        map.next_value_seed(self.inner(expected))
    }

    fn only<E: Error>(self, expected: Expected) -> Result<(), E> {
        let wanted: &dyn serde::de::Expected = &self;
        if self.expected == expected {
            Ok(())
        } else {
            Err(E::custom(format_args!("expected {wanted}")))
        }
    }
}

impl<'de> DeserializeSeed<'de> for Reading {
    type Value = Tagged<'static>;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Self::Value, D::Error> {
        if self.depth > MAX_DEPTH {
            return Err(D::Error::custom("tables and arrays nest too deep"));
        }
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Reading {
    type Value = Tagged<'static>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.expected {
            Expected::Value => "an AMQP value",
            Expected::Table => "a table, as a map or as a list of keys with their values",
            Expected::Entry => "a key with its value",
            Expected::Timestamp => "the seconds since 1970",
            Expected::Decimal => r#"a decimal as text, such as "1.50", of at most nine digits"#,
            Expected::F32 | Expected::F64 => "a number that fits its type",
        })
    }

    fn visit_unit<E: Error>(self) -> Result<Self::Value, E> {
        self.only(Expected::Value).and_then(|()| tagged(FieldValue::Void))
    }

    fn visit_bool<E: Error>(self, value: bool) -> Result<Self::Value, E> {
        self.only(Expected::Value).and_then(|()| tagged(value))
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<Self::Value, E> {
        match self.expected {
            Expected::Timestamp => tagged(Timestamp(value)),
            _ => self
                .visit_i64(value.try_into().map_err(|_| E::custom("an integer is over 2^63 - 1"))?),
        }
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<Self::Value, E> {
        match (self.expected, i32::try_from(value)) {
            (Expected::Value, Ok(small)) => tagged(small),
            (Expected::Value, Err(_)) => tagged(value),
            (Expected::Timestamp, _) if value >= 0 => tagged(Timestamp(value.unsigned_abs())),
            _ => self.visit_f64(value as f64),
        }
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<Self::Value, E> {
        match self.expected {
            Expected::F32 if (value as f32).is_infinite() && value.is_finite() => {
                Err(E::custom("a number is too large for an f32"))
            }
            Expected::F32 => tagged(value as f32),
            Expected::F64 => tagged(value),
            _ => self.only(Expected::Value).and_then(|()| tagged(value)),
        }
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Self::Value, E> {
        let value = match self.expected {
            Expected::Value => Some(text.into()),
            Expected::Decimal => decimal(text).map(FieldValue::Decimal),
            Expected::F32 => text.parse().ok().map(FieldValue::F32),
            Expected::F64 => text.parse().ok().map(FieldValue::F64),
            _ => None,
        };
        let has_overflowed = |value: &FieldValue<'_>| {
            value.as_f64().is_some_and(f64::is_infinite)
                && text.contains(|c: char| c.is_ascii_digit())
        };
        let value = value.filter(|value| !has_overflowed(value));
        tagged(value.ok_or_else(|| E::invalid_value(serde::de::Unexpected::Str(text), &self))?)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        let each = self.inner(if self.expected == Expected::Table {
            Expected::Entry
        } else {
            Expected::Value
        });
        let mut all = Vec::new();
        while let Some(item) = items.next_element_seed(each)? {
            all.push(item.0);
        }
        match (self.expected, &all[..]) {
            (Expected::Table, _) => tagged(FieldTable::validated(&all.concat())),
            (Expected::Entry, [key, value]) => {
                let key = Tagged(key.clone());
                let FieldValue::String(key) = key.value() else {
                    return Err(A::Error::custom("a key must be a string"));
                };
                entry(&key, value).map(|bytes| Tagged(bytes.into()))
            }
            _ => self
                .only(Expected::Value)
                .and_then(|()| tagged(FieldArray::validated(&all.concat()))),
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        if self.expected == Expected::Table {
            let mut bytes = Vec::new();
            while let Some(key) = map.next_key::<String>()? {
                bytes.extend(entry(
                    key.as_bytes(),
                    &map.next_value_seed(self.inner(Expected::Value))?.0,
                )?);
            }
            return tagged(FieldTable::validated(&bytes));
        }
        self.only(Expected::Value)?;
        let one_key =
            || A::Error::custom("a value that is a map has one key, which names its type");
        let value = self.named(&map.next_key::<String>()?.ok_or_else(one_key)?, &mut map)?;
        map.next_key::<IgnoredAny>()?.map_or(Ok(value), |_| Err(one_key()))
    }
}

fn tagged<'v, E: Error>(value: impl Into<FieldValue<'v>>) -> Result<Tagged<'static>, E> {
    Tagged::new(&value.into()).map_err(E::custom)
}

pub(super) fn entry<E: Error>(key: &[u8], value: &[u8]) -> Result<Vec<u8>, E> {
    Ok([&[u8::try_from(key.len()).map_err(|_| E::custom(LONG_KEY))?], key, value].concat())
}

fn decimal(text: &str) -> Option<Decimal> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let is_digits = fraction.bytes().all(|byte| byte.is_ascii_digit());
    let value = [whole, fraction].concat().parse().ok().filter(|_| is_digits)?;
    Some(Decimal { scale: fraction.len().try_into().ok()?, value })
}

fn unhex(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16).map(|digit| digit as u8);
    let byte = |pair: &[u8]| Some(digit(pair[0])? << 4 | digit(*pair.get(1)?)?);
    text.as_bytes().chunks(2).map(byte).collect()
}
