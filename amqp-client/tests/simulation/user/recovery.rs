//! What recovery promises, and what must be true once the faults have stopped.

use std::collections::BTreeSet;
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

use amqp_client::*;
use tokio::time::{Instant, sleep};

use super::User;
use super::channels::on_any;
use super::channels::{AnyChannel, Handle};
use crate::broker::{Verdict, id_of};
use crate::world::{LARGEST_BODY, SECOND, STABLE};

const RECOVERS: &str = "once the faults stop, all recovers";

impl User {
    pub(super) async fn watch_events(self: Rc<Self>) {
        let (mut events, mut not_restored) = (self.connection.events(), BTreeSet::new());
        let (world, limit) = (&self.world, self.world.settings.max_attempts);
        world.state().network.dials = 0;
        while let Some(event) = events.next().await {
            world.log(format_args!("event: {event}"));
            match event {
                ConnectionEvent::Lost { cause, .. } => {
                    not_restored.clear();
                    self.check_has_a_cause_for_the_loss(&cause);
                }
                ConnectionEvent::Retrying { .. } => {
                    let dials = world.state().network.dials;
                    world.check(limit.is_none_or(|most| dials < most), "max_attempts holds", dials);
                }
                ConnectionEvent::NotRestored { item: TopologyItem::Consumer(tag), .. } => {
                    not_restored.insert(tag);
                }
                ConnectionEvent::NotRestored { cause, .. } => {
                    self.lacks_a_channel.set(cause.kind() == ErrorKind::LimitExceeded);
                }
                ConnectionEvent::Recovered => {
                    world.state().network.dials = 0;
                    self.check_all_is_back(&not_restored).await;
                }
                ConnectionEvent::GaveUp { cause, .. } => {
                    world.check(limit.is_some(), "recovery does not give up unasked", cause);
                }
                _ => {}
            }
        }
    }

    /// A consumer with no prefetch limit may pause reading for so long that the broker drops the link.
    fn check_has_a_cause_for_the_loss(&self, cause: &Error) {
        self.world.state().disturbed |= self.world.settings.delivery_buffer < 1 << 20;
        self.check_has_a_cause(cause);
    }

    async fn check_all_is_back(&self, not_restored: &BTreeSet<String>) {
        self.take_all_that_waits(|_| ()).await;
        let is_up = matches!(self.connection.status(), Status::Connected | Status::Blocked { .. });
        let (consuming, mut state) = (self.consuming.borrow(), self.world.state());
        let is_upset = state.record.upset_links.contains(&(state.network.links - 1));
        for subscription in &consuming.consumers {
            let tag = subscription.consumer.tag();
            let is_wanted = !(subscription.ended
                || subscription.cancelled
                || subscription.channel.closing.get()
                || consuming.connection_closing);
            let is_told = subscription.consumer.is_active() || not_restored.contains(tag);
            let holds = is_told || !is_wanted || !is_up || is_upset;
            state.check(holds, "Recovered means that all is back or was reported", tag);
        }
    }

    /// Acks every delivery that can be had without waiting.
    async fn take_all_that_waits(&self, mut on_delivery: impl FnMut(&Message)) {
        let mut all = std::mem::take(&mut self.consuming.borrow_mut().consumers);
        for subscription in &mut all {
            loop {
                let next = {
                    let mut next = pin!(tokio::task::unconstrained(subscription.consumer.next()));
                    poll_fn(|cx| Poll::Ready(next.as_mut().poll(cx))).await
                };
                let Poll::Ready(next) = next else { break };
                let is_end = next.is_none();
                next.iter().flatten().for_each(|delivery| on_delivery(delivery));
                if let Some(held) = self.take(subscription, next) {
                    self.settle("the user", held, Settlement::Ack, false);
                }
                if is_end {
                    break;
                }
            }
        }
        self.consuming.borrow_mut().consumers.extend(all);
    }

    pub fn settle_all_that_is_held(&self) {
        let all = std::mem::take(&mut self.consuming.borrow_mut().held);
        for held in all {
            self.settle("the user", held, Settlement::Ack, false);
        }
    }

    /// Behaves well for a while, and shows each delivery to `watch`.
    pub async fn keep_up(&self, time: Duration, mut watch: impl FnMut(&Message)) {
        let until = Instant::now() + time;
        while Instant::now() < until {
            let mut pause = SECOND;
            self.take_all_that_waits(|message| {
                pause = Duration::from_millis(20);
                watch(message);
            })
            .await;
            sleep(pause).await;
        }
    }

    pub async fn check_recovery(&self) {
        let (world, status) = (&self.world, self.connection.status());
        if self.consuming.borrow().connection_closing
            || (world.settings.max_attempts.is_some() && matches!(status, Status::Closed { .. }))
        {
            return;
        }
        world.check(matches!(status, Status::Connected), RECOVERS, format_args!("{status:?}"));
        if !self.lacks_a_channel.get() {
            self.check_consumers_work().await;
        }
        let handles = self.handles.borrow().clone();
        let checking = async {
            for handle in handles.iter().filter(|handle| !handle.info.closing.get()) {
                self.check_channel_works(handle).await;
            }
        };
        tokio::select! { biased; () = checking => {}, () = self.keep_up(3600 * SECOND, |_| ()) => {} }
        if self.is_quiet && world.state().record.deliveries.is_empty() {
            self.consuming.borrow_mut().connection_closing = true;
            let closed = self.connection.close().await;
            world.check(
                closed.is_ok(),
                "close fails only if something may be lost",
                format_args!("{closed:?}"),
            );
        }
    }

