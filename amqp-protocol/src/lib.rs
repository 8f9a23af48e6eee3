#![doc = include_str!("../README.md")]
#![no_std]
#![deny(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

extern crate alloc;

mod framing;
#[rustfmt::skip]
mod generated;
mod values;
mod wire;

pub use framing::{
    Assembler, Command, Content, ContentHeader, Decoder, Encoder, Frame, Limits, OwnedCommand,
    OwnedContent, OwnedFrame, OwnedProperties, ProtocolHeader, RawFrame,
};
#[cfg(feature = "tokio-util")]
pub use framing::{FrameCodec, StreamItem};
pub use generated::classes::*;
pub use generated::constants;
pub use generated::method::{Method, Request};
pub use generated::reply_code::{ReplyCode, Scope};
pub use values::{
    ByteStr, Decimal, DeliveryMode, Entries, FieldArray, FieldTable, FieldValue, Items, Timestamp,
};
#[cfg(feature = "serde")]
pub use values::{ConvertError, WithSecrets};
pub use wire::{
    AnyMethod, AnyProperties, Buffer, DecodeError, DecodeErrorKind, Direction, EncodeError,
    EncodedProperties, MethodId, MethodInfo,
};
