//! What a subscription does about its queue's delivery limit, given what is known of that queue.

use super::broker::Access;
use super::decision::{USUAL_DELIVERY_LIMIT, is_near};
use crate::operations::QueueFacts;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Precautions {
    /// The limit that it keeps away from, by fetching less ahead while links keep failing.
    pub delivery_limit: Option<u64>,
    /// It also publishes a message anew that has used half of that.
    may_renew: bool,
    /// The queue is known to count deliveries, so its headers can be believed.
    pub counts_deliveries: bool,
}

impl Precautions {
    pub fn new(facts: &QueueFacts, access: Access, keeps_order: bool) -> Self {
        // Renewing costs a message only its place, so without an order there is no need to trust that
        // no policy has set a limit.
        let assumed = (facts.policy.is_none() && facts.may_be_quorum() && !keeps_order)
            .then_some(USUAL_DELIVERY_LIMIT);
        Self {
            delivery_limit: facts.delivery_limit().into_iter().chain(assumed).min(),
            may_renew: access != Access::Read,
            counts_deliveries: facts.is_quorum(),
        }
    }

    #[inline]
    pub fn must_renew(&self, deliveries: u64) -> bool {
        self.may_renew && self.delivery_limit.is_some_and(|limit| is_near(limit, deliveries))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::FieldTable;
    use crate::operations::QueueType;

    #[test]
    fn an_unlimited_queue_is_trusted_only_with_its_policy_known_or_an_order_to_keep() {
        let mut facts = QueueFacts {
            queue_type: Some(QueueType::Quorum),
            arguments: Some(FieldTable::new().with("x-delivery-limit", 1i64 << 52)),
            ..QueueFacts::default()
        };
        let renews = |facts: &QueueFacts, access, keeps_order| {
            Precautions::new(facts, access, keeps_order).must_renew(10)
        };
        assert!(renews(&facts, Access::Publish, false));
        assert!(!renews(&facts, Access::Publish, true) && !renews(&facts, Access::Read, false));
        facts.policy = Some(FieldTable::new());
        assert!(!renews(&facts, Access::Publish, false));
    }
}
