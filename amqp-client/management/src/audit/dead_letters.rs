//! Whether the messages that a queue dead-letters end up in another.

use amqp_client::operations::QueueFacts;
use amqp_client::topic_matches;
use serde_json::Value;

use crate::snapshot::Snapshot;

/// Each but the first with the reason.
pub(super) enum Reach {
    All,
    /// A pattern that the queue is bound with may let in keys that lead nowhere.
    Doubtful(String),
    Dropped(String),
}

/// It follows one step: a binding to another exchange, or an alternate exchange, counts as arriving.
pub(super) fn reach(snapshot: &Snapshot, queue: &str, facts: &QueueFacts) -> Reach {
    let text = |name| facts.setting(name).and_then(|it| it.as_str().map(str::to_owned));
    let Some(exchange) = text("dead-letter-exchange") else {
        return Reach::Dropped("it has no dead-letter exchange".into());
    };
    let Some(kind) = snapshot.exchange_type(&exchange) else {
        return Reach::Dropped(format!("its dead-letter exchange {exchange:?} is missing"));
    };
    let own_key = text("dead-letter-routing-key");
    let bound = snapshot.bindings_to.get(queue).into_iter().flatten();
    let bound: Vec<_> = bound.filter_map(|it| it["routing_key"].as_str()).collect();
    let keys = match &own_key {
        Some(key) => vec![key.as_str()],
        None if bound.is_empty() => vec![queue],
        None => bound,
    };
    let is_onward = |it: &&Value| it["destination"] != queue || it["destination_type"] != "queue";
    let onward = snapshot.bindings_from.get(&exchange).into_iter().flatten().filter(is_onward);
    let patterns: Vec<_> = onward.filter_map(|it| it["routing_key"].as_str()).collect();
    let has_alternate = (snapshot.exchanges.get(&exchange))
        .is_some_and(|it| it["arguments"]["alternate-exchange"].is_string());
    let arrives = |key: &&str| match kind {
        _ if exchange.is_empty() => *key != queue && snapshot.queues.contains_key(*key),
        _ if has_alternate => true,
        "direct" => patterns.contains(key),
        "topic" => patterns.iter().any(|pattern| topic_matches(pattern, key)),
        _ => !patterns.is_empty(),
    };
    let Some(key) = keys.into_iter().find(|key| !arrives(key)) else { return Reach::All };
    let why = format!("its dead-letter exchange {exchange:?} routes the key {key:?} to no queue");
    let is_pattern = own_key.is_none() && key.split('.').any(|word| matches!(word, "*" | "#"));
    if is_pattern && !patterns.is_empty() { Reach::Doubtful(why) } else { Reach::Dropped(why) }
}
