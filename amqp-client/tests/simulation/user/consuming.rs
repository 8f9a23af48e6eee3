//! Consumers, and the settling of what they deliver.

use std::collections::BTreeSet;
use std::rc::Rc;

use amqp_client::*;
use tokio::time::timeout;

use super::channels::on_any;
use super::channels::{ChannelInfo, Handle};
use super::{User, take_any};
use crate::world::{LARGEST_BODY, SECOND, STABLE};

#[derive(Default)]
pub struct Consuming {
    /// Those that no task is using now.
    pub consumers: Vec<Subscription>,
    pub held: Vec<Held>,
    /// The consumers that were dropped before they had ended.
    pub dropped: BTreeSet<String>,
    /// The deliveries whose settling was said to be queued, outside a transaction.
    pub queued: Vec<usize>,
    pub connection_closing: bool,
    /// The consumers of other clients, which keep auto-delete queues alive.
    neighbours: Vec<Consumer>,
}

pub struct Subscription {
    pub consumer: Consumer,
    pub channel: Rc<ChannelInfo>,
    /// The queue and its exchange, if they were declared for this consumer alone.
    pub own: Option<(DeclaredQueue, String)>,
    pub resubscribes: bool,
    pub cancelled: bool,
    pub ended: bool,
    no_ack: bool,
    prefetch: u16,
}

pub struct Held {
    index: usize,
    delivery: Delivery,
    channel: Rc<ChannelInfo>,
}

impl User {
    pub(super) async fn consume_shared_queue(&self, task: usize, handle: &Handle) {
        let queue = self.world.pick(&[STABLE[0], STABLE[0], STABLE[1], STABLE[1], "shaky"]);
        let started = self.consume(task, handle, queue.into(), false).await;
        self.consuming.borrow_mut().consumers.extend(started);
    }

    /// Declares a queue and an exchange for one consumer, which recovery has to keep together.
    pub(super) async fn subscribe(&self, task: usize, handle: &Handle) {
        let world = &self.world;
        let (name, kind) = (format!("own-{}", world.state().record.new_id()), world.below(6));
        let queue = match kind {
            0 => Queue::classic(&name),
            1 => Queue::exclusive(&name),
            2 => Queue::server_named(),
            _ => Queue::classic(&name).auto_delete(),
        };
        let exchange = Exchange::fanout(&name).transient();
        let exchange = if world.one_in(2) { exchange.auto_delete() } else { exchange };
        let what = |step| format!("task {task}: {step} {name} of kind {kind} on {handle}");
        let subscribing = async {
            on_any!(handle, c => {
                self.call(what("exchange"), c.declare_exchange(exchange)).await?.ok()?;
                let queue = self.call(what("queue"), c.declare_queue(queue)).await?.ok()?;
                self.call(what("bind"), c.bind_queue(&queue, &name, "")).await?.ok()?;
                Some(queue)
            })
        };
        let Some(queue) = subscribing.await else { return };
        if kind == 5 && self.restart_beside_a_neighbour(task, handle, &name).await.is_none() {
            return;
        }
        let exclusive = kind != 5 && world.one_in(4);
        if let Some(mut started) = self.consume(task, handle, (&queue).into(), exclusive).await {
            self.operator.deletable.borrow_mut().push(name.clone());
            started.own = Some((queue, name));
            self.consuming.borrow_mut().consumers.push(started);
        }
    }

    async fn restart_beside_a_neighbour(
        &self,
        task: usize,
        handle: &Handle,
        queue: &str,
    ) -> Option<()> {
        let neighbour =
            self.operator.channel().await.ok()?.consume(queue).priority(-1).await.ok()?;
        self.consuming.borrow_mut().neighbours.push(neighbour);
        let first = self.consume(task, handle, queue.into(), false).await?;
        self.call(format!("task {task}: cancel to restart"), first.consumer.cancel()).await?.ok()
    }

