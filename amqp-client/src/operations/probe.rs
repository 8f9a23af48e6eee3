//! Reads a queue's settings out of RabbitMQ's refusals: it declares, corrects the one setting that
//! the broker names, and declares again.
//!
//! The first declaration matches no queue. So a broker that accepts it, or refuses in other words, is
//! one where this does not work, and a type is only ever taken from the broker's own words.

use super::facts::{QueueFacts, QueueType, Unknown};
use crate::{
    Connection, ErrorKind, FieldTable, FieldValue, Queue, ReplyCode, Result, TopologyItem,
};

const MAX_DIFFERENCES: usize = 24;

pub(super) async fn probe(connection: &Connection, name: &str) -> Result<QueueFacts> {
    let mut facts = QueueFacts::on(connection);
    if facts.unknown_because.is_some() {
        return Ok(facts);
    }
    // Only a stream compares this argument, and its wrong type keeps a queue from being created.
    let mut guess = Queue::stream(name).argument("x-max-age", false);
    let (mut arguments, mut is_auto_delete) = (FieldTable::new(), false);
    let mut outcome = Err(Unknown::Unreadable);
    for _ in 0..MAX_DIFFERENCES {
        let channel = connection.channel().await?;
        let refusal = match channel.declare_queue(guess.clone()).await {
            Ok(_) => {
                connection.forget(&TopologyItem::Queue(name.to_owned()));
                channel.close().await?;
                outcome = facts.queue_type.ok_or(Unknown::Unreadable);
                break;
            }
            Err(error) if error.code() == Some(ReplyCode::ACCESS_REFUSED) => {
                outcome = Err(Unknown::Forbidden);
                break;
            }
            Err(error) if error.kind() == ErrorKind::ChannelClosed => error,
            Err(error) => return Err(error),
        };
        guess = match refusal.broker_text().and_then(difference) {
            Some(("durable", _)) => guess.transient(),
            Some(("auto_delete", _)) => {
                is_auto_delete = true;
                guess.auto_delete()
            }
            Some(("x-queue-type", "'quorum'")) => {
                facts.queue_type = Some(QueueType::Quorum);
                guess.argument("x-queue-type", "quorum")
            }
            // Of a classic queue's arguments, those that matter here are compared before its type.
            Some(("x-queue-type", "none" | "'classic'")) => {
                outcome = Ok(QueueType::Classic);
                break;
            }
            Some(("x-max-age", _)) => {
                outcome = Ok(QueueType::Stream);
                break;
            }
            Some((argument, current)) if arguments.get(argument).is_none() => {
                let Some(value) = value(current) else { break };
                arguments.insert(argument, value.clone());
                guess.argument(argument, value)
            }
            _ => break,
        };
    }
    Ok(match outcome {
        Ok(kind) => QueueFacts {
            queue_type: Some(kind),
            is_auto_delete: Some(is_auto_delete),
            arguments: Some(arguments),
            ..facts
        },
        Err(why) => QueueFacts { unknown_because: Some(why), ..facts },
    })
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
