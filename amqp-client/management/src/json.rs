//! RabbitMQ's JSON, in which a table's values have no types of their own.

use amqp_client::{FieldArray, FieldTable, FieldValue};
use serde_json::{Map, Value};

use crate::error::Error;

/// Reads a file as an editor or a shell may have saved it: UTF-8 or UTF-16, with or without a mark.
pub(crate) fn parse(file: &[u8]) -> Result<Value, Error> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks();
        let text =
            char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>();
        text.ok().filter(|_| rest.is_empty())
    };
    let text = match file {
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(file, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(file, u16::from_be_bytes),
        _ => String::from_utf8(file.to_vec()).ok(),
    };
    let text = text.ok_or_else(|| Error::invalid("the file is neither UTF-8 nor UTF-16"))?;
    serde_json::from_str(text.trim_start_matches('\u{feff}'))
        .map_err(|cause| Error::invalid(format_args!("the file is not JSON: {cause}")))
}

pub(crate) fn text<'a>(object: &'a Value, field: &str) -> Result<&'a str, Error> {
    let missing = || Error::invalid(format_args!("an entry has no text for {field:?}"));
    object[field].as_str().ok_or_else(missing)
}

pub(crate) fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// RabbitMQ writes an empty table as `[]` in places.
pub(crate) fn to_table(object: &Value) -> FieldTable<'static> {
    let mut table = FieldTable::new();
    for (name, value) in object.as_object().into_iter().flatten() {
        table.append(name, to_field(value));
    }
    table
}

fn to_field(value: &Value) -> FieldValue<'static> {
    match value {
        Value::Null => FieldValue::Void,
        Value::Bool(flag) => (*flag).into(),
        Value::Number(number) => match number.as_i64() {
            Some(whole) => whole.into(),
            None => FieldValue::F64(number.as_f64().unwrap_or_default()),
        },
        Value::String(text) => text.clone().into(),
        Value::Array(items) => items.iter().map(to_field).collect::<FieldArray<'_>>().into(),
        Value::Object(_) => to_table(value).into(),
    }
}

pub(crate) fn from_table(table: &FieldTable<'_>) -> Result<Value, Error> {
    let entries = table.iter().map(|(name, value)| {
        let unwritable = || Error::invalid(format_args!("the argument {name:?} has no JSON form"));
        Ok((name.to_string_lossy().into_owned(), from_field(&value).ok_or_else(unwritable)?))
    });
    entries.collect::<Result<Map<_, _>, _>>().map(Value::Object)
}

fn from_field(value: &FieldValue<'_>) -> Option<Value> {
    Some(match value {
        FieldValue::Void => Value::Null,
        FieldValue::Bool(flag) => (*flag).into(),
        FieldValue::F32(_) | FieldValue::F64(_) => {
            serde_json::Number::from_f64(value.as_f64()?)?.into()
        }
        FieldValue::String(text) => text.to_str().ok()?.into(),
        FieldValue::Array(items) => {
            Value::Array(items.iter().map(|item| from_field(&item)).collect::<Option<_>>()?)
        }
        FieldValue::Table(table) => from_table(table).ok()?,
        other => other.as_i64()?.into(),
    })
}
