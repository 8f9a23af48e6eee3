//! Publishing, and the verdicts of receipts and of `wait_for_confirms`.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use amqp_client::{ErrorKind, Message, Receipt, Result};
use tokio::time::Instant;

use super::channels::{AnyChannel, ChannelInfo, Handle};
use super::{User, take_any};
use crate::broker::{Verdict, labelled};
use crate::world::{LARGEST_BODY, STABLE};

/// There are at most six tasks, and each may get in once more while a waiter is being woken.
const MAX_PASSED_OVER: usize = 12;

#[derive(Default)]
pub struct Publishing {
    pub receipts: Vec<HeldReceipt>,
    /// The publishes that failed or were dropped before they were accepted.
    pub not_accepted: BTreeSet<u64>,
    /// Those for a stable queue that have no confirms.
    pub unconfirmed_stable: BTreeSet<u64>,
    pub not_stable: BTreeSet<u64>,
    waiting: BTreeMap<u64, Waiter>,
}

/// A publish that waits for room, and what has been accepted ahead of it though it came later.
struct Waiter {
    channel: Rc<ChannelInfo>,
    passed_on_its_channel: usize,
    bytes_passed: usize,
}

pub struct HeldReceipt {
    id: u64,
    receipt: Receipt,
    deadline: Instant,
    channel: Rc<ChannelInfo>,
}

/// A message, and where it goes.
pub struct Draft {
    pub id: u64,
    pub exchange: &'static str,
    pub key: &'static str,
    pub message: Message,
}

impl User {
    pub(super) fn draft(&self, handle: &Handle, look_alike: bool) -> Draft {
        let world = &self.world;
        let id = world.state().record.new_id();
        let size = world.pick(&[0, 0, 0, 900, 900, LARGEST_BODY / 2, LARGEST_BODY - 1]);
        let mut keys = vec![STABLE[0], STABLE[1], "sink", "sink", "nowhere"];
        // A refusal in a transaction closes the channel after a part of it took effect.
        keys.extend((handle.info.mode != "tx").then_some("full"));
        let (key, message) = if look_alike {
            let also_to = world.pick(&[None, Some("sink")]);
            ("nowhere", labelled(Message::new("alike").mandatory(), id, also_to))
        } else {
            let message = labelled(Message::new(format!("{id:<size$} ")), id, None);
            let key = world.pick(&keys);
            let is_mandatory = key == "nowhere" || world.one_in(3);
            (key, if is_mandatory { message.mandatory() } else { message })
        };
        Draft { id, exchange: "", key, message }
    }

    pub(super) async fn publish_some(&self, task: usize, handle: &Handle, count: usize) {
        let (look_alike, way) = (self.world.one_in(5), self.world.below(4));
        for _ in 0..count {
            let Some(receipt) = self.publish(task, handle, self.draft(handle, look_alike)).await
            else {
                return;
            };
            match (receipt, way) {
                (Some(receipt), 0) => self.await_receipt(task, receipt).await,
                (Some(receipt), 1 | 2) => self.publishing.borrow_mut().receipts.push(receipt),
                _ => {}
            }
        }
    }

    /// `None` unless it was accepted.
    pub(super) async fn publish(
        &self,
        task: usize,
        handle: &Handle,
        Draft { id, exchange, key, message }: Draft,
    ) -> Option<Option<HeldReceipt>> {
        let (info, size) = (&handle.info, message.body().len());
        self.note_offered(info, id, key);
        let waiter = Waiter { channel: info.clone(), passed_on_its_channel: 0, bytes_passed: 0 };
        let fits = size <= self.world.settings.max_message_size;
        self.publishing.borrow_mut().waiting.extend(fits.then_some((id, waiter)));
        let publishing = async {
            match &handle.channel {
                AnyChannel::Plain(c) => c.publish(exchange, key, message).await.map(|()| None),
                AnyChannel::Confirms(c) => c.publish(exchange, key, message).await.map(Some),
                AnyChannel::Transactions(c) => {
                    c.publish(exchange, key, message).await.map(|()| None)
                }
            }
        };
        let what = format!("task {task}: publish {id} on {handle} to {key}, {size} B");
        let outcome = self.call(what, publishing).await;
        self.publishing.borrow_mut().waiting.remove(&id);
        let Some(Ok(receipt)) = outcome else {
            self.publishing.borrow_mut().not_accepted.insert(id);
            return None;
        };

        self.check_fairness_and_backlog(info, id, size);
        handle.unreported.borrow_mut().push(id);
        if info.mode == "tx" {
            info.transactions.borrow_mut().add(id);
        } else {
            info.vouched_for.borrow_mut().insert(id);
        }
        let deadline = Instant::now() + self.world.settings.request_timeout;
        Some(receipt.map(|receipt| HeldReceipt { id, receipt, deadline, channel: info.clone() }))
    }

