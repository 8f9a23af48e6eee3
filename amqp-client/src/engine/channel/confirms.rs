//! Publishes that await the broker's verdict, and the receipts that hand it to the user.

use std::collections::VecDeque;
use std::mem;
use std::task::{Poll, Waker};

use crate::engine::ledger::Ledger;
use crate::engine::link::{Link, Wake, remember};
use crate::engine::sorted;
use crate::error::{Error, ErrorKind, Result, Unconfirmed};
use crate::message::Message;

/// Publishing waits while this much is held for resending or for matching returns.
const MAX_KEPT_BYTES: usize = 64 << 20;

/// A message can itself be what ends the channel or the link, and the broker need not say so.
const MAX_RESENDS: u8 = 5;

pub(super) struct Kept {
    resends: u8,
    pub exchange: Box<[u8]>,
    pub routing_key: Box<[u8]>,
    pub message: Message,
}

struct InFlight {
    receipt: u64,
    kept: Option<Box<Kept>>,
}

enum Receipt {
    Waiting(Option<Waker>),
    Decided(Result<()>),
}

/// A return has no number. It belongs to the first publish like it that is acked afterwards.
struct Return {
    error: Error,
    /// Some publish has the same properties too, so the broker did not alter them.
    unaltered: bool,
}

#[derive(Default)]
pub(super) struct Confirms {
    /// By the number on the wire, which starts again when the channel reopens.
    in_flight: Ledger<InFlight>,
    to_resend: VecDeque<InFlight>,
    /// Only those whose handle is alive.
    receipts: Ledger<Receipt>,
    returns: VecDeque<Return>,
    last_tag: u64,
    last_receipt: u64,
    kept_bytes: usize,
    failures: Unconfirmed,
    first_failure: Option<Error>,
    /// A failure whose receipt was dropped, until a summary or a close reports it.
    pub unheard: Option<Error>,
}

impl Confirms {
    pub fn is_idle(&self) -> bool {
        self.in_flight.len() == 0 && self.to_resend.is_empty()
    }

    #[inline]
    pub fn has_room(&self, max_unconfirmed: usize) -> bool {
        self.in_flight.len() < max_unconfirmed && self.kept_bytes < MAX_KEPT_BYTES
    }

    pub fn last_receipt(&self) -> u64 {
        self.last_receipt
    }

    #[inline]
    pub fn add(&mut self, kept: Option<Box<Kept>>) -> u64 {
        self.last_tag += 1;
        self.last_receipt += 1;
        self.kept_bytes += kept.as_ref().map_or(0, |kept| kept.message.weight());
        self.in_flight.push(self.last_tag, InFlight { receipt: self.last_receipt, kept });
        self.receipts.push(self.last_receipt, Receipt::Waiting(None));
        self.last_receipt
    }

    /// The first verdict on a tag stands, since later ones no longer find it.
    #[inline]
    pub fn settle(&mut self, tag: u64, multiple: bool, failure: Option<&Error>, link: &mut Link) {
        if multiple {
            while let Some(publish) =
                self.in_flight.pop_through(if tag == 0 { u64::MAX } else { tag })
            {
                self.decide(publish, failure, link);
            }
        } else if let Some(publish) = self.in_flight.remove(tag) {
            self.decide(publish, failure, link);
        }
        if self.in_flight.len() == 0 {
            self.returns.clear();
        }
    }

    #[inline]
    fn decide(&mut self, publish: InFlight, failure: Option<&Error>, link: &mut Link) {
        let mut failure = failure.cloned();
        if let Some(kept) = &publish.kept {
            self.kept_bytes -= kept.message.weight();
            if failure.as_ref().is_none_or(|error| error.kind() != ErrorKind::Nacked) {
                failure = self.claim_return(kept).or(failure);
            }
        }
        if let Some(error) = &failure {
            *match error.kind() {
                ErrorKind::Nacked => &mut self.failures.nacked,
                ErrorKind::Returned => &mut self.failures.returned,
                _ => &mut self.failures.unknown,
            } += 1;
            self.first_failure.get_or_insert_with(|| error.clone());
        }
        let Some(receipt) = self.receipts.get_mut(publish.receipt) else {
            self.unheard = self.unheard.take().or(failure);
            return;
        };
        if let Receipt::Waiting(Some(waker)) =
            mem::replace(receipt, Receipt::Decided(failure.map_or(Ok(()), Err)))
        {
            link.wakes.push(Wake::Task(waker));
        }
    }

