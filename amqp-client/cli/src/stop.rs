//! Ctrl-C, SIGTERM and a closed terminal. The first asks the command to finish what is in flight; the second exits.

use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{io, process};

use tokio::sync::Notify;

use crate::failure::{Exit, Failure, Result};
use crate::terminal;

const GRACE: Duration = Duration::from_secs(5);

static IS_REQUESTED: AtomicBool = AtomicBool::new(false);
static REQUEST: Notify = Notify::const_new();

pub fn listen() -> Result {
    let mut signal = signals().map_err(|error| Failure::io("cannot catch signals", &error))?;
    tokio::spawn(async move {
        signal.next().await;
        IS_REQUESTED.store(true, Ordering::Relaxed);
        REQUEST.notify_waiters();
        if tokio::time::timeout(Duration::from_secs(1), signal.next()).await.is_err() {
            terminal::note("finishing what is in flight; Ctrl-C again quits at once");
            signal.next().await;
        }
        process::exit(Exit::Interrupted as i32);
    });
    Ok(())
}

/// Fails once a stop has been requested.
pub fn check() -> Result {
    if IS_REQUESTED.load(Ordering::Relaxed) { Err(interrupted()) } else { Ok(()) }
}

/// Drops `work` when a stop is requested.
pub async fn interruptible<T>(work: impl Future<Output = T>) -> Result<T> {
    let request = pin!(REQUEST.notified());
    check()?;
    tokio::select! {
        biased;
        outcome = work => Ok(outcome),
        () = request => Err(interrupted()),
    }
}

/// As [`interruptible`], but `work` first gets a moment to finish.
pub async fn interruptible_soon<T>(work: impl Future<Output = T>) -> Result<T> {
    let mut work = pin!(work);
    match interruptible(&mut work).await {
        Err(stopped) => tokio::time::timeout(GRACE, work).await.map_err(|_| stopped),
        done => done,
    }
}

fn interrupted() -> Failure {
    Failure::new(Exit::Interrupted, "interrupted")
}

#[cfg(unix)]
struct Signals(Vec<tokio::signal::unix::Signal>);

#[cfg(unix)]
fn signals() -> io::Result<Signals> {
    use tokio::signal::unix::{SignalKind, signal};
    // Under nohup there is no terminal, and a hangup must stay ignored.
    let hangup = io::IsTerminal::is_terminal(&io::stderr()).then(SignalKind::hangup);
    let kinds = [SignalKind::interrupt(), SignalKind::terminate()].into_iter().chain(hangup);
    kinds.map(signal).collect::<io::Result<_>>().map(Signals)
}

#[cfg(unix)]
impl Signals {
    async fn next(&mut self) {
        use std::task::Poll;
        std::future::poll_fn(|cx| match self.0.iter_mut().any(|it| it.poll_recv(cx).is_ready()) {
            true => Poll::Ready(()),
            false => Poll::Pending,
        })
        .await
    }
}

#[cfg(windows)]
struct Signals(tokio::signal::windows::CtrlC);

#[cfg(windows)]
fn signals() -> io::Result<Signals> {
    tokio::signal::windows::ctrl_c().map(Signals)
}

#[cfg(windows)]
impl Signals {
    async fn next(&mut self) {
        self.0.recv().await;
    }
}
