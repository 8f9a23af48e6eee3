//! Frames: finding them in a stream, writing them, and joining them into messages.

mod assembler;
mod content_header;
mod decoder;
mod encoder;
mod frame;
mod limits;
mod protocol_header;

pub use assembler::{Assembler, Command, Content};
pub use content_header::ContentHeader;
pub use decoder::Decoder;
pub use encoder::Encoder;
pub use frame::Frame;
pub use limits::Limits;
pub use protocol_header::ProtocolHeader;
