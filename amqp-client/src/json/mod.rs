//! Bodies to and from serde types, and typed events. Needs the `json` feature.

mod codec;
mod event;
#[cfg(feature = "worker")]
mod routes;

pub use codec::{Codec, CodecError, Codecs};
pub use event::{Event, EventError, EventPublisher, Version};