    async fn consume(
        &self,
        task: usize,
        handle: &Handle,
        queue: QueueName,
        exclusive: bool,
    ) -> Option<Subscription> {
        let world = &self.world;
        let tag = format!("c{}", world.state().record.new_id());
        let (no_ack, resubscribes) = (world.one_in(4), world.one_in(2));
        let prefetch = world.pick(&[1, 3, 10, 100, 0]);
        let what = format!(
            "task {task}: consume {queue:?} as {tag} on {handle}, prefetch {prefetch}, \
            no_ack {no_ack}, resubscribe {resubscribes}, exclusive {exclusive}"
        );
        let mut consume = on_any!(handle, c => c.consume(queue)).tag(&tag).prefetch(prefetch);
        type Setter = fn(Consume) -> Consume;
        let setters: [Setter; 3] = [Consume::no_ack, Consume::resubscribe, Consume::exclusive];
        for (set, is_on) in setters.into_iter().zip([no_ack, resubscribes, exclusive]) {
            consume = if is_on { set(consume) } else { consume };
        }
        if no_ack {
            world.state().record.limits.no_ack.insert(tag.clone());
        } else if prefetch > 0 {
            world.state().record.limits.prefetch.insert(tag.clone(), prefetch.into());
        }
        let Some(Ok(consumer)) = self.call(what, consume).await else {
            self.consuming.borrow_mut().dropped.insert(tag);
            return None;
        };
        let (channel, own, cancelled, ended) = (handle.info.clone(), None, false, false);
        Some(Subscription {
            consumer,
            channel,
            own,
            resubscribes,
            cancelled,
            ended,
            no_ack,
            prefetch,
        })
    }

    pub(super) async fn receive(&self, task: usize) {
        let taken = take_any(&self.world, &mut self.consuming.borrow_mut().consumers);
        let Some(mut subscription) = taken else { return };
        self.check_buffer(&subscription);
        for _ in 0..self.world.pick(&[1, 3, 12]) {
            let Ok(next) = timeout(self.world.moment(SECOND), subscription.consumer.next()).await
            else {
                break;
            };
            let Some(held) = self.take(&mut subscription, next) else { break };
            self.settle_or_hold(task, held);
        }
        self.consuming.borrow_mut().consumers.push(subscription);
    }

    /// What has reached the client and not the user is in the client's memory.
    fn check_buffer(&self, subscription: &Subscription) {
        let mut state = self.world.state();
        let (tag, link) = (subscription.consumer.tag(), state.network.links - 1);
        let own = state.record.deliveries.iter().filter(|d| d.consumer.as_deref() == Some(tag));
        let waiting = own.filter(|d| d.reached_client && !d.reached_user && d.link == link);
        let bytes: usize = waiting.filter(|d| d.size < LARGEST_BODY).map(|d| d.size).sum();
        let window = if subscription.prefetch == 0 { 256 } else { subscription.prefetch.into() };
        let limit = self.world.settings.delivery_buffer + (window + 1) * LARGEST_BODY;
        let holds = bytes <= limit + 2 * state.network.capacity || state.disturbed;
        state.check(holds, "delivery_buffer holds", format_args!("{tag}: {bytes}"));

        // What the client has acked by itself stays with it, whatever the faults.
        let (all, limit) = (state.record.deliveries.iter(), self.world.settings.max_message_size);
        let own = all.filter(|d| d.consumer.as_deref() == Some(tag) && d.size <= limit);
        let acked = own.filter(|d| d.sent == Some(Settlement::Ack) && !d.reached_user);
        let bytes: usize = acked.map(|d| d.size).sum();
        let holds = bytes <= self.world.settings.delivery_buffer + LARGEST_BODY;
        state.check(holds, "delivery_buffer holds", format_args!("{tag}: {bytes} acked"));
    }

    /// Checks what `next` gave, and keeps it if it is a delivery for the user to settle.
    pub(super) fn take(
        &self,
        subscription: &mut Subscription,
        next: Option<Result<Delivery>>,
    ) -> Option<Held> {
        let tag = subscription.consumer.tag();
        let is_closing =
            subscription.channel.closing.get() || self.consuming.borrow().connection_closing;
        let error = match next {
            Some(Ok(delivery)) => {
                let held = self.note_seen(delivery, Some(tag), &subscription.channel);
                return Some(held).filter(|_| !subscription.no_ack);
            }
            Some(Err(error)) => error,
            None => {
                let is_asked = subscription.ended || subscription.cancelled || is_closing;
                self.world.check(is_asked, "a consumer says why it ends", tag);
                subscription.ended = true;
                return None;
            }
        };
        self.world.log(format_args!("{tag}: {error:?}"));
        self.check_has_a_cause(&error);
        if error.kind() != ErrorKind::LimitExceeded {
            let gave_up = matches!(self.connection.status(), Status::Closed { .. });
            let lost_its_queue = (subscription.own.as_ref()).is_some_and(|(queue, _)| {
                error.to_string().contains(&format!("'{}'", queue.name()))
            });
            let is_over_limit = error.code() == Some(ReplyCode::NOT_ALLOWED);
            let has_to_end = gave_up || is_closing || is_over_limit;
            let may_end = has_to_end || !(subscription.resubscribes || lost_its_queue);
            self.world.check(may_end, "a consumer that should come back does", &error);
            subscription.ended = true;
        }
        None
    }