    async fn check_consumers_work(&self) {
        // A message over the size limit stays unsettled, and so may time its consumers out for ever.
        let times_out = self.world.settings.max_message_size < LARGEST_BODY;
        let (cancelled, mut expected) =
            (self.world.state().record.cancelled.clone(), BTreeSet::new());
        for subscription in &self.consuming.borrow().consumers {
            let (tag, channel) = (subscription.consumer.tag(), &subscription.channel);
            // Nobody declares the shaky queue again, and nobody commits what a transaction holds.
            let is_stuck = subscription.own.is_none()
                && (channel.mode == "tx" || self.world.broker.queue("shaky").is_none());
            if subscription.ended || subscription.cancelled || channel.closing.get() || is_stuck {
                continue;
            }
            if channel.mode != "tx" && !(times_out && cancelled.contains(tag)) {
                self.world.check(subscription.consumer.is_active(), RECOVERS, tag);
                expected.extend(subscription.own.iter().map(|(_, exchange)| exchange.clone()));
            }
        }
        for exchange in &expected {
            let channel = self.operator.channel().await.unwrap();
            // The operator may have left nacks for this one.
            let verdict = async || channel.publish(exchange, "", exchange).await?.await;
            while verdict().await.is_err_and(|error| error.kind() == ErrorKind::Nacked) {}
        }
        self.keep_up(3 * SECOND, |message| _ = expected.remove(message.text().unwrap())).await;
        let detail = format_args!("no message came through {expected:?}");
        self.world.check(expected.is_empty(), "bindings are restored", detail);
    }

    async fn check_channel_works(&self, handle: &Handle) {
        let inspecting = async { on_any!(handle, c => c.inspect_queue(STABLE[0]).await) };
        match self.call(format!("last call on {handle}"), inspecting).await {
            None => return,
            Some(Ok(_)) => {}
            Some(Err(error)) => {
                let is_closed =
                    matches!(error.kind(), ErrorKind::ChannelClosed | ErrorKind::AckTimeout);
                let times_out_again = error.kind() == ErrorKind::AckTimeout;
                // It may have been opened in the place of an older one that was down.
                let is_surplus =
                    error.code() == Some(ReplyCode::NOT_ALLOWED) && handle.info.number > 0;
                let may_fail =
                    is_surplus || (is_closed && (!handle.info.reopens || times_out_again));
                return self.world.check(may_fail, RECOVERS, error);
            }
        }
        // Whatever became of the last transaction, the next one works.
        if let AnyChannel::Transactions(_) = handle.channel
            && self.commit(0, handle).await.is_some()
            && let Some(Err(error)) = self.commit(0, handle).await
        {
            self.world.check(error.to_string().contains("time"), RECOVERS, error);
        }
    }

    pub async fn drain_and_drop_all(&self) {
        while !self.publishing.borrow().receipts.is_empty() {
            self.await_held_receipt(0).await;
        }
        // If the close was dropped or timed out, it goes on in the background.
        let closed = async {
            self.consuming.borrow_mut().connection_closing = true;
            drop(self.connection.close().await);
            self.connection.closed().await
        };
        let limit = self.world.settings.close_timeout + SECOND;
        let is_closed = tokio::time::timeout(limit, closed).await.is_ok();
        self.world.check(is_closed, "every call ends by its deadline", "closing");
        self.take_all_that_waits(|_| ()).await;
        self.handles.borrow_mut().clear();
    }

    pub fn check_final_state(&self) {
        self.channels.borrow().iter().for_each(|info| self.check_transactions(info));
        let (publishing, consuming) = (self.publishing.borrow(), self.consuming.borrow());
        let (broker, mut state) = (&self.world.broker, self.world.state());
        let sent = publishing.not_accepted.intersection(&state.record.arrived).next().copied();
        state.check(sent.is_none(), "a publish that failed sent nothing", format_args!("{sent:?}"));

        let record = &state.record;
        let taken = record.verdicts.iter().filter(|(id, verdict)| {
            matches!(verdict, Verdict::Confirmed | Verdict::Committed)
                && !publishing.not_stable.contains(id)
        });
        let mut missing: BTreeSet<u64> = taken.map(|(id, _)| *id).collect();
        let published = broker.published();
        let plain = published.iter().filter_map(|message| id_of(&message.headers()));
        missing.extend(plain.filter(|id| publishing.unconfirmed_stable.contains(id)));
        for message in STABLE.iter().flat_map(|name| broker.queue(name).unwrap().ready) {
            let id = message.text().unwrap().split(' ').next().unwrap();
            missing.remove(&id.parse().unwrap());
        }
        for delivery in &record.deliveries {
            let no_ack =
                delivery.consumer.as_ref().filter(|tag| record.limits.no_ack.contains(*tag));
            let is_accounted_for = match no_ack {
                None => matches!(delivery.asked, Some(Settlement::Ack | Settlement::Reject)),
                Some(tag) => {
                    delivery.reached_user
                        || consuming.dropped.contains(tag)
                        || delivery.size > self.world.settings.max_message_size
                        || record.faulted_links.contains(&delivery.link)
                }
            };
            delivery.message.filter(|_| is_accounted_for).map(|id| missing.remove(&id));
        }
        let unsent = consuming.queued.iter().find(|&&index| {
            let delivery = &record.deliveries[index];
            delivery.sent != delivery.asked
                && record.orderly_links.contains(&delivery.link)
                && !record.closed_channels.contains(&(delivery.link, delivery.channel))
        });
        state.check(unsent.is_none(), "a queued settlement is sent", format_args!("{unsent:?}"));
        state.check(missing.is_empty(), "no message is lost", format_args!("{missing:?}"));
    }
}
