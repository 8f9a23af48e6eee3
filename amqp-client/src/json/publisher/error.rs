use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use crate::json::CodecError;
use crate::{BoxError, Error};

/// Why an event was not published.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum EventError {
    /// It could not be encoded, and nothing was sent.
    Codec(CodecError),
    /// It was not sent, or not confirmed.
    Publish(Error),
    /// A [layer](super::EventPublisher::layer) failed, before or after it was sent.
    Layer(Arc<dyn std::error::Error + Send + Sync>),
    /// It was not sent, since another of its [batch](super::EventPublisher::send_batch) had met an
    /// outage.
    NotSent,
}

// It was both before it could hold a layer's error, which is never changed.
impl UnwindSafe for EventError {}
impl RefUnwindSafe for EventError {}

impl EventError {
    /// Finds our own error again, after layers that box theirs.
    pub(super) fn of_layers(error: BoxError) -> Self {
        error.downcast().map_or_else(|other| Self::Layer(other.into()), |own| *own)
    }
}

impl fmt::Display for EventError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Codec(error) => error.fmt(f),
            Self::Publish(error) => error.fmt(f),
            Self::Layer(error) => error.fmt(f),
            Self::NotSent => f.write_str("it was not sent, as another of its batch met an outage"),
        }
    }
}

impl std::error::Error for EventError {}

/// The events of a [batch](super::EventPublisher::send_batch) that failed. All others were confirmed.
#[derive(Clone, Debug)]
pub struct BatchError(pub(super) Vec<(usize, EventError)>);

impl BatchError {
    /// Each by its place in the batch, in order.
    pub fn failures(&self) -> &[(usize, EventError)] {
        &self.0
    }
}

impl fmt::Display for BatchError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} events of the batch failed", self.0.len())?;
        self.0.first().map_or(Ok(()), |(_, first)| write!(f, "; the first: {first}"))
    }
}

impl std::error::Error for BatchError {}
