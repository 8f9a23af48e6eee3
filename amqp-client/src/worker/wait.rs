//! Small tools for waiting and locking.

use std::future::{pending, poll_fn};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::Poll;

use tokio::time::{Instant, sleep_until};

/// The output of whichever finishes first. `first` is polled first.
///
/// They are boxed, as each level of nesting would otherwise double a future's size.
pub(super) fn race<T>(
    first: impl Future<Output = T>,
    second: impl Future<Output = T>,
) -> impl Future<Output = T> {
    let (mut first, mut second) = (Box::pin(first), Box::pin(second));
    poll_fn(move |cx| match first.as_mut().poll(cx) {
        Poll::Pending => second.as_mut().poll(cx),
        ready => ready,
    })
}

/// `None` if `stop` finishes first. It is polled first.
pub(super) fn unless<T>(
    stop: impl Future,
    work: impl Future<Output = T>,
) -> impl Future<Output = Option<T>> {
    let stopped = async {
        stop.await;
        None
    };
    race(stopped, async { Some(work.await) })
}

/// Does `work`, and `background` for as long as that takes.
pub(super) fn beside<T>(
    background: impl Future,
    work: impl Future<Output = T>,
) -> impl Future<Output = T> {
    let endless = async {
        background.await;
        pending().await
    };
    race(work, endless)
}

pub(super) async fn until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline).await,
        None => pending().await,
    }
}

#[inline]
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
