//! Bodies that name their schema by an id, and the schemas that the user looks up for them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::schemas::{self, MAX_CACHED, Parsed};
use super::wire::Input;
use crate::BoxError;
use crate::json::{CodecError, Codecs};

/// How a body names its writer's schema, for [`Codecs::avro_schemas`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum SchemaId {
    /// A schema registry's id, in Confluent's framing.
    Confluent(u32),
    /// The CRC-64-AVRO fingerprint in Avro's single-object encoding, which is little-endian there.
    /// Java's `parsingFingerprint64` has the same bits.
    Fingerprint(u64),
}

type Find = dyn Fn(SchemaId) -> Result<Option<String>, BoxError> + Send + Sync;

pub(crate) struct Lookup {
    find: Box<Find>,
    found: Mutex<BTreeMap<SchemaId, Parsed>>,
}

impl Codecs {
    /// Reads [`Avro`](super::Avro) in Confluent's framing and in the single-object encoding too.
    /// `lookup` returns the writer's schema as JSON, with every type that it refers to, or `None` for
    /// an id that does not exist. Needs the `avro` feature.
    ///
    /// Up to 256 schemas are remembered, and clones share them. `lookup` is asked for any other each
    /// time, in the task that decodes, so it should not block for long.
    ///
    /// If `lookup` fails, its error is the [`CodecError`]'s `source`. A bad message's has none.
    pub fn avro_schemas(
        mut self,
        lookup: impl Fn(SchemaId) -> Result<Option<String>, BoxError> + Send + Sync + 'static,
    ) -> Self {
        self.avro_schemas =
            Some(Arc::new(Lookup { find: Box::new(lookup), found: Mutex::default() }));
        self
    }
}

/// The id and the value's bytes, if the body is in either framing.
pub(super) fn split(body: &[u8]) -> Result<Option<(SchemaId, &[u8])>, BoxError> {
    let mut input = Input(body);
    let id = match body {
        [0, ..] => SchemaId::Confluent(u32::from_be_bytes(input.take(5)?[1..].try_into()?)),
        [0xc3, 1, ..] => {
            SchemaId::Fingerprint(u64::from_le_bytes(input.take(10)?[2..].try_into()?))
        }
        _ => return Ok(None),
    };
    Ok(Some((id, input.0)))
}

pub(super) fn writer_schema(id: SchemaId, codecs: &Codecs) -> Result<Parsed, BoxError> {
    let error = |problem: &str| match id {
        SchemaId::Confluent(id) => {
            format!("it is in Confluent's framing, with schema id {id}, {problem}")
        }
        SchemaId::Fingerprint(bits) => {
            format!("it is in the single-object encoding, with fingerprint {bits:#018x}, {problem}")
        }
    };
    let Some(lookup) = &codecs.avro_schemas else {
        return Err(error("so supply a lookup with Codecs::avro_schemas").into());
    };
    let found = || lookup.found.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(schema) = found().get(&id) {
        return Ok(schema.clone());
    }
    let text = (lookup.find)(id)
        .map_err(|cause| {
            CodecError::caused_by(error(&format!("and the lookup failed: {cause}")), cause)
        })?
        .ok_or_else(|| error("which the lookup does not know"))?;
    let schema = schemas::foreign(schemas::trimmed(&text).as_bytes())?;
    let mut found = found();
    if found.len() == MAX_CACHED {
        found.clear();
    }
    found.insert(id, schema.clone());
    Ok(schema)
}