    fn note_seen(&self, delivery: Delivery, tag: Option<&str>, channel: &Rc<ChannelInfo>) -> Held {
        let index = delivery.routing_key().to_string().parse().unwrap();
        let mut state = self.world.state();
        let sent: &mut crate::broker::Delivered = &mut state.record.deliveries[index];
        let is_right = !std::mem::replace(&mut sent.reached_user, true)
            && (sent.consumer.as_deref(), sent.size) == (tag, delivery.body().len());
        let message = sent.message;
        state.log(format_args!("{tag:?}: delivery {index} of message {message:?}"));
        state.check(is_right, "a delivery reaches its own consumer, once and whole", index);
        Held { index, delivery, channel: channel.clone() }
    }

    pub(super) async fn get(&self, task: usize, handle: &Handle) {
        let queue = self.world.pick(&STABLE);
        let getting = async { on_any!(handle, c => c.get(queue).await) };
        let what = format!("task {task}: get {queue} on {handle}");
        if let Some(Ok(Some(delivery))) = self.call(what, getting).await {
            self.settle_or_hold(task, self.note_seen(delivery, None, &handle.info));
        }
    }

    fn settle_or_hold(&self, task: usize, held: Held) {
        if self.world.one_in(3) {
            self.consuming.borrow_mut().held.push(held);
        } else {
            self.settle_at_random(task, held);
        }
    }

    pub(super) fn settle_held(&self, task: usize) {
        let taken = take_any(&self.world, &mut self.consuming.borrow_mut().held);
        taken.into_iter().for_each(|held| self.settle_at_random(task, held));
    }

    fn settle_at_random(&self, task: usize, held: Held) {
        use Settlement::*;
        let how = self.world.pick(&[Ack, Ack, Ack, Ack, Reject, Requeue, Release]);
        self.settle(format_args!("task {task}"), held, how, self.world.one_in(5));
    }

    pub(super) fn settle(
        &self,
        who: impl std::fmt::Display,
        held: Held,
        how: Settlement,
        through: bool,
    ) {
        let Held { index, delivery, channel } = held;
        let outcome = match how {
            _ if through => delivery.settle_through(how),
            Settlement::Ack => delivery.ack(),
            Settlement::Reject => delivery.reject(),
            Settlement::Release => delivery.release(),
            _ if self.world.one_in(2) => delivery.requeue(),
            _ => return drop(delivery),
        };
        let (mut state, mut consuming) = (self.world.state(), self.consuming.borrow_mut());
        state.log(format_args!("{who}: {how:?} {index}, with earlier {through}: {outcome:?}"));
        if !matches!(outcome, Ok(SettleOutcome::Queued)) {
            return;
        }
        let all = &mut state.record.deliveries;
        let earlier = consuming.held.iter().filter(|other| {
            let is_same = Rc::ptr_eq(&other.channel, &channel)
                && all[other.index].consumer == all[index].consumer;
            through && is_same && other.index < index
        });
        for covered in earlier.map(|other| other.index).chain([index]).collect::<Vec<_>>() {
            all[covered].asked.get_or_insert(how);
        }
        consuming.queued.extend((channel.mode != "tx").then_some(index));
    }

    pub(super) async fn end_consumer(&self, task: usize) {
        let taken = take_any(&self.world, &mut self.consuming.borrow_mut().consumers);
        let Some(mut subscription) = taken else { return };
        let tag = subscription.consumer.tag().to_owned();
        if self.world.one_in(2) {
            self.world.log(format_args!("task {task}: drops {tag}"));
            self.consuming.borrow_mut().dropped.insert(tag);
            return;
        }
        subscription.cancelled = true;
        self.call(format!("task {task}: cancel {tag}"), subscription.consumer.cancel()).await;
        self.consuming.borrow_mut().consumers.push(subscription);
    }

    pub(super) async fn recover(&self, task: usize, handle: &Handle) {
        // What it voids never reaches the user, which the check of the buffer cannot tell.
        self.world.state().disturbed = true;
        let call = async { on_any!(handle, c => c.recover().await) };
        self.call(format!("task {task}: recover on {handle}"), call).await;
    }
}
