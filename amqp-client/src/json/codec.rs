use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{Decodable, Encodable, charset, finite};
use crate::compression::{self, Compression};
use crate::protocol::ByteStr;
use crate::{BoxError, Message};

const JSON: &str = "application/json";
pub(super) const UNLABELLED: &str = "application/octet-stream";
/// What other stacks label JSON with. These are read, and never written.
const MAY_BE_JSON: [&str; 6] =
    ["json", "application/x-json", "text/json", "text/x-json", "text/plain", UNLABELLED];
/// The largest body that RabbitMQ 4 takes by default.
const MAX_DECOMPRESSED: usize = 16 << 20;

/// Another body format, such as MessagePack or CBOR. Values pass through [`serde_json::Value`], so
/// it must be a format that describes itself, and binary data becomes an array of numbers. For any
/// other, see [`Format`](super::Format).
pub trait Codec: Send + Sync + 'static {
    /// The media type that it is chosen by, without parameters.
    fn content_type(&self) -> &str;

    /// Writes a body.
    fn encode(&self, value: &Value) -> Result<Vec<u8>, BoxError>;

    /// Reads a body.
    fn decode(&self, body: &[u8]) -> Result<Value, BoxError>;
}

/// The body formats in use, by content type. JSON is always one, and is assumed for a message that
/// names none, or `json`, `application/x-json`, `text/json`, `text/x-json`, `text/plain` or
/// `application/octet-stream`.
///
/// JSON is also read in UTF-16 and ISO-8859-1, if the content type's `charset` says so, or else
/// `content_encoding`. A body that can be read as UTF-8 is, whatever its label. The byte order of
/// UTF-16 is taken from the body too.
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
    compression: Option<Compression>,
    max_decompressed: Option<usize>,
    #[cfg(feature = "avro")]
    pub(crate) avro_schemas: Option<Arc<crate::avro::Lookup>>,
}

/// Why a body could not be written or read. It has a `source` only if the body is not to blame, as
/// when the lookup of its schema failed.
#[derive(Clone, Debug)]
pub struct CodecError {
    text: String,
    source: Option<Arc<AssertUnwindSafe<BoxError>>>,
}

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
    ///
    /// JSON is always written in UTF-8. Another `charset` is left out of the label of such a body.
    pub fn writing(mut self, content_type: &str) -> Self {
        self.written = Some(content_type.to_owned());
        self
    }

    /// Compresses every body that it writes. Reading needs no setting.
    pub fn compressing(mut self, compression: Compression) -> Self {
        self.compression = Some(compression);
        self
    }

    /// Sets how many bytes a body may decompress to. The default is 16 MiB. A larger one is neither
    /// read, nor written in compressed form.
    pub fn max_decompressed_size(mut self, bytes: usize) -> Self {
        self.max_decompressed = Some(bytes);
        self
    }

    /// A message with `value` as its body, and its content type set.
    ///
    /// A NaN or an infinity in a serde type is refused, also for a [`Codec`]. One that was put in a
    /// [`Value`] beforehand is already `null`, and is written so.
    pub fn encode(&self, value: &(impl Encodable + ?Sized)) -> Result<Message, CodecError> {
        self.compress(super::body::sealed::Write::write(value, self)?)
    }

    /// Reads a message's body, in the format that its content type names.
    pub fn decode<T: Decodable>(&self, message: &Message) -> Result<T, CodecError> {
        let properties = message.properties();
        let named = properties.content_type.as_ref().filter(|name| !name.trim_ascii().is_empty());
        let content_type = named.map(ByteStr::to_string_lossy);
        let encoding = properties.content_encoding.as_deref().unwrap_or_default();
        let read = || {
            let body = compression::decompress(message, self.limit())?;
            T::read(&body, content_type.as_deref(), encoding, self)
        };
        read().map_err(|cause| CodecError::new("read", content_type.as_deref(), &cause))
    }

    pub(crate) fn compress(&self, message: Message) -> Result<Message, CodecError> {
        let Some(compression) = self.compression else { return Ok(message) };
        let (size, limit) = (message.body().len(), self.limit());
        if size > limit {
            let cause =
                format!("its {size} bytes are over the limit of {limit} (max_decompressed_size)");
            return Err(CodecError::new("compress", None, &cause.into()));
        }
        compression
            .compress(message)
            .map_err(|cause| CodecError::new("compress", None, &cause.into()))
    }

    fn limit(&self) -> usize {
        self.max_decompressed.unwrap_or(MAX_DECOMPRESSED)
    }

    pub(super) fn serialize(
        &self,
        value: &(impl Serialize + ?Sized),
    ) -> Result<Message, CodecError> {
        let content_type = self.written.as_deref().unwrap_or(JSON);
        let body = self.find(content_type).and_then(|codec| match codec {
            Some(codec) => codec.encode(&finite::to_value(value)?),
            None => Ok(finite::to_vec(value)?),
        });
        let body = body.map_err(|cause| CodecError::new("write", Some(content_type), &cause))?;
        let label = charset::true_label(content_type, &body);
        Ok(Message::new(body).content_type(&*label))
    }

    pub(super) fn deserialize<T: DeserializeOwned>(
        &self,
        body: &[u8],
        content_type: Option<&str>,
        encoding: &[u8],
    ) -> Result<T, BoxError> {
        let content_type = content_type.unwrap_or(JSON);
        let codec = match self.find(content_type) {
            Err(_) if MAY_BE_JSON.contains(&&*media_type(content_type)) => self.find(JSON)?,
            found => found?,
        };
        match codec {
            Some(codec) => Ok(serde_json::from_value(codec.decode(body)?)?),
            None => charset::read_json(body, content_type, encoding),
        }
    }

    /// The content type that it writes, if that is JSON and no codec has taken its place.
    #[cfg(feature = "rpc")]
    pub(crate) fn own_json_type(&self) -> Option<std::borrow::Cow<'_, str>> {
        let content_type = self.written.as_deref().unwrap_or(JSON);
        matches!(self.find(content_type), Ok(None)).then(|| charset::true_label(content_type, b""))
    }

    /// `None` stands for JSON, which needs no detour through `Value`.
    fn find(&self, content_type: &str) -> Result<Option<&dyn Codec>, BoxError> {
        if content_type == JSON && self.others.is_empty() {
            return Ok(None);
        }
        let bare = media_type(content_type);
        match self.others.iter().find(|codec| codec.content_type().eq_ignore_ascii_case(&bare)) {
            Some(codec) => Ok(Some(&**codec)),
            None if bare == JSON || bare.ends_with("+json") => Ok(None),
            None => Err("no codec is registered for it".into()),
        }
    }
}

/// In lower case, and without parameters.
pub(super) fn media_type(content_type: &str) -> String {
    content_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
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
    pub(super) fn new(verb: &str, content_type: Option<&str>, cause: &BoxError) -> Self {
        let label = content_type.map(|name| format!(" as {name:?}")).unwrap_or_default();
        // The cause can quote the body.
        let text = format!("cannot {verb} the body{label}: {}", ByteStr::from(cause.to_string()));
        Self { text, source: cause.downcast_ref::<Self>().and_then(|it| it.source.clone()) }
    }

    #[cfg(feature = "avro")]
    pub(crate) fn caused_by(text: String, source: BoxError) -> Self {
        Self { text, source: Some(Arc::new(AssertUnwindSafe(source))) }
    }
}

impl fmt::Display for CodecError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl std::error::Error for CodecError {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&*self.source.as_ref()?.0)
    }
}
