//! A connection's thread, and how other threads wait for it.

use std::pin::pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;
use tokio::task::coop::unconstrained;

use crate::{Config, Connection, Error, ErrorKind, Result};

/// The thread runs until the last of these is gone and the connection has ended.
#[derive(Debug)]
pub(super) struct Thread {
    runtime: Handle,
    _in_use: oneshot::Sender<()>,
}

impl Thread {
    pub fn connect(config: Config) -> Result<(Arc<Self>, Connection)> {
        let (sender, connected) = mpsc::channel();
        // The runtime is made and dropped over there, since neither is allowed inside another.
        let run = move || match Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => {
                runtime.block_on(serve(config, sender));
                runtime.shutdown_background();
            }
            Err(cause) => drop(sender.send(Err(cannot_start(cause)))),
        };
        thread::Builder::new().name("amqp-connection".into()).spawn(run).map_err(cannot_start)?;
        connected.recv().map_err(|_| cannot_start("a callback panicked"))?
    }

    /// Polls `work` on the caller's thread. Unlike tokio's `block_on`, this works inside a runtime.
    pub fn wait<F: IntoFuture>(&self, work: impl FnOnce() -> F) -> F::Output {
        let _entered = self.runtime.enter();
        // A task's budget would be refilled only once this had returned.
        let mut work = pin!(unconstrained(work().into_future()));
        let signal = Arc::new(Signal { thread: thread::current(), is_woken: false.into() });
        let waker = Waker::from(signal.clone());
        loop {
            if let Poll::Ready(output) = work.as_mut().poll(&mut Context::from_waker(&waker)) {
                return output;
            }
            while !signal.is_woken.swap(false, Acquire) {
                thread::park();
            }
        }
    }
}

async fn serve(config: Config, connected: mpsc::Sender<Result<(Arc<Thread>, Connection)>>) {
    let connection = match Connection::connect(config).await {
        Ok(connection) => connection,
        Err(error) => return drop(connected.send(Err(error))),
    };
    // Unlike a handle, the events do not keep the connection open.
    let (mut events, (_in_use, unused)) = (connection.events(), oneshot::channel());
    let _ =
        connected.send(Ok((Arc::new(Thread { runtime: Handle::current(), _in_use }), connection)));
    while events.next().await.is_some() {}
    let _ = unused.await;
}

/// Unparking alone will not do: the caller's own code runs during a poll, and may park too.
struct Signal {
    thread: thread::Thread,
    is_woken: AtomicBool,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.is_woken.store(true, Release);
        self.thread.unpark();
    }
}

fn cannot_start(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Connect, format!("the connection's thread did not start: {cause}"))
}
