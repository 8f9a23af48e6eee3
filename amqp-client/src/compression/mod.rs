//! Compressed bodies, by `content_encoding`. The feature `gzip` brings gzip and deflate, and `zstd`
//! brings Zstandard.
//!
//! Typed bodies are decompressed by themselves. These functions are for plain messages.
//!
//! ```
//! use amqp_client::Message;
//! use amqp_client::compression::{Compression, decompress};
//!
//! let message = Compression::Gzip.compress(Message::new("hello"))?;
//! assert_eq!(*decompress(&message, 1 << 20)?, *b"hello");
//! # Ok::<(), amqp_client::Error>(())
//! ```

use std::borrow::Cow;
use std::io::{self, Read};

use crate::{ByteStr, Error, ErrorKind, Message, Result};

/// Many publishers put a character set in `content_encoding`, so only these count as compression.
const KNOWN: [&str; 12] = [
    "br", "bzip2", "compress", "deflate", "gzip", "lz4", "snappy", "x-gzip", "xz", "zip", "zlib",
    "zstd",
];

/// Where kombu, and so Celery, names a compression by its media type.
const KOMBU_HEADER: &str = "compression";

/// A way to compress a body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// `gzip`, which every stack reads.
    #[cfg(feature = "gzip")]
    Gzip,
    /// `deflate`, with a zlib header as in HTTP. It is also read without one, as .NET writes it.
    #[cfg(feature = "gzip")]
    Deflate,
    /// `zstd`, which is faster.
    #[cfg(feature = "zstd")]
    Zstd,
}

impl Compression {
    /// Compresses the body, and sets `content_encoding`. It refuses a message that has another
    /// encoding than UTF-8, since that would be overwritten.
    pub fn compress(self, message: Message) -> Result<Message> {
        let stated = message.properties().content_encoding.unwrap_or_default();
        if !["", "identity", "utf-8", "utf8"].iter().any(|name| is_named(&stated, name)) {
            return Err(invalid(format_args!("the body is already encoded as {stated:?}")));
        }
        let (name, body) = self.apply(message.body()).map_err(invalid)?;
        Ok(message.with_body(body).content_encoding(name))
    }

    #[cfg_attr(not(any(feature = "gzip", feature = "zstd")), expect(unused_variables))]
    fn apply(self, body: &[u8]) -> io::Result<(&'static str, Vec<u8>)> {
        match self {
            #[cfg(feature = "gzip")]
            Self::Gzip => {
                Ok(("gzip", all_of(flate2::bufread::GzEncoder::new(body, Default::default()))?))
            }
            #[cfg(feature = "gzip")]
            Self::Deflate => Ok((
                "deflate",
                all_of(flate2::bufread::ZlibEncoder::new(body, Default::default()))?,
            )),
            #[cfg(feature = "zstd")]
            Self::Zstd => {
                let mut compressor = zstd::bulk::Compressor::new(zstd::DEFAULT_COMPRESSION_LEVEL)?;
                compressor.include_checksum(true)?;
                Ok(("zstd", compressor.compress(body)?))
            }
        }
    }
}

/// A message's body, decompressed if its `content_encoding` says so, or else kombu's `compression`
/// header. That header counts only if it holds a media type such as `application/x-gzip`, and not on
/// a body that is plain text.
///
/// It stops with [`LimitExceeded`](ErrorKind::LimitExceeded) as soon as that has made more than
/// `limit` bytes. A body that is damaged, or whose compression is not built in, is an
/// [`InvalidArgument`](ErrorKind::InvalidArgument).
pub fn decompress(message: &Message, limit: usize) -> Result<Cow<'_, [u8]>> {
    let (properties, body) = (message.properties(), &message.body()[..]);
    if let Some(name) = named_in(&properties.content_encoding.unwrap_or_default())? {
        return expand(name, body, limit);
    }
    let label = properties.headers.as_ref().and_then(|headers| headers.get_str(KOMBU_HEADER));
    let label = label.map(|label| label.trim().to_ascii_lowercase());
    let Some(label) = label.filter(|label| label.starts_with("application/")) else {
        return Ok(body.into());
    };
    expand(&label, body, limit).or_else(|error| {
        // kombu leaves the header on what it has decompressed, so a forwarded message can have it.
        let is_stale = error.kind() == ErrorKind::InvalidArgument && str::from_utf8(body).is_ok();
        if is_stale { Ok(body.into()) } else { Err(error) }
    })
}

fn named_in(encoding: &[u8]) -> Result<Option<&'static str>> {
    // Spring writes `gzip:UTF-8` or `gzip, UTF-8`.
    let parts = encoding.split(|byte| b",:;".contains(byte)).filter(|part| !part.is_empty());
    let mut names = parts.filter_map(|part| KNOWN.into_iter().find(|name| is_named(part, name)));
    let name = names.next();
    if names.next().is_some() {
        return Err(invalid(format_args!("it is compressed twice: {:?}", ByteStr::from(encoding))));
    }
    Ok(name)
}

pub(crate) fn expand<'a>(name: &str, body: &[u8], limit: usize) -> Result<Cow<'a, [u8]>> {
    let one_more = (limit as u64).saturating_add(1);
    match reader(name, body).and_then(|reader| all_of(reader.take(one_more))) {
        Ok(plain) if plain.len() <= limit => Ok(plain.into()),
        Ok(_) => {
            let cause = format!("it decompresses to more than the limit of {limit} bytes");
            Err(Error::new(ErrorKind::LimitExceeded, cause))
        }
        Err(cause) => {
            Err(invalid(format_args!("it is compressed with {}: {cause}", ByteStr::from(name))))
        }
    }
}

#[cfg_attr(not(any(feature = "gzip", feature = "zstd")), expect(unused_variables))]
fn reader<'a>(name: &str, body: &'a [u8]) -> io::Result<Box<dyn Read + 'a>> {
    match name {
        // kombu writes zlib under this name.
        #[cfg(feature = "gzip")]
        "application/x-gzip" if !body.starts_with(&[0x1f, 0x8b]) => {
            Ok(Box::new(flate2::bufread::ZlibDecoder::new(body)))
        }
        #[cfg(feature = "gzip")]
        "gzip" | "x-gzip" | "application/gzip" | "application/x-gzip" => {
            Ok(Box::new(flate2::bufread::MultiGzDecoder::new(body)))
        }
        #[cfg(feature = "gzip")]
        "deflate" | "zlib" => Ok(match *body {
            [method, flags, ..]
                if method & 0xf == 8 && u16::from_be_bytes([method, flags]) % 31 == 0 =>
            {
                Box::new(flate2::bufread::ZlibDecoder::new(body))
            }
            _ => Box::new(flate2::bufread::DeflateDecoder::new(body)),
        }),
        #[cfg(feature = "zstd")]
        "zstd" | "application/zstd" => Ok(Box::new(zstd::Decoder::with_buffer(body)?)),
        _ => Err(io::Error::other(
            "gzip and deflate need the feature `gzip`, zstd needs `zstd`, and no other is read",
        )),
    }
}

fn all_of(mut reader: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).map(|_| bytes)
}

fn is_named(encoding: &[u8], name: &str) -> bool {
    encoding.trim_ascii().eq_ignore_ascii_case(name.as_bytes())
}

fn invalid(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidArgument, cause)
}
