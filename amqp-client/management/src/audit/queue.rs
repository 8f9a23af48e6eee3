//! What one queue's settings would do to the messages of its role.

use amqp_client::operations::{NeededQueue, QueueFacts, QueueRole, QueueType, Topology};
use amqp_client::protocol::queue::Declare;
use amqp_client::{FieldValue, Queue};

use super::dead_letters::destinations;
use super::{Findings, Severity};
use crate::policy::Policy;
use crate::snapshot::{Effective, Snapshot};

const LENGTH_LIMITS: [&str; 2] = ["max-length", "max-length-bytes"];
const DECLARE_ANEW: &str =
    "empty the queue, delete it, and have it declared as the program describes it";

struct Check<'a> {
    snapshot: &'a Snapshot,
    name: &'a str,
    role: QueueRole,
    /// The queue as the program describes it, with no policy.
    described: QueueFacts,
    actual: Effective<'a>,
    findings: &'a mut Findings,
}

pub(super) fn check(
    snapshot: &Snapshot,
    topology: &Topology,
    needed: &NeededQueue,
    actual: Effective<'_>,
    findings: &mut Findings,
) {
    let declaration = Declare::from(needed.queue.clone());
    let mut described = actual.facts.clone();
    (described.arguments, described.policy) =
        (Some(declaration.arguments), Some(Default::default()));
    let (name, role) = (needed.queue.name(), needed.role);
    let mut check = Check { snapshot, name, role, described, actual, findings };
    check.check_type(declaration.durable);
    if check.is_unplanned("expires") {
        check.report(Severity::Loss, "expires", "the queue is deleted with all that it holds");
    }
    match role {
        QueueRole::Retry | QueueRole::Delay => check.check_waiting(),
        // Whoever owns such a queue has chosen what it dead-letters.
        QueueRole::ReadOnly => check.check_giving_up(),
        _ => check.check_keeping(),
    }
    if role == QueueRole::Work {
        check.check_retries_get_in(topology);
    }
}

