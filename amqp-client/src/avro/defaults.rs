//! A field's default, from the schema's JSON to bytes.

use apache_avro::Schema;
use serde_json::Value;

use super::bounds::Walk;
use super::schemas::definition;
use super::wire::{Simple, push_bytes, push_items, push_long};

/// `None` if the default does not fit the schema, or is past a limit.
pub(super) fn encode<'a>(
    default: &Value,
    schema: &'a Schema,
    walk: &mut Walk<'a>,
    depth: usize,
) -> Option<Vec<u8>> {
    walk.count(depth).ok()?;
    let (mut output, schema) = (Vec::new(), definition(schema, &walk.names).ok()?);
    let mut inner = |default: &Value, schema| encode(default, schema, walk, depth + 1);
    match schema {
        Schema::Array(array) => {
            let items = default.as_array()?.iter().map(|item| inner(item, &array.items));
            let items: Vec<_> = items.collect::<Option<_>>()?;
            push_items(&mut output, items.len(), &items.concat());
        }
        Schema::Map(map) => {
            let (entries, mut items) = (default.as_object()?, Vec::new());
            for (key, value) in entries {
                push_bytes(&mut items, key.as_bytes());
                items.extend(inner(value, &map.types)?);
            }
            push_items(&mut output, entries.len(), &items);
        }
        Schema::Record(record) => {
            let given = default.as_object()?;
            for field in &record.fields {
                output.extend(inner(
                    given.get(&field.name).or(field.default.as_ref())?,
                    &field.schema,
                )?);
            }
        }
        Schema::Union(union) => {
            let (index, value) = (0..)
                .zip(union.variants())
                .find_map(|(index, it)| Some((index, inner(default, it)?)))?;
            push_long(&mut output, index);
            output.extend(value);
        }
        Schema::Enum(enumeration) => {
            push_long(
                &mut output,
                enumeration.symbols.iter().position(|symbol| default == symbol)? as i64,
            );
        }
        simple => encode_simple(default, Simple::of(simple)?, &mut output)?,
    }
    Some(output)
}

fn encode_simple(default: &Value, kind: Simple, output: &mut Vec<u8>) -> Option<()> {
    // Each character stands for one byte.
    let bytes =
        || default.as_str()?.chars().map(|it| u8::try_from(it).ok()).collect::<Option<Vec<_>>>();
    let float = || default.as_f64().or_else(|| default.as_str()?.parse().ok());
    match kind {
        Simple::Null => default.as_null()?,
        Simple::Boolean => output.push(default.as_bool()?.into()),
        Simple::Int => push_long(output, i32::try_from(default.as_i64()?).ok()?.into()),
        Simple::Long => push_long(output, default.as_i64()?),
        Simple::Float => output.extend((float()? as f32).to_le_bytes()),
        Simple::Double => output.extend(float()?.to_le_bytes()),
        Simple::Bytes => push_bytes(output, &bytes()?),
        Simple::String => push_bytes(output, default.as_str()?.as_bytes()),
        Simple::Fixed(size) => output.extend(bytes().filter(|it| it.len() == size)?),
    }
    Some(())
}
