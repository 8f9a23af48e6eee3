//! Publishes that await the broker's verdict, and the receipts that hand it to the user.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem;
use std::task::{Poll, Waker};
use std::time::Duration;

use amqp_protocol::{Method, ReplyCode, basic};
use tokio::time::Instant;

use super::returns::{Fingerprints, Matcher, Verdicts};
use super::{Channel, Content, Link, Mode};
use crate::engine::link::remember;
use crate::engine::sequence_map::SequenceMap;
use crate::engine::{Effect, Topic};
use crate::error::{Error, ErrorKind, Result};
use crate::message::Message;

/// Publishing waits while this much is held for resending or for matching returns.
const MAX_KEPT_BYTES: usize = 64 << 20;
/// A message can itself be what ends the channel or the link, and the broker need not say so.
const MAX_RESENDS: u8 = 5;

pub(super) struct Publish {
    /// Unlike its tag on the wire, this does not start again when the channel reopens.
    pub number: u64,
    pub account: u64,
    pub kept: Option<Box<Kept>>,
}

pub(super) struct Kept {
    pub exchange: Box<[u8]>,
    pub routing_key: Box<[u8]>,
    pub message: Message,
    pub fingerprints: Option<Fingerprints>,
    pub resends: u8,
}

enum Receipt {
    Waiting(Option<Waker>),
    Decided(Result<()>),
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
    /// When the publishes up to each number were made. The connection's task notes this as it wakes
    /// for them, since reading the clock for each would cost a tenth of a publish.
    times: VecDeque<(u64, Instant)>,
    timed_through: u64,
    last_tag: u64,
    pub last_number: u64,
    kept_bytes: usize,
}

impl Confirms {
    pub(super) fn is_idle(&self) -> bool {
        self.oldest_undecided().is_none()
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
    pub(super) fn are_all_timed(&self) -> bool {
        self.timed_through == self.last_number
    }

    pub(in crate::engine) fn note_time(&mut self, now: Instant) {
        let oldest = self.oldest_undecided().unwrap_or(u64::MAX);
        self.times.drain(..self.times.partition_point(|(last, _)| *last < oldest));
        if mem::replace(&mut self.timed_through, self.last_number) < self.last_number {
            self.times.push_back((self.last_number, now));
        }
    }

    pub fn age_of(&mut self, number: u64, now: Instant) -> Duration {
        self.note_time(now);
        let found = self.times.get(self.times.partition_point(|(last, _)| *last < number));
        found.map_or(Duration::ZERO, |(_, time)| now - *time)
    }

    #[inline]
    pub fn poll_receipt(&mut self, number: u64, waker: &Waker) -> Poll<Result<()>> {
        if let Some(Receipt::Waiting(slot)) = self.receipts.get_mut(number) {
            remember(slot, waker);
            return Poll::Pending;
        }
        Poll::Ready(match self.receipts.remove(number) {
            Some(Receipt::Decided(verdict)) => verdict,
            _ => Err(Error::invalid("the receipt was polled again after its verdict")),
        })
    }

    /// The user has been given this receipt's failure. Zero stands for those that have no receipt.
    pub fn mark_heard(&mut self, number: u64) {
        self.unheard.remove(&number);
    }

    pub fn drop_receipt(&mut self, number: u64) {
        self.receipts.remove(number);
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
        self.times.shrink_to_fit();
    }
}

impl Channel {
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
        // A closing channel may be drained now, which takes the engine's whole step.
        if self.is_closing() {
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
        let is_received = self.returns.send(&message, &mut link.effects);
        let error = Error::unroutable(returned.reply_code, &returned.reply_text, message);
        if self.options.mode == Mode::Confirms {
            let verdicts = self.confirms.matcher.on_return(error, &mut self.confirms.in_flight);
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
        Publish { number, account, kept }: Publish,
        verdict: Result<()>,
        link: &mut Link,
    ) {
        let confirms = &mut self.confirms;
        if let Some(kept) = kept {
            confirms.kept_bytes -= kept.message.weight();
            link.effects.push(Effect::Drop(kept));
        }
        let receipt = confirms.receipts.get_mut(number);
        if let Err(failure) = &verdict {
            self.accounts.record(account, failure);
            confirms
                .unheard
                .entry(if receipt.is_some() { number } else { 0 })
                .or_insert(failure.clone());
        }
        if let Some(receipt) = receipt
            && let Receipt::Waiting(Some(waker)) = mem::replace(receipt, Receipt::Decided(verdict))
        {
            link.effects.push(Effect::Wake(waker));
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
