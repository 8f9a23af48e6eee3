//! Bodies to and from serde types, and typed events. Needs the `json` feature.

mod codec;
mod event;

pub use codec::{Codec, CodecError, Codecs};
pub use event::{Event, EventError, EventPublisher, Version};
#[cfg(feature = "worker")]
pub(crate) use event::{routing_key, states_a_version};
