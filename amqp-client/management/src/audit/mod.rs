//! Compares what a program needs with what a vhost has.

mod dead_letters;
mod queue;

use std::collections::HashSet;
use std::fmt;

use amqp_client::ByteStr;
use amqp_client::operations::{NeededQueue, Topology};
use amqp_client::protocol::exchange::Declare;
use serde_json::{Value, json};

use crate::json;
use crate::snapshot::Snapshot;

const RESTORE: &str = "import the program's definitions, or start a worker that declares it";

/// One thing that an audit found. `Display` gives it all in one line.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Finding {
    /// Whether a message is at stake.
    pub severity: Severity,
    /// What it is about, such as `the queue "billing.parked"`.
    pub subject: String,
    /// What is wrong, and what would be lost.
    pub problem: String,
    /// What to change.
    pub fix: String,
}

/// How bad a [`Finding`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Severity {
    /// The broker can drop messages, or deliver them before their time.
    Loss,
    /// Work can stall or be refused, or a loss needs a long run of faults.
    Warning,
}

#[derive(Default)]
struct Findings(Vec<Finding>);

impl Findings {
    fn add(
        &mut self,
        severity: Severity,
        (kind, name): (&str, &str),
        problem: impl fmt::Display,
        fix: impl fmt::Display,
    ) {
        let (subject, problem) = (format!("the {kind} {name:?}"), problem.to_string());
        self.0.push(Finding { severity, subject, problem, fix: fix.to_string() });
    }
}

impl Snapshot {
    /// What would go wrong if the topology ran here, losses first. With a `user`, it checks that
    /// user's limits too. It does not check permissions, which only an administrator may see.
    ///
    /// An export does not say which policy a queue has. Where their patterns and priorities leave
    /// that open, each one is checked.
    pub fn audit(&self, topology: &Topology, user: Option<&str>) -> Vec<Finding> {
        let mut findings = Findings::default();
        for exchange in &topology.exchanges {
            let (subject, wanted) =
                (("exchange", exchange.name()), Declare::from(exchange.clone()));
            match self.exchange_type(exchange.name()) {
                None => {
                    let problem = "is missing, so nothing that is published to it arrives";
                    findings.add(Severity::Loss, subject, problem, RESTORE);
                }
                Some(kind) if wanted.r#type != kind => {
                    let problem = format!(
                        "has the type {kind:?} and not {:?}, so it drops messages that a binding should match",
                        wanted.r#type
                    );
                    findings.add(
                        Severity::Loss,
                        subject,
                        problem,
                        "declare it anew, or describe it as it is",
                    );
                }
                Some(_) => {}
            }
        }
        for needed in &topology.queues {
            let possible = self.effective(needed.queue.name());
            if possible.is_empty() {
                let problem = "is missing, so the messages for it have nowhere to go";
                findings.add(Severity::Loss, ("queue", needed.queue.name()), problem, RESTORE);
                continue;
            }
            self.check_bindings(needed, &mut findings);
            for effective in possible {
                queue::check(self, topology, needed, effective, &mut findings);
            }
        }
        self.check_limits(topology, user, &mut findings);

        let (Findings(mut findings), mut seen) = (findings, HashSet::new());
        findings.retain(|finding| seen.insert(finding.clone()));
        findings.sort_by_key(|finding| finding.severity);
        findings
    }

    fn check_bindings(&self, needed: &NeededQueue, findings: &mut Findings) {
        let name = needed.queue.name();
        let found: HashSet<_> = (self.bindings_to.get(name).into_iter().flatten())
            .map(|it| {
                let arguments = it["arguments"].as_object().cloned().unwrap_or_default();
                json!([it["source"], it["routing_key"], arguments])
            })
            .collect();
        for (exchange, binding) in &needed.bindings {
            let arguments = json::from_table(&binding.arguments()).unwrap_or_default();
            // Whoever owns the queue may have bound it more widely.
            let covers = |it: &Value| {
                let kind = self.exchange_type(exchange).unwrap_or_default();
                it["source"] == **exchange && dead_letters::takes_all(kind, it, binding.key())
            };
            if !found.contains(&json!([exchange, binding.key(), arguments]))
                && !self.bindings_to.get(name).into_iter().flatten().any(covers)
            {
                let by = match binding.arguments().is_empty() {
                    true => format!("the key {:?}", binding.key()),
                    false => format!("the headers {arguments}"),
                };
                let problem = format!(
                    "is not bound to {exchange:?} with {by}, so those messages never reach it"
                );
                findings.add(Severity::Loss, ("queue", name), problem, RESTORE);
            }
        }
    }

    fn check_limits(&self, topology: &Topology, user: Option<&str>, findings: &mut Findings) {
        let vhost = (("vhost", self.vhost().unwrap_or_default()), &self.vhost_limits);
        let own = user.and_then(|user| self.user_limits.get(user)).unwrap_or(&Value::Null);
        let user = (("user", user.unwrap_or_default()), own);
        let missing =
            topology.queues.iter().filter(|it| !self.queues.contains_key(it.queue.name()));
        let queues = (self.queues.len() + missing.count()) as u64;
        for ((subject, limits), name, needed, outcome) in [
            (user, "max-channels", topology.channels.into(), "a process may not start"),
            (user, "max-connections", topology.connections.into(), "an alarm stalls a worker"),
            (vhost, "max-connections", topology.connections.into(), "an alarm stalls a worker"),
            (vhost, "max-queues", queues, "the missing queues cannot all be made"),
        ] {
            if let Some(limit) = limits[name].as_u64().filter(|limit| *limit < needed) {
                let problem = format!("has a {name} of {limit}, so {outcome}");
                let each = if name == "max-queues" { "" } else { " for each process" };
                let fix = format!("raise it to at least {needed}{each}");
                findings.add(Severity::Warning, subject, problem, fix);
            }
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { severity, subject, problem, fix } = self;
        ByteStr::from(format!("{severity}: {subject} {problem}. Fix: {fix}")).fmt(f)
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Loss => "loss",
            Self::Warning => "warning",
        })
    }
}
