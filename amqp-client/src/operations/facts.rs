//! What is known of a queue, and what follows from that.

use std::fmt;

use crate::{Connection, FieldTable, FieldValue, Result};

/// That of a quorum queue from RabbitMQ 4.0 on.
const DEFAULT_DELIVERY_LIMIT: u64 = 20;
/// No message is delivered this often.
const AS_GOOD_AS_UNLIMITED: u64 = 1_000_000;

/// What is known of a queue. `None` always means unknown, and the default knows nothing.
///
/// The management API tells everything, and [`probe`](Self::probe) tells all but the policy. Where a
/// fact is unknown, the methods answer for the worst queue that it could be.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct QueueFacts {
    /// Its type.
    pub queue_type: Option<QueueType>,
    /// Whether it goes with its last consumer.
    pub is_auto_delete: Option<bool>,
    /// The arguments that it was declared with. A probe finds those that can drop a message.
    pub arguments: Option<FieldTable<'static>>,
    /// Its policy and its operator policy, merged. It is empty if none applies.
    pub policy: Option<FieldTable<'static>>,
    /// The major and minor version of the broker, if that is RabbitMQ.
    pub rabbitmq: Option<(u32, u32)>,
    /// Why a probe did not find the arguments.
    pub unknown_because: Option<Unknown>,
}

/// How a queue keeps its messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum QueueType {
    /// On one node, with no count of deliveries.
    Classic,
    /// Replicated, with a count of deliveries.
    Quorum,
    /// As a log.
    Stream,
}

/// Why a [probe](QueueFacts::probe) could not tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unknown {
    /// The user lacks the configure permission.
    Forbidden,
    /// The broker is known to give no answer, so it was not asked.
    NotAsked,
    /// The broker's answer could not be read.
    Unreadable,
}

impl QueueFacts {
    /// Asks the broker over AMQP, which has no method for that. RabbitMQ refuses a declaration that
    /// differs from the queue, and names the difference. So this changes nothing, but needs the
    /// configure permission and leaves a few `precondition_failed` lines in the broker's log.
    ///
    /// Cancel-safe: it only looks.
    pub async fn probe(connection: &Connection, queue: &str) -> Result<Self> {
        super::probe::probe(connection, queue).await
    }

    /// Knows only which broker it is.
    pub(crate) fn on(connection: &Connection) -> Self {
        let about = connection.server_info().properties;
        let version = about.get_str("version").unwrap_or_default();
        let mut numbers = version.split('.').map_while(|number| number.parse().ok());
        match about.get_str("product") {
            Some("RabbitMQ") => {
                Self { rabbitmq: numbers.next().zip(numbers.next()), ..Self::default() }
            }
            // It has no other type, and never answers if its refusal is too long for a frame.
            Some("LavinMQ") => Self {
                queue_type: Some(QueueType::Classic),
                unknown_because: Some(Unknown::NotAsked),
                ..Self::default()
            },
            _ => Self::default(),
        }
    }

    /// The value in effect, as far as is known, of a setting such as `max-length`. It is named as in a
    /// policy. Of two limits the lower counts, and otherwise the argument, except for a quorum
    /// queue's `overflow`.
    pub fn setting(&self, name: &str) -> Option<FieldValue<'_>> {
        let own = self.arguments.as_ref().and_then(|it| it.get(format!("x-{name}")));
        let policy = self.policy.as_ref().and_then(|it| it.get(name));
        // A negative delivery limit stands for none.
        let limit = |value: &Option<FieldValue<'_>>| Some(value.as_ref()?.as_i64()? as u64);
        let policy_wins = match limit(&own).zip(limit(&policy)) {
            Some((own, policy)) => policy < own,
            None => name == "overflow" && self.queue_type == Some(QueueType::Quorum),
        };
        if policy_wins { policy.or(own) } else { own.or(policy) }
    }

    /// After how many failed deliveries the queue may drop or dead-letter a message.
    pub fn delivery_limit(&self) -> Option<u64> {
        let is_before_4_0 = self.rabbitmq.is_some_and(|version| version < (4, 0));
        match self.setting("delivery-limit").and_then(|limit| limit.as_i64()) {
            _ if !self.may_be_quorum() => None,
            None if is_before_4_0 && self.policy.is_some() => None,
            None => Some(DEFAULT_DELIVERY_LIMIT),
            Some(..0) => is_before_4_0.then_some(0),
            Some(limit) => Some(limit.unsigned_abs()).filter(|it| *it < AS_GOOD_AS_UNLIMITED),
        }
    }

    /// Whether a message that is [released](crate::Delivery::release) counts towards a delivery limit.
    pub fn counts_releases(&self) -> bool {
        self.rabbitmq.is_none_or(|version| version < (4, 3))
    }

    /// Whether the queue, at a length limit, confirms a new message and drops its oldest.
    pub fn drops_oldest_when_full(&self) -> bool {
        match self.setting("overflow").as_ref().and_then(FieldValue::as_str) {
            Some("reject-publish") => false,
            // A quorum queue accepts this one, and drops its oldest messages all the same.
            Some("reject-publish-dlx") => self.may_be_quorum(),
            _ => true,
        }
    }

    pub(crate) fn may_be_quorum(&self) -> bool {
        self.queue_type.is_none_or(|kind| kind == QueueType::Quorum)
    }

    pub(crate) fn is_quorum(&self) -> bool {
        self.queue_type == Some(QueueType::Quorum)
    }
}

impl fmt::Display for Unknown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Forbidden => "finding out needs the configure permission",
            Self::NotAsked => "this broker tells only through its management API",
            Self::Unreadable => {
                "only RabbitMQ tells, and only if the name and each argument are under about 100 bytes"
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn quorum(argument: Option<i64>, policy: Option<i64>) -> QueueFacts {
        let table = |name, limit: Option<i64>| {
            limit.into_iter().fold(FieldTable::new(), |table, limit| table.with(name, limit))
        };
        QueueFacts {
            queue_type: Some(QueueType::Quorum),
            arguments: Some(table("x-delivery-limit", argument)),
            policy: Some(table("delivery-limit", policy)),
            rabbitmq: Some((4, 3)),
            ..QueueFacts::default()
        }
    }

    #[test]
    fn the_lower_delivery_limit_counts_and_a_negative_one_is_none() {
        assert_eq!(quorum(Some(1 << 52), Some(20)).delivery_limit(), Some(20));
        assert_eq!(quorum(Some(5), Some(-1)).delivery_limit(), Some(5));
        assert_eq!(quorum(None, Some(-1)).delivery_limit(), None);
        assert_eq!(quorum(None, None).delivery_limit(), Some(20));
        let old = |facts| QueueFacts { rabbitmq: Some((3, 10)), ..facts }.delivery_limit();
        assert_eq!([old(quorum(None, None)), old(quorum(Some(-1), None))], [None, Some(0)]);
    }

    #[test]
    fn what_is_unknown_is_taken_for_the_worst() {
        let unknown = QueueFacts::default();
        assert!(unknown.counts_releases() && unknown.drops_oldest_when_full());
        assert_eq!(unknown.delivery_limit(), Some(20));
    }
}
