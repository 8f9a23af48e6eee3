//! The form for people, which the crate's README describes.

use core::fmt;

use serde::ser::{Error, Serialize, SerializeMap, Serializer};

use super::{LONG_KEY, MARK, Tagged};
use crate::values::table::tags::{read_key, read_value};
use crate::values::{FieldTable, FieldValue};

/// What is nested deeper is written raw, which keeps it within any reader's limit.
const MAX_DEPTH: u8 = 24;

pub(super) fn value<S: Serializer>(
    value: &FieldValue<'_>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    Value(&Tagged::new(value).map_err(S::Error::custom)?.0, 0).serialize(serializer)
}

pub(super) struct Text<'a>(pub &'a [u8]);

impl Serialize for Text<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match str::from_utf8(self.0) {
            Ok(text) => serializer.serialize_str(text),
            Err(_) => named(serializer, "hex", &AsText(Hex(self.0))),
        }
    }
}

/// With its depth.
pub(super) struct Table<'a>(pub FieldTable<'a>, pub u8);

impl Serialize for Table<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.0.overlong_key() > 0 {
            return Err(S::Error::custom(LONG_KEY));
        }
        let mut rest = self.0.as_bytes();
        let entry =
            || Some((Text(read_key(&mut rest)?), Entry(Value(next_value(&mut rest)?, self.1 + 1))));
        let entries: alloc::vec::Vec<_> = core::iter::from_fn(entry).collect();
        let keys = entries.iter().filter_map(|(key, _)| str::from_utf8(key.0).ok());
        if keys.collect::<alloc::collections::BTreeSet<_>>().len() == entries.len() {
            serializer.collect_map(entries)
        } else {
            serializer.collect_seq(entries)
        }
    }
}

/// A table's value. It has a mark of its own, since `flatten` drops that of the table.
struct Entry<'a>(Value<'a>);

impl Serialize for Entry<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_newtype_struct(MARK, &self.0)
    }
}

fn next_value<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let before = *rest;
    read_value(rest).map(|_| &before[..before.len() - rest.len()])
}

/// Its tagged bytes, and its depth.
struct Value<'a>(&'a [u8], u8);

impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let Self(bytes, depth) = *self;
        let value = read_value(&mut { bytes }).unwrap_or(FieldValue::Void);
        let needs_its_bytes = matches!(bytes, [b'U' | b'L', ..] | [b't', 2..=255])
            || value.as_f64().is_some_and(f64::is_nan)
            || (depth >= MAX_DEPTH && matches!(bytes, [b'F' | b'A', ..]));
        match value {
            _ if !out.is_human_readable() => out.serialize_bytes(bytes),
            _ if needs_its_bytes => named(out, "raw", &AsText(Hex(bytes))),
            FieldValue::Void => out.serialize_unit(),
            FieldValue::Bool(it) => out.serialize_bool(it),
            FieldValue::I32(it) => out.serialize_i32(it),
            FieldValue::String(it) => Text(&it).serialize(out),
            FieldValue::Array(it) => {
                let mut rest = &it.0.bytes[..];
                out.collect_seq(core::iter::from_fn(|| {
                    Some(Value(next_value(&mut rest)?, depth + 1))
                }))
            }
            FieldValue::Table(it) => named(out, "table", &Table(it, depth)),
            FieldValue::I8(it) => named(out, "i8", &it),
            FieldValue::U8(it) => named(out, "u8", &it),
            FieldValue::I16(it) => named(out, "i16", &it),
            FieldValue::U16(it) => named(out, "u16", &it),
            FieldValue::U32(it) => named(out, "u32", &it),
            FieldValue::I64(it) => named(out, "i64", &it),
            // As text, since JSON has no infinity, and its readers round.
            FieldValue::F32(it) => named(out, "f32", &AsText(format_args!("{it:?}"))),
            FieldValue::F64(it) => named(out, "f64", &AsText(format_args!("{it:?}"))),
            FieldValue::Decimal(it) => named(out, "decimal", &AsText(it)),
            FieldValue::Timestamp(it) => named(out, "timestamp", &it.0),
            FieldValue::Bytes(it) => named(out, "bytes", &AsText(Hex(&it))),
        }
    }
}

fn named<S: Serializer>(
    serializer: S,
    name: &str,
    value: &impl Serialize,
) -> Result<S::Ok, S::Error> {
    let mut map = serializer.serialize_map(Some(1))?;
    map.serialize_entry(name, value)?;
    map.end()
}

struct AsText<T>(T);

impl<T: fmt::Display> Serialize for AsText<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

struct Hex<'a>(&'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}
