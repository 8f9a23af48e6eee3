//! The operator's policy, which changes how queues behave and not how they were declared.

use super::settings::Settings;
use super::{Model, Outcome};
use crate::FieldTable;

pub(super) struct Policy {
    applies_to: Box<dyn Fn(&str) -> bool + Send + Sync>,
    definition: Outcome<Settings>,
}

impl Model {
    pub fn set_policy(
        &mut self,
        applies_to: Box<dyn Fn(&str) -> bool + Send + Sync>,
        definition: &FieldTable<'_>,
    ) {
        self.policy = Some(Policy { applies_to, definition: Settings::of_policy(definition) });
        for (name, queue) in &mut self.queues {
            let settings = in_effect(&self.policy, name, &queue.declared);
            let settings = settings.unwrap_or_else(|_| queue.declared.clone());
            if settings.expires != queue.settings.expires {
                queue.last_used = self.now;
            }
            queue.settings = settings;
            self.stirred.insert(name.clone());
        }
    }
}

/// Fails if the queue falls under a policy that cannot be followed.
pub(super) fn in_effect(
    policy: &Option<Policy>,
    queue: &str,
    declared: &Settings,
) -> Outcome<Settings> {
    match policy.as_ref().filter(|policy| (policy.applies_to)(queue)) {
        Some(policy) => Ok(declared.under(policy.definition.clone()?)),
        None => Ok(declared.clone()),
    }
}
