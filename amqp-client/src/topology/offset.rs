use std::time::{Duration, SystemTime};

use amqp_protocol::FieldValue;

use super::signed;
use crate::message::timestamp;

/// Where a consumer starts in a stream. Starts by time snap to a chunk, so they can be early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StreamOffset {
    /// At the oldest message kept.
    First,
    /// At the last chunk written.
    Last,
    /// At the next message to be published.
    Next,
    /// At this [offset](crate::Message::stream_offset).
    At(u64),
    /// At this time.
    Since(SystemTime),
    /// This long ago.
    Ago(Duration),
}

impl StreamOffset {
    pub(crate) const ARGUMENT: &str = "x-stream-offset";

    pub(crate) fn value(self) -> FieldValue<'static> {
        match self {
            Self::First => "first".into(),
            Self::Last => "last".into(),
            Self::Next => "next".into(),
            Self::At(offset) => signed(offset).into(),
            Self::Since(time) => timestamp(time).into(),
            Self::Ago(age) => format!("{}s", age.as_secs().max(1)).into(),
        }
    }
}
