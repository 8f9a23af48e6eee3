// Generated from the XML spec by `cargo xtask regen`. Do not edit.

pub mod classes;
pub mod constants;
pub mod method;
pub mod reply_code;
