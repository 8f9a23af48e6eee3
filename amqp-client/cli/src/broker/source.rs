//! The queue that a command reads, if that is safe, with the remarks that its user needs.

use amqp_client::operations::{Held, PutBack, QueueFacts, QueueReader, QueueType};
use amqp_client::{Connection, Message, ReplyCode};

use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::{stop, terminal};

const READING_A_STREAM: &str = "Read a stream with `amqp consume --offset first --idle 1s --json`";

#[derive(Clone, Copy, PartialEq)]
pub enum Intent {
    Take,
    /// Refused where putting a message back counts towards a delivery limit.
    Look,
    LookAtAnyCost,
}

pub struct Source {
    connection: Connection,
    reader: QueueReader,
    facts: QueueFacts,
    total: u64,
}

impl Source {
    pub async fn open(
        options: &Options,
        name: &str,
        limit: Option<u64>,
        intent: Intent,
    ) -> Result<Self> {
        let connection = super::connect(options).await?;
        let facts = super::facts(&connection, name, options.management()?).await?;
        let reader = QueueReader::open(&connection, name, facts.clone()).await?;
        let total = reader.waiting().min(limit.unwrap_or(u64::MAX));
        let is_wary = intent == Intent::Look && total > 0;
        if let Some(refusal) = objection(name, &facts, is_wary) {
            let _ = connection.close().await;
            return Err(Failure::refused(refusal));
        }
        if reader.waiting() == 0 && facts.queue_type.is_none() {
            // A stream's count lags. This fails for one, so that it does not pass for empty.
            let first = connection.channel().await?.get(name).await.map_err(explain_refused_get)?;
            first.map(|delivery| delivery.release()).transpose()?;
        }
        if reader.has_consumers() {
            terminal::note("the queue has consumers, and the messages that they get are left out");
        }
        let reader =
            if intent == Intent::Take { reader.taking(total) } else { reader.looking_at(total) };
        Ok(Self { connection, reader, facts, total })
    }

    /// How many messages the queue had at the start.
    pub fn waiting(&self) -> u64 {
        self.reader.waiting()
    }

    /// How many it will read, unless they expire or go to a consumer first.
    pub fn total(&self) -> u64 {
        self.total
    }

    pub async fn next_batch(&mut self) -> Result<Option<Vec<(Message, Held)>>> {
        stop::check()?;
        let batch = self.reader.next_batch().await.map_err(explain_refused_get)?;
        Ok(Some(batch).filter(|batch| !batch.is_empty()))
    }

    /// Sends the acks, puts the other messages back in their order, and closes the connection.
    pub async fn close(self) -> Result {
        let put_back = self.reader.close().await;
        let is_counted = match put_back {
            Ok(PutBack::Nothing) => false,
            Ok(_) => self.facts.counts_releases(),
            Err(_) => true,
        };
        if is_counted && self.facts.delivery_limit().is_some() {
            terminal::note(
                "warning: a quorum queue counts this as a failed delivery of what goes back, and \
                drops a message that is at its delivery limit",
            );
        }
        if matches!(put_back, Ok(PutBack::NotReady)) {
            terminal::note(
                "the messages went back but are not ready: the queue delays retries, or a consumer has them",
            );
        }
        Ok(put_back.and(self.connection.close().await)?)
    }
}

fn objection(name: &str, facts: &QueueFacts, is_wary: bool) -> Option<String> {
    if facts.queue_type == Some(QueueType::Stream) {
        return Some(format!("{name:?} is a stream. {READING_A_STREAM}"));
    }
    let limit = facts.delivery_limit().filter(|_| is_wary)?;
    let cause = match facts.unknown_because.filter(|_| facts.queue_type.is_none()) {
        _ if limit == 0 => {
            let risk = "if this command were cut off, the queue would drop what it had read";
            return Some(format!(
                "{name:?} has a delivery limit of 0: {risk}. --force looks anyway"
            ));
        }
        _ if !facts.counts_releases() => return None,
        Some(why) => format!("may be a quorum queue ({why}, or --management)"),
        None => "is a quorum queue".into(),
    };
    Some(format!(
        "{name:?} {cause}. Before RabbitMQ 4.3, each look counts towards such a queue's delivery \
        limit, past which it drops the message. --force looks anyway"
    ))
}

fn explain_refused_get(error: amqp_client::Error) -> Failure {
    match error.code() {
        Some(ReplyCode::RESOURCE_LOCKED) => {
            Failure::from(error).then("Stop the queue's consumers first")
        }
        Some(ReplyCode::NOT_IMPLEMENTED) => Failure::from(error).then(READING_A_STREAM),
        _ => error.into(),
    }
}
