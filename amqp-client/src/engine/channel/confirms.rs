//! Publishes that await the broker's verdict, and the receipts that hand it to the user.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem;
use std::task::Waker;
use std::time::Duration;

use amqp_protocol::{Method, ReplyCode, basic};
use tokio::time::Instant;

use super::deadlines::Deadlines;
use super::returns::{Fingerprints, Matcher, Verdicts};
use super::{Channel, Content, Link, Mode};
use crate::engine::link::{Timer, remember};
use crate::engine::sequence_map::SequenceMap;
use crate::engine::{Effect, Topic};
use crate::error::{Error, ErrorKind, Result};
use crate::message::Message;

/// Publishing waits while this much is held for resending or for matching returns.
const MAX_KEPT_BYTES: usize = 64 << 20;
/// A message can itself be what ends the channel or the link, and the broker need not say so.
const MAX_RESENDS: u8 = 5;
/// A task that awaits a receipt drops its message itself, if that is small, so that the allocator can
/// hand it the same memory for its next one.
const MAX_HANDED_BACK: usize = 4096;
const MAX_SPARE: usize = 1024;

pub(super) struct Publish {
    /// Unlike its tag on the wire, this does not start again when the channel reopens.
    pub number: u64,
    pub account: u64,
    pub kept: Option<Box<Kept>>,
}

#[derive(Default)]
pub(super) struct Kept {
    pub exchange: Vec<u8>,
    pub routing_key: Vec<u8>,
    pub message: Message,
    pub fingerprints: Option<Fingerprints>,
    pub resends: u8,
}

enum Receipt {
    Waiting(Option<Waker>),
    Decided(Result<()>, Option<Box<Kept>>),
}

pub(crate) enum ReceiptState {
    /// With a message to drop once the lock is released.
    Decided(Result<()>, Option<Message>),
    /// It is woken at its deadline, for as long as the connection's task runs.
    Watched,
    /// It may be overdue, too.
    Unwatched,
}

#[derive(Default)]
pub(crate) struct Confirms {
    /// By tag.
    in_flight: SequenceMap<Publish>,
    to_resend: VecDeque<Publish>,
    matcher: Matcher,
    /// The numbers of those that the matcher holds.
    matching: BTreeSet<u64>,
    /// By number, and only those whose handle is alive.
    receipts: SequenceMap<Receipt>,
    /// The failures that nothing has reported, by receipt. Zero has one whose receipt was dropped.
    unheard: BTreeMap<u64, Error>,
    pub(super) deadlines: Deadlines,
    /// Emptied ones, so that keeping a message allocates nothing.
    #[expect(clippy::vec_box)]
    spare: Vec<Box<Kept>>,
    last_tag: u64,
    pub last_number: u64,
    kept_bytes: usize,
}

impl Confirms {
    pub(super) fn is_idle(&self) -> bool {
        self.oldest_undecided().is_none()
    }

    pub(super) fn has_resends(&self) -> bool {
        !self.to_resend.is_empty()
    }

    fn oldest_undecided(&self) -> Option<u64> {
        let sent = self.to_resend.front().or(self.in_flight.iter().next().map(|(_, first)| first));
        sent.map(|publish| publish.number).into_iter().chain(self.matching.first().copied()).min()
    }

    #[inline]
    pub(super) fn has_room(&self, promised: usize, max_unconfirmed: usize) -> bool {
        self.in_flight.len() + promised < max_unconfirmed && self.kept_bytes < MAX_KEPT_BYTES
    }

    #[inline]
    pub(super) fn add(&mut self, account: u64, kept: Option<Box<Kept>>) -> u64 {
        (self.last_tag, self.last_number) = (self.last_tag + 1, self.last_number + 1);
        self.kept_bytes += kept.as_ref().map_or(0, |kept| kept.message.weight());
        self.in_flight.push(self.last_tag, Publish { number: self.last_number, account, kept });
        self.receipts.push(self.last_number, Receipt::Waiting(None));
        self.last_number
    }

