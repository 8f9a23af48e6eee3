//! Deliveries that the user dropped without settling them.
//!
//! A loop that fails on every delivery would use up a quorum queue's delivery limit in milliseconds.
//! So a message that has come back before waits for its requeue. The pause follows the broker's
//! count, which holds across consumers and reconnects.

use std::time::Duration;

use super::{Channel, DeliveryId, Link, Mode, Settlement};
use crate::engine::link::Timer;
use crate::message::Message;

/// The default limit of 20 then lasts for 155 s.
const LONGEST_PAUSE_SECONDS: u8 = 10;
const BETWEEN_WARNINGS: Duration = Duration::from_secs(60);

/// What dropping a delivery does.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum WhenDropped {
    Requeue,
    RequeueAfter { seconds: u8 },
    Keep,
}

impl WhenDropped {
    /// For a consumer's delivery. Only quorum queues count, so elsewhere the pause does not grow.
    #[inline]
    pub fn of(message: &Message) -> Self {
        if !message.is_redelivered() {
            return Self::Requeue;
        }
        let failures = message.delivery_count().unwrap_or(1);
        Self::RequeueAfter { seconds: failures.clamp(1, LONGEST_PAUSE_SECONDS.into()) as u8 }
    }
}

/// Who is to settle an unsettled delivery.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Holder {
    User,
    /// It was dropped, and is requeued after its pause. No cumulative settlement may cover it.
    Timer,
    /// It was dropped and kept.
    Nobody,
}

impl Channel {
    pub fn on_dropped(&mut self, id: DeliveryId, then: WhenDropped, link: &mut Link) {
        if then == WhenDropped::Requeue || self.is_stale(id) {
            return drop(self.settle(id, Settlement::Requeue, link));
        }
        let Some(origin) = self.deliveries.origin(id.tag) else { return };
        let WhenDropped::RequeueAfter { seconds } = then else {
            return origin.holder = Holder::Nobody;
        };
        origin.holder = Holder::Timer;
        let (consumer, pause) = (origin.consumer, Duration::from_secs(seconds.into()));
        link.set_timer(link.now + pause, self.key, Timer::Dropped(id.tag));
        if link.now >= link.next_drop_warning && !self.is_closing() {
            link.next_drop_warning = link.now + BETWEEN_WARNINGS;
            let queue = self.consumers.all.get(&consumer).map(|it| it.options.queue.get());
            let of = queue.map(|queue| format!(" of {queue:?}")).unwrap_or_default();
            link.warn(format_args!(
                "a redelivered message{of} was dropped unsettled, and is requeued in {pause:?}. \
                Each requeue counts towards a quorum queue's delivery limit: does a `?` or a \
                `continue` skip the ack?"
            ));
        }
    }

    pub(in crate::engine) fn requeue_dropped(&mut self, tag: u64, link: &mut Link) {
        if self.deliveries.origin(tag).is_some_and(|origin| origin.holder == Holder::Timer) {
            self.settle_tag(tag, Settlement::Requeue, link);
            // The commit that the user meant for it has passed.
            self.transaction.has_own_releases |= self.options.mode == Mode::Transactions;
        }
    }
}
