//! Tries alternatives in order, without waiting out one that hangs.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::Poll;
use std::time::Duration;

use tokio::time::{Instant, sleep};

const HEAD_START: Duration = Duration::from_millis(500);

/// Starts each attempt when an earlier one fails or has had its head start, which is at most `share`.
pub(super) async fn first_success<T, E, F>(attempts: Vec<F>, share: Duration) -> Result<T, Vec<E>>
where
    F: Future<Output = Result<T, E>>,
{
    let mut waiting = attempts.into_iter().peekable();
    let (mut running, mut errors) = (Vec::<Pin<Box<F>>>::new(), Vec::new());
    let mut head_start = pin!(sleep(HEAD_START));
    let mut start_next = true;
    poll_fn(move |cx| {
        loop {
            if std::mem::take(&mut start_next) {
                running.extend(waiting.next().map(Box::pin));
                head_start.as_mut().reset(Instant::now() + HEAD_START.min(share));
            }
            for at in (0..running.len()).rev() {
                match running[at].as_mut().poll(cx) {
                    Poll::Pending => {}
                    Poll::Ready(Ok(value)) => return Poll::Ready(Ok(value)),
                    Poll::Ready(Err(error)) => {
                        running.remove(at);
                        errors.push(error);
                        start_next = true;
                    }
                }
            }
            if waiting.peek().is_none() {
                return if running.is_empty() {
                    Poll::Ready(Err(std::mem::take(&mut errors)))
                } else {
                    Poll::Pending
                };
            }
            start_next |= head_start.as_mut().poll(cx).is_ready();
            if !start_next {
                return Poll::Pending;
            }
        }
    })
    .await
}
