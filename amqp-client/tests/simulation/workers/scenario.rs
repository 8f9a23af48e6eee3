//! What a seed settles about its workers and their messages.

use std::time::Duration;

use amqp_client::Queue;
use amqp_client::worker::{Guarantee, Router, Subscription};

use crate::world::{SECOND, World};

pub const QUEUE: &str = "work";
pub const RETRIES: u32 = 3;
pub const STALL_AFTER: Duration = Duration::from_secs(20);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum QueueType {
    Classic,
    /// With the broker's delivery limit.
    Quorum,
    UnlimitedQuorum,
    /// Declared as unlimited, under a policy that sets the usual limit.
    CappedQuorum,
}

impl QueueType {
    pub fn has_limit(self) -> bool {
        matches!(self, Self::Quorum | Self::CappedQuorum)
    }
}

#[derive(Debug)]
pub struct Scenario {
    pub queue_type: QueueType,
    pub guarantee: Guarantee,
    pub processes: usize,
    pub concurrency: u16,
    pub prefetch: Option<u16>,
    pub is_ordered: bool,
    pub is_batched: bool,
    pub has_breaker: bool,
    pub has_timeout: bool,
    /// The user may have just the channels that its processes are documented to need.
    pub has_channel_limit: bool,
    pub latency: Duration,
    kinds: Vec<Kind>,
}

/// What a message makes its handler do.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Good,
    /// Only the new version has a route for it.
    New,
    FailsTwice,
    HangsOnce,
    Rejected,
    AlwaysFails,
    Panics,
    Kills,
}

#[derive(Clone, Copy, Debug)]
pub struct Work {
    pub kind: Kind,
    pub key: i32,
    pub time: Duration,
}

impl Work {
    pub fn routing_key(self) -> &'static str {
        if self.kind == Kind::New { "new" } else { "old" }
    }
}

impl Scenario {
    pub fn draw(world: &World) -> Self {
        use {Guarantee::*, Kind::*, QueueType::*};
        let (queue_type, guarantee) = (
            world.pick(&[Classic, Quorum, UnlimitedQuorum, CappedQuorum]),
            world.pick(&[AtLeastOnce, AtLeastOnce, AtMostOnce, Manual]),
        );
        let (is_batched, has_breaker) =
            (world.one_in(5), guarantee != AtMostOnce && world.one_in(5));
        // Behind a breaker, one that always fails is parked only while others succeed.
        let troubles =
            [New, FailsTwice, HangsOnce, Rejected, AlwaysFails, Panics, Kills].into_iter();
        let troubles =
            troubles.filter(|kind| !(has_breaker && matches!(kind, AlwaysFails | Panics)));
        let troubles = troubles.filter(|kind| !(is_batched && matches!(kind, New | HangsOnce)));
        Self {
            queue_type,
            guarantee,
            processes: world.pick(&[1, 2, 3, 6]),
            concurrency: world.pick(&[1, 4]),
            prefetch: world.pick(&[None, None, Some(4), Some(1)]).filter(|_| !is_batched),
            is_ordered: !queue_type.has_limit() && world.one_in(2),
            is_batched,
            has_breaker,
            has_timeout: world.one_in(2),
            has_channel_limit: world.one_in(3),
            latency: Duration::from_millis(world.pick(&[0, 1, 20])),
            kinds: troubles.filter(|_| world.one_in(2)).chain([Good; 6]).collect(),
        }
    }

    pub fn draw_work(&self, world: &World) -> Work {
        Work {
            kind: world.pick(&self.kinds),
            key: world.below(3) as i32,
            time: super::moment(world, 3),
        }
    }

    pub fn queue(&self) -> Queue {
        let queue = match self.queue_type {
            QueueType::Classic => Queue::classic(QUEUE),
            QueueType::Quorum => Queue::quorum(QUEUE),
            QueueType::UnlimitedQuorum | QueueType::CappedQuorum => {
                Queue::quorum(QUEUE).unlimited_deliveries()
            }
        };
        if self.is_ordered { queue.single_active_consumer() } else { queue }
    }

    pub fn subscription<S: Clone + Send + Sync + 'static>(
        &self,
        mut router: Router<S>,
    ) -> Subscription {
        if self.has_timeout {
            router = router.layer(tower::timeout::TimeoutLayer::new(10 * SECOND));
        }
        let mut subscription = Subscription::new(self.queue(), router)
            .guarantee(self.guarantee)
            .concurrency(self.concurrency)
            .retry_after([SECOND; RETRIES as usize])
            .stall_after(STALL_AFTER);
        if self.is_ordered {
            subscription = subscription.order_by(|message| message.headers().get_i64("key"));
        }
        if self.has_breaker {
            subscription = subscription.circuit_breaker(3, 2 * SECOND);
        }
        self.prefetch.into_iter().fold(subscription, Subscription::prefetch)
    }
}
