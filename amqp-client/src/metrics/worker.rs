use ::metrics::{gauge, histogram};

use super::{add_growth, connection, report_until};
use crate::worker::RunningWorker;
use crate::worker::extension::Probe;

/// Reports each subscription's outcomes and durations, until the worker has been shut down or its
/// connection has closed. Run it once for each worker.
///
/// It also reports the worker's own connection for publishing, under the name `worker`.
///
/// Cancel-safe: it makes a last report when it is dropped.
pub async fn report_worker(worker: &RunningWorker) {
    let mut publishing = worker.own_connection().map(|it| connection::reporter(it, "worker"));
    let (watch, mut subscriptions) = (worker.watch(), Vec::new());
    let report = || {
        publishing.iter_mut().for_each(|report| report());
        subscriptions.extend(watch.new_probes().into_iter().map(Subscription::new));
        subscriptions.retain_mut(Subscription::report);
    };
    report_until(worker.shut_down(), report).await;
}

struct Subscription {
    probe: Probe,
    label: String,
    counts: [u64; 5],
    levels: [u64; 3],
}

impl Subscription {
    fn new(probe: Probe) -> Self {
        // A server-named queue would add a label with each start.
        let queue = probe.status().queue;
        let label = if queue.starts_with("amq.") { "server-named".into() } else { queue };
        Self { probe, label, counts: [0; 5], levels: [0; 3] }
    }

    /// Returns whether there may be more to report.
    fn report(&mut self) -> bool {
        let (is_removed, now) = (self.probe.is_removed(), self.probe.status());
        let counts = [
            ("amqp_worker_handled_total", now.handled),
            ("amqp_worker_failed_total", now.failed),
            ("amqp_worker_retried_total", now.retried),
            ("amqp_worker_parked_total", now.parked),
            ("amqp_worker_handling_microseconds_total", now.handling_time.as_micros() as u64),
        ];
        add_growth(counts, &mut self.counts, ("queue", &self.label));
        let durations = histogram!("amqp_worker_handling_seconds", "queue" => self.label.clone());
        self.probe.take_durations().into_iter().for_each(|time| durations.record(time));
        self.set_levels([now.waiting, now.in_flight, now.stall.is_some().into()]);
        !is_removed
    }

    fn set_levels(&mut self, levels: [u64; 3]) {
        let names = ["amqp_worker_waiting", "amqp_worker_in_flight", "amqp_worker_stalled"];
        for ((name, level), before) in names.into_iter().zip(levels).zip(self.levels) {
            gauge!(name, "queue" => self.label.clone()).increment(level as f64 - before as f64);
        }
        self.levels = levels;
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.set_levels([0; 3]);
    }
}
