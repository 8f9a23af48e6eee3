//! Frames: finding them in a stream, writing them, and joining them into messages.

mod assembler;
#[cfg(feature = "tokio-util")]
mod codec;
mod content_header;
mod decoder;
mod display;
mod encoder;
mod frame;
mod limits;
mod owned;
mod protocol_header;
mod raw;
mod search;

pub use assembler::{Assembler, Command, Content};
#[cfg(feature = "tokio-util")]
pub use codec::{FrameCodec, StreamItem};
pub use content_header::ContentHeader;
pub use decoder::Decoder;
pub use encoder::Encoder;
pub use frame::Frame;
pub use limits::Limits;
pub use owned::{OwnedCommand, OwnedContent, OwnedFrame, OwnedProperties};
pub use protocol_header::ProtocolHeader;
pub use raw::RawFrame;
