//! Bodies to and from serde types, and typed events. Needs the `json` feature.

mod codec;
mod event;

pub use codec::{Codec, CodecError, Codecs};
#[cfg(feature = "worker")]
pub(crate) use event::routing_key;
pub use event::{Event, EventError, EventPublisher, Version};
