//! Logs each frame at trace level, under a target of its own.

use amqp_protocol::{Limits, RawFrame};
use tracing::Level;

const TARGET: &str = "amqp_client::frames";

#[inline]
pub(crate) fn is_on() -> bool {
    tracing::enabled!(target: TARGET, Level::TRACE)
}

#[inline]
pub(crate) fn sent(bytes: &[u8]) {
    if is_on() {
        log("sent", bytes);
    }
}

#[inline]
pub(crate) fn received(bytes: &[u8]) {
    if is_on() {
        log("received", bytes);
    }
}

/// Passes over what follows the last whole frame.
#[cold]
fn log(verb: &str, mut bytes: &[u8]) {
    let limits = Limits::default().frame_size(u32::MAX);
    while let Ok(Some(frame)) = RawFrame::read(bytes, &limits) {
        tracing::trace!(target: TARGET, "{verb} {frame}");
        bytes = &bytes[frame.as_bytes().len()..];
    }
}
