//! From basic.publish to the queues, with its return and its confirm.

use std::collections::BTreeSet;

use super::queue::{Envelope, ttl_of};
use super::routing::extra_keys;
use super::{Address, Model, Outcome, refuse, require};
use crate::protocol::{Content, basic};
use crate::{Message, ReplyCode};

const LOG_LENGTH: usize = 10_000;
/// RabbitMQ 4's default.
const MAX_BODY: usize = 16 << 20;
pub(super) const REPLY_TO: &str = "amq.rabbitmq.reply-to";

/// A message that has been routed, and in a transaction waits for the commit.
pub(super) struct Routed {
    message: Message,
    keys: Vec<Vec<u8>>,
    queues: BTreeSet<String>,
}

impl Model {
    pub(super) fn publish(
        &mut self,
        at: Address,
        publish: &basic::Publish<'_>,
        content: Content<'_>,
    ) -> Outcome {
        let mut message = Message::new(content.body.into_owned())
            .with_origin(&publish.exchange, &publish.routing_key);
        *message.properties_mut() =
            basic::Properties::try_from(content.properties).unwrap_or_default().into_owned();
        if publish.mandatory {
            message = message.mandatory();
        }
        self.check(at, publish, &message)?;
        // A worker checks its permission with this, and rolls it back.
        let is_probe = self.channel(at)?.transaction.is_some()
            && [&publish.exchange[..], &publish.routing_key, message.body()]
                .iter()
                .all(|it| it.is_empty());
        if !is_probe {
            self.published.drain(..(self.published.len() + 1).saturating_sub(LOG_LENGTH));
            self.published.push_back(message.clone());
        }

        if message.properties().reply_to.is_some_and(|name| name == REPLY_TO) {
            let Some((_, address)) = &self.channel(at)?.reply_consumer else {
                return refuse(
                    ReplyCode::PRECONDITION_FAILED,
                    "fast reply consumer does not exist",
                );
            };
            message = message.reply_to(address);
        }
        let headers = message.headers();
        let keys = [
            vec![publish.routing_key.to_vec()],
            extra_keys(&headers, "CC"),
            extra_keys(&headers, "BCC"),
        ]
        .concat();
        let queues = self.route(&publish.exchange.to_string_lossy(), &keys, &headers);
        if let Some(headers) = &mut message.properties_mut().headers {
            headers.remove("BCC");
        }
        let routed = Routed { message, keys, queues };

        let channel = self.channel(at)?;
        if let Some(transaction) = &mut channel.transaction {
            transaction.publishes.push(routed);
        } else if let Some(last) = &mut channel.confirmed {
            *last += 1;
            let delivery_tag = *last;
            let nack_owed = self.nacks_owed > 0;
            self.nacks_owed -= u64::from(nack_owed);
            if !nack_owed && self.store(at, routed) {
                self.send(at, basic::Ack { delivery_tag, multiple: false, ..Default::default() });
            } else {
                self.send(at, basic::Nack { delivery_tag, ..Default::default() });
            }
        } else {
            self.store(at, routed);
        }
        Ok(())
    }

    fn check(&mut self, at: Address, publish: &basic::Publish<'_>, message: &Message) -> Outcome {
        let failed = ReplyCode::PRECONDITION_FAILED;
        require(!publish.immediate, ReplyCode::NOT_IMPLEMENTED, "immediate=true")?;
        let size = message.body().len();
        require(
            size <= MAX_BODY,
            failed,
            format_args!("message size {size} is larger than configured max size {MAX_BODY}"),
        )?;
        let name = publish.exchange.to_string_lossy();
        let internal = self.exchange(&name)?.internal;
        require(
            !internal,
            ReplyCode::ACCESS_REFUSED,
            format_args!("cannot publish to internal exchange '{name}' in vhost '/'"),
        )?;
        let properties = message.properties();
        if let (Some(claimed), Some(connection)) =
            (&properties.user_id, self.connections.get(&at.0))
        {
            require(
                **claimed == connection.user,
                failed,
                format_args!(
                    "user_id property set to '{claimed}' but authenticated user was another"
                ),
            )?;
        }
        require(
            properties.expiration.is_none() || ttl_of(message).is_some(),
            failed,
            "invalid expiration",
        )?;
        ["CC", "BCC"].into_iter().try_for_each(|header| {
            let is_list =
                message.headers().get(header).is_none_or(|keys| keys.as_array().is_some());
            require(
                is_list,
                failed,
                format_args!("invalid message: unacceptable type in header {header}"),
            )
        })
    }

    /// Returns whether no queue refused the message.
    pub(super) fn store(&mut self, at: Address, Routed { message, keys, queues }: Routed) -> bool {
        if message.exchange().is_empty() && self.deliver_reply(&message) {
            return true;
        }
        if queues.is_empty() && message.is_mandatory() {
            let (exchange, routing_key) = (message.exchange(), message.routing_key());
            let returned = basic::Return {
                reply_code: ReplyCode::NO_ROUTE,
                reply_text: "NO_ROUTE".into(),
                exchange,
                routing_key,
                ..Default::default()
            };
            self.send_message(at, returned, &message);
        }
        let envelope = Envelope { message, keys, has_died: false };
        queues.iter().filter(|queue| !self.enqueue(queue, envelope.clone())).count() == 0
    }

    pub(super) fn reply_consumer(&self, address: &[u8]) -> Option<(Address, String)> {
        self.connections.iter().find_map(|(id, connection)| {
            connection.channels.iter().find_map(|(number, channel)| {
                let (tag, _) =
                    channel.reply_consumer.as_ref().filter(|(_, own)| own.as_bytes() == address)?;
                Some(((*id, *number), tag.clone()))
            })
        })
    }

    fn deliver_reply(&mut self, message: &Message) -> bool {
        let found = self.reply_consumer(&message.routing_key());
        found.map(|(at, tag)| self.deliver(at, &tag, message, false)).is_some()
    }
}
