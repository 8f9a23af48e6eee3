//! A subscription's life cycle, and what its tasks share under one lock.
//!
//! ```text
//!             ┌─────────▶ Running ◀──▶ Paused
//! Starting ───┤              │           │     a shutdown, a drop or a failure
//!             └──────────────┴───────────┴──▶ Stopping ──▶ Closing ──▶ Ended
//! ```

use std::task::Waker;
use std::time::Duration;

use tokio::time::Instant;

use super::ActiveSubscription;
use super::backlog::Backlog;
use super::durations::Durations;
use super::job::Job;
use crate::worker::error::WorkerError;
use crate::worker::failure::Failure;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    /// It consumes, and waits for the worker's other subscriptions.
    Starting,
    Running,
    Paused,
    /// No handler starts. Those that run have until this time.
    Stopping(Option<Instant>),
    /// What is still unsettled goes back with the channel.
    Closing,
    Ended,
}

impl Phase {
    #[inline]
    pub fn is_stopped(self) -> bool {
        !matches!(self, Self::Starting | Self::Running | Self::Paused)
    }

    pub fn is_closed(self) -> bool {
        matches!(self, Self::Closing | Self::Ended)
    }
}

pub(super) struct State {
    pub phase: Phase,
    pub backlog: Backlog,
    pub slots: Vec<Slot>,
    pub idle: Vec<usize>,
    /// A handler task that is about to run. It wakes the next if that is worth it.
    pub waking: Option<usize>,
    pub live_handler_tasks: usize,
    pub settling_tasks: usize,
    /// Those among them that renew a message, which one more crash might have the broker drop.
    pub renewals: usize,
    /// Messages that go back with the channel, so that they keep their order.
    pub held: Vec<Box<Job>>,
    pub counts: Counts,
    pub last_error: Option<Failure>,
    pub last_arrival: Option<Instant>,
    /// Messages over the size limit, each of which takes up a place of the prefetch.
    pub oversized: usize,
    /// Why the consumer is missing, and why a binding is.
    pub unsubscribed: Option<String>,
    pub unbound: Option<String>,
    /// How many copies the broker has refused and not yet taken, and its latest reason.
    pub refused: (usize, String),
    /// Why it stopped by itself.
    pub failure: Option<WorkerError>,
    /// How closing its channel went, and how many handlers that cut short.
    pub closed: Option<crate::Result<()>>,
    pub interrupted: u64,
}

/// One handler task.
#[derive(Clone, Default)]
pub(super) struct Slot {
    pub waker: Option<Waker>,
    pub busy_since: Option<Instant>,
}

#[derive(Default)]
pub(super) struct Counts {
    pub handled: u64,
    pub failed: u64,
    pub retried: u64,
    pub parked: u64,
    pub time: Duration,
    pub latest_time: Duration,
    pub durations: Durations,
    pub futile: Option<Futile>,
}

/// Attempts in a row after which the message went back to its queue as it was.
#[derive(Clone, Copy)]
pub(super) struct Futile {
    pub count: u64,
    pub first: Instant,
    pub last: Instant,
}

/// An attempt that has ended.
#[derive(Clone, Copy)]
pub(super) struct Attempt {
    pub has_succeeded: bool,
    pub time: Duration,
    /// The broker had taken the message back by then.
    pub is_in_vain: bool,
}

impl Counts {
    #[inline]
    pub fn add(&mut self, Attempt { has_succeeded, time, is_in_vain }: Attempt) {
        *(if has_succeeded { &mut self.handled } else { &mut self.failed }) += 1;
        self.add_time(time);
        if is_in_vain { self.add_futile() } else { self.futile = None }
    }

    #[inline]
    pub fn add_time(&mut self, time: Duration) {
        (self.time, self.latest_time) = (self.time.saturating_add(time), time);
        self.durations.add(time);
    }

    pub fn add_futile(&mut self) {
        let last = Instant::now();
        let before = self.futile.unwrap_or(Futile { count: 0, first: last, last });
        self.futile = Some(Futile { count: before.count + 1, last, ..before });
    }

    pub fn typical_time(&self) -> Duration {
        self.time.div_f64((self.handled + self.failed).max(1) as f64).max(self.latest_time)
    }
}

impl State {
    pub fn new(handler_tasks: usize) -> Self {
        let (backlog, idle, waking, held, counts, last_error, last_arrival) = Default::default();
        let (unsubscribed, unbound, refused, failure, closed) = Default::default();
        Self {
            phase: Phase::Starting,
            backlog,
            slots: vec![Slot::default(); handler_tasks],
            idle,
            waking,
            live_handler_tasks: handler_tasks,
            settling_tasks: 0,
            renewals: 0,
            held,
            counts,
            last_error,
            last_arrival,
            oversized: 0,
            unsubscribed,
            unbound,
            refused,
            failure,
            closed,
            interrupted: 0,
        }
    }

    #[inline]
    pub fn may_begin(&self) -> bool {
        self.phase == Phase::Running && self.renewals == 0
    }

    /// Waking one at a time keeps quick handlers in a single task, and so off each other's locks.
    #[inline]
    pub fn wake_a_handler_task(&mut self) {
        if self.waking.is_none() && self.may_begin() && self.backlog.has_ready() {
            self.waking = self.idle.pop();
            self.waking
                .and_then(|number| self.slots[number].waker.take())
                .into_iter()
                .for_each(Waker::wake);
        }
    }
}

impl ActiveSubscription {
    pub fn pause(&self) {
        self.change_phase(|phase| if phase.is_stopped() { phase } else { Phase::Paused });
    }

    pub fn resume(&self) {
        self.change_phase(|phase| if phase.is_stopped() { phase } else { Phase::Running });
    }

    /// Of several deadlines, the earliest holds.
    pub fn stop(&self, deadline: Option<Instant>) {
        self.change_phase(|phase| match phase {
            Phase::Stopping(earlier) => Phase::Stopping(earlier.into_iter().chain(deadline).min()),
            Phase::Closing | Phase::Ended => phase,
            _ => Phase::Stopping(deadline),
        });
    }

    /// Stops it for good, with a reason that the worker's owner hears of.
    pub(super) fn fail(&self, cause: WorkerError) {
        self.state().failure.get_or_insert(cause.clone());
        self.stop(None);
        self.common.end_with(Err(cause));
    }

    /// Waits for the end, and returns how closing its channel went.
    pub async fn stopped(&self) -> Result<(), WorkerError> {
        self.phase_is(|phase| phase == Phase::Ended).await;
        Ok(self.state().closed.clone().unwrap_or(Ok(()))?)
    }

    /// How many handlers were cut short, that no caller has heard of.
    pub fn interrupted(&self) -> u64 {
        self.state().interrupted
    }

    pub fn take_interrupted(&self) -> u64 {
        std::mem::take(&mut self.state().interrupted)
    }

    pub(super) fn change_phase(&self, change: impl FnOnce(Phase) -> Phase) {
        let mut state = self.state();
        state.phase = change(state.phase);
        self.phase_changed.notify_waiters();
        if state.phase.is_stopped() {
            state.slots.iter_mut().filter_map(|slot| slot.waker.take()).for_each(Waker::wake);
        }
        state.wake_a_handler_task();
    }

    pub(super) async fn phase_is(&self, wanted: impl Fn(Phase) -> bool) {
        loop {
            let changed = self.phase_changed.notified();
            if wanted(self.phase()) {
                return;
            }
            changed.await;
        }
    }

    pub(super) fn phase(&self) -> Phase {
        self.state().phase
    }
}