    pub(super) async fn publish_batch(&self, task: usize, handle: &Handle) {
        let AnyChannel::Confirms(publisher) = &handle.channel else { return };
        let drafts: Vec<_> = (0..5).map(|_| self.draft(handle, self.world.one_in(5))).collect();
        drafts.iter().for_each(|draft| self.note_offered(&handle.info, draft.id, draft.key));
        let ids: Vec<_> = drafts.iter().map(|draft| draft.id).collect();
        let batch = drafts.into_iter().map(|draft| (draft.exchange, draft.key, draft.message));
        // Each message can wait for room, and the last for its verdict too.
        let deadline = Instant::now() + 6 * self.world.settings.request_timeout;
        let what = format!("task {task}: publish {ids:?} on {handle}");
        let outcome = self.call_until(deadline, what, publisher.publish_batch(batch)).await;
        let Some(outcome) = outcome else {
            // Those that it had sent are for `close` to answer for.
            let arrived = &self.world.state().record.arrived;
            let sent = ids.into_iter().filter(|id| arrived.contains(id));
            return handle.info.vouched_for.borrow_mut().extend(sent);
        };
        let failures = outcome.as_ref().map_or_else(|error| error.failures(), |()| &[]);
        for (index, id) in ids.into_iter().enumerate() {
            let failure = failures.iter().find(|(failed, _)| *failed == index);
            self.check_verdict(&handle.info, id, &failure.map_or(Ok(()), |(_, e)| Err(e.clone())));
        }
    }

    fn note_offered(&self, info: &ChannelInfo, id: u64, key: &str) {
        let mut publishing = self.publishing.borrow_mut();
        if !STABLE.contains(&key) {
            publishing.not_stable.insert(id);
        } else if info.mode == "plain" {
            publishing.unconfirmed_stable.insert(id);
        }
        let limits = &mut self.world.state().record.limits;
        limits.max_unconfirmed.extend(info.max_unconfirmed.map(|limit| (id, limit)));
    }

    fn check_fairness_and_backlog(&self, info: &Rc<ChannelInfo>, id: u64, size: usize) {
        let (mut state, buffer) = (self.world.state(), self.world.settings.write_buffer);
        // One buffer is being filled while another is written, and each can be over by a message.
        let unwritten = 2 * (buffer + LARGEST_BODY + 200) + state.network.capacity;
        state.network.backlog += size as isize;
        let backlog = state.network.backlog;
        state.check(backlog <= unwritten as isize, "write_buffer holds", backlog);

        for (earlier, waiter) in self.publishing.borrow_mut().waiting.range_mut(..id) {
            waiter.passed_on_its_channel += usize::from(Rc::ptr_eq(&waiter.channel, info));
            waiter.bytes_passed += size;
            let fair = waiter.passed_on_its_channel <= MAX_PASSED_OVER;
            state.check(fair, "a channel's publishers take turns", earlier);
            let waits_only_for_room = waiter.channel.mode == "plain" && !state.disturbed;
            let fair = !waits_only_for_room || waiter.bytes_passed <= 6 * (buffer + LARGEST_BODY);
            state.check(fair, "channels take turns", earlier);
        }
    }

    pub(super) async fn await_held_receipt(&self, task: usize) {
        let held = take_any(&self.world, &mut self.publishing.borrow_mut().receipts);
        if let Some(receipt) = held {
            self.await_receipt(task, receipt).await;
        }
    }

    pub(super) async fn await_receipt(&self, task: usize, held: HeldReceipt) {
        let HeldReceipt { id, receipt, deadline, channel } = held;
        let what = format!("task {task}: receipt {id}");
        if let Some(verdict) = self.call_until(deadline, what, receipt).await {
            self.check_verdict(&channel, id, &verdict);
        }
    }

    fn check_verdict(&self, channel: &ChannelInfo, id: u64, verdict: &Result<()>) {
        let claim = match verdict.as_ref().map_err(|error| error.kind()) {
            Ok(()) => Some(Verdict::Confirmed),
            Err(ErrorKind::Nacked) => Some(Verdict::Nacked),
            Err(ErrorKind::Returned) => Some(Verdict::Returned),
            Err(_) => None,
        };
        let mut state = self.world.state();
        let holds = claim.is_none_or(|claim| state.record.says(id, claim));
        state.check(holds, "a receipt gives the broker's verdict", format_args!("{id}: {claim:?}"));
        if verdict.is_err() {
            channel.vouched_for.borrow_mut().remove(&id);
        }
    }

    pub(super) async fn wait_for_confirms(&self, task: usize, handle: &Handle) {
        let AnyChannel::Confirms(publisher) = &handle.channel else { return };
        let own = handle.unreported.borrow().clone();
        let what = format!("task {task}: wait_for_confirms on {handle}");
        let Some(outcome) = self.call(what, publisher.wait_for_confirms()).await else { return };
        let mut state = self.world.state();
        match outcome {
            Ok(()) => {
                for id in own {
                    let confirmed = state.record.says(id, Verdict::Confirmed);
                    state.check(confirmed, "wait_for_confirms says Ok only if all were", id);
                }
            }
            Err(error) if error.unconfirmed().is_some() => {
                handle.unreported.borrow_mut().clear();
                handle.info.vouched_for.borrow_mut().clear();
            }
            Err(_) => {}
        }
    }
}
