//! Which queues a message reaches.

use std::collections::BTreeSet;

use super::Model;
use super::exchanges::{Binding, Kind, Target};
use crate::{ByteStr, FieldTable, FieldValue};

impl Model {
    pub(super) fn route(
        &self,
        exchange: &str,
        keys: &[Vec<u8>],
        headers: &FieldTable<'_>,
    ) -> BTreeSet<String> {
        let (mut queues, mut seen, mut to_visit) =
            (BTreeSet::new(), BTreeSet::new(), vec![exchange]);
        while let Some(name) = to_visit.pop() {
            let Some(exchange) = self.exchanges.get(name).filter(|_| seen.insert(name)) else {
                continue;
            };
            if name.is_empty() {
                let named = keys.iter().map(|key| String::from_utf8_lossy(key).into_owned());
                queues.extend(named.filter(|queue| self.queues.contains_key(queue)));
            }
            let mut matching = exchange
                .bindings
                .iter()
                .filter(|b| matches(exchange.kind, b, keys, headers))
                .peekable();
            if matching.peek().is_none() {
                to_visit.extend(exchange.alternate.as_deref());
            }
            for binding in matching {
                match &binding.target {
                    Target::Queue(queue) => drop(queues.insert(queue.clone())),
                    Target::Exchange(next) => to_visit.push(next),
                }
            }
        }
        queues
    }
}

/// The strings in a CC or BCC header.
pub(super) fn extra_keys(headers: &FieldTable<'_>, header: &str) -> Vec<Vec<u8>> {
    let keys = headers.get_array(header).unwrap_or_default();
    keys.iter().filter_map(|key| key.as_bytes().map(<[u8]>::to_vec)).collect()
}

fn matches(kind: Kind, binding: &Binding, keys: &[Vec<u8>], headers: &FieldTable<'_>) -> bool {
    match kind {
        Kind::Fanout => true,
        Kind::Direct => keys.contains(&binding.key),
        Kind::Topic => keys.iter().any(|key| crate::topic_matches(&binding.key, key)),
        Kind::Headers => {
            let add = |all: crate::Binding, (name, value): (ByteStr<'_>, FieldValue<'_>)| {
                all.argument(&name.to_string_lossy(), value)
            };
            binding.arguments.iter().fold(crate::Binding::default(), add).matches_headers(headers)
        }
    }
}