    #[inline]
    pub(super) fn keep(&mut self, exchange: &[u8], key: &[u8], message: Message) -> Box<Kept> {
        let mut kept = self.spare.pop().unwrap_or_default();
        exchange.clone_into(&mut kept.exchange);
        key.clone_into(&mut kept.routing_key);
        (kept.message, kept.fingerprints, kept.resends) = (message, None, 0);
        kept
    }

    #[inline]
    fn recycle(&mut self, mut kept: Box<Kept>) -> Message {
        let message = mem::take(&mut kept.message);
        if self.spare.len() < MAX_SPARE {
            self.spare.push(kept);
        }
        message
    }

    pub(in crate::engine) fn note_time(&mut self, now: Instant) {
        self.deadlines.note(self.oldest_undecided().unwrap_or(u64::MAX), self.last_number, now);
    }

    pub fn age_of(&mut self, number: u64, now: Instant) -> Duration {
        self.note_time(now);
        self.deadlines.age_of(number, now)
    }

    fn wake_receipts(&mut self, after: u64, last: u64, link: &mut Link) {
        for (_, receipt) in self.receipts.after(after).take_while(|(number, _)| *number <= last) {
            if let Receipt::Waiting(waker) = receipt {
                link.wake_task(waker);
            }
        }
    }

    /// The user has been given this receipt's failure. Zero stands for those that have no receipt.
    pub fn mark_heard(&mut self, number: u64) {
        self.unheard.remove(&number);
    }

    pub fn drop_receipt(&mut self, number: u64, link: &mut Link) {
        if let Some(Receipt::Decided(_, Some(kept))) = self.receipts.remove(number) {
            link.effects.push(Effect::Drop(kept));
        }
        if let Some(failure) = self.unheard.remove(&number) {
            self.keep_for_close(failure);
        }
    }

    pub(super) fn keep_for_close(&mut self, failure: Error) {
        self.unheard.entry(0).or_insert(failure);
    }

    pub(super) fn unheard(&self) -> Option<Error> {
        let first = self.unheard.values().next()?;
        Some(first.causing(first.kind(), "a publish or a commit that was not awaited failed"))
    }

    pub(super) fn trim(&mut self) {
        self.in_flight.trim();
        self.receipts.trim();
        self.to_resend.shrink_to_fit();
        self.deadlines.trim();
        self.spare = Vec::new();
    }
}

impl Channel {
    #[inline]
    pub fn poll_receipt(&mut self, number: u64, waker: &Waker) -> ReceiptState {
        let Confirms { receipts, deadlines, .. } = &mut self.confirms;
        if let Some(Receipt::Waiting(slot)) = receipts.get_mut(number) {
            remember(slot, waker);
            self.publishers.bytes_since_waiting = 0;
            let is_watched = deadlines.timer.is_some() && number > deadlines.overdue_through;
            return if is_watched { ReceiptState::Watched } else { ReceiptState::Unwatched };
        }
        let Some(Receipt::Decided(verdict, kept)) = receipts.remove(number) else {
            let misuse = Error::invalid("the receipt was polled again after its verdict");
            return ReceiptState::Decided(Err(misuse), None);
        };
        ReceiptState::Decided(verdict, kept.map(|kept| self.confirms.recycle(kept)))
    }

    /// Wakes the receipts that are overdue, and sets the timer for the next. Says whether it did
    /// set one, as none runs during an outage.
    pub fn watch_deadlines(&mut self, link: &mut Link) -> bool {
        let confirms = &mut self.confirms;
        confirms.note_time(link.now);
        let before = confirms.deadlines.overdue_through;
        let next = confirms.deadlines.advance(link.now, link.config.request_timeout);
        confirms.wake_receipts(before, confirms.deadlines.overdue_through, link);
        // One that is set and yet to come will do.
        let next = confirms.deadlines.timer.filter(|due| *due > link.now).or(next);
        confirms.deadlines.timer = next.filter(|_| link.has_socket());
        confirms
            .deadlines
            .timer
            .inspect(|due| link.set_timer(*due, self.key, Timer::Confirms))
            .is_some()
    }

