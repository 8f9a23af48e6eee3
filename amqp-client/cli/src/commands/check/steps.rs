//! Times the steps of a check. Those of the handshake are read off the client's log of frames.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

#[derive(Clone, Copy, PartialEq)]
pub enum Step {
    Dns,
    Tcp,
    Tls,
    Login,
    Vhost,
    RoundTrip,
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Dns => "dns",
            Self::Tcp => "tcp",
            Self::Tls => "tls",
            Self::Login => "login",
            Self::Vhost => "vhost",
            Self::RoundTrip => "round-trip",
        })
    }
}

#[derive(Clone)]
pub struct Steps(Arc<Mutex<State>>);

struct State {
    plan: Vec<Step>,
    /// Each with its time and what it found.
    passed: Vec<(Step, Duration, String)>,
    since: Instant,
    stopped: Option<Instant>,
    has_left_out: bool,
}

impl Steps {
    pub fn new(uses_tls: bool) -> Self {
        use Step::*;
        let mut plan = vec![Dns, Tcp, Tls, Login, Vhost, RoundTrip];
        plan.retain(|step| uses_tls || *step != Tls);
        let state = State {
            plan,
            passed: Vec::new(),
            since: Instant::now(),
            stopped: None,
            has_left_out: false,
        };
        Self(Arc::new(Mutex::new(state)))
    }

    /// It has no effect unless this step is the current one.
    pub fn pass(&self, step: Step) {
        let mut state = self.lock();
        if state.plan.get(state.passed.len()) == Some(&step) {
            let time = std::mem::replace(&mut state.since, Instant::now()).elapsed();
            state.passed.push((step, time, String::new()));
        }
    }

    pub fn describe(&self, step: Step, text: String) {
        if let Some((.., detail)) = self.lock().passed.iter_mut().find(|(it, ..)| *it == step) {
            *detail = text;
        }
    }

    pub fn leave_out_the_rest(&self) {
        self.lock().has_left_out = true;
    }

    pub fn has_left_out(&self) -> bool {
        self.lock().has_left_out
    }

    /// Stops the clock.
    pub fn stop(&self) {
        self.lock().stopped = Some(Instant::now());
    }

    pub fn passed(&self) -> Vec<(Step, Duration, String)> {
        self.lock().passed.clone()
    }

    /// The first step that has not passed, and how long it has taken.
    pub fn current(&self) -> (Step, Duration) {
        let state = self.lock();
        let step = state.plan.get(state.passed.len()).copied().unwrap_or(Step::RoundTrip);
        (step, state.stopped.unwrap_or_else(Instant::now) - state.since)
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Subscriber for Steps {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target() == "amqp_client::frames"
    }

    fn event(&self, event: &Event<'_>) {
        event.record(&mut |_: &Field, line: &dyn fmt::Debug| {
            match format!("{line:?}").split(' ').nth(2) {
                // Under TLS 1.3, only this shows that the broker has accepted our certificate.
                Some("connection.start") => self.pass(Step::Tls),
                Some("connection.tune") => self.pass(Step::Login),
                _ => {}
            }
        });
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}
