//! Rewrites what Java and Python accept in a schema, and apache-avro does not. Its validators can be
//! replaced, but only for the whole process.

use serde_json::Value;

/// Each type holds a copy of its namespace, so a longer name is left to be refused.
const MAX_ESCAPED: usize = 1024;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// Its fields' names must stay those of the Rust type.
    Reader,
    Writer,
}

/// It follows only what is a schema, since a default may have the same keys.
pub(super) fn normalize(schema: &mut Value, role: Role) {
    let attributes = match schema {
        Value::Object(attributes) => attributes,
        Value::Array(union) => return union.iter_mut().for_each(|it| normalize(it, role)),
        name => return escape(name),
    };
    attributes.retain(|key, value| key != "logicalType" || value.is_string());
    let has_fields = attributes.contains_key("fields");
    for (key, value) in attributes {
        match key.as_str() {
            "type" if has_fields && value == "error" => *value = "record".into(),
            "type" | "items" | "values" => normalize(value, role),
            "name" | "namespace" | "aliases" => escape(value),
            "fields" => {
                let fields = value.as_array_mut().into_iter().flatten();
                for (key, value) in fields.filter_map(Value::as_object_mut).flatten() {
                    match key.as_str() {
                        "type" => normalize(value, role),
                        "name" if role == Role::Writer => escape(value),
                        "aliases" => escape(value),
                        _ => {}
                    }
                }
            }
            _ => {}
        }
    }
}

/// Makes names valid, and keeps `a-b` apart from `a_b`. A valid name stays as it is.
fn escape(names: &mut Value) {
    match names {
        Value::Array(names) => names.iter_mut().for_each(escape),
        Value::String(name) => {
            let (mut escaped, mut starts_part) = (String::new(), true);
            for character in name.chars() {
                match character {
                    'a'..='z' | 'A'..='Z' | '_' | '.' => escaped.push(character),
                    '0'..='9' if !starts_part => escaped.push(character),
                    _ => escaped.push_str(&format!("_x{:X}_", u32::from(character))),
                }
                starts_part = character == '.';
            }
            if escaped.len() <= MAX_ESCAPED {
                *name = escaped;
            }
        }
        _ => {}
    }
}
