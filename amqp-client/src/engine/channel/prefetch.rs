//! A channel's two prefetch limits: the one for its next consumer, and the global one.
//!
//! On RabbitMQ, setting the first clears the second, so that has to be set again each time.

use amqp_protocol::{Method, basic};

use crate::engine::Link;

#[derive(Default)]
pub(super) struct Prefetch {
    /// What the broker will give the next consumer, or `None` if that is in doubt.
    per_consumer: Option<u16>,
    /// What the user asked for. Zero is no limit, as on the wire.
    global: u16,
    global_in_force: bool,
}

impl Prefetch {
    pub fn on_channel_open(&mut self) {
        (self.per_consumer, self.global_in_force) = (Some(0), false);
    }

    pub fn on_sent(&mut self, qos: &basic::Qos, link: &Link) {
        self.global_in_force = qos.global && qos.prefetch_count > 0;
        if !qos.global {
            self.per_consumer = Some(qos.prefetch_count);
        } else if !link.dialect.has_global_prefetch() {
            self.per_consumer = None;
        }
    }

    pub fn on_accepted(&mut self, qos: &basic::Qos) {
        if qos.global {
            self.global = qos.prefetch_count;
        }
    }

    /// The request that puts the global limit back, if it is not in force.
    pub fn restore_global(&self, link: &Link) -> Option<Method<'static>> {
        let is_due = self.global > 0 && !self.global_in_force && link.dialect.has_global_prefetch();
        let qos = basic::Qos { prefetch_count: self.global, global: true, ..Default::default() };
        is_due.then(|| qos.into())
    }

    /// The next request to make before starting a consumer with this prefetch. A replicated queue
    /// cannot be consumed under a global limit, so for those it is lifted meanwhile.
    pub fn before_consume(
        &self,
        wanted: u16,
        replicated: bool,
        link: &Link,
    ) -> Option<Method<'static>> {
        let exceeds_global = |limit| self.global > 0 && (limit == 0 || limit >= self.global);
        // After a failover to a broker with no global limit, this is the nearest thing to it.
        let capped = !link.dialect.has_global_prefetch() && exceeds_global(wanted);
        let prefetch_count = if capped { self.global } else { wanted };
        let is_set = match (self.global_in_force, self.per_consumer) {
            (true, _) if replicated => false,
            // Lifting the limit to no purpose would let a burst through to the other consumers.
            (true, Some(set)) if exceeds_global(set) && exceeds_global(wanted) => true,
            (_, set) => set == Some(prefetch_count),
        };
        if is_set {
            self.restore_global(link).filter(|_| !replicated)
        } else {
            Some(basic::Qos { prefetch_count, ..Default::default() }.into())
        }
    }
}