    pub fn note_return(&mut self, error: Error) {
        let Some(returned) = error.returned() else { return };
        let all = self.in_flight.iter().filter_map(|(_, publish)| publish.kept.as_deref());
        let mut alike = all.filter(|kept| kept.is_like(returned)).peekable();
        if alike.peek().is_some() && self.returns.len() < self.in_flight.len() {
            let unaltered = alike.any(|kept| kept.has_properties_of(returned));
            self.returns.push_back(Return { error, unaltered });
        }
    }

    fn claim_return(&mut self, kept: &Kept) -> Option<Error> {
        let fits = |Return { error, unaltered }: &Return| {
            error.returned().is_some_and(|returned| {
                kept.is_like(returned) && (!unaltered || kept.has_properties_of(returned))
            })
        };
        self.returns.remove(self.returns.iter().position(fits)?).map(|claimed| claimed.error)
    }

    pub fn fail_all(&mut self, error: &Error, link: &mut Link) {
        self.settle(0, true, Some(error), link);
        while let Some(publish) = self.to_resend.pop_front() {
            self.decide(publish, Some(error), link);
        }
    }

    pub fn hold_for_resend(&mut self, cause: &Error, link: &mut Link) {
        let what = format!("a publish that was resent {MAX_RESENDS} times");
        let given_up = cause.leaving_unknown(&what);
        while let Some(mut publish) = self.in_flight.pop_through(u64::MAX) {
            match publish.kept.as_deref_mut().filter(|kept| kept.resends < MAX_RESENDS) {
                Some(kept) => {
                    kept.resends += 1;
                    self.to_resend.push_back(publish);
                }
                None => self.decide(publish, Some(&given_up), link),
            }
        }
        self.returns.clear();
    }

    pub fn restart_numbering(&mut self) {
        self.last_tag = 0;
    }

    pub fn resend(&mut self, link: &mut Link, write: impl Fn(&Kept, &mut Link) -> Result<()>) {
        while let Some(publish) = self.to_resend.pop_front() {
            match publish.kept.as_deref().map_or(Ok(()), |kept| write(kept, link)) {
                Ok(()) => {
                    self.last_tag += 1;
                    self.in_flight.push(self.last_tag, publish);
                }
                Err(error) => {
                    self.decide(publish, Some(&error.leaving_unknown("the publish")), link)
                }
            }
        }
    }

    #[inline]
    pub fn poll_receipt(&mut self, receipt: u64, waker: &Waker) -> Poll<Result<()>> {
        if let Some(Receipt::Waiting(slot)) = self.receipts.get_mut(receipt) {
            remember(slot, waker);
            return Poll::Pending;
        }
        Poll::Ready(match self.receipts.remove(receipt) {
            Some(Receipt::Decided(verdict)) => verdict,
            _ => Err(Error::invalid("the receipt was polled again after its verdict")),
        })
    }

    pub fn drop_receipt(&mut self, receipt: u64) {
        if let Some(Receipt::Decided(Err(failure))) = self.receipts.remove(receipt) {
            self.unheard.get_or_insert(failure);
        }
    }

    pub fn summary_through(&mut self, receipt: u64) -> Option<Result<()>> {
        let oldest = self
            .to_resend
            .front()
            .or_else(|| self.in_flight.iter().next().map(|(_, publish)| publish));
        if oldest.is_some_and(|publish| publish.receipt <= receipt) {
            return None;
        }
        self.unheard = None;
        let counts @ Unconfirmed { nacked, returned, unknown } = mem::take(&mut self.failures);
        Some(self.first_failure.take().map_or(Ok(()), |first| {
            let summary =
                format!("{nacked} nacked, {returned} returned and {unknown} unknown; the first");
            Err(first.causing(first.kind(), summary).counting(counts))
        }))
    }

    pub fn trim(&mut self) {
        self.in_flight.trim();
        self.receipts.trim();
        self.to_resend.shrink_to_fit();
        self.returns.shrink_to_fit();
    }
}

impl Kept {
    pub fn new(exchange: &[u8], routing_key: &[u8], message: Message) -> Box<Self> {
        Box::new(Self {
            resends: 0,
            exchange: exchange.into(),
            routing_key: routing_key.into(),
            message,
        })
    }

    fn is_like(&self, returned: &Message) -> bool {
        self.message.is_mandatory()
            && *returned.routing_key() == *self.routing_key
            && *returned.exchange() == *self.exchange
            && returned.body() == self.message.body()
    }

    /// The broker removes BCC, and may reorder the headers as it does.
    fn has_properties_of(&self, returned: &Message) -> bool {
        let [ours, theirs] = [&self.message, returned].map(|message| {
            let mut properties = message.properties();
            let mut headers = sorted(&properties.headers.take().unwrap_or_default());
            headers.remove("BCC");
            (properties, headers)
        });
        ours == theirs
    }
}