impl Check<'_> {
    fn check_type(&mut self, wants_durable: bool) {
        let wants_quorum = text(&self.described, "queue-type").as_deref() == Some("quorum");
        let problem = match self.actual.facts.queue_type {
            Some(QueueType::Stream) => "is a stream, which drops its old messages, handled or not",
            Some(QueueType::Classic) if wants_quorum => {
                "is a classic queue and not a quorum queue, so its messages are lost with its node"
            }
            _ if wants_durable && self.snapshot.queues[self.name]["durable"] == false => {
                "is not durable, so its messages are lost at a restart"
            }
            _ => return,
        };
        self.add(Severity::Loss, problem, DECLARE_ANEW);
    }

    /// Its messages must stay until somebody takes them.
    fn check_keeping(&mut self) {
        let (severity, fate) = match self.dead_letter_queues() {
            Ok(_) => (Severity::Warning, "dead-lettered"),
            Err(_) => (Severity::Loss, "dropped"),
        };
        let messages = self.messages();
        if self.is_unplanned("message-ttl") {
            self.report(
                severity,
                "message-ttl",
                &format!("{messages} that wait so long are {fate}"),
            );
        }
        self.check_length(severity, &format!("the oldest {messages} are {fate} when it is full"));

        let Some(limit) = self.actual.facts.delivery_limit() else { return };
        let is_as_described = self.described.delivery_limit().is_some_and(|it| it <= limit);
        if self.role == QueueRole::Parking {
            let outcome = format!("parked messages are {fate} once they were looked at that often");
            self.report_limit(severity, limit, &outcome);
        } else if self.role == QueueRole::Work && is_as_described {
            let outcome = format!(
                "messages are {fate} if that many links are lost before the worker can renew them"
            );
            self.report_limit(Severity::Warning, limit, &outcome);
        } else {
            let outcome = format!("messages are {fate} after that many lost links or crashes");
            self.report_limit(severity, limit, &outcome);
        }
    }

    /// Its messages must leave at their time and no sooner, and for the right place.
    fn check_waiting(&mut self) {
        let messages = self.messages();
        let [wanted, actual] =
            [&self.described, &self.actual.facts].map(|it| number(it, "message-ttl"));
        if actual.is_none_or(|ttl| Some(ttl) != wanted) {
            let is_early = actual.zip(wanted).is_some_and(|(actual, wanted)| actual < wanted);
            let when = if is_early { "come early" } else { "do not come on time" };
            self.report(Severity::Loss, "message-ttl", &format!("{messages} {when}"));
        }
        self.check_length(
            Severity::Loss,
            &format!("the oldest {messages} come early when it is full"),
        );
        for setting in ["dead-letter-exchange", "dead-letter-routing-key"] {
            let actual = text(&self.actual.facts, setting);
            if actual.is_none() || actual != text(&self.described, setting) {
                self.report(
                    Severity::Loss,
                    setting,
                    &format!("{messages} go elsewhere, or nowhere"),
                );
            }
        }
        if is_at_least_once(&self.described) && !is_at_least_once(&self.actual.facts) {
            let is_overflow = self.actual.facts.drops_oldest_when_full();
            let outcome = format!("{messages} are dropped if no queue takes them at their time");
            let setting = if is_overflow { "overflow" } else { "dead-letter-strategy" };
            self.report(Severity::Loss, setting, &outcome);
        }
        if self.role == QueueRole::Delay
            && let Err(why) = self.dead_letter_queues()
        {
            self.add(
                Severity::Warning,
                &format!("keeps its messages past their time, as {why}"),
                "bind a queue there",
            );
        }
    }

    fn check_length(&mut self, severity: Severity, outcome: &str) {
        for limit in LENGTH_LIMITS {
            if !self.is_unplanned(limit) {
                continue;
            } else if self.actual.facts.drops_oldest_when_full() {
                self.report(severity, limit, outcome);
            } else {
                self.report(Severity::Warning, limit, "it refuses messages while it is full");
            }
        }
        let has_limit = LENGTH_LIMITS.iter().any(|it| self.described.setting(it).is_some());
        if has_limit
            && self.actual.facts.drops_oldest_when_full()
            && !self.described.drops_oldest_when_full()
        {
            self.report(severity, "overflow", outcome);
        }
    }

    fn check_retries_get_in(&mut self, topology: &Topology) {
        let facts = &self.actual.facts;
        let has_limit = LENGTH_LIMITS.iter().any(|limit| facts.setting(limit).is_some());
        let lets_go = |queue: &Queue| {
            let arguments = Declare::from(queue.clone()).arguments;
            arguments.get_str("x-dead-letter-routing-key") == Some(self.name)
                && arguments.get("x-dead-letter-strategy").is_none()
        };
        if has_limit
            && !facts.drops_oldest_when_full()
            && topology.queues.iter().any(|it| it.role == QueueRole::Retry && lets_go(&it.queue))
        {
            self.report(
                Severity::Loss,
                "overflow",
                "the retries that come back while it is full are dropped",
            );
        }
    }

    fn dead_letter_queues(&self) -> Result<Vec<String>, String> {
        let found = destinations(self.snapshot, self.name, &self.actual.facts)?;
        Ok(found.into_iter().map(str::to_owned).collect())
    }

    fn check_giving_up(&mut self) {
        let queues = self.dead_letter_queues().unwrap_or_else(|why| {
            let fix = "bind a queue to its dead-letter exchange for every key, as a fanout does. A \
                policy can name that exchange, unless the queue was declared with one";
            self.add(Severity::Loss, &format!("drops what the worker gives up on, as {why}"), fix);
            Vec::new()
        });
        for queue in &queues {
            let possible = self.snapshot.effective(queue);
            for limit in ["expires", "message-ttl"].into_iter().chain(LENGTH_LIMITS) {
                if let Some(value) = possible.iter().find_map(|it| number(&it.facts, limit)) {
                    let problem = format!(
                        "has the {limit} {value}, past which the dead letters of {:?} are lost",
                        self.name
                    );
                    self.findings.add(
                        Severity::Warning,
                        ("queue", queue),
                        problem,
                        "lift it, unless that is meant",
                    );
                }
            }
        }
        if self.actual.facts.delivery_limit().is_none() {
            let problem =
                "has no delivery limit, so a message that kills the worker comes back for ever";
            self.add(Severity::Warning, problem, "make it a quorum queue with a delivery-limit");
        }
    }

    /// Whether it is in effect, and is not what the program has asked for. A name of ours alone says
    /// that the queue is to have none of these.
    fn is_unplanned(&self, setting: &str) -> bool {
        let is_its_choice = matches!(self.role, QueueRole::Work | QueueRole::ReadOnly);
        let planned = number(&self.described, setting).filter(|_| is_its_choice);
        number(&self.actual.facts, setting).is_some_and(|it| planned.is_none_or(|own| it < own))
    }

    fn messages(&self) -> &'static str {
        match self.role {
            QueueRole::Retry => "retries",
            QueueRole::Parking => "parked messages",
            QueueRole::Delay => "delayed messages",
            _ => "messages",
        }
    }

    fn report_limit(&mut self, severity: Severity, limit: u64, outcome: &str) {
        if self.policy_of("delivery-limit").is_some() {
            return self.report(severity, "delivery-limit", outcome);
        }
        let fix = match self.actual.facts.setting("delivery-limit") {
            // Only one policy applies, so a second would change nothing, or switch the first off.
            None => match self.actual.policy {
                Some(Policy { name, .. }) => {
                    format!("add a delivery-limit of {} to its policy {name:?}", i32::MAX)
                }
                None => format!("set a policy on it with a delivery-limit of {}", i32::MAX),
            },
            Some(_) => "declare it anew with `unlimited_deliveries`".into(),
        };
        self.add(severity, &format!("has a delivery limit of {limit}, so {outcome}"), &fix);
    }

    /// Says where the setting comes from, which is where it has to be changed.
    fn report(&mut self, severity: Severity, setting: &str, outcome: &str) {
        let value = number(&self.actual.facts, setting).map(|number| number.to_string());
        let value = value.or(text(&self.actual.facts, setting).map(|text| format!("{text:?}")));
        let (cause, fix) = match (value, self.policy_of(setting)) {
            (None, _) => (format!("has no {setting}"), DECLARE_ANEW.to_owned()),
            (Some(value), None) => {
                (format!("was declared with x-{setting} {value}"), DECLARE_ANEW.into())
            }
            (Some(value), Some((kind, policy))) => {
                let fix = match self.role {
                    QueueRole::Work | QueueRole::ReadOnly => {
                        format!("keep this queue out of that {kind}, or take {setting} out of it")
                    }
                    _ => format!("change the pattern of that {kind} to {}", policy.safe_pattern()),
                };
                (format!("gets {setting} {value} from the {kind} {:?}", policy.name), fix)
            }
        };
        self.add(severity, &format!("{cause}, so {outcome}"), &fix);
    }

    fn policy_of(&self, setting: &str) -> Option<(&'static str, &Policy)> {
        let Effective { facts, policy, operator_policy } = &self.actual;
        let value = facts.setting(setting)?;
        let both = [("operator policy", *operator_policy), ("policy", *policy)];
        both.into_iter().find_map(|(kind, policy)| {
            Some((kind, policy.filter(|it| it.definition.get(setting).as_ref() == Some(&value))?))
        })
    }

    fn add(&mut self, severity: Severity, problem: &str, fix: &str) {
        self.findings.add(severity, ("queue", self.name), problem, fix);
    }
}

/// RabbitMQ silently falls back to at-most-once unless all three hold.
fn is_at_least_once(facts: &QueueFacts) -> bool {
    facts.queue_type == Some(QueueType::Quorum)
        && text(facts, "dead-letter-strategy").as_deref() == Some("at-least-once")
        && !facts.drops_oldest_when_full()
}

fn number(facts: &QueueFacts, setting: &str) -> Option<i64> {
    facts.setting(setting).as_ref().and_then(FieldValue::as_i64)
}

fn text(facts: &QueueFacts, setting: &str) -> Option<String> {
    facts.setting(setting).and_then(|value| value.as_str().map(str::to_owned))
}
