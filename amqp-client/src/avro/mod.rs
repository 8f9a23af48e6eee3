//! Bodies in Avro, which carry their schema or [an id for it](SchemaId). Needs the `avro` feature.
//!
//! ```
//! use amqp_client::avro::{Avro, Schema};
//! use amqp_client::json::Codecs;
//!
//! #[derive(serde::Serialize, serde::Deserialize)]
//! struct Order {
//!     id: i64,
//! }
//!
//! impl Schema for Order {
//!     const SCHEMA: &str =
//!         r#"{"type": "record", "name": "Order", "fields": [{"name": "id", "type": "long"}]}"#;
//! }
//!
//! let message = Codecs::new().encode(&Avro::new(Order { id: 7 }))?;
//! assert_eq!(Codecs::new().decode::<Avro<Order>>(&message)?.id, 7);
//! # Ok::<(), amqp_client::json::CodecError>(())
//! ```

mod bounds;
mod container;
mod defaults;
mod lenient;
mod lookup;
mod resolve;
mod schemas;
mod wire;

use apache_avro::reader::datum::GenericDatumReader;
use apache_avro::writer::datum::GenericDatumWriter;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::BoxError;
use crate::json::body::sealed::Context;
use crate::json::{Codecs, Encoded, Format};
pub(crate) use lookup::Lookup;
pub use lookup::SchemaId;

/// A serde type that has an Avro schema. Each struct must have the name of its record, if need be by
/// `#[serde(rename)]`.
pub trait Schema {
    /// The schema as JSON, as `include_str!("order.avsc")` gives it.
    const SCHEMA: &'static str;
}

/// A value that travels as Avro.
pub type Avro<T> = Encoded<T, Container>;

/// The format of [`Avro`]: an object container file that holds one value. With
/// [`Codecs::avro_schemas`], a value behind a schema's id is read too.
///
/// A value is checked against its schema as it is written. It is read by Avro's rules for
/// resolving the writer's schema to the reader's, so either may be the newer.
///
/// As in Java and Python, names need not be valid, `error` is a record, and a `logicalType` that is
/// no string is ignored. Errors show a character that is not valid in a name by its code, as in
/// `my_x2D_db`. Only the fields of the type's own schema need valid names: give one an alias to read
/// a field such as `unit-price`.
#[derive(Debug)]
pub enum Container {}

impl<T: Schema + Serialize + DeserializeOwned> Format<T> for Container {
    const CONTENT_TYPE: &'static str = "application/avro";

    fn encode(value: &T) -> Result<Vec<u8>, BoxError> {
        let schema = schemas::own(T::SCHEMA)?;
        let datum = in_either_form(|is_text| {
            GenericDatumWriter::builder(&schema)
                .human_readable(is_text)
                .build()?
                .write_ser_to_vec(value)
        })?;
        // What no reader would take is not sent.
        read::<T>(&schema, &datum)
            .map_err(|cause| format!("it could not be read back: {cause}"))?;
        Ok(container::write(schemas::trimmed(T::SCHEMA), &datum))
    }

    fn decode(body: &[u8]) -> Result<T, BoxError> {
        Self::__decode_in(body, Context(&Codecs::new()))
    }

    fn __decode_in(body: &[u8], Context(codecs): Context<'_>) -> Result<T, BoxError> {
        let reader = schemas::own(T::SCHEMA)?;
        if let Some((id, datum)) = lookup::split(body)? {
            let writer = lookup::writer_schema(id, codecs)?;
            // Confluent writes a value that is only bytes without its length.
            if matches!((id, &*writer), (SchemaId::Confluent(_), apache_avro::Schema::Bytes)) {
                let mut counted = Vec::new();
                wire::push_bytes(&mut counted, datum);
                return read_resolved(&writer, &reader, &counted);
            }
            return read_resolved(&writer, &reader, datum);
        }
        let (carried, datum) = container::read(body)?;
        if carried == schemas::trimmed(T::SCHEMA).as_bytes() {
            return read(&reader, &datum);
        }
        read_resolved(&*schemas::foreign(carried)?, &reader, &datum)
    }

    /// Its first bytes tell, and stacks disagree on its media type.
    fn reads(_: &str) -> bool {
        true
    }
}

fn read_resolved<T: DeserializeOwned>(
    writer: &apache_avro::Schema,
    reader: &apache_avro::Schema,
    datum: &[u8],
) -> Result<T, BoxError> {
    bounds::check(writer, datum)?;
    read(reader, &resolve::resolve(datum, writer, reader)?)
}

fn read<T: DeserializeOwned>(schema: &apache_avro::Schema, datum: &[u8]) -> Result<T, BoxError> {
    bounds::check(schema, datum)?;
    in_either_form(|is_text| {
        GenericDatumReader::builder(schema)
            .human_readable(is_text)
            .build()?
            .read_deser(&mut &*datum)
    })
}

/// A type such as `Uuid` has a binary and a text form, and the schema says which is meant.
fn in_either_form<T>(attempt: impl Fn(bool) -> apache_avro::AvroResult<T>) -> Result<T, BoxError> {
    attempt(false).or_else(|first| attempt(true).map_err(|_| first.into()))
}
