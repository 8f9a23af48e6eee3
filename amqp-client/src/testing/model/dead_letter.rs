//! Dead-lettering, and the `x-death` history that it writes.

use std::time::{SystemTime, UNIX_EPOCH};

use super::Model;
use super::queue::{Entry, Envelope};
use super::routing::extra_keys;
use crate::protocol::{ByteStr, Timestamp};
use crate::{DeathReason, FieldArray, FieldTable, FieldValue, Message};

#[derive(Clone, Copy)]
pub(super) enum Reason {
    Rejected,
    Expired,
    MaxLength,
    DeliveryLimit,
}

/// A dead letter on its way. With the at-least-once strategy it waits until it is taken.
pub(super) struct Letter {
    envelope: Envelope,
    taken_by: Vec<String>,
}

impl Model {
    pub(super) fn dead_letter(&mut self, queue: &str, entry: Entry, reason: Reason) {
        let Envelope { mut message, mut keys, has_died } = entry.envelope;
        let Some(settings) = self.queues.get(queue).map(|queue| queue.settings.clone()) else {
            return;
        };
        let must_arrive = settings.holds_dead_letters();
        let Some(exchange) = settings.dead_letter_exchange else { return };
        if let (false, Some(headers)) = (has_died, &mut message.properties_mut().headers) {
            headers.remove("x-death");
        }
        let mut headers = history(&message, queue, reason);
        if let Some(key) = settings.dead_letter_key {
            keys = vec![key.into()];
            headers.remove("CC");
        }
        let mut message =
            message.with_origin(&exchange, keys.first().map_or(&[][..], Vec::as_slice));
        let properties = message.properties_mut();
        (properties.headers, properties.expiration) = (Some(headers), None);

        let mut letter =
            Letter { envelope: Envelope { message, keys, has_died: true }, taken_by: Vec::new() };
        if !self.offer(&mut letter) && must_arrive {
            self.held_letters.push(letter);
        }
    }

    pub(super) fn offer_held_letters(&mut self) {
        let mut held = std::mem::take(&mut self.held_letters);
        held.retain_mut(|letter| !self.offer(letter));
        self.held_letters.splice(..0, held);
    }

    /// Returns whether it has a route, and every queue on that has taken it.
    fn offer(&mut self, Letter { envelope, taken_by }: &mut Letter) -> bool {
        let Envelope { message, keys, .. } = &*envelope;
        let targets = self.route(&message.exchange().to_string_lossy(), keys, &message.headers());
        // A message may come back to a queue only if a consumer had a hand in the round trip.
        let deaths = message.deaths();
        let automatic = || deaths.iter().take_while(|death| death.reason != DeathReason::Rejected);
        for target in &targets {
            let is_cycle = automatic().any(|death| death.queue == *target);
            if !taken_by.contains(target) && (is_cycle || self.enqueue(target, envelope.clone())) {
                taken_by.push(target.clone());
            }
        }
        !targets.is_empty() && targets.iter().all(|target| taken_by.contains(target))
    }
}

/// The message's headers, with this death added.
fn history(message: &Message, queue: &str, reason: Reason) -> FieldTable<'static> {
    let reason = match reason {
        Reason::Rejected => "rejected",
        Reason::Expired => "expired",
        Reason::MaxLength => "maxlen",
        Reason::DeliveryLimit => "delivery_limit",
    };
    let before = message.headers();
    let deaths = before.get_array("x-death").unwrap_or_default();
    let is_this = |death: &FieldValue<'_>| {
        death.as_table().is_some_and(|death| {
            death.get_str("queue") == Some(queue) && death.get_str("reason") == Some(reason)
        })
    };
    let latest = match deaths.iter().find(is_this) {
        Some(FieldValue::Table(earlier)) => {
            let count = earlier.get_i64("count").unwrap_or(1).saturating_add(1);
            earlier.with("count", count)
        }
        _ => first_death(message, queue, reason),
    };
    let all: FieldArray<'_> =
        [latest.into()].into_iter().chain(deaths.iter().filter(|death| !is_this(death))).collect();
    let mut headers = before.clone().into_owned().with("x-death", all);
    for (what, value) in [
        ("queue", ByteStr::from(queue)),
        ("reason", reason.into()),
        ("exchange", message.exchange()),
    ] {
        if deaths.is_empty() {
            headers.insert(format!("x-first-death-{what}"), value.clone());
        }
        headers.insert(format!("x-last-death-{what}"), value);
    }
    headers
}

fn first_death(message: &Message, queue: &str, reason: &str) -> FieldTable<'static> {
    let keys =
        [message.routing_key().to_vec()].into_iter().chain(extra_keys(&message.headers(), "CC"));
    let death = FieldTable::new()
        .with("count", 1i64)
        .with("reason", reason)
        .with("queue", queue)
        .with(
            "time",
            Timestamp(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()),
        )
        .with("exchange", message.exchange())
        .with("routing-keys", keys.map(ByteStr::from).collect::<FieldArray<'_>>());
    message
        .properties()
        .expiration
        .into_iter()
        .fold(death, |death, ttl| death.with("original-expiration", ttl))
}
