//! Finds out how a queue was declared.
//!
//! AMQP has no method for that. But RabbitMQ refuses a declaration that differs from the queue, and
//! names the first difference with the queue's own value. So this declares, corrects that one
//! setting, and declares again. Policies stay invisible.

use std::fmt;

use amqp_client::{Connection, FieldTable, FieldValue, Queue, ReplyCode};

use crate::failure::Result;

const MAX_DIFFERENCES: usize = 24;
/// A delivery limit that no number of looks would reach.
const AS_GOOD_AS_UNLIMITED: i64 = 1_000_000;

#[derive(Clone, Copy, PartialEq)]
pub enum QueueType {
    Classic,
    Quorum,
    Stream,
}

pub struct QueueSettings {
    pub queue_type: QueueType,
    pub is_auto_delete: bool,
    arguments: FieldTable<'static>,
}

/// Why a queue's settings could not be found out.
#[derive(Clone, Copy, PartialEq)]
pub enum Unknown {
    Forbidden,
    Unreadable,
}

impl fmt::Display for Unknown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Forbidden => "finding out needs the configure permission",
            Self::Unreadable => "only RabbitMQ tells, and only if the name and each argument are under about 100 bytes",
        })
    }
}

pub type Discovery = std::result::Result<QueueSettings, Unknown>;

impl QueueSettings {
    pub async fn discover(connection: &Connection, name: &str) -> Result<Discovery> {
        // Only a stream compares this argument, and its wrong type keeps a queue from being created.
        let mut guess = Queue::quorum(name).argument("x-max-age", false);
        let mut found = Self {
            queue_type: QueueType::Quorum,
            is_auto_delete: false,
            arguments: FieldTable::new(),
        };
        for _ in 0..MAX_DIFFERENCES {
            let refusal = match connection.channel().await?.declare_queue(guess.clone()).await {
                Ok(_) => return Ok(Ok(found)),
                Err(error) if error.code() == Some(ReplyCode::PRECONDITION_FAILED) => error,
                Err(error) if error.code() == Some(ReplyCode::ACCESS_REFUSED) => {
                    return Ok(Err(Unknown::Forbidden));
                }
                Err(error) if error.kind() == amqp_client::ErrorKind::ChannelClosed => break,
                Err(error) => return Err(error.into()),
            };
            guess = match refusal.broker_text().and_then(difference) {
                Some(("durable", _)) => guess.transient(),
                Some(("auto_delete", _)) => {
                    found.is_auto_delete = true;
                    guess.auto_delete()
                }
                // Of a classic queue's arguments, those that matter here are compared before its type.
                Some(("x-queue-type", current)) => {
                    found.queue_type = match current {
                        "none" | "'classic'" => QueueType::Classic,
                        "'stream'" => QueueType::Stream,
                        _ => break,
                    };
                    return Ok(Ok(found));
                }
                Some((argument, current)) if found.arguments.get(argument).is_none() => {
                    let Some(value) = value(current) else { break };
                    found.arguments.insert(argument, value.clone());
                    guess.argument(argument, value)
                }
                _ => break,
            };
        }
        Ok(Err(Unknown::Unreadable))
    }

    pub fn delivery_limit(&self) -> Option<i64> {
        self.arguments.get_i64("x-delivery-limit")
    }

    pub fn may_have_delivery_limit(&self) -> bool {
        let limit = self.delivery_limit();
        self.queue_type == QueueType::Quorum && limit.is_none_or(|it| it < AS_GOOD_AS_UNLIMITED)
    }

    /// The argument under which the queue could drop its oldest messages if it held this many.
    pub fn dropping_limit(&self, messages: u64) -> Option<&'static str> {
        let overflow = self.arguments.get_str("x-overflow").unwrap_or("drop-head");
        let limit = |name| self.arguments.get_i64(name).map(i64::unsigned_abs);
        match overflow {
            "reject-publish" => None,
            // A quorum queue accepts this one, and drops its oldest messages all the same.
            "reject-publish-dlx" if self.queue_type == QueueType::Classic => None,
            _ if limit("x-max-length").is_some_and(|most| messages > most) => Some("x-max-length"),
            _ => limit("x-max-length-bytes").map(|_| "x-max-length-bytes"),
        }
    }
}

/// The setting that differs, and the broker's words for its current value.
fn difference(text: &str) -> Option<(&str, &str)> {
    let (name, rest) = text.split_once("inequivalent arg '")?.1.split_once('\'')?;
    Some((name, rest.rsplit_once(" but current is ")?.1))
}

fn value(words: &str) -> Option<FieldValue<'static>> {
    let (value, kind) = words.strip_prefix("the value '")?.rsplit_once("' of type ")?;
    Some(match kind {
        "'longstr'" => value.to_owned().into(),
        "'bool'" => (value == "true").into(),
        _ => value.parse::<i64>().ok()?.into(),
    })
}
