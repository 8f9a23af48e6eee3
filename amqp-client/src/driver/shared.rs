//! The engine behind its lock, and how callers wait for it.

use std::cell::Cell;
use std::future::{pending, poll_fn};
use std::mem;
use std::ops::{Deref, DerefMut};
use std::pin::Pin;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::task::Poll;
use std::time::Duration;

use amqp_protocol::{AnyMethod, Method};
use tokio::runtime::{Builder, Handle, RuntimeFlavor};
use tokio::time::{Instant, Sleep, sleep};
use tracing::Level;

use super::race;
use crate::config::Config;
use crate::engine::{CONNECTION, Effect, Engine, Key, Topic};
use crate::error::{Error, ErrorKind, Result};

/// Keeps the deadlines of callers outside the connection's runtime, which may be idle or gone.
static OUTSIDE_TIMERS: LazyLock<Option<Handle>> = LazyLock::new(|| {
    let runtime = Builder::new_current_thread().enable_time().build().ok()?;
    let (handle, thread) = (runtime.handle().clone(), std::thread::Builder::new());
    thread.name("amqp-timers".into()).spawn(move || runtime.block_on(pending::<()>())).ok()?;
    Some(handle)
});

const MAX_SPARE_EFFECTS: usize = 1024;

thread_local! {
    /// An emptied list, which the engine gets in return for a full one, to save an allocation.
    static SPARE_EFFECTS: Cell<Vec<Effect>> = const { Cell::new(Vec::new()) };
}

pub(crate) struct Shared {
    engine: Mutex<Engine>,
    runtime: Handle,
    pub request_timeout: Duration,
    pub close_timeout: Duration,
}

/// The locked engine. Dropping it unlocks first, then carries out the effects.
pub(crate) struct Guard<'a> {
    engine: MutexGuard<'a, Engine>,
    // Fields drop in order.
    effects: Effects,
}

/// Dropping them carries them out.
pub(super) struct Effects(pub Vec<Effect>);

/// Runs when a call ends or is dropped, unless it is emptied first.
pub(crate) struct OnDrop<F: FnMut()>(pub Option<F>);

impl Shared {
    pub fn new(engine: Engine, config: &Config, runtime: Handle) -> Self {
        let Config { request_timeout, close_timeout, .. } = *config;
        Self { engine: Mutex::new(engine), runtime, request_timeout, close_timeout }
    }

    #[inline]
    pub fn lock(&self) -> Guard<'_> {
        let engine = self.engine.lock().unwrap_or_else(PoisonError::into_inner);
        Guard { engine, effects: Effects(Vec::new()) }
    }

    /// Changes the engine, and lets it do whatever follows from that.
    pub fn update<T>(&self, change: impl FnOnce(&mut Engine) -> T) -> T {
        let (now, mut engine) = (Instant::now(), self.lock());
        engine.link.now = now;
        let result = change(&mut engine);
        engine.advance(now);
        result
    }

    /// Asks `check` again after each change to `topic`, until it has an answer.
    pub async fn wait<T>(
        &self,
        key: Key,
        topic: Topic,
        mut check: impl FnMut(&mut Engine) -> Option<T>,
    ) -> T {
        let waiter = (key, topic, self.lock().link.new_id());
        let mut leaving = OnDrop(Some(|| drop(self.lock().link.waiters.remove(&waiter))));
        let answer = poll_fn(|cx| {
            let mut engine = self.lock();
            let answer = check(&mut engine);
            match &answer {
                Some(_) => engine.link.waiters.remove(&waiter),
                None => engine.link.waiters.insert(waiter, cx.waker().clone()),
            };
            answer.map_or(Poll::Pending, Poll::Ready)
        });
        let answer = answer.await;
        leaving.0 = None;
        answer
    }

    /// Sends a method of the connection class, and returns its reply if it has one.
    pub async fn call(&self, method: Method<'static>) -> Result<Method<'static>> {
        let name = method.info().name;
        let id = self.update(|engine| engine.calls.add(method, &mut engine.link))?;
        let _leaving = OnDrop(Some(|| self.lock().calls.withdraw(id)));
        let reply = self.wait(CONNECTION, Topic::Id(id), |engine| engine.calls.take_reply(id));
        self.within(self.request_timeout, name, reply).await
    }

    pub fn timer(&self, limit: Duration) -> Pin<Box<Sleep>> {
        let outside = if self.is_outside_runtime() { OUTSIDE_TIMERS.as_ref() } else { None };
        let _entered = outside.unwrap_or(&self.runtime).enter();
        Box::pin(sleep(limit))
    }

    pub fn is_outside_runtime(&self) -> bool {
        Handle::try_current().ok().is_none_or(|current| current.id() != self.runtime.id())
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
        let cause = format!("{what} timed out after {limit:?}: {}", self.lock().link.delay_cause());
        let error = Error::new(ErrorKind::Timeout, cause);
        if self.is_outside_runtime()
            && self.runtime.runtime_flavor() == RuntimeFlavor::CurrentThread
        {
            let hint =
                "is the connection's runtime idle? A current-thread one runs only in block_on";
            return error.hint(ErrorKind::Timeout, hint);
        }
        error
    }
}

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0.iter_mut().for_each(|clean_up| clean_up());
    }
}

impl Drop for Guard<'_> {
    #[inline]
    fn drop(&mut self) {
        if !self.engine.link.effects.is_empty() {
            let spare = SPARE_EFFECTS.try_with(Cell::take).unwrap_or_default();
            self.effects.0 = mem::replace(&mut self.engine.link.effects, spare);
        }
    }
}

impl Drop for Effects {
    #[inline]
    fn drop(&mut self) {
        if !self.0.is_empty() {
            self.0.drain(..).for_each(carry_out);
            if self.0.capacity() <= MAX_SPARE_EFFECTS {
                let _ = SPARE_EFFECTS.try_with(|spare| spare.set(mem::take(&mut self.0)));
            }
        }
    }
}

fn carry_out(effect: Effect) {
    match effect {
        Effect::Wake(waker) => waker.wake(),
        Effect::Log(Level::INFO, line) => tracing::info!("{line}"),
        Effect::Log(Level::DEBUG, line) => tracing::debug!("{line}"),
        Effect::Log(_, line) => tracing::warn!("{line}"),
        Effect::Drop(garbage) => drop(garbage),
        Effect::DropMessage(message) => drop(message),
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
