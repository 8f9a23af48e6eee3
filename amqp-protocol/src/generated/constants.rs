// Generated from the XML spec by `cargo xtask regen`. Do not edit.

//! The spec's constants, other than reply codes.

/// The frame type of a method.
pub const FRAME_METHOD: u8 = 1;

/// The frame type of a content header.
pub const FRAME_HEADER: u8 = 2;

/// The frame type of a piece of message body.
pub const FRAME_BODY: u8 = 3;

/// The frame type of a heartbeat.
pub const FRAME_HEARTBEAT: u8 = 8;

/// The frame size that every peer accepts before tuning. RabbitMQ 4.1 and later negotiate
/// no less than 8192.
pub const FRAME_MIN_SIZE: u32 = 4096;

/// The last byte of every frame.
pub const FRAME_END: u8 = 206;
