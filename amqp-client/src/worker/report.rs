use std::time::Duration;

use super::failure::Failure;
use crate::Message;

/// What the worker does about a failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// It tries again after this long.
    RetryAfter(Duration),
    /// It moves the message to the parking queue, or rejects it if the subscription is read-only.
    Park,
    /// It answers the call with an error.
    Answer,
    /// Nothing: the handler took the acker, the message is back in its queue already, or there is
    /// nobody to answer.
    None,
    /// It stops the subscription, whose messages stay in their queue.
    Stop,
}

/// A failure, as the [error hook](super::Worker::on_error) sees it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Report<'a> {
    /// The queue that the message came from.
    pub queue: &'a str,
    /// The message. It is an empty one if the failure is that of the whole subscription.
    pub message: &'a Message,
    /// Which attempt failed, from 1. It is 0 if there is no message.
    pub attempt: u32,
    /// How it failed.
    pub failure: &'a Failure,
    /// What happens next.
    pub action: Action,
}
