//! Follows a queue's dead letters to the queues where they end up.

use std::collections::{BTreeSet, HashSet};

use amqp_client::operations::QueueFacts;
use amqp_client::topic_matches;
use serde_json::Value;

use crate::snapshot::Snapshot;

/// Those queues, or why some dead letters may reach none. What cannot be shown to arrive does not.
pub(super) fn destinations<'a>(
    snapshot: &'a Snapshot,
    queue: &str,
    facts: &QueueFacts,
) -> Result<BTreeSet<&'a str>, String> {
    let text = |name| facts.setting(name).and_then(|it| it.as_str().map(str::to_owned));
    let exchange = text("dead-letter-exchange").ok_or("it has no dead-letter exchange")?;
    if snapshot.exchange_type(&exchange).is_none() {
        return Err(format!("its dead-letter exchange {exchange:?} is missing"));
    }
    let bound = snapshot.bindings_to.get(queue).into_iter().flatten();
    let let_in = bound.map(|it| match snapshot.exchange_type(field(it, "source")) {
        Some("direct" | "topic") => field(it, "routing_key"),
        _ => "#",
    });
    let own_key = text("dead-letter-routing-key");
    let mut keys: BTreeSet<_> = own_key.as_deref().into_iter().collect();
    keys.extend(let_in.filter(|_| own_key.is_none()));
    if keys.is_empty() {
        keys.insert(queue);
    }
    let mut all = BTreeSet::new();
    for key in keys {
        let mut reached = route(snapshot, &exchange, key);
        reached.remove(queue);
        if reached.is_empty() {
            return Err(format!(
                "its dead-letter exchange {exchange:?} routes the key {key:?} to no queue, or not always"
            ));
        }
        all.append(&mut reached);
    }
    Ok(all)
}

/// The queues that get every message whose key fits `key`, which may be a pattern.
fn route<'a>(snapshot: &'a Snapshot, first: &str, key: &str) -> BTreeSet<&'a str> {
    if first.is_empty() {
        return snapshot.queues.get_key_value(key).map(|(name, _)| &**name).into_iter().collect();
    }
    let (mut queues, mut next, mut seen) = (BTreeSet::new(), vec![first], HashSet::new());
    while let Some(exchange) = next.pop() {
        let Some(kind) = snapshot.exchange_type(exchange).filter(|_| seen.insert(exchange)) else {
            continue;
        };
        let bindings = snapshot.bindings_from.get(exchange).into_iter().flatten();
        let taking: Vec<_> = bindings.filter(|binding| takes_all(kind, binding, key)).collect();
        next.extend(snapshot.alternate_of(exchange).filter(|_| taking.is_empty()));
        for binding in taking {
            match field(binding, "destination_type") {
                "queue" => _ = queues.insert(field(binding, "destination")),
                _ => next.push(field(binding, "destination")),
            }
        }
    }
    queues
}

/// Whether a binding on an exchange of this type takes every message whose key fits `key`.
pub(super) fn takes_all(kind: &str, binding: &Value, key: &str) -> bool {
    let own = field(binding, "routing_key");
    match kind {
        "fanout" | "x-consistent-hash" => true,
        "direct" => own == key,
        "topic" => {
            // A `#` must be met however many words it stands for.
            let without: Vec<_> = key.split('.').filter(|word| *word != "#").collect();
            let samples = [key.to_owned(), key.replace('#', "#.#.#"), without.join(".")];
            samples.iter().all(|sample| topic_matches(own, sample))
        }
        "headers" => {
            let mut conditions = binding["arguments"].as_object().into_iter().flatten();
            conditions.all(|(name, how)| name == "x-match" && how == "all")
        }
        _ => false,
    }
}

fn field<'a>(binding: &'a Value, name: &str) -> &'a str {
    binding[name].as_str().unwrap_or_default()
}
