//! Walks a value before anything reads it. A reader recurses and allocates as far as the bytes ask,
//! and a few bytes can ask for any amount.

use apache_avro::Schema;
use apache_avro::schema::ResolvedSchema;

use super::schemas::definition;
use super::wire::{Input, Simple};
use crate::BoxError;

const MAX_DEPTH: usize = 64;
/// A null takes no bytes, so a body's size does not limit these.
const MAX_VALUES: usize = 4 << 20;

pub(super) struct Walk<'a> {
    pub names: ResolvedSchema<'a>,
    values: usize,
}

/// Checks that `datum` is one whole value of the schema, and within the limits.
pub(super) fn check(schema: &Schema, datum: &[u8]) -> Result<(), BoxError> {
    let mut input = Input(datum);
    Walk::new(schema)?.skip(schema, &mut input, 0)?;
    if input.0.is_empty() { Ok(()) } else { Err("bytes follow its value".into()) }
}

impl<'a> Walk<'a> {
    pub fn new(schema: &'a Schema) -> Result<Self, BoxError> {
        Ok(Self { names: ResolvedSchema::new(schema)?, values: 0 })
    }

    /// Takes note of one more value.
    pub fn count(&mut self, depth: usize) -> Result<(), BoxError> {
        self.values += 1;
        if depth > MAX_DEPTH {
            Err(format!("its value is nested more than {MAX_DEPTH} deep").into())
        } else if self.values > MAX_VALUES {
            Err(format!("it holds more than {MAX_VALUES} values").into())
        } else {
            Ok(())
        }
    }

    pub fn skip(
        &mut self,
        schema: &'a Schema,
        input: &mut Input<'_>,
        depth: usize,
    ) -> Result<(), BoxError> {
        self.count(depth)?;
        match definition(schema, &self.names)? {
            Schema::Array(array) => input.items(|input| self.skip(&array.items, input, depth + 1)),
            Schema::Map(map) => input.items(|input| {
                input.bytes()?;
                self.skip(&map.types, input, depth + 1)
            }),
            Schema::Record(record) => record
                .fields
                .iter()
                .try_for_each(|field| self.skip(&field.schema, input, depth + 1)),
            Schema::Union(union) => self.skip(input.one_of(union.variants())?, input, depth + 1),
            Schema::Enum(enumeration) => input.one_of(&enumeration.symbols).map(drop),
            simple => input.simple(Simple::of(simple).ok_or("a name stands for a name")?).map(drop),
        }
    }
}
