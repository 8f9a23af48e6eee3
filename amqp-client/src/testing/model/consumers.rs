//! Subscribing, delivering and fetching.

use super::publishing::REPLY_TO;
use super::queue::{Entry, Queue, Subscriber};
use super::settling::Held;
use super::{Address, Model, Outcome, name_of, not_modelled, require, settings};
use crate::protocol::{Method, basic};
use crate::{Message, ReplyCode};

const TIMEOUT: &str = "x-consumer-timeout";

/// The message as this delivery of it looks, and whether it is a redelivery.
fn outgoing(queue: &Queue, entry: &Entry) -> (Message, bool) {
    let counts = [("x-acquired-count", entry.returns), ("x-delivery-count", entry.failures)];
    let counts = counts.into_iter().filter(|(_, count)| queue.settings.quorum && *count > 0);
    let message = entry.envelope.message.clone();
    let message = counts.fold(message, |message, (name, count)| message.header(name, count as i64));
    (message, entry.returns > 0)
}

impl Model {
    pub(super) fn consume(
        &mut self,
        at: Address,
        consume: &basic::Consume<'_>,
    ) -> Outcome<basic::ConsumeOk<'static>> {
        let (id, name) = (self.next_id(), name_of(&consume.queue));
        let tag = if consume.consumer_tag.is_empty() {
            format!("amq.ctag-{id}")
        } else {
            consume.consumer_tag.to_string_lossy().into()
        };
        let reply = basic::ConsumeOk { consumer_tag: tag.clone().into(), ..Default::default() };
        let in_use = self
            .queues
            .values()
            .flat_map(|queue| &queue.subscribers)
            .any(|s| s.at == at && s.tag == tag);
        require(!in_use, ReplyCode::NOT_ALLOWED, format!("attempt to reuse consumer tag '{tag}'"))?;
        if let Some((argument, _)) =
            consume.arguments.iter().find(|(name, _)| *name != "x-priority" && *name != TIMEOUT)
        {
            return not_modelled(format!("the consumer argument '{argument}'"));
        }
        let channel = self.channel(at)?;
        if name == REPLY_TO {
            require(
                consume.no_ack,
                ReplyCode::PRECONDITION_FAILED,
                "reply consumer cannot acknowledge",
            )?;
            require(
                channel.reply_consumer.is_none(),
                ReplyCode::PRECONDITION_FAILED,
                "reply consumer already set",
            )?;
            channel.reply_consumer = Some((tag, format!("{REPLY_TO}.{id}")));
            return Ok(reply);
        }
        let (prefetch, basic::Consume { no_ack, exclusive, .. }) = (channel.prefetch, consume);
        let Queue { subscribers, settings, .. } = self.queue_for(at, &name)?;
        let own_timeout = consume.arguments.get(TIMEOUT);
        require(
            settings.quorum || own_timeout.is_none(),
            ReplyCode::PRECONDITION_FAILED,
            format!("invalid arg '{TIMEOUT}' for a classic queue"),
        )?;
        let own_timeout =
            own_timeout.map(|ms| settings::timeout(&TIMEOUT.into(), &ms)).transpose()?;
        let exclusive = *exclusive && !settings.quorum;
        let clash = (exclusive && settings.single_active)
            || subscribers.iter().any(|other| other.exclusive || exclusive);
        require(
            !clash,
            ReplyCode::ACCESS_REFUSED,
            format!("queue '{name}' in vhost '/' in exclusive use"),
        )?;
        let priority = consume.arguments.get_i64("x-priority").unwrap_or(0);
        subscribers.push_back(Subscriber {
            at,
            tag,
            no_ack: *no_ack,
            exclusive,
            priority,
            prefetch,
            held: 0,
            timeout: own_timeout.or(settings.consumer_timeout()),
            timed_out: 0,
            id,
        });
        self.stirred.insert(name);
        Ok(reply)
    }

    pub(super) fn cancel(
        &mut self,
        at: Address,
        cancel: &basic::Cancel<'_>,
    ) -> Outcome<basic::CancelOk<'static>> {
        self.channel(at)?.reply_consumer.take_if(|(tag, _)| cancel.consumer_tag == **tag);
        self.remove_subscribers(|subscriber| {
            subscriber.at == at && cancel.consumer_tag == *subscriber.tag
        });
        Ok(basic::CancelOk {
            consumer_tag: cancel.consumer_tag.clone().into_owned(),
            ..Default::default()
        })
    }

    pub(super) fn remove_subscribers(&mut self, doomed: impl Fn(&Subscriber) -> bool) {
        let mut deserted = Vec::new();
        for (name, queue) in
            self.queues.iter_mut().filter(|(_, queue)| queue.subscribers.iter().any(&doomed))
        {
            queue.subscribers.retain(|subscriber| !doomed(subscriber));
            queue.last_used = self.now;
            deserted
                .extend((queue.auto_delete && queue.subscribers.is_empty()).then_some(queue.id));
            self.stirred.insert(name.clone());
        }
        self.delete_queues_where(|queue| deserted.contains(&queue.id));
    }

    pub(super) fn deliver_head(&mut self, name: &str, place: usize) {
        let Some(queue) = self.queues.get_mut(name) else { return };
        let (Some(entry), Some(mut subscriber)) = (queue.take(), queue.subscribers.remove(place))
        else {
            return;
        };
        let (message, redelivered) = outgoing(queue, &entry);
        let (at, tag, no_ack) = (subscriber.at, subscriber.tag.clone(), subscriber.no_ack);
        let (held, timeout) =
            (Held::new(entry, name, queue.id, Some(subscriber.id)), subscriber.timeout);
        subscriber.held = subscriber.held.saturating_add(1);
        queue.subscribers.insert(
            if queue.settings.single_active { 0 } else { queue.subscribers.len() },
            subscriber,
        );
        self.deliver(at, &tag, &message, redelivered);
        if !no_ack {
            self.hold(at, held, timeout);
        }
    }

    pub(super) fn deliver(&mut self, at: Address, tag: &str, message: &Message, redelivered: bool) {
        let Ok(channel) = self.channel(at) else { return };
        channel.last_tag += 1;
        let (delivery_tag, exchange, routing_key) =
            (channel.last_tag, message.exchange(), message.routing_key());
        self.send_message(
            at,
            basic::Deliver {
                consumer_tag: tag.into(),
                delivery_tag,
                redelivered,
                exchange,
                routing_key,
                ..Default::default()
            },
            message,
        );
    }

    pub(super) fn get(
        &mut self,
        at: Address,
        get: &basic::Get<'_>,
    ) -> Outcome<Option<Method<'static>>> {
        let (name, now) = (name_of(&get.queue), self.now);
        let queue = self.queue_for(at, &name)?;
        queue.last_used = now;
        let Some(entry) = queue.take() else { return Ok(Some(basic::GetEmpty::default().into())) };
        let ((message, redelivered), message_count) =
            (outgoing(queue, &entry), queue.ready.len() as u32);
        let (held, timeout) =
            (Held::new(entry, &name, queue.id, None), queue.settings.consumer_timeout());
        self.stirred.insert(name);
        let channel = self.channel(at)?;
        channel.last_tag += 1;
        let (delivery_tag, exchange, routing_key) =
            (channel.last_tag, message.exchange(), message.routing_key());
        if !get.no_ack {
            self.hold(at, held, timeout);
        }
        self.send_message(
            at,
            basic::GetOk {
                delivery_tag,
                redelivered,
                exchange,
                routing_key,
                message_count,
                ..Default::default()
            },
            &message,
        );
        Ok(None)
    }
}
