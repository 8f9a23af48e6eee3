//! Rewrites a value of the writer's schema as one of the reader's. apache-avro does not resolve for
//! serde types, and for its own values it ignores aliases and confuses a union's records.

use apache_avro::Schema;
use apache_avro::schema::{RecordSchema, SchemaKind};

use super::bounds::Walk;
use super::defaults;
use super::schemas::definition;
use super::wire::{Input, Simple, push_bytes, push_items, push_long};
use crate::BoxError;

struct Resolver<'a> {
    writer: Walk<'a>,
    reader: Walk<'a>,
}

/// `datum` has been checked against the limits.
pub(super) fn resolve(datum: &[u8], writer: &Schema, reader: &Schema) -> Result<Vec<u8>, BoxError> {
    let (mut resolver, mut output) =
        (Resolver { writer: Walk::new(writer)?, reader: Walk::new(reader)? }, Vec::new());
    resolver.value([writer, reader], &mut Input(datum), &mut output).map(|()| output)
}

impl<'a> Resolver<'a> {
    fn value(
        &mut self,
        [from, to]: [&'a Schema; 2],
        input: &mut Input<'_>,
        output: &mut Vec<u8>,
    ) -> Result<(), BoxError> {
        let (from, to) =
            (definition(from, &self.writer.names)?, definition(to, &self.reader.names)?);
        let mismatch = || format!("{} cannot be read as {}", describe(from), describe(to)).into();
        let (mut count, mut items) = (0, Vec::new());
        match (from, to) {
            (Schema::Union(union), _) => {
                self.value([input.one_of(union.variants())?, to], input, output)
            }
            (_, Schema::Union(union)) => {
                let index = self.variant_for(from, union.variants()).ok_or_else(mismatch)?;
                push_long(output, index as i64);
                self.value([from, &union.variants()[index]], input, output)
            }
            _ if !fits(from, to) => Err(mismatch()),
            (Schema::Record(from), Schema::Record(to)) => self.record([from, to], input, output),
            (Schema::Enum(from), Schema::Enum(to)) => {
                let symbol = input.one_of(&from.symbols)?;
                let place = |wanted: &String| to.symbols.iter().position(|it| it == wanted);
                let index = place(symbol).or_else(|| place(to.default.as_ref()?));
                push_long(
                    output,
                    index.ok_or_else(|| format!("{} has no {symbol}, and no default", to.name))?
                        as i64,
                );
                Ok(())
            }
            (Schema::Array(from), Schema::Array(to)) => {
                let item = |input: &mut Input<'_>| {
                    count += 1;
                    self.value([&from.items, &to.items], input, &mut items)
                };
                input.items(item).map(|()| push_items(output, count, &items))
            }
            (Schema::Map(from), Schema::Map(to)) => {
                let entry = |input: &mut Input<'_>| {
                    count += 1;
                    push_bytes(&mut items, input.bytes()?);
                    self.value([&from.types, &to.types], input, &mut items)
                };
                input.items(entry).map(|()| push_items(output, count, &items))
            }
            _ => promote(Simple::of(from).zip(Simple::of(to)).ok_or_else(mismatch)?, input, output),
        }
    }

    fn record(
        &mut self,
        [from, to]: [&'a RecordSchema; 2],
        input: &mut Input<'_>,
        output: &mut Vec<u8>,
    ) -> Result<(), BoxError> {
        let mut values = vec![None; to.fields.len()];
        for field in &from.fields {
            let by_alias = || {
                to.fields.iter().position(|it| {
                    it.aliases.contains(&field.name) && !from.lookup.contains_key(&it.name)
                })
            };
            let Some(place) =
                to.fields.iter().position(|it| it.name == field.name).or_else(by_alias)
            else {
                self.writer.skip(&field.schema, input, 0)?;
                continue;
            };
            self.value(
                [&field.schema, &to.fields[place].schema],
                input,
                values[place].insert(Vec::new()),
            )
            .map_err(|cause| format!("{}: {cause}", field.name))?;
        }
        for (field, value) in to.fields.iter().zip(values) {
            let value = match (value, &field.default) {
                (Some(value), _) => Ok(value),
                (None, Some(default)) => {
                    defaults::encode(default, &field.schema, &mut self.reader, 0)
                        .ok_or("its default does not fit, or is needed for too many values")
                }
                (None, None) => Err("it is missing, and has no default"),
            };
            output.extend(value.map_err(|cause| format!("{}: {cause}", field.name))?);
        }
        Ok(())
    }

    /// The one of the same type, or else the first that it can be promoted to.
    fn variant_for(&self, from: &Schema, variants: &[Schema]) -> Option<usize> {
        let find = |is_close: &dyn Fn(&Schema) -> bool| {
            let is_it = |to: &Schema| fits(from, to) && is_close(to);
            variants.iter().position(|it| definition(it, &self.reader.names).is_ok_and(is_it))
        };
        find(&|to| to.name() == from.name() && Simple::of(to) == Simple::of(from))
            .or_else(|| find(&|to| Simple::of(to) != Some(Simple::Int)))
            .or_else(|| find(&|_| true))
    }
}

/// Whether two types that are no unions match, whatever they hold.
fn fits(from: &Schema, to: &Schema) -> bool {
    use Simple::*;
    let is_same_kind = SchemaKind::from(from) == SchemaKind::from(to);
    let has_same_meaning = match (from, to) {
        (Schema::Decimal(from), Schema::Decimal(to)) => from.scale == to.scale,
        _ => is_same_kind || !(is_logical(from) && is_logical(to)),
    };
    let has_same_name = from.name().is_none() || has_name_of(to, from);
    has_same_meaning
        && has_same_name
        && match Simple::of(from).zip(Simple::of(to)) {
            Some(
                (Int | Long, Int | Long | Float | Double)
                | (Float, Double)
                | (Bytes, String)
                | (String, Bytes),
            ) => true,
            Some((from, to)) => from == to,
            None => is_same_kind,
        }
}

/// A long is also read as an int, if it fits. An older reader can then go on after a field was widened.
fn promote(
    kinds: (Simple, Simple),
    input: &mut Input<'_>,
    output: &mut Vec<u8>,
) -> Result<(), BoxError> {
    use Simple::*;
    match kinds {
        (Long, Int) => push_long(
            output,
            i32::try_from(input.long()?).map_err(|_| "it is too large for an int")?.into(),
        ),
        (Int | Long, Float) => output.extend((input.long()? as f32).to_le_bytes()),
        (Int | Long, Double) => output.extend((input.long()? as f64).to_le_bytes()),
        (Float, Double) => {
            output.extend(f64::from(f32::from_le_bytes(input.take(4)?.try_into()?)).to_le_bytes())
        }
        (from, _) => output.extend(input.simple(from)?),
    }
    Ok(())
}

fn is_logical(schema: &Schema) -> bool {
    use Schema::*;
    let is_plain =
        matches!(schema, Null | Boolean | Int | Long | Float | Double | Bytes | String | Fixed(_));
    Simple::of(schema).is_some() && !is_plain
}

/// Namespaces do not count.
fn has_name_of(reader: &Schema, writer: &Schema) -> bool {
    let aliases = reader.aliases().into_iter().flatten().map(|alias| alias.name());
    let mut names = reader.name().map(|name| name.name()).into_iter().chain(aliases);
    names.any(|name| writer.name().is_some_and(|wanted| wanted.name() == name))
}

fn describe(schema: &Schema) -> String {
    schema.name().map_or_else(|| format!("{:?}", SchemaKind::from(schema)), ToString::to_string)
}
