use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Poll;

use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

use super::Model;

/// The shared model. There is no timer task: whoever looks first brings it up to date.
#[derive(Clone, Default)]
pub(in crate::testing) struct Handle(Arc<(Mutex<Model>, Notify)>);

impl Handle {
    pub fn look<T>(&self, look: impl FnOnce(&mut Model) -> T) -> T {
        let (model, changed) = &*self.0;
        let mut model = model.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Instant::now();
        if model.next_deadline().is_some_and(|due| due <= now) {
            changed.notify_waiters();
        }
        model.catch_up(now);
        look(&mut model)
    }

    pub fn change<T>(&self, change: impl FnOnce(&mut Model) -> T) -> T {
        let result = self.look(|model| {
            let result = change(model);
            model.settle_down();
            result
        });
        self.0.1.notify_waiters();
        result
    }

    /// Completes at the first change or deadline after this call.
    pub fn next_change(&self) -> impl Future<Output = ()> {
        let changed = self.0.1.notified();
        let due = self.look(|model| model.next_deadline());
        async move {
            let (mut changed, mut timer) = (pin!(changed), pin!(due.map(sleep_until)));
            poll_fn(|cx| match timer.as_mut().as_pin_mut().map(|timer| timer.poll(cx)) {
                Some(Poll::Ready(())) => Poll::Ready(()),
                _ => changed.as_mut().poll(cx),
            })
            .await;
        }
    }
}
