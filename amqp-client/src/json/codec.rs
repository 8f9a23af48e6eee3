use std::fmt;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::protocol::ByteStr;
use crate::{BoxError, Message};

const JSON: &str = "application/json";

/// Another body format, such as MessagePack or CBOR. Values pass through [`serde_json::Value`], so
/// it must be a format that describes itself, and binary data becomes an array of numbers.
pub trait Codec: Send + Sync + 'static {
    /// The media type that it is chosen by, without parameters.
    fn content_type(&self) -> &str;

    /// Writes a body.
    fn encode(&self, value: &Value) -> Result<Vec<u8>, BoxError>;

    /// Reads a body.
    fn decode(&self, body: &[u8]) -> Result<Value, BoxError>;
}

/// The body formats in use, by content type. JSON is always one, and is assumed for a message that
/// names none.
///
/// ```
/// use amqp_client::json::Codecs;
///
/// let message = Codecs::new().encode(&[1, 2])?;
/// assert_eq!(message.body(), "[1,2]");
/// assert_eq!(Codecs::new().decode::<Vec<u8>>(&message)?, [1, 2]);
/// # Ok::<(), amqp_client::json::CodecError>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Codecs {
    others: Vec<Arc<dyn Codec>>,
    written: Option<String>,
}

/// Why a body could not be written or read.
#[derive(Clone, Debug)]
pub struct CodecError(String);

impl Codecs {
    /// JSON alone.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a format, in place of any with the same content type.
    pub fn with(mut self, codec: impl Codec) -> Self {
        self.others.insert(0, Arc::new(codec));
        self
    }

    /// Sets the format that [`encode`](Self::encode) writes. The default is JSON.
    pub fn writing(mut self, content_type: &str) -> Self {
        self.written = Some(content_type.to_owned());
        self
    }

    /// A message with `value` as its body, and its content type set.
    pub fn encode(&self, value: &(impl Serialize + ?Sized)) -> Result<Message, CodecError> {
        let content_type = self.written.as_deref().unwrap_or(JSON);
        let body = self.find(content_type).and_then(|codec| match codec {
            Some(codec) => codec.encode(&serde_json::to_value(value)?),
            None => Ok(serde_json::to_vec(value)?),
        });
        let body = body.map_err(|cause| CodecError::new("write", content_type, &cause))?;
        Ok(Message::new(body).content_type(content_type))
    }

    /// Reads a message's body, in the format that its content type names.
    pub fn decode<T: DeserializeOwned>(&self, message: &Message) -> Result<T, CodecError> {
        let properties = message.properties();
        let named = properties.content_type.as_ref().filter(|name| !name.is_empty());
        let content_type = named.map_or(JSON.into(), ByteStr::to_string_lossy);
        let value = self.find(&content_type).and_then(|codec| match (codec, &message.body()[..]) {
            _ if properties.content_encoding.as_ref().is_some_and(is_compression) => Err(format!(
                "it is compressed with {}",
                properties.content_encoding.clone().unwrap_or_default()
            )
            .into()),
            (Some(codec), body) => Ok(serde_json::from_value(codec.decode(body)?)?),
            (None, [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [_, 0, ..] | [0, _, ..]) => {
                Err("it is UTF-16, and JSON must be UTF-8".into())
            }
            (None, [0xef, 0xbb, 0xbf, body @ ..] | body) => Ok(serde_json::from_slice(body)?),
        });
        value.map_err(|cause| CodecError::new("read", &content_type, &cause))
    }

    /// The content type that it writes, if that is JSON and no codec has taken its place.
    #[cfg(feature = "rpc")]
    pub(crate) fn own_json_type(&self) -> Option<&str> {
        let content_type = self.written.as_deref().unwrap_or(JSON);
        matches!(self.find(content_type), Ok(None)).then_some(content_type)
    }

    /// `None` stands for JSON, which needs no detour through `Value`.
    fn find(&self, content_type: &str) -> Result<Option<&dyn Codec>, BoxError> {
        if content_type == JSON && self.others.is_empty() {
            return Ok(None);
        }
        let bare = content_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
        match self.others.iter().find(|codec| codec.content_type().eq_ignore_ascii_case(&bare)) {
            Some(codec) => Ok(Some(&**codec)),
            None if bare == JSON || bare.ends_with("+json") => Ok(None),
            None => Err("no codec is registered for it".into()),
        }
    }
}

/// Many publishers put a character set in `content_encoding`, so only these count against a body.
fn is_compression(encoding: &ByteStr<'_>) -> bool {
    ["gzip", "deflate", "br", "zstd", "lz4", "snappy"]
        .iter()
        .any(|name| encoding.eq_ignore_ascii_case(name.as_bytes()))
}

impl fmt::Debug for Codecs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set()
            .entries(self.others.iter().map(|codec| codec.content_type()))
            .entry(&JSON)
            .finish()
    }
}

impl CodecError {
    fn new(verb: &str, content_type: &str, cause: &BoxError) -> Self {
        // The cause can quote the body.
        Self(format!(
            "cannot {verb} the body as {content_type:?}: {}",
            ByteStr::from(cause.to_string())
        ))
    }
}

impl fmt::Display for CodecError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for CodecError {}
