//! What the generated code is written in: readers, writers, errors and method metadata.

mod buffer;
mod decode_error;
mod encode_error;
mod encoded_properties;
#[cfg(feature = "std")]
mod io_error;
mod meta;
mod reader;
mod writer;

pub use buffer::Buffer;
pub use decode_error::{DecodeError, DecodeErrorKind};
pub use encode_error::EncodeError;
pub use encoded_properties::EncodedProperties;
pub use meta::{AnyMethod, AnyProperties, Direction, MethodId, MethodInfo};
pub(crate) use reader::{Flags, Reader};
pub use writer::{Sink, Writer};
