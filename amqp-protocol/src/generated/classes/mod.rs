// Generated from the XML spec by `cargo xtask regen`. Do not edit.

pub mod connection;
pub mod channel;
pub mod exchange;
pub mod queue;
pub mod basic;
pub mod confirm;
pub mod tx;
