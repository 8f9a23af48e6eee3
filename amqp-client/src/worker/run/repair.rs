//! Declares a subscription's queue and bindings again whenever they may have gone.
//!
//! Recovery is not enough. It gives up on a binding whose exchange is missing, forgets what was
//! deleted on its own connection, and takes a queue that someone has declared anew for the old one.

use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::ActiveSubscription;
use super::supervisor::AFTER_REFUSAL;
use crate::worker::wait::beside;
use crate::{Channel, ConnectionEvent, ReplyCode, Result, TopologyItem};

/// How often it looks whether the consumer is back.
const LOOK_AGAIN: Duration = Duration::from_millis(50);

impl ActiveSubscription {
    pub(super) async fn keep_declared(&self) {
        let is_due = Notify::new();
        beside(self.repair(&is_due), self.follow_events(&is_due)).await;
    }

    async fn follow_events(&self, is_due: &Notify) {
        let mut events = self.common.connection.events();
        let is_ours =
            |tag: &str| self.source.consumer().as_ref().is_some_and(|it| it.consumer.tag() == tag);
        while let Some(event) = events.next().await {
            use ConnectionEvent::*;
            match event {
                NotRestored { item: TopologyItem::Consumer(tag), cause, .. } if is_ours(&tag) => {
                    self.state().unsubscribed = Some(cause.to_string());
                }
                NotRestored { item: TopologyItem::QueueBinding { queue, .. }, cause, .. }
                    if queue == self.queues.work_name() =>
                {
                    self.state().unbound = Some(cause.to_string());
                }
                Resubscribing { tag, .. } if is_ours(&tag) => {}
                Recovered | Missed { .. } => {}
                _ => continue,
            }
            is_due.notify_one();
        }
    }

    async fn bind(&self) -> Result<()> {
        match self.queues.bind().await {
            Err(error) if error.code() == Some(ReplyCode::NOT_FOUND) => {
                for exchange in self.common.exchanges.iter().cloned() {
                    // If this fails, the binding says that the exchange is missing.
                    let declare = async |channel: Channel| channel.declare_exchange(exchange).await;
                    let _ = self.common.declaring.run(declare).await;
                }
                self.queues.bind().await
            }
            outcome => outcome,
        }
    }

    /// It binds last of all, once the consumer shows that the queue is there to stay.
    async fn repair(&self, is_due: &Notify) {
        let lacks_consumer = || !self.source.is_cancelled() && !self.source.is_active();
        loop {
            is_due.notified().await;
            while lacks_consumer() {
                // If this fails, so does the consumer, which says why.
                let _ = self.queues.declare_again().await;
                while lacks_consumer() && timeout(LOOK_AGAIN, is_due.notified()).await.is_err() {}
            }
            let refusal = self.bind().await.err();
            self.state().unbound = refusal.as_ref().map(ToString::to_string);
            if refusal.is_some() {
                sleep(AFTER_REFUSAL).await;
                is_due.notify_one();
            }
        }
    }
}
