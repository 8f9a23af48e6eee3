//! Finds the publish that a return belongs to.
//!
//! A return has no number, so it is matched by content. Where several publishes in flight look
//! alike, RabbitMQ's order narrows it down: a returned publish is acked before the next return, and
//! before any later publish is. With other brokers, only the counts do. What that leaves in doubt
//! gets `OutcomeUnknown`, never a guess.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use super::confirms::Publish;
use crate::engine::dialect::Dialect;
use crate::engine::sequence_map::SequenceMap;
use crate::engine::sorted;
use crate::error::{Error, ErrorKind, Result};
use crate::message::Message;

/// Of all that a return repeats, and of only what no broker alters.
pub(super) type Fingerprints = [u64; 2];

pub(super) type Verdicts = Vec<(Publish, Result<()>)>;

/// Nothing is hashed until a return comes.
#[derive(Default)]
pub(super) struct Matcher {
    hasher: RandomState,
    /// How many publishes in flight have each fingerprint, of those up to `indexed_through`.
    in_flight: HashMap<u64, usize>,
    indexed_through: u64,
    unmatched: HashMap<u64, Unmatched>,
}

/// Returns that look alike, and the publishes that they may belong to.
#[derive(Default)]
struct Unmatched {
    returns: Vec<Error>,
    /// Those up to this tag, of which this many have no answer yet.
    last_candidate: u64,
    unanswered: usize,
    acked: Vec<Publish>,
    highest_acked: u64,
    is_ordered: bool,
}

impl Matcher {
    pub fn on_return(
        &mut self,
        error: Error,
        in_flight: &mut SequenceMap<Publish>,
        dialect: Dialect,
    ) -> Verdicts {
        let Some(returned) = error.returned() else { return Vec::new() };
        for (tag, publish) in in_flight.after(self.indexed_through) {
            self.indexed_through = tag;
            if let Some(kept) = publish.kept.as_mut().filter(|kept| kept.message.is_mandatory()) {
                let all = self.fingerprints(&kept.exchange, &kept.routing_key, &kept.message);
                kept.fingerprints = Some(all);
                all.into_iter().for_each(|one| *self.in_flight.entry(one).or_default() += 1);
            }
        }
        let all = self.fingerprints(&returned.exchange(), &returned.routing_key(), returned);
        let found = all.into_iter().find_map(|one| Some((one, *self.in_flight.get(&one)?)));
        let Some((fingerprint, unanswered)) = found else { return Vec::new() };
        let open = self.unmatched.entry(fingerprint).or_default();
        let verdicts =
            if open.is_complete() { std::mem::take(open).verdicts() } else { Vec::new() };
        (open.last_candidate, open.unanswered) = (self.indexed_through, unanswered);
        open.is_ordered = dialect.acks_returns_in_order();
        if open.returns.len() < open.acked.len() + unanswered {
            open.returns.push(error);
        }
        verdicts
    }

    /// Takes the broker's answer for a publish that has fingerprints. An ack may have to wait for
    /// those of its look-alikes.
    pub fn on_answer(&mut self, tag: u64, publish: Publish, answer: Result<()>) -> Verdicts {
        let all = publish.kept.as_ref().and_then(|kept| kept.fingerprints).unwrap_or_default();
        let (mut undecided, mut verdicts) = (Some(publish), Vec::new());
        for fingerprint in all {
            let left = self.in_flight.remove(&fingerprint).unwrap_or(1) - 1;
            self.in_flight.extend((left > 0).then_some((fingerprint, left)));
            let open = self.unmatched.get_mut(&fingerprint);
            let Some(open) = open.filter(|open| tag <= open.last_candidate) else { continue };
            let was_overtaken = tag < open.highest_acked && open.is_complete();
            if answer.is_ok() && !was_overtaken {
                open.acked.extend(undecided.take());
                open.highest_acked = open.highest_acked.max(tag);
            }
            open.unanswered -= 1;
            if open.unanswered == 0 {
                verdicts.extend(
                    self.unmatched.remove(&fingerprint).into_iter().flat_map(Unmatched::verdicts),
                );
            }
        }
        verdicts.extend(undecided.map(|publish| (publish, answer)));
        verdicts
    }

    /// The publishes that were acked, and may have been returned.
    pub fn into_undecided(self) -> Vec<Publish> {
        let mut all: Vec<_> = self.unmatched.into_values().flat_map(|open| open.acked).collect();
        all.sort_by_key(|publish| publish.number);
        all
    }

    /// The broker removes BCC, and may reorder the headers as it does.
    fn fingerprints(&self, exchange: &[u8], key: &[u8], message: &Message) -> Fingerprints {
        let (mut properties, mut encoded) = (message.properties(), Vec::new());
        let ids = (properties.message_id.as_deref(), properties.correlation_id.as_deref());
        let loose = self.hasher.hash_one((exchange, key, &message.body()[..], ids));
        let mut headers = sorted(&properties.headers.take().unwrap_or_default());
        headers.remove("BCC");
        let _ = amqp_protocol::EncodedProperties::encode(&properties, &mut encoded);
        [self.hasher.hash_one((loose, headers.as_bytes(), encoded)), loose]
    }
}

impl Unmatched {
    /// Whether the order shows that the returned publishes are among those acked so far.
    fn is_complete(&self) -> bool {
        self.is_ordered && self.acked.len() >= self.returns.len()
    }

    fn verdicts(mut self) -> Verdicts {
        let (returned, acked) = (self.returns.len(), self.acked.len());
        if acked > returned {
            let doubt = format!(
                "{returned} of {acked} look-alike messages came back, and a return does not say \
                which: give each a message_id"
            );
            self.returns = vec![Error::new(ErrorKind::OutcomeUnknown, doubt); acked];
        }
        self.acked.into_iter().zip(self.returns.into_iter().map(Err)).collect()
    }
}
