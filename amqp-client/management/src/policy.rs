//! Which policy applies to a queue, and what it makes with the operator policy.

use std::cmp::Reverse;

use amqp_client::FieldTable;
use amqp_client::operations::QueueType;
use fancy_regex::Regex;
use serde_json::Value;

use crate::error::Error;
use crate::json;

const LIMITS: [&str; 5] =
    ["delivery-limit", "expires", "max-length", "max-length-bytes", "message-ttl"];
/// What a policy can be for, besides `all` and `queues`.
const TARGETS: [&str; 4] = ["classic_queues", "exchanges", "quorum_queues", "streams"];
/// A policy that has a key which begins so does not apply to such a queue at all, in some versions.
const NOT_FOR_CLASSIC: [&str; 8] = [
    "dead-letter-strategy",
    "delayed-retry-",
    "delivery-limit",
    "initial-cluster-size",
    "max-age",
    "max-in-memory-",
    "stream-",
    "target-group-size",
];
const NOT_FOR_QUORUM: [&str; 8] = [
    "ha-",
    "initial-cluster-size",
    "max-age",
    "max-priority",
    "queue-master-locator",
    "queue-mode",
    "queue-version",
    "stream-",
];

#[derive(Clone, Debug)]
pub(crate) struct Policy {
    pub name: String,
    pub pattern: String,
    pub definition: FieldTable<'static>,
    /// `None` if it uses what only Erlang's regular expressions have.
    regex: Option<Regex>,
    apply_to: String,
    priority: i64,
}

/// The highest priority first.
#[derive(Clone, Debug, Default)]
pub(crate) struct Policies(Vec<Policy>);

impl Policies {
    /// An export has an operator policy's fields in its `value`.
    pub fn read<'a>(entries: impl IntoIterator<Item = &'a Value>) -> Result<Self, Error> {
        let mut all = Vec::new();
        for entry in entries {
            let fields = entry.get("value").unwrap_or(entry);
            let pattern = json::text(fields, "pattern")?;
            let (name, definition) = (json::text(entry, "name")?, &fields["definition"]);
            let is_garbled = |key: &&str| definition.get(key).is_some_and(|it| !it.is_i64());
            if let Some(key) = LIMITS.into_iter().find(is_garbled) {
                let text = format!("the {key} of the policy {name:?} is no whole number");
                return Err(Error::invalid(text));
            }
            all.push(Policy {
                name: name.to_owned(),
                pattern: pattern.to_owned(),
                definition: json::to_table(definition),
                regex: Regex::new(pattern).ok(),
                apply_to: fields["apply-to"].as_str().unwrap_or("all").to_owned(),
                priority: fields["priority"].as_i64().unwrap_or(0),
            });
        }
        all.sort_by_key(|policy| Reverse(policy.priority));
        Ok(Self(all))
    }

    pub fn of_exchange(&self, name: &str) -> Option<&Policy> {
        self.0.iter().find(|Policy { apply_to, regex, .. }| {
            matches!(&**apply_to, "all" | "exchanges")
                && regex.as_ref().is_some_and(|it| it.is_match(name).unwrap_or(false))
        })
    }

    /// Each that may be the queue's, where `None` is no policy. There is one if the broker has
    /// `reported` its name, or null. Without that there are several if their priorities tie, or if it is
    /// uncertain whether the highest applies.
    pub fn possible(
        &self,
        queue: &str,
        kind: QueueType,
        reported: Option<&Value>,
    ) -> Vec<Option<&Policy>> {
        let named = |name: &Value| self.0.iter().find(|policy| *name == policy.name);
        if let Some(name) = reported.filter(|name| name.is_null() || named(name).is_some()) {
            return vec![named(name)];
        }
        let (mut possible, mut certain_at) = (Vec::new(), None);
        for policy in &self.0 {
            if certain_at.is_some_and(|priority| policy.priority < priority) {
                break;
            }
            let applies = policy.applies_to(queue, kind);
            possible.extend((applies != Some(false)).then_some(Some(policy)));
            certain_at = certain_at.or((applies == Some(true)).then_some(policy.priority));
        }
        possible.extend(certain_at.is_none().then_some(None));
        possible
    }
}

impl Policy {
    /// `None` if only the broker can tell.
    fn applies_to(&self, queue: &str, kind: QueueType) -> Option<bool> {
        let (own_word, foreign_keys) = match kind {
            QueueType::Classic => ("classic_queues", &NOT_FOR_CLASSIC[..]),
            QueueType::Quorum => ("quorum_queues", &NOT_FOR_QUORUM[..]),
            _ => ("streams", &[][..]),
        };
        let is_foreign = |key: &[u8]| foreign_keys.iter().any(|it| key.starts_with(it.as_bytes()));
        if (self.apply_to != own_word && TARGETS.contains(&&*self.apply_to))
            || !self.regex.as_ref()?.is_match(queue).ok()?
        {
            return Some(false);
        }
        self.definition.iter().all(|(key, _)| !is_foreign(&key)).then_some(true)
    }

    /// A pattern for the same queues, less those in which our messages only wait.
    pub fn safe_pattern(&self) -> String {
        const OURS: &str = r"^(?!delay\.\d+ms\.|.*\.(parked|retry\.\d+ms|crashes(\..*)?)$)";
        match self.pattern.strip_prefix('^').filter(|rest| !rest.contains('|')) {
            Some(rest) => format!("{OURS}{rest}"),
            None if matches!(&*self.pattern, "" | ".*") => OURS.to_owned(),
            None => format!("{OURS}.*({})", self.pattern),
        }
    }
}

/// Of two limits the lower counts, and otherwise the operator's value.
pub(crate) fn merge(policy: Option<&Policy>, operators: Option<&Policy>) -> FieldTable<'static> {
    let mut merged = policy.map(|it| it.definition.clone()).unwrap_or_default();
    for (key, value) in operators.iter().flat_map(|it| it.definition.iter()) {
        // A negative delivery limit stands for none.
        let limits = merged.get_i64(&key).zip(value.as_i64());
        if limits.is_none_or(|(own, operators)| (operators as u64) < own as u64) {
            merged.insert(key, value);
        }
    }
    merged
}
