//! Many events at once, each through the layers, and still in order.

use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::task::Poll;

use tokio::sync::{Mutex, OwnedMutexGuard};

use super::{BatchError, EventError, EventPublisher, Outgoing};
use crate::ErrorKind;

const MAX_IN_FLIGHT: usize = 1000;

#[derive(Debug, Default)]
struct Batch {
    /// One event at a time is handed to the channel, first come first served.
    turn: Arc<Mutex<()>>,
    /// Each further event would only wait as long, and fail too. A retry that succeeds ends it.
    is_in_outage: AtomicBool,
}

/// An event's part in a batch.
#[derive(Debug)]
pub(super) struct Member {
    /// A layer may keep the event, and send it once its batch is over.
    batch: Weak<Batch>,
    was_tried: AtomicBool,
}

/// One try at sending an event. It is judged below the layers, which may hide an error or cut the
/// wait short, so one that is dropped with no verdict counts as an outage.
#[derive(Default)]
pub(super) struct Try {
    batch: Option<Arc<Batch>>,
    pub turn: Option<OwnedMutexGuard<()>>,
}

impl Try {
    pub async fn begin(member: Option<&Member>) -> Result<Self, EventError> {
        let Some((member, batch)) = member.and_then(|it| Some((it, it.batch.upgrade()?))) else {
            return Ok(Self::default());
        };
        // An event that a layer sends again needs no turn, and may have been sent.
        if member.was_tried.load(Relaxed) {
            return Ok(Self { batch: Some(batch), turn: None });
        }
        let turn = batch.turn.clone().lock_owned().await;
        if batch.is_in_outage.load(Relaxed) {
            return Err(EventError::NotSent);
        }
        member.was_tried.store(true, Relaxed);
        Ok(Self { batch: Some(batch), turn: Some(turn) })
    }

    pub fn end(mut self, outcome: crate::Result<()>) -> Result<(), EventError> {
        use ErrorKind::{InvalidArgument, LimitExceeded, Nacked, Returned};
        match outcome.as_ref().map_err(crate::Error::kind) {
            Ok(()) => {
                self.batch.take().into_iter().for_each(|it| it.is_in_outage.store(false, Relaxed))
            }
            Err(InvalidArgument | LimitExceeded | Nacked | Returned) => self.batch = None,
            Err(_) => {}
        }
        outcome.map_err(EventError::Publish)
    }
}

impl Drop for Try {
    fn drop(&mut self) {
        self.batch.iter().for_each(|batch| batch.is_in_outage.store(true, Relaxed));
    }
}

impl EventPublisher {
    /// Publishes events with up to 1,000 confirms outstanding, and waits for them all. They go out in
    /// order, unless a layer holds one back.
    ///
    /// One that is nacked, returned or invalid fails alone. If the link or the channel goes, as the
    /// channel does for a missing exchange or an oversized body, those that were not sent by then fail
    /// as [`NotSent`](EventError::NotSent). So they do after a layer's timeout.
    ///
    /// Cancel-safe: each event is sent whole or not at all.
    pub async fn send_batch(
        &self,
        events: impl IntoIterator<Item = Outgoing>,
    ) -> Result<(), BatchError> {
        let (batch, mut events) = (Arc::<Batch>::default(), events.into_iter().fuse().enumerate());
        let (mut in_flight, mut failures) = (Vec::new(), Vec::new());
        loop {
            let room =
                if batch.is_in_outage.load(Relaxed) { 0 } else { MAX_IN_FLIGHT - in_flight.len() };
            for (index, mut event) in events.by_ref().take(room) {
                event.member =
                    Some(Member { batch: Arc::downgrade(&batch), was_tried: false.into() }.into());
                in_flight.push((index, Box::pin(self.send(event))));
            }
            let before = in_flight.len();
            if before == 0 {
                break;
            }
            let any_ended = poll_fn(|cx| {
                in_flight.retain_mut(|(index, sending)| {
                    let Poll::Ready(outcome) = sending.as_mut().poll(cx) else { return true };
                    failures.extend(outcome.err().map(|error| (*index, error)));
                    false
                });
                if in_flight.len() < before { Poll::Ready(()) } else { Poll::Pending }
            });
            any_ended.await;
        }
        failures.sort_by_key(|(index, _)| *index);
        failures.extend(events.map(|(index, _)| (index, EventError::NotSent)));
        if failures.is_empty() { Ok(()) } else { Err(BatchError(failures)) }
    }
}
