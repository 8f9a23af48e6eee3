use std::time::Duration;

use tokio::time::Instant;

use super::bounded;

/// After this long without a failure, the next one starts from the shortest delay again.
const CALM: Duration = Duration::from_secs(30);

/// How a lost connection is restored.
#[derive(Clone, Debug)]
#[must_use]
pub struct Recovery {
    pub(crate) max_attempts: Option<u32>,
    pub(crate) host_order: HostOrder,
    pub(crate) first_connect: bool,
    pub(crate) restore_timeout: Duration,
    pub(crate) login_timeout: Duration,
    first_delay: Duration,
    longest_delay: Duration,
}

/// The order in which hosts are tried. A host that is slow to answer is not waited for: the next
/// is tried beside it after half a second. So it is with a host's addresses, of which those that
/// failed go last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum HostOrder {
    /// As listed, starting after the host that was lost.
    #[default]
    RoundRobin,
    /// As listed, always starting with the first.
    Listed,
    /// Shuffled for each attempt, which spreads many clients over a cluster.
    Random,
}

impl Default for Recovery {
    fn default() -> Self {
        Self::new()
    }
}

impl Recovery {
    /// The default: reconnect for ever, with delays that double from 50 ms to 800 ms.
    pub fn new() -> Self {
        Self {
            max_attempts: None,
            host_order: HostOrder::default(),
            first_connect: false,
            restore_timeout: Duration::from_secs(300),
            login_timeout: Duration::from_secs(300),
            first_delay: Duration::from_millis(50),
            longest_delay: Duration::from_millis(800),
        }
    }

    /// No reconnecting: losing the connection ends it.
    pub fn off() -> Self {
        Self::new().max_attempts(0)
    }

    /// Gives up after this many attempts in one outage. An attempt tries every host, and one whose
    /// link is lost before all is restored has failed.
    pub fn max_attempts(mut self, attempts: u32) -> Self {
        self.max_attempts = Some(attempts);
        self
    }

    /// Sets the delays, which double from `first` to `longest`. Jitter takes up to half off each.
    pub fn backoff(mut self, first: Duration, longest: Duration) -> Self {
        self.first_delay = bounded(first).max(Duration::from_millis(1));
        self.longest_delay = bounded(longest).max(self.first_delay);
        self
    }

    /// Sets the order of the hosts, for the first connect too.
    pub fn host_order(mut self, order: HostOrder) -> Self {
        self.host_order = order;
        self
    }

    /// Retries the first connect as well, instead of failing fast.
    pub fn retry_first_connect(mut self) -> Self {
        self.first_connect = true;
        self
    }

    /// Sets how long to keep trying, about 5 s apart, while the broker refuses the user or the
    /// virtual host. The default, 5 minutes, outlasts a broker that is still loading them.
    pub fn login_timeout(mut self, timeout: Duration) -> Self {
        self.login_timeout = timeout;
        self
    }

    /// Sets how long to keep trying a queue, binding or consumer that is locked or unavailable
    /// after a reconnect. The default, 5 minutes, outlasts a dead connection's hold on a queue.
    pub fn restore_timeout(mut self, timeout: Duration) -> Self {
        self.restore_timeout = timeout;
        self
    }
}

/// The backoff of one thing that keeps failing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Retry {
    pub due: Instant,
    since: Instant,
    failures: u32,
}

impl Retry {
    pub fn new(now: Instant) -> Self {
        Self { due: now, since: now, failures: 0 }
    }

    /// Schedules the next try after something that had worked broke.
    pub fn relapse(&mut self, policy: &Recovery, now: Instant) {
        if now > self.due + CALM {
            *self = Self::new(now);
        }
        self.fail(policy, now);
    }

    /// Schedules the next try after one that failed.
    pub fn fail(&mut self, policy: &Recovery, now: Instant) {
        let delay = policy.first_delay.saturating_mul(1 << self.failures.min(31));
        self.due = now + delay.min(policy.longest_delay).mul_f64(1.0 - fastrand::f64() / 2.0);
        self.failures = self.failures.saturating_add(1);
    }

    pub fn has_run_out(&self, policy: &Recovery, now: Instant) -> bool {
        now - self.since >= policy.restore_timeout
    }
}
