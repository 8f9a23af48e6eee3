//! The object container file around one value. apache-avro's own reader trusts the lengths in it, and
//! parses its schema anew each time.

use std::borrow::Cow;

use super::wire::{Input, push_bytes, push_long};
use crate::protocol::ByteStr;
use crate::{BoxError, compression};

const MAGIC: &[u8] = b"Obj\x01";
/// Of a block that the file itself says is compressed.
const MAX_DECOMPRESSED: usize = 16 << 20;

pub(super) fn write(schema: &str, datum: &[u8]) -> Vec<u8> {
    let (mut file, marker) = (MAGIC.to_vec(), uuid::Uuid::new_v4().into_bytes());
    push_long(&mut file, 2);
    for text in ["avro.schema", schema, "avro.codec", "null"] {
        push_bytes(&mut file, text.as_bytes());
    }
    push_long(&mut file, 0);
    file.extend(marker);
    push_long(&mut file, 1);
    push_bytes(&mut file, datum);
    file.extend(marker);
    file
}

/// Returns the schema, and the value's bytes.
pub(super) fn read(file: &[u8]) -> Result<(&[u8], Cow<'_, [u8]>), BoxError> {
    let rest = file
        .strip_prefix(MAGIC)
        .ok_or("it is no Avro container file, which would carry its schema")?;
    let (mut input, mut schema, mut codec) = (Input(rest), None, &b"null"[..]);
    input.items(|input| {
        match (input.bytes()?, input.bytes()?) {
            (b"avro.schema", value) => schema = Some(value),
            (b"avro.codec", value) => codec = value,
            _ => {}
        }
        Ok(())
    })?;
    let (marker, mut datum) = (input.take(16)?, None);
    while !input.0.is_empty() {
        match (input.long()?, input.bytes()?, input.take(16)? == marker) {
            (_, _, false) => return Err("a block does not end with the file's marker".into()),
            (0, ..) => {}
            (1, block, _) if datum.is_none() => datum = Some(block),
            _ => return Err("it holds several values, and a message has one".into()),
        }
    }
    let (schema, datum) = (schema.ok_or("it has no schema")?, datum.ok_or("it holds no value")?);
    let name = match codec {
        b"null" => return Ok((schema, datum.into())),
        b"deflate" => "deflate",
        b"zstandard" => "zstd",
        other => {
            return Err(format!("its codec, {:?}, is not supported", ByteStr::from(other)).into());
        }
    };
    Ok((schema, compression::expand(name, datum, MAX_DECOMPRESSED)?))
}
