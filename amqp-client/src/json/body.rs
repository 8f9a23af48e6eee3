//! What can be a typed body: a serde type, or one that has a format of its own.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::codec::{UNLABELLED, media_type};
use super::{CodecError, Codecs, Encoded, Format, finite};
use crate::{BoxError, Message};

/// What can be written as a body: any type that is `Serialize`, or an [`Encoded`].
pub trait Encodable: sealed::Write {}

/// What a body can be read as: any type that is `Deserialize`, or an [`Encoded`].
pub trait Decodable: sealed::Read {}

impl<T: sealed::Write + ?Sized> Encodable for T {}

impl<T: sealed::Read> Decodable for T {}

pub(crate) mod sealed {
    use super::{BoxError, CodecError, Codecs, Message, Value};

    #[derive(Debug)]
    pub struct Context<'a>(pub &'a Codecs);

    pub trait Write {
        /// It does not compress.
        fn write(value: &Self, codecs: &Codecs) -> Result<Message, CodecError>;

        /// For codecs that are not known yet. `None` if they would make no difference.
        fn to_value(value: &Self) -> Option<serde_json::Result<Value>>;
    }

    pub trait Read: Sized {
        fn read(
            body: &[u8],
            content_type: Option<&str>,
            encoding: &[u8],
            codecs: &Codecs,
        ) -> Result<Self, BoxError>;
    }
}

impl<T: Serialize + ?Sized> sealed::Write for T {
    fn write(value: &Self, codecs: &Codecs) -> Result<Message, CodecError> {
        codecs.serialize(value)
    }

    fn to_value(value: &Self) -> Option<serde_json::Result<Value>> {
        Some(finite::to_value(value))
    }
}

impl<T: DeserializeOwned> sealed::Read for T {
    fn read(
        body: &[u8],
        content_type: Option<&str>,
        encoding: &[u8],
        codecs: &Codecs,
    ) -> Result<Self, BoxError> {
        codecs.deserialize(body, content_type, encoding)
    }
}

impl<T, F: Format<T>> sealed::Write for Encoded<T, F> {
    fn write(value: &Self, _: &Codecs) -> Result<Message, CodecError> {
        let body = F::encode(value)
            .map_err(|cause| CodecError::new("write", Some(F::CONTENT_TYPE), &cause))?;
        Ok(Message::new(body).content_type(F::CONTENT_TYPE))
    }

    fn to_value(_: &Self) -> Option<serde_json::Result<Value>> {
        None
    }
}

impl<T, F: Format<T>> sealed::Read for Encoded<T, F> {
    fn read(
        body: &[u8],
        content_type: Option<&str>,
        _: &[u8],
        codecs: &Codecs,
    ) -> Result<Self, BoxError> {
        // Protobuf, for one, can make a value of almost any bytes.
        let is_other = |name: &str| {
            let bare = media_type(name);
            name != F::CONTENT_TYPE && bare != UNLABELLED && !F::reads(&bare)
        };
        if content_type.is_some_and(is_other) {
            return Err(format!("{} was expected", F::CONTENT_TYPE).into());
        }
        F::__decode_in(body, sealed::Context(codecs)).map(Self::new)
    }
}