    /// Handles `method` if it is a confirm, and says whether it was. The first verdict on a tag
    /// stands, since later ones no longer find it.
    #[inline]
    pub(in crate::engine) fn on_confirm(&mut self, method: &Method<'_>, link: &mut Link) -> bool {
        let (tag, multiple, answer) = match method {
            _ if !self.expects_a_method() => return false,
            Method::BasicAck(ack) => (ack.delivery_tag, ack.multiple, Ok(())),
            Method::BasicNack(nack) => {
                let refusal = "the broker nacked the message: its queue is full or has failed";
                (nack.delivery_tag, nack.multiple, Err(Error::new(ErrorKind::Nacked, refusal)))
            }
            _ => return false,
        };
        let last = if multiple && tag == 0 { u64::MAX } else { tag };
        let first = |all: &SequenceMap<_>| all.first_key().filter(|first| *first <= last);
        while let Some(tag) = if multiple { first(&self.confirms.in_flight) } else { Some(tag) }
            && let Some(publish) = self.confirms.in_flight.remove(tag)
        {
            if publish.kept.as_ref().is_some_and(|kept| kept.fingerprints.is_some()) {
                self.confirms.matching.insert(publish.number);
                let verdicts = self.confirms.matcher.on_answer(tag, publish, answer.clone());
                self.decide_all(verdicts, link);
            } else {
                self.decide(publish, answer.clone(), link);
            }
        }
        self.after_verdicts(link);
        // A closing or lent channel may be drained now, which takes the engine's whole step.
        if self.is_closing() || self.loan.is_some() {
            self.advance(link);
        }
        true
    }

    pub(super) fn on_return(
        &mut self,
        returned: &basic::Return<'_>,
        content: Content<'_>,
        link: &mut Link,
    ) {
        let route = (&returned.exchange[..], &returned.routing_key[..]);
        let message =
            Message::received(None, route, false, content.properties, content.body).mandatory();
        link.counters.returned += 1;
        let is_received = self.returns.send(&message, &mut link.effects);
        let error = Error::unroutable(returned.reply_code, &returned.reply_text, message);
        if self.options.mode == Mode::Confirms {
            let verdicts =
                self.confirms.matcher.on_return(error, &mut self.confirms.in_flight, link.dialect);
            self.decide_all(verdicts, link);
            self.after_verdicts(link);
        } else if !is_received {
            link.warn(format_args!("{error}; nothing reads this channel's returns"));
        }
    }

    fn decide_all(&mut self, verdicts: Verdicts, link: &mut Link) {
        for (publish, verdict) in verdicts {
            self.confirms.matching.remove(&publish.number);
            self.decide(publish, verdict, link);
        }
    }

    #[inline]
    fn decide(
        &mut self,
        Publish { number, account, mut kept }: Publish,
        verdict: Result<()>,
        link: &mut Link,
    ) {
        let confirms = &mut self.confirms;
        let weight = kept.as_ref().map_or(0, |kept| kept.message.weight());
        confirms.kept_bytes -= weight;
        let receipt = confirms.receipts.get_mut(number);
        link.counters.confirmed += u64::from(verdict.is_ok());
        if let Err(failure) = &verdict {
            link.counters.nacked += u64::from(failure.kind() == ErrorKind::Nacked);
            self.accounts.record(account, failure);
            confirms
                .unheard
                .entry(if receipt.is_some() { number } else { 0 })
                .or_insert(failure.clone());
        }
        if let Some(receipt) = receipt {
            let is_awaited = matches!(receipt, Receipt::Waiting(Some(_)));
            let handed_back = kept.take_if(|_| is_awaited && weight <= MAX_HANDED_BACK);
            let decided = Receipt::Decided(verdict, handed_back);
            if let Receipt::Waiting(Some(waker)) = mem::replace(receipt, decided) {
                link.arrivals += 1;
                link.effects.push(Effect::Wake(waker));
            }
        }
        if let Some(kept) = kept {
            link.effects.push(Effect::DropMessage(confirms.recycle(kept)));
        }
    }

