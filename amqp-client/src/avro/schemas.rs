//! Parsed schemas. Each message carries one, and few differ.

use std::collections::BTreeMap;
use std::panic::catch_unwind;
use std::sync::{Arc, Mutex, PoisonError};

use apache_avro::Schema;
use apache_avro::schema::ResolvedSchema;
use serde_json::Value;

use super::lenient::{Role, normalize};
use crate::BoxError;

const MAX_BYTES: usize = 256 << 10;
pub(super) const MAX_CACHED: usize = 256;

pub(super) type Parsed = Arc<Schema>;

type Cache = Mutex<BTreeMap<Vec<u8>, Parsed>>;

/// Without what an editor may have put around it.
pub(super) fn trimmed(schema: &str) -> &str {
    schema.trim_start_matches('\u{feff}').trim()
}

/// The schema of one of the program's types.
pub(super) fn own(schema: &str) -> Result<Parsed, BoxError> {
    static CACHE: Cache = Cache::new(BTreeMap::new());
    parse(&CACHE, trimmed(schema).as_bytes(), Role::Reader)
        .map_err(|cause| format!("the type's own schema is invalid: {cause}").into())
}

/// The schema that a message carries or names.
pub(super) fn foreign(schema: &[u8]) -> Result<Parsed, BoxError> {
    static CACHE: Cache = Cache::new(BTreeMap::new());
    parse(&CACHE, schema, Role::Writer)
        .map_err(|cause| format!("its schema is invalid: {cause}").into())
}

fn parse(cache: &Cache, text: &[u8], role: Role) -> Result<Parsed, BoxError> {
    let cache = || cache.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(parsed) = cache().get(text) {
        return Ok(parsed.clone());
    }
    if text.len() > MAX_BYTES {
        return Err(format!("it has {} bytes, and the limit is {MAX_BYTES}", text.len()).into());
    }
    let mut json = serde_json::from_slice(text)?;
    if role == Role::Writer {
        remove_defaults(&mut json);
    }
    normalize(&mut json, role);
    let parsed = catch_unwind(|| Schema::parse(&json));
    let parsed = Arc::new(parsed.map_err(|_| "apache-avro failed on it")??);
    let mut cache = cache();
    if cache.len() == MAX_CACHED {
        cache.clear();
    }
    cache.insert(text.to_vec(), parsed.clone());
    Ok(parsed)
}

/// Only a reader's defaults and aliases count, and checking a default can recurse without end.
fn remove_defaults(json: &mut Value) {
    match json {
        Value::Array(items) => items.iter_mut().for_each(remove_defaults),
        Value::Object(attributes) => {
            attributes.retain(|name, _| name != "default" && name != "aliases");
            attributes.values_mut().for_each(remove_defaults);
        }
        _ => {}
    }
}

/// What a schema stands for, if it is only a name.
pub(super) fn definition<'a>(
    schema: &'a Schema,
    of: &ResolvedSchema<'a>,
) -> Result<&'a Schema, BoxError> {
    let Schema::Ref { name } = schema else { return Ok(schema) };
    Ok(of
        .get_names()
        .get(name)
        .copied()
        .ok_or_else(|| format!("the type {name} is not defined"))?)
}
