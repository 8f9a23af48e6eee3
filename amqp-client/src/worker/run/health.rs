//! Whether a subscription is making progress, and if not, why.

use std::time::{Duration, SystemTime};

use tokio::time::Instant;

use super::ActiveSubscription;
use super::state::{Futile, Phase, State};
use crate::Status;
use crate::worker::status::{Stall, StallKind, SubscriptionStatus};
use crate::worker::wait::lock;

impl ActiveSubscription {
    pub fn status(&self) -> SubscriptionStatus {
        let ackers: Vec<Instant> = lock(&self.manual_acks).outstanding().collect();
        let is_active = self.source.is_active();
        let state = self.state();
        let in_hand =
            || state.slots.iter().filter_map(|slot| slot.busy_since).chain(ackers.iter().copied());
        let stall = self.stall(&state, is_active, in_hand().min());
        SubscriptionStatus {
            queue: self.queue().to_owned(),
            paused: state.phase == Phase::Paused,
            waiting: state.backlog.len() as u64,
            in_flight: (in_hand().count() + state.settling_tasks) as u64,
            handled: state.counts.handled,
            failed: state.counts.failed,
            retried: state.counts.retried,
            parked: state.counts.parked,
            handling_time: state.counts.time,
            last_error: state.last_error.clone(),
            last_message: state
                .last_arrival
                .and_then(|at| SystemTime::now().checked_sub(at.elapsed())),
            stall: stall.map(|(kind, detail)| Stall {
                queue: self.queue().to_owned(),
                kind,
                detail,
            }),
        }
    }

    /// The first call has it start to keep them.
    pub fn take_durations(&self) -> Vec<Duration> {
        self.state().counts.durations.take()
    }

    /// Whether the broker delivers to it, and it takes what it gets.
    pub fn is_consuming(&self) -> bool {
        let is_active = self.source.is_active();
        let state = self.state();
        is_active
            && state.phase == Phase::Running
            && state.refused.0 == 0
            && state.unbound.is_none()
    }

    fn stall(
        &self,
        state: &State,
        is_active: bool,
        oldest: Option<Instant>,
    ) -> Option<(StallKind, String)> {
        use StallKind::*;
        if state.phase.is_stopped() {
            return Some((
                Stopped,
                state.failure.as_ref().map_or("it was shut down".into(), ToString::to_string),
            ));
        }
        let publishers = &self.common.publishers;
        let publishing = publishers.any_pending().then(|| publishers.connection.status());
        for status in [self.common.connection.status()].into_iter().chain(publishing) {
            match status {
                Status::Blocked { reason, .. } => {
                    return Some((
                        Blocked,
                        format!("the broker has blocked the connection: {reason}"),
                    ));
                }
                Status::Recovering { cause, .. } => {
                    return Some((Disconnected, format!("reconnecting after: {cause}")));
                }
                Status::Closed { cause, .. } => return Some((Stopped, cause.to_string())),
                _ => {}
            }
        }
        if state.phase == Phase::Paused {
            return None;
        }

        let prefetch = usize::from(self.source.prefetch);
        let is_old = |time: Instant| time.elapsed() > self.stall_after;
        let futile = state.counts.futile.filter(|run| {
            run.count > 1 && is_old(run.first) && (oldest.is_some() || !is_old(run.last))
        });
        Some(if let Some(Futile { count, .. }) = futile {
            let why = "they were released, or outlasted their link or the consumer timeout";
            (Slow, format!("the last {count} messages went back to the queue unsettled: {why}"))
        } else if !is_active {
            let cause = state.unsubscribed.as_deref().unwrap_or("it is being started again");
            (NotConsuming, format!("it has no consumer: {cause}"))
        } else if let Some(cause) = self.flapping.iter().find_map(|link| link.cause()) {
            (Disconnected, cause)
        } else if let Some(cause) = &state.unbound {
            (NotConsuming, format!("a binding is missing: {cause}"))
        } else if state.oversized >= prefetch {
            (NotConsuming, "its prefetch is taken up by messages over max_message_size".into())
        } else if let (1.., cause) = &state.refused {
            (CopyRefused, cause.clone())
        } else if let Some(since) = oldest.filter(|since| is_old(*since)) {
            (Slow, format!("a message has been in hand for {:.1?}", since.elapsed()))
        } else if let Some(failures) =
            self.breaker.as_ref().and_then(|breaker| breaker.opened_after())
        {
            let last = state.last_error.as_ref().map(ToString::to_string).unwrap_or_default();
            (
                CircuitOpen,
                format!("{failures} attempts in a row have failed, the last with {last:?}"),
            )
        } else if state.settling_tasks + state.oversized >= prefetch
            && state.last_arrival.is_some_and(is_old)
        {
            (Slow, "its prefetch is taken up by messages that wait for a retry or a confirm".into())
        } else {
            return None;
        })
    }
}
