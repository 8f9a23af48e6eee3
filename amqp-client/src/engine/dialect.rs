//! How brokers differ. All matching on a broker's version or its words is here.

use std::time::Duration;

use amqp_protocol::{MethodId, ReplyCode, basic};

use super::ServerInfo;
use crate::error::{Error, ErrorKind};

const TEST_BROKER: &str = "amqp-client test broker";

/// What can be told of a broker from its handshake.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Dialect {
    /// The major and minor version, if it is RabbitMQ.
    rabbitmq: Option<(u32, u32)>,
    is_lavinmq: bool,
    /// It names a product that is neither RabbitMQ nor the test broker.
    is_foreign: bool,
}

impl Dialect {
    pub fn of(info: &ServerInfo) -> Self {
        let version = || {
            let mut numbers = info.properties.get_str("version")?.split('.').map(str::parse);
            Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
        };
        let product = info.properties.get_str("product");
        let rabbitmq = version().filter(|_| product == Some("RabbitMQ"));
        let is_foreign = product.is_some_and(|it| !matches!(it, "RabbitMQ" | TEST_BROKER));
        Self { rabbitmq, is_lavinmq: product == Some("LavinMQ"), is_foreign }
    }

    /// Older RabbitMQ closes the channel at a consumer timeout. From 4.3 it cancels the consumer.
    pub fn may_cancel_at_timeout(self) -> bool {
        self.rabbitmq.is_none_or(|version| version >= (4, 3))
    }

    /// Older RabbitMQ counts every return towards a delivery limit. From 4.3 a nack does not.
    pub fn may_release_uncounted(self) -> bool {
        self.rabbitmq.is_none_or(|version| version >= (4, 3))
    }

    /// RabbitMQ takes a channel off a user's count only after it has answered the close.
    pub fn channel_count_lag(self) -> Duration {
        Duration::from_millis(if self.rabbitmq.is_some() { 50 } else { 0 })
    }

    /// RabbitMQ acks a returned publish before the next return, and before any later publish.
    pub fn acks_returns_in_order(self) -> bool {
        !self.is_foreign
    }

    /// LavinMQ refuses to start a stream's consumer at an age.
    pub fn has_stream_ages(self) -> bool {
        !self.is_lavinmq
    }

    /// RabbitMQ 4.3 says yes to a global prefetch, and applies it to each consumer instead.
    pub fn has_global_prefetch(self) -> bool {
        self.rabbitmq.is_none_or(|version| version < (4, 3))
    }
}

/// Whether a channel was closed because a delivery stayed unsettled for too long.
pub(super) fn is_ack_timeout(code: ReplyCode, text: &str, method: MethodId) -> bool {
    code == ReplyCode::PRECONDITION_FAILED
        && match method.class {
            0 => text.contains("timed out"),
            // LavinMQ. Its text quotes no name, so a queue's name cannot pass for it.
            basic::CLASS_ID => text.ends_with("consumer timeout"),
            _ => false,
        }
}

/// A queue whose node is down is "not found" too, but in other words.
pub(super) fn is_missing_queue(error: &Error) -> bool {
    says(error, ReplyCode::NOT_FOUND, |text| {
        let detail = text.strip_prefix("NOT_FOUND - ").unwrap_or(text);
        detail.starts_with("no queue") || detail.ends_with("doesn't exists")
    })
}

/// A stream cannot be consumed from a node whose replica has not started yet.
pub(super) fn is_replica_down(error: &Error) -> bool {
    says(error, ReplyCode::PRECONDITION_FAILED, |text| {
        text.contains("does not have a running replica")
    })
}

/// It has the code of a forbidden vhost, but passes.
pub(crate) fn is_connection_limit(error: &Error) -> bool {
    says(error, ReplyCode::NOT_ALLOWED, |text| text.contains("is reached"))
}

/// The user or the node has as many channels as it may.
pub(super) fn is_channel_limit(error: &Error) -> bool {
    says(error, ReplyCode::NOT_ALLOWED, |text| text.contains("number of channels opened"))
}

fn says(error: &Error, code: ReplyCode, matches: impl Fn(&str) -> bool) -> bool {
    error.code() == Some(code) && error.broker_text().is_some_and(matches)
}

/// Whether the link ended for a reason that has nothing to do with what was sent on it.
pub(super) fn is_outage(error: &Error) -> bool {
    error.kind() == ErrorKind::ConnectionLost
        || is_channel_limit(error)
        || error.code() == Some(ReplyCode::CONNECTION_FORCED)
}
