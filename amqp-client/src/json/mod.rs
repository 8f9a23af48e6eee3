//! Bodies to and from serde types, and typed events. Needs the `json` feature.

pub(crate) mod body;
mod charset;
mod codec;
mod event;
mod finite;
mod format;
mod publisher;
#[cfg(feature = "worker")]
mod routes;

pub use body::{Decodable, Encodable};
pub use codec::{Codec, CodecError, Codecs};
pub use event::{Event, Version};
pub use format::{Encoded, Format};
pub use publisher::{BatchError, EventError, EventPublisher, Outgoing};
