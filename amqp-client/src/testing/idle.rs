//! Waiting for a worker to finish.

use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::{NoMatch, TestBroker};
use crate::worker::{RunningWorker, SubscriptionStatus};

impl TestBroker {
    /// Waits until the worker has nothing left to do: its queues are empty, no retry is waiting,
    /// and no handler runs. Paused subscriptions do not count. Await the receipts of your own
    /// publishes first. With a paused clock, the retries' delays pass at once.
    ///
    /// Cancel-safe: it only watches.
    pub async fn wait_until_idle(
        &self,
        worker: &RunningWorker,
        limit: Duration,
    ) -> Result<(), NoMatch> {
        let running = || worker.subscriptions().into_iter().filter(|status| !status.paused);
        let has_work =
            |status: &SubscriptionStatus| self.0.look(|model| model.has_work_for(&status.queue));
        let is_busy = |status: &SubscriptionStatus| status.in_flight + status.waiting > 0;
        let waiting = async {
            loop {
                let (changed, before) = (self.0.next_change(), worker.status());
                if running().any(|status| has_work(&status)) {
                    changed.await;
                // A handler that has ended since may have published to a queue that was looked at.
                } else if running().any(|status| is_busy(&status)) || worker.status() != before {
                    sleep(Duration::from_millis(1)).await;
                } else {
                    return;
                }
            }
        };
        timeout(limit, waiting).await.map_err(|_| {
            let left: Vec<_> =
                running().filter(|status| has_work(status) || is_busy(status)).collect();
            NoMatch(format!("the worker was not idle within {limit:?}: {left:#?}"))
        })
    }
}
