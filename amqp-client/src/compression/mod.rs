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

/// A message's body, decompressed if its `content_encoding` says so.
///
/// It stops with [`LimitExceeded`](ErrorKind::LimitExceeded) as soon as that has made more than
/// `limit` bytes. A body that is damaged, or whose compression is not built in, is an
/// [`InvalidArgument`](ErrorKind::InvalidArgument).
pub fn decompress(message: &Message, limit: usize) -> Result<Cow<'_, [u8]>> {
    decode(&message.properties().content_encoding.unwrap_or_default(), message.body(), limit)
}

pub(crate) fn decode<'a>(encoding: &[u8], body: &'a [u8], limit: usize) -> Result<Cow<'a, [u8]>> {
    // Spring writes `gzip:UTF-8` or `gzip, UTF-8`.
    let parts = encoding.split(|byte| b",:;".contains(byte)).filter(|part| !part.is_empty());
    let mut names = parts.filter_map(|part| KNOWN.into_iter().find(|name| is_named(part, name)));
    let Some(name) = names.next() else { return Ok(body.into()) };
    if names.next().is_some() {
        return Err(invalid(format_args!("it is compressed twice: {:?}", ByteStr::from(encoding))));
    }
    let one_more = (limit as u64).saturating_add(1);
    match reader(name, body).and_then(|reader| all_of(reader.take(one_more))) {
        Ok(plain) if plain.len() <= limit => Ok(plain.into()),
        Ok(_) => {
            let cause = format!("it decompresses to more than the limit of {limit} bytes");
            Err(Error::new(ErrorKind::LimitExceeded, cause))
        }
        Err(cause) => Err(invalid(format_args!("it is compressed with {name}: {cause}"))),
    }
}

#[cfg_attr(not(any(feature = "gzip", feature = "zstd")), expect(unused_variables))]
fn reader<'a>(name: &str, body: &'a [u8]) -> io::Result<Box<dyn Read + 'a>> {
    match name {
        #[cfg(feature = "gzip")]
        "gzip" | "x-gzip" => Ok(Box::new(flate2::bufread::MultiGzDecoder::new(body))),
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
        "zstd" => Ok(Box::new(zstd::Decoder::with_buffer(body)?)),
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
