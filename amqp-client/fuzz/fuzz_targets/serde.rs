//! A table, from the wire or from JSON, comes back from JSON with every byte.
#![no_main]

use std::collections::BTreeMap;

use amqp_protocol::{Encoder, FieldTable, FieldValue, Method, WithSecrets, basic};
use serde_json::{Value, from_slice, to_vec};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for table in FieldTable::decode(input).ok().into_iter().chain(from_slice(input).ok()) {
        let again: FieldTable = from_slice(&to_vec(&table).unwrap()).unwrap();
        assert_eq!(again.as_bytes(), table.as_bytes());
        let _ =
            table.to_serde::<BTreeMap<&str, FieldValue>>().map(|it| FieldTable::from_serde(&it));
        if let Err(error) = table.to_serde::<Value>() {
            assert!(!error.to_string().contains(char::is_control));
        }
    }
    if let Ok(method) = from_slice::<Method>(input) {
        assert_eq!(from_slice::<Method>(&to_vec(&WithSecrets(&method)).unwrap()).unwrap(), method);
        let _ = Encoder::new(0).method(&mut Vec::new(), 1, &method);
    }
    if let Ok(properties) = from_slice::<basic::Properties>(input) {
        assert_eq!(
            from_slice::<basic::Properties>(&to_vec(&properties).unwrap()).unwrap(),
            properties
        );
    }
    if let Ok(Ok(table)) = from_slice::<Value>(input).map(|value| FieldTable::from_serde(&value)) {
        table.to_serde::<Value>().unwrap();
    }
});
