//! Shares one consumer among a subscription's lanes, and keeps the order of each key.
//!
//! A lane is a task that handles one message at a time and takes the next itself, so that no task
//! is spawned or woken for each message.

use std::collections::VecDeque;
use std::collections::hash_map::{Entry, HashMap};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use futures_core::Stream;

use super::envelope;
use super::subscription::OrderKey;
use crate::{Acker, Consumer, ErrorKind, Message};

pub(super) struct Job {
    pub message: Message,
    pub acker: Acker,
    pub attempt: u32,
}

pub(super) struct Intake {
    pub consumer: Consumer,
    pub stopped: bool,
    queue: String,
    order_key: Option<OrderKey>,
    /// The keys being handled, each with the jobs that wait behind it.
    busy: HashMap<u64, VecDeque<Job>>,
    /// How many more may wait there. Prefetch alone starts again at each reconnect.
    room: usize,
    idle: Vec<usize>,
    wakers: Vec<Option<Waker>>,
}

/// What a lane remembers between jobs.
pub(super) struct Lane {
    pub number: usize,
    pub key: Option<u64>,
}

impl Intake {
    pub fn new(
        consumer: Consumer,
        queue: String,
        order_key: Option<OrderKey>,
        lanes: u16,
        prefetch: u16,
    ) -> Self {
        let (busy, idle, wakers) = (HashMap::new(), Vec::new(), vec![None; lanes.into()]);
        Self {
            consumer,
            stopped: false,
            queue,
            order_key,
            busy,
            room: prefetch.into(),
            idle,
            wakers,
        }
    }

    #[inline]
    pub fn poll_job(&mut self, lane: &mut Lane, cx: &mut Context<'_>) -> Poll<Option<Job>> {
        let job = if self.stopped {
            Poll::Ready(None)
        } else {
            self.next_of_key(lane)
                .map_or_else(|| self.poll_new(lane, cx), |job| Poll::Ready(Some(job)))
        };
        if job.is_ready() {
            if self.wakers[lane.number].take().is_some() {
                self.idle.retain(|&number| number != lane.number);
            }
            // The consumer wakes only the lane that asked last, so another has to ask now.
            self.wake_one();
        } else if self.wakers[lane.number].replace(cx.waker().clone()).is_none() {
            self.idle.push(lane.number);
        }
        job
    }

    pub fn stop(&mut self) {
        self.stopped = true;
        for job in self.busy.values_mut().flat_map(|waiting| waiting.drain(..)) {
            let _ = job.acker.release();
        }
        self.wakers.iter_mut().filter_map(Option::take).for_each(Waker::wake);
    }

    #[inline]
    fn next_of_key(&mut self, lane: &mut Lane) -> Option<Job> {
        let key = lane.key?;
        let waiting = std::iter::from_fn(|| self.busy.get_mut(&key)?.pop_front());
        // After a reconnect these come again, perhaps to another worker that now holds the key.
        let next = waiting.inspect(|_| self.room += 1).find(|job| !job.acker.is_stale());
        if next.is_none() {
            self.busy.remove(&key);
            lane.key = None;
        }
        next
    }

    #[inline]
    fn poll_new(&mut self, lane: &mut Lane, cx: &mut Context<'_>) -> Poll<Option<Job>> {
        while self.room > 0 {
            let (mut message, acker) = match std::task::ready!(
                Pin::new(&mut self.consumer).poll_next(cx)
            ) {
                Some(Ok(delivery)) => delivery.split(),
                Some(Err(error)) if error.kind() == ErrorKind::LimitExceeded => {
                    tracing::warn!(queue = ?self.queue, "a message stays in the queue: {error}");
                    continue;
                }
                // It resubscribes by itself, so only the end of the connection gets here.
                _ => {
                    self.stop();
                    return Poll::Ready(None);
                }
            };
            let attempt = envelope::open(&mut message, &self.queue);
            let key = self
                .order_key
                .as_ref()
                .and_then(|key| catch_unwind(AssertUnwindSafe(|| key(&message))).ok()?);
            let job = Job { message, acker, attempt };
            match key.map(|key| self.busy.entry(key)) {
                Some(Entry::Occupied(mut waiting)) => {
                    waiting.get_mut().push_back(job);
                    self.room -= 1;
                    continue;
                }
                Some(Entry::Vacant(free)) => drop(free.insert(VecDeque::new())),
                None => {}
            }
            lane.key = key;
            return Poll::Ready(Some(job));
        }
        Poll::Pending
    }

    #[inline]
    fn wake_one(&mut self) {
        if let Some(waker) = self.idle.pop().and_then(|number| self.wakers[number].take()) {
            waker.wake();
        }
    }
}
