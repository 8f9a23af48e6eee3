//! Descriptions of exchanges, queues and bindings.

mod binding;
mod exchange;
mod name;
mod offset;
mod queue;
mod queue_settings;
mod topic;

pub use binding::Binding;
pub use exchange::Exchange;
pub use name::{DeclaredQueue, QueueName};
pub use offset::StreamOffset;
pub use queue::Queue;
pub use queue_settings::{DeadLetterStrategy, DelayedRetry, LeaderLocator, Overflow};
pub use topic::topic_matches;

/// When [`delete_queue_if`](crate::Channel::delete_queue_if) deletes a classic queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeleteIf {
    /// The queue has no consumers.
    Unused,
    /// The queue has no messages.
    Empty,
    /// The queue has neither.
    UnusedAndEmpty,
}

/// AMQP's integers are signed.
fn signed(number: u64) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}