    #[inline]
    fn after_verdicts(&mut self, link: &mut Link) {
        if !link.waiters.is_empty() {
            let decided = self.confirms.oldest_undecided().map_or(u64::MAX, |oldest| oldest - 1);
            link.wake_all(self.key, Topic::Confirms(0)..=Topic::Confirms(decided));
        }
        self.ask_for_room(link);
    }

    /// Once all publishes up to `number` have their verdict, what `account` has yet to hear of.
    pub fn summary(&mut self, number: u64, account: u64, start: [u64; 3]) -> Option<Result<()>> {
        if self.confirms.oldest_undecided().is_some_and(|oldest| oldest <= number) {
            return None;
        }
        self.confirms.unheard.clear();
        self.accounts.claim_all(account);
        Some(self.accounts.report(account, start).map_err(|(first, counts)| first.counting(counts)))
    }

    pub fn end_waiting(&mut self, account: u64) {
        let unheard =
            self.accounts.end_waiting(account).filter(|_| self.options.mode == Mode::Confirms);
        unheard.into_iter().for_each(|failure| self.confirms.keep_for_close(failure));
    }

    pub(super) fn interrupt_confirms(&mut self, cause: &Error, comes_back: bool, link: &mut Link) {
        // The broker does not say which message it refused, so none is resent after one was.
        let malformed =
            [ReplyCode::FRAME_ERROR, ReplyCode::SYNTAX_ERROR, ReplyCode::UNEXPECTED_FRAME];
        let was_refused = cause.method() == Some(basic::Publish::INFO.id)
            || cause.code().is_some_and(|code| malformed.contains(&code));
        let resends = self.options.resend && comes_back && !was_refused;
        let unknown = cause.leaving_unknown("the publish");
        let given_up =
            cause.leaving_unknown(&format!("a publish that was resent {MAX_RESENDS} times"));

        let confirms = &mut self.confirms;
        let mut failed: Vec<_> = mem::take(&mut confirms.matcher).into_undecided();
        failed
            .extend(confirms.to_resend.drain(..if resends { 0 } else { confirms.to_resend.len() }));
        let mut verdicts: Verdicts =
            failed.into_iter().map(|p| (p, Err(unknown.clone()))).collect();
        while let Some(mut publish) = confirms.in_flight.pop_through(u64::MAX) {
            match publish.kept.as_deref_mut().filter(|_| resends) {
                Some(kept) if kept.resends < MAX_RESENDS => {
                    (kept.resends, kept.fingerprints) = (kept.resends + 1, None);
                    confirms.to_resend.push_back(publish);
                }
                Some(_) => verdicts.push((publish, Err(given_up.clone()))),
                None => verdicts.push((publish, Err(unknown.clone()))),
            }
        }
        confirms.last_tag = 0;
        // The timer may be gone, so those that wait on have to set their own.
        if confirms.deadlines.timer.take().is_some() {
            confirms.wake_receipts(0, u64::MAX, link);
        }
        self.decide_all(verdicts, link);
        self.after_verdicts(link);
    }

    pub(super) fn resend(&mut self, channel: u16, link: &mut Link) {
        while let Some(publish) = self.confirms.to_resend.pop_front() {
            let written = publish.kept.as_deref().map_or(Ok(()), |kept| {
                super::publishing::write(
                    channel,
                    &kept.exchange,
                    &kept.routing_key,
                    &kept.message,
                    link,
                )
            });
            if let Err(error) = written {
                self.decide(publish, Err(error.leaving_unknown("the publish")), link);
                self.after_verdicts(link);
            } else {
                self.confirms.last_tag += 1;
                self.confirms.in_flight.push(self.confirms.last_tag, publish);
            }
        }
    }
}
