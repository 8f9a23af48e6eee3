//! Compressed, JSON and Avro bodies. For Avro, the input is a schema, a zero byte and a value.
#![no_main]

use amqp_client::Message;
use amqp_client::avro::{Avro, Schema};
use amqp_client::compression::decompress;
use amqp_client::json::Codecs;

#[derive(serde::Deserialize, serde::Serialize)]
#[serde(rename = "N")]
struct Node {
    id: i64,
    name: Option<String>,
    children: Vec<Node>,
}

impl Schema for Node {
    const SCHEMA: &str = r#"{"type": "record", "name": "N", "fields": [
        {"name": "id", "type": "long", "default": 0},
        {"name": "name", "aliases": ["a"], "type": ["null", "string"], "default": null},
        {"name": "children", "type": {"type": "array", "items": "N"}, "default": []}]}"#;
}

fn counted(bytes: &[u8]) -> Vec<u8> {
    let size = bytes.len();
    [&[(size << 1) as u8 | 0x80, (size >> 6) as u8 | 0x80, (size >> 13) as u8], bytes].concat()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for encoding in ["gzip", "deflate", "zstd"] {
        let message = Message::new(input).content_encoding(encoding);
        assert!(decompress(&message, 1 << 16).unwrap_or_default().len() <= 1 << 16);
    }
    let message = Message::new(input).header("compression", "application/x-gzip");
    assert!(decompress(&message, 1 << 16).unwrap_or_default().len() <= input.len().max(1 << 16));
    for charset in ["utf-16", "iso-8859-1"] {
        let _ = Codecs::new().decode::<Node>(&Message::new(input).content_encoding(charset));
    }
    let mut parts = input.splitn(2, |byte| *byte == 0);
    let [schema, datum] = [(); 2].map(|()| parts.next().unwrap_or_default());
    let (text, framed) = (String::from_utf8(schema.into()).ok(), [&[0; 5], datum].concat());
    let [schema, datum] = [schema, datum].map(counted);
    let file =
        [b"Obj\x01\x02\x16avro.schema", &schema[..], &[0; 17], &[2], &datum, &[0; 16]].concat();
    let codecs = Codecs::new().avro_schemas(move |_| Ok(text.clone()));
    for body in [input, &file, &framed] {
        let _ = codecs.decode::<Avro<Node>>(&Message::new(body));
    }
});
