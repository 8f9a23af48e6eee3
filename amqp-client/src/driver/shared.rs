//! The engine behind its lock.

use std::mem;
use std::ops::{Deref, DerefMut};
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::{Sleep, sleep};

use super::race;
use crate::config::Config;
use crate::engine::{Engine, Wake};
use crate::error::{Error, ErrorKind, Result};

pub(crate) struct Shared {
    engine: Mutex<Engine>,
    signal: Arc<Notify>,
    runtime: Handle,
    pub request_timeout: Duration,
    pub close_timeout: Duration,
}

/// The locked engine. Dropping it unlocks first, then makes the wake-ups that are owed.
pub(crate) struct Guard<'a> {
    engine: MutexGuard<'a, Engine>,
    // Fields drop in order.
    owed: Wakes,
}

struct Wakes(Vec<Wake>);

impl Shared {
    pub fn new(engine: Engine, config: &Config, runtime: Handle) -> Self {
        let Config { request_timeout, close_timeout, .. } = *config;
        let signal = engine.link.signal.clone();
        Self { engine: Mutex::new(engine), signal, runtime, request_timeout, close_timeout }
    }

    #[inline]
    pub fn lock(&self) -> Guard<'_> {
        Guard {
            engine: self.engine.lock().unwrap_or_else(PoisonError::into_inner),
            owed: Wakes(Vec::new()),
        }
    }

    /// Waits for the connection to start or finish closing, until `check` has an answer.
    pub async fn wait<T>(&self, check: impl FnMut(&mut Engine) -> Option<T>) -> T {
        self.wait_on(&self.signal, check).await
    }

    pub async fn wait_on<T>(
        &self,
        signal: &Notify,
        mut check: impl FnMut(&mut Engine) -> Option<T>,
    ) -> T {
        loop {
            let signalled = signal.notified();
            if let Some(answer) = check(&mut self.lock()) {
                return answer;
            }
            signalled.await;
        }
    }

    /// A timer of the connection's own runtime, so that handles work on any executor.
    pub fn timer(&self, limit: Duration) -> Pin<Box<Sleep>> {
        let _inside = self.runtime.enter();
        Box::pin(sleep(limit))
    }

    pub async fn within<T>(
        &self,
        limit: Duration,
        what: &str,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        // A loop of calls that fail or succeed at once must still let other tasks run.
        tokio::task::coop::consume_budget().await;
        race(work, async {
            self.timer(limit).await;
            Err(self.timed_out(limit, what))
        })
        .await
    }

    pub fn timed_out(&self, limit: Duration, what: &str) -> Error {
        Error::new(
            ErrorKind::Timeout,
            format!("{what} timed out after {limit:?}: {}", self.lock().link.holdup()),
        )
    }
}

impl Drop for Guard<'_> {
    #[inline]
    fn drop(&mut self) {
        if !self.engine.link.wakes.is_empty() {
            mem::swap(&mut self.owed.0, &mut self.engine.link.wakes);
        }
    }
}

impl Drop for Wakes {
    #[inline]
    fn drop(&mut self) {
        if !self.0.is_empty() {
            self.0.drain(..).for_each(|wake| match wake {
                Wake::Task(waker) => waker.wake(),
                Wake::Waiters(signal) => signal.notify_waiters(),
            });
        }
    }
}

impl Deref for Guard<'_> {
    type Target = Engine;

    #[inline]
    fn deref(&self) -> &Engine {
        &self.engine
    }
}

impl DerefMut for Guard<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Engine {
        &mut self.engine
    }
}
