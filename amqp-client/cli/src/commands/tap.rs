use amqp_client::{
    Binding, Channel, Connection, DeclaredQueue, Message, Overflow, Queue, topic_matches,
};
use clap::Args;

use crate::broker::{self, Feed, Until, firehose};
use crate::failure::{Failure, Result};
use crate::options::{self, Options};
use crate::stop;
use crate::terminal::{self, Output, View};

/// If the output is slower than the exchange, the broker drops our oldest copies past these limits.
const MAX_WAITING: u64 = 100_000;
const MAX_WAITING_BYTES: u64 = 64 << 20;

const COST_OF_BINDING: &str = "while a queue is bound, a message that no other queue takes is \
    neither returned to its publisher nor sent to an alternate exchange";

/// Show the messages that are published to an exchange
///
/// It reads RabbitMQ's firehose, which disturbs nothing. Turn that on with `rabbitmqctl trace_on -p
/// VHOST`, on the node that you connect to and those that the publishers do.
#[derive(Args)]
#[command(after_help = "\
Examples:
  amqp tap orders
  amqp tap orders 'order.*' --count 5 --json
  amqp tap amq.topic --bind")]
pub struct Tap {
    /// The exchange; '' is the default one
    #[arg(value_parser = options::name)]
    exchange: String,
    /// Routing keys to show, in which * is one word and # is any number
    #[arg(value_name = "KEY", default_value = "#", value_parser = options::name)]
    keys: Vec<String>,
    /// Bind a temporary queue instead. Meanwhile, a message that no other queue takes is neither
    /// returned nor sent to an alternate exchange. A direct exchange needs its exact keys
    #[arg(long)]
    bind: bool,
    #[command(flatten)]
    until: Until,
}

#[derive(Clone, Copy, PartialEq)]
enum Source {
    Firehose,
    Binding,
}

impl Tap {
    pub async fn run(self, options: &Options) -> Result {
        let connection = broker::connect_with_recovery(options).await?;
        let outcome = self.tap(&connection, View::details(options.form())).await;
        broker::close_quietly(&connection).await;
        outcome
    }

    async fn tap(&self, connection: &Connection, view: View) -> Result {
        let channel = connection.channel().await?;
        if !self.exchange.is_empty() {
            channel.inspect_exchange(&self.exchange).await?;
        }
        let source = self.choose_source(connection).await?;
        let queue =
            Queue::server_named().max_length(MAX_WAITING).max_length_bytes(MAX_WAITING_BYTES);
        // A policy could otherwise have it nack the publishers when it is full.
        let queue = channel.declare_queue(queue.overflow(Overflow::DropHead)).await?;
        let (exchange, keys) = match source {
            Source::Firehose => (firehose::EXCHANGE, vec![firehose::key_for(&self.exchange)]),
            Source::Binding => (self.exchange.as_str(), self.keys.clone()),
        };
        for key in &keys {
            channel.bind_queue(&queue, exchange, key).await?;
        }
        let outcome = self.show(&channel, &queue, source, view).await;
        // RabbitMQ nacks a publish that is routed to a queue which is going away.
        if broker::is_usable(connection) {
            for key in keys {
                let _ = channel.unbind_queue(&queue, exchange, Binding::from(key)).await;
            }
        }
        outcome
    }

    async fn choose_source(&self, connection: &Connection) -> Result<Source> {
        if self.bind {
            return Ok(Source::Binding);
        }
        if firehose::is_on(connection).await? {
            return Ok(Source::Firehose);
        }
        let cause = "the firehose is off, or closed to this user: `rabbitmqctl trace_on -p VHOST` turns it on";
        if self.exchange.is_empty() {
            return Err(Failure::refused(cause));
        }
        let question = format!("{cause}. Binding works too, but {COST_OF_BINDING}. Bind?");
        match terminal::can_ask() && stop::interruptible(terminal::ask(question)).await? {
            true => Ok(Source::Binding),
            false => {
                Err(Failure::refused(cause)
                    .then(format_args!("Or pass --bind, but {COST_OF_BINDING}")))
            }
        }
    }

    async fn show(
        &self,
        channel: &Channel,
        queue: &DeclaredQueue,
        source: Source,
        view: View,
    ) -> Result {
        let (mut feed, output) = (
            Feed::new(channel.clone(), channel.consume(queue).await?, self.until),
            Output::open()?,
        );
        terminal::note(format_args!("tapping {:?}", self.exchange));
        while let Some(batch) = feed.next_batch(u64::MAX).await? {
            let mut messages = Vec::new();
            for delivery in batch {
                let (copy, acker) = delivery.split();
                acker.ack()?;
                messages.extend(match source {
                    Source::Firehose => firehose::original(&copy).filter(|it| self.wants(it)),
                    Source::Binding => Some(copy),
                });
            }
            stop::interruptible(output.write(view.render(&messages))).await??;
            feed.count(messages.len());
        }
        Ok(())
    }

    fn wants(&self, message: &Message) -> bool {
        message.exchange() == self.exchange
            && self.keys.iter().any(|pattern| topic_matches(pattern, message.routing_key()))
    }
}
