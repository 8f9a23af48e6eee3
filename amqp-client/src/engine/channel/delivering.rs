//! A delivery's way from the wire to the user, and what the user can ask of a consumer meanwhile.

use std::task::{Poll, Waker};

use amqp_protocol::basic;

use super::assembly::check_size;
use super::consumer::{Received, Settler};
use super::consumers::{Consumers, Demand, State};
use super::dropped::Holder;
use super::settling::{Origin, UNSEEN};
use super::stream::{Arrival, Mark};
use super::{Channel, Content, Link, Settlement};
use crate::engine::Topic;
use crate::engine::link::remember;
use crate::error::Result;
use crate::message::Message;

impl Consumers {
    pub fn rewind(&mut self, Origin { consumer, mark, .. }: Origin) {
        let position = self.all.get_mut(&consumer).and_then(|consumer| consumer.stream.as_mut());
        position.zip(mark).into_iter().for_each(|(position, mark)| position.rewind(mark));
    }

    pub fn any_reads_a_stream(&self) -> bool {
        self.all.values().any(|consumer| consumer.stream.is_some())
    }

    pub fn drop_unsettled(&mut self, link: &mut Link) {
        for consumer in self.all.values_mut() {
            consumer.withhold_unsettled(link);
            consumer.unseen.clear();
        }
    }

    pub fn trim(&mut self) {
        for consumer in self.all.values_mut() {
            consumer.inbox.shrink_to_fit();
            consumer.block = Default::default();
        }
    }
}

impl Channel {
    #[inline]
    pub(in crate::engine) fn on_delivery(
        &mut self,
        deliver: &basic::Deliver<'_>,
        Content { properties, body, body_size }: Content<'_>,
        link: &mut Link,
    ) -> Result<()> {
        link.counters.delivered += 1;
        let (tag, is_closing) = (deliver.delivery_tag, self.is_closing());
        let found = self.consumers.find(&deliver.consumer_tag);
        let needs_settling = found.as_ref().is_none_or(|(_, c)| c.settler != Settler::Broker);
        if needs_settling && self.requests.is_recovering_deliveries() {
            return Ok(());
        }
        let Some((id, consumer)) = found else {
            self.deliveries.track(tag, UNSEEN)?;
            self.release_for_user(tag, link);
            return Ok(());
        };
        let route = (&deliver.exchange[..], &deliver.routing_key[..]);
        let block = Some(&mut consumer.block);
        let message = Message::received(block, route, deliver.redelivered, properties, body);
        let is_abandoned = matches!(consumer.demand, Demand::Abandoned);
        let is_unwanted = is_abandoned
            || is_closing
            || matches!(consumer.state, State::Releasing(_) | State::TimedOut);
        let stream_offset = consumer.stream.as_ref().and_then(|_| message.stream_offset());
        consumer.stream.iter_mut().for_each(|position| position.on_delivery());
        let message = check_size(body_size, link).map(|()| message);
        let body = message.as_ref().map_or(&[][..], |message| message.body());
        let mark =
            stream_offset.map(|at| if is_unwanted { Mark::NONE } else { Mark::new(at, body) });
        let position = consumer.stream.as_mut().zip(mark).filter(|_| !is_unwanted);
        let arrival = position.map(|(position, mark)| position.advance_to(mark));
        let is_new_stream = arrival == Some(Arrival::OfAnotherStream);
        let origin = Origin { consumer: id, mark, holder: Holder::User };

        match consumer.settler {
            Settler::Broker if is_abandoned => {}
            Settler::Broker => consumer.push((message, tag), None, is_closing, link),
            _ if is_unwanted || is_new_stream => {
                consumer.unseen.push(self.deliveries.track(tag, origin)?.tag);
                if is_new_stream {
                    self.restart_stream(id, link);
                }
                return Ok(());
            }
            _ if arrival == Some(Arrival::Repeat) => {
                self.deliveries.track(tag, origin)?;
                self.settle_tag(tag, Settlement::Ack, link);
            }
            // It stays unsettled, and so in its queue, until the consumer ends.
            Settler::User if message.is_err() && stream_offset.is_none() => {
                consumer.unseen.push(self.deliveries.track(tag, UNSEEN)?.tag);
                consumer.push((message, tag), None, false, link);
            }
            Settler::User if message.is_ok() => {
                let is_limited = consumer.inbox.len() < consumer.prefetch.into()
                    || consumer.state == State::Suspended;
                consumer.push(
                    (message, tag),
                    Some(self.deliveries.track(tag, origin)?),
                    is_limited,
                    link,
                );
            }
            _ if link.acked_ahead >= link.config.delivery_buffer => {
                consumer.push(
                    (message, tag),
                    Some(self.deliveries.track(tag, origin)?),
                    true,
                    link,
                );
            }
            _ => {
                self.deliveries.track(tag, origin)?;
                consumer.push((message, tag), None, false, link);
                self.settle_tag(tag, Settlement::Ack, link);
            }
        }
        // A cancel cannot wait for a reply that is not being read.
        if !link.wants_input() {
            link.wake(self.key, Topic::Id(id));
        }
        Ok(())
    }

    #[inline]
    pub fn poll_consumer(
        &mut self,
        id: u64,
        waker: &Waker,
        link: &mut Link,
    ) -> Poll<Option<Received>> {
        let Some(consumer) = self.consumers.all.get_mut(&id) else { return Poll::Ready(None) };
        if consumer.state != State::Suspended
            && let Some(mut received) = consumer.inbox.pop_front()
        {
            consumer.unbuffer(received.weight, link);
            let is_ours = consumer.settler == Settler::Client || received.message.is_err();
            if let Some(delivery) = received.id.take_if(|_| is_ours) {
                let _ = self.settle(delivery, Settlement::Ack, link);
            }
            return Poll::Ready(Some(received));
        }
        match &mut consumer.demand {
            Demand::Failed(reason) => Poll::Ready(reason.take().map(|e| Received {
                message: Err(e),
                tag: 0,
                id: None,
                weight: 0,
            })),
            _ if consumer.state == State::Ended => Poll::Ready(None),
            _ => {
                remember(&mut consumer.waker, waker);
                Poll::Pending
            }
        }
    }

    /// Once the broker has answered for a new consumer, whether it started.
    pub fn consumer_started(&self, id: u64) -> Option<Result<()>> {
        match self.consumers.all.get(&id)? {
            consumer if consumer.has_started => Some(Ok(())),
            super::consumer::Consumer { demand: Demand::Failed(reason), .. } => {
                reason.clone().map(Err)
            }
            _ => self.check_open().err().map(Err),
        }
    }

    pub fn consumer_is_active(&self, id: u64) -> bool {
        self.consumers.all.get(&id).is_some_and(|consumer| consumer.state == State::Active)
    }

    /// Whether a cancel has gone as far as it can without the user reading on.
    pub fn consumer_stopped(&self, id: u64, link: &Link) -> bool {
        !link.wants_input() || self.consumers.all.get(&id).is_none_or(|c| c.state == State::Ended)
    }
}
