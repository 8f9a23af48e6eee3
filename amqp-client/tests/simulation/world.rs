//! What the user's side and the broker's side of a run share.

use std::fmt::Display;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use amqp_client::testing::TestBroker;
use fastrand::Rng;
use tokio::time::Instant;

use crate::broker::{Network, Record};

pub const SECOND: Duration = Duration::from_secs(1);

/// Nothing deletes, purges or expires these two, so whatever leaves them was settled or lost.
pub const STABLE: [&str; 2] = ["classic", "quorum"];
pub const LARGEST_BODY: usize = 9000;

/// What a seed settles before its run.
#[derive(Debug)]
pub struct Settings {
    pub request_timeout: Duration,
    pub close_timeout: Duration,
    pub write_buffer: usize,
    pub delivery_buffer: usize,
    pub max_message_size: usize,
    pub max_attempts: Option<u32>,
    pub channel_max: u16,
    /// The broker's limit for the user, which it does not announce.
    pub max_channels: Option<u32>,
}

impl Settings {
    pub fn draw(seed: u64, rng: &mut Rng) -> Self {
        Self {
            request_timeout: rng.choice([2, 8, 20]).unwrap() * SECOND,
            close_timeout: rng.choice([1, 10]).unwrap() * SECOND,
            write_buffer: rng.choice([1, 3000, 1 << 20]).unwrap(),
            delivery_buffer: rng.choice([5000, 64 << 20]).unwrap(),
            max_message_size: rng.choice([5000, 1 << 20, 1 << 20]).unwrap(),
            max_attempts: [Some(0), Some(3), Some(3)].get(rng.usize(..20)).copied().flatten(),
            channel_max: rng.choice([4, 0, 0, 0]).unwrap(),
            max_channels: [2, 3, 5].get(seed as usize % 12).copied(),
        }
    }
}

#[derive(Clone)]
pub struct World {
    pub broker: TestBroker,
    pub settings: Arc<Settings>,
    state: Arc<Mutex<State>>,
}

pub struct State {
    pub rng: Rng,
    pub network: Network,
    pub record: Record,
    /// Until a fault, a refusal or a close, every call has to succeed.
    pub disturbed: bool,
    pub trace: Vec<String>,
    /// The first promise that was broken, and how.
    pub violation: Option<(&'static str, String)>,
    started: Instant,
}

impl World {
    pub fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (settings, network) = (Settings::draw(seed, &mut rng), Network::draw(&mut rng));
        let state = State {
            trace: vec![format!("seed {seed}: {settings:?} {network:?}")],
            rng,
            network,
            record: Record::default(),
            disturbed: false,
            violation: None,
            started: Instant::now(),
        };
        Self { broker: TestBroker::new(), settings: settings.into(), state: Arc::new(state.into()) }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn below(&self, end: usize) -> usize {
        self.state().rng.usize(..end)
    }

    pub fn one_in(&self, times: usize) -> bool {
        self.below(times) == 0
    }

    pub fn pick<T: Clone>(&self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    /// Short waits are much more likely than long ones.
    pub fn moment(&self, longest: Duration) -> Duration {
        let scale = self.pick(&[1000, 100, 10, 1]);
        Duration::from_millis(self.below(longest.as_millis() as usize / scale + 1) as u64)
    }

    pub fn log(&self, line: impl Display) {
        self.state().log(line);
    }

    pub fn check(&self, holds: bool, promise: &'static str, detail: impl Display) {
        self.state().check(holds, promise, detail);
    }
}

impl State {
    pub fn log(&mut self, line: impl Display) {
        if self.violation.is_none() {
            self.trace.push(format!("{:8.3} {line}", self.started.elapsed().as_secs_f64()));
        }
    }

    pub fn check(&mut self, holds: bool, promise: &'static str, detail: impl Display) {
        if !holds && self.violation.is_none() {
            self.log(format_args!("BROKEN: {promise}: {detail}"));
            self.violation = Some((promise, detail.to_string()));
        }
    }
}
