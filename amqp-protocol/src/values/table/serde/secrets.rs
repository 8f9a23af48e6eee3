//! Passwords and tokens are written as null, unless they are asked for.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::generated::method::Method;

/// Serializes a method with its passwords and tokens, which are otherwise written as null.
#[derive(Clone, Copy, Debug)]
pub struct WithSecrets<'m, 'a>(pub &'m Method<'a>);

/// The struct of a method that has a secret, with that shown.
pub(crate) struct Shown<'a, T>(pub &'a T);

impl Serialize for WithSecrets<'_, '_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize_with_secrets(serializer)
    }
}

pub(crate) fn hidden<T, S: Serializer>(_: &T, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_none()
}

pub(crate) fn or_default<'de, T, D>(deserializer: D) -> Result<T, D::Error>
where
    T: Deserialize<'de> + Default,
    D: Deserializer<'de>,
{
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}
