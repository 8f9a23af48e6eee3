//! The one task of a connection, and how callers reach the engine that it shares with them.

mod channel;
mod io_loop;
mod reconnect;
mod renew;
mod shared;

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use tokio::runtime::Handle;
use tokio::time::Instant;

pub(crate) use channel::SharedChannel;
pub(crate) use shared::{OnDrop, Shared};

use crate::config::Config;
use crate::engine::{CONNECTION, Engine, Topic, closed};
use crate::error::{Error, ErrorKind, Result};
use crate::transport::{Lost, Session};
use reconnect::Dialer;

/// Connects, and leaves a task behind that keeps the connection going.
pub(crate) async fn start(config: Config) -> Result<Arc<Shared>> {
    let runtime =
        Handle::try_current().map_err(|_| Error::config("connecting needs a tokio runtime"))?;
    let mut dialer = Dialer::new(config);
    let session = dialer.first().await?;
    tracing::debug!(host = %session.info.host, "connected");
    let engine = Engine::new(&dialer.config, session.info.clone(), Instant::now());
    let shared = Arc::new(Shared::new(engine, &dialer.config, runtime.clone()));
    runtime.spawn(run(Task(shared.clone()), dialer, session));
    Ok(shared)
}

/// However the task ends, even by a panic in a callback or the runtime shutting down, nobody is
/// left waiting for it.
struct Task(Arc<Shared>);

impl Drop for Task {
    fn drop(&mut self) {
        let cause =
            "the connection's task has stopped: its runtime shut down, or a callback panicked";
        self.0.lock().terminate(&Error::new(ErrorKind::ConnectionLost, cause));
    }
}

async fn run(task: Task, mut dialer: Dialer, mut session: Session) {
    let shared = &task.0;
    loop {
        let lost = Lost { host: session.info.host.clone(), tried: session.tried.clone() };
        let renewal = renew::start(shared, &dialer.config, session.credentials_lifetime);
        let cause = io_loop::run(shared, session).await;
        drop(renewal);
        if !shared.update(|engine| engine.link_lost(&cause)) {
            return;
        }
        let is_closing =
            |engine: &mut Engine| engine.link.is_closing().then(|| Err(closed("connection")));
        let closing = shared.wait(CONNECTION, Topic::State, is_closing);
        match race(closing, Box::pin(dialer.again(shared, &lost, cause))).await {
            Ok(next) => session = next,
            Err(reason) => return shared.lock().terminate(&reason),
        }
        shared.update(|engine| engine.link_established(session.info.clone()));
    }
}

/// The output of whichever finishes first. `first` is polled first.
async fn race<T>(first: impl Future<Output = T>, second: impl Future<Output = T>) -> T {
    let (mut first, mut second) = (pin!(first), pin!(second));
    poll_fn(|cx| match first.as_mut().poll(cx) {
        Poll::Pending => second.as_mut().poll(cx),
        ready => ready,
    })
    .await
}
