//! Hands each reply to the call that waits for it.

use std::collections::HashMap;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Poll;

use futures_core::Stream;
use tokio::sync::oneshot;

use crate::{ConnectionEvent, ConnectionEvents, Consumer, Error, Message};

type Answer = Result<Message, Error>;

#[derive(Clone, Debug, Default)]
pub(super) struct Replies(Arc<Mutex<HashMap<Vec<u8>, Waiter>>>);

#[derive(Debug)]
struct Waiter {
    answer: oneshot::Sender<Answer>,
    /// Until then an outage costs it nothing: it goes out on the next link.
    sent: bool,
}

/// A call's place in the table, which it gives up on drop so that a late reply finds nothing.
pub(super) struct Expected<'a> {
    pub id: String,
    pub answer: oneshot::Receiver<Answer>,
    table: &'a Replies,
}

impl Replies {
    fn waiters(&self) -> MutexGuard<'_, HashMap<Vec<u8>, Waiter>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn expect(&self) -> Expected<'_> {
        let (id, (sender, answer)) = (uuid::Uuid::new_v4().to_string(), oneshot::channel());
        self.waiters().insert(id.clone().into(), Waiter { answer: sender, sent: false });
        Expected { id, answer, table: self }
    }

    fn fail_those_sent(&self, cause: &Error) {
        for (_, waiter) in self.waiters().extract_if(|_, waiter| waiter.sent) {
            let _ = waiter.answer.send(Err(cause.clone()));
        }
    }

    pub async fn dispatch(self, mut consumer: Consumer, mut events: ConnectionEvents) {
        poll_fn(|cx| {
            // Replies first: those that arrived before a loss are still good.
            while let Poll::Ready(reply) = Pin::new(&mut consumer).poll_next(cx) {
                match reply {
                    Some(Ok(delivery)) => {
                        let (message, _) = delivery.split();
                        let waiter = self
                            .waiters()
                            .remove(&*message.properties().correlation_id.unwrap_or_default());
                        waiter.map(|waiter| waiter.answer.send(Ok(message)));
                    }
                    Some(Err(cause)) => self.fail_those_sent(&cause),
                    None => return Poll::Ready(()),
                }
            }
            while let Poll::Ready(Some(event)) = Pin::new(&mut events).poll_next(cx) {
                match event {
                    ConnectionEvent::Lost { cause, .. } => self.fail_those_sent(&cause),
                    // If the channel is ours, its reply address has gone with it.
                    ConnectionEvent::ChannelReopening { cause, .. } if !consumer.is_active() => {
                        self.fail_those_sent(&cause)
                    }
                    _ => {}
                }
            }
            Poll::Pending
        })
        .await;
        self.waiters().clear();
    }
}

impl Expected<'_> {
    pub fn mark_sent(&self) {
        if let Some(waiter) = self.table.waiters().get_mut(self.id.as_bytes()) {
            waiter.sent = true;
        }
    }
}

impl Drop for Expected<'_> {
    fn drop(&mut self) {
        self.table.waiters().remove(self.id.as_bytes());
    }
}
