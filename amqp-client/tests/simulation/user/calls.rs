//! What holds for every call: it can be dropped at any poll, and ends by its deadline.

use std::fmt::Display;
use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use amqp_client::{Error, ErrorKind, Result};
use tokio::time::{Instant, timeout_at};

use super::User;

/// Timers are rounded up to a millisecond.
const SLACK: Duration = Duration::from_millis(2);

impl User {
    /// `None` if the call was dropped before it ended.
    pub(super) async fn call<T>(
        &self,
        what: impl Display,
        call: impl IntoFuture<Output = Result<T>>,
    ) -> Option<Result<T>> {
        self.call_until(Instant::now() + self.world.settings.request_timeout, what, call).await
    }

    pub(super) async fn call_until<T>(
        &self,
        deadline: Instant,
        what: impl Display,
        call: impl IntoFuture<Output = Result<T>>,
    ) -> Option<Result<T>> {
        let world = &self.world;
        let mut polls = world.one_in(self.cancel_one_in).then(|| 1 + world.below(3));
        let mut call = pin!(call.into_future());
        let mut patience = pin!(polls.map(|_| tokio::time::sleep(world.moment(SLACK * 500))));
        let polling = poll_fn(|cx| {
            // Dropped after a wake-up and before the poll, which is the hardest moment.
            let is_due =
                patience.as_mut().as_pin_mut().is_some_and(|wait| wait.poll(cx).is_ready());
            if polls == Some(0) || is_due {
                return Poll::Ready(None);
            }
            polls = polls.map(|left| left - 1);
            call.as_mut().poll(cx).map(Some)
        });
        let outcome = timeout_at(deadline.max(Instant::now()) + SLACK, polling).await;
        world.check(outcome.is_ok(), "every call ends by its deadline", &what);
        let outcome = outcome.ok().flatten();
        match &outcome {
            None => world.log(format_args!("{what}: dropped")),
            Some(Ok(_)) => world.log(format_args!("{what}: ok")),
            Some(Err(error)) => {
                world.log(format_args!("{what}: {error:?}"));
                self.check_has_a_cause(error);
            }
        }
        outcome
    }

    pub(super) fn check_has_a_cause(&self, error: &Error) {
        let (text, mut state) = (error.to_string(), self.world.state());
        let is_ours = error.kind() == ErrorKind::Protocol || text.contains("task has stopped");
        state.check(!is_ours, "the client understands the broker", error);
        let has_a_cause = match error.kind() {
            ErrorKind::Nacked | ErrorKind::Returned | ErrorKind::LimitExceeded => true,
            _ if text.contains("timed out") => {
                !state.network.delay.is_zero() || text.contains("reading is paused")
            }
            _ => text.contains("look-alike"),
        };
        state.disturbed |= has_a_cause && text.contains("timed out");
        let holds = has_a_cause || state.disturbed;
        state.check(holds, "nothing fails without a cause", error);
    }
}
