//! Hands values to any number of receivers, and never waits for one. A receiver that falls behind
//! loses the oldest.

use std::collections::VecDeque;
use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Context, Poll, Waker};

use super::link::{Effect, remember};

const CAPACITY: usize = 1024;

pub(crate) struct Sender<T> {
    /// `None` once it is closed.
    receivers: Option<Vec<Weak<Mutex<Queue<T>>>>>,
}

#[derive(Debug)]
pub(crate) struct Receiver<T>(Arc<Mutex<Queue<T>>>);

#[derive(Debug)]
struct Queue<T> {
    values: VecDeque<T>,
    missed: u64,
    closed: bool,
    waker: Option<Waker>,
}

impl<T> Default for Sender<T> {
    fn default() -> Self {
        Self { receivers: Some(Vec::new()) }
    }
}

impl<T: Clone> Sender<T> {
    pub fn subscribe(&mut self) -> Receiver<T> {
        let closed = self.receivers.is_none();
        let queue = Queue { values: VecDeque::new(), missed: 0, closed, waker: None };
        let receiver = Arc::new(Mutex::new(queue));
        if let Some(all) = &mut self.receivers {
            all.retain(|receiver| receiver.strong_count() > 0);
            all.push(Arc::downgrade(&receiver));
        }
        Receiver(receiver)
    }

    /// Returns whether anyone receives it.
    pub fn send(&mut self, value: &T, effects: &mut Vec<Effect>) -> bool {
        self.for_each(effects, |queue| {
            if queue.values.len() == CAPACITY {
                queue.values.pop_front();
                queue.missed += 1;
            }
            queue.values.push_back(value.clone());
        })
    }

    pub fn close(&mut self, effects: &mut Vec<Effect>) {
        self.for_each(effects, |queue| queue.closed = true);
        self.receivers = None;
    }

    fn for_each(&self, effects: &mut Vec<Effect>, change: impl Fn(&mut Queue<T>)) -> bool {
        let live = self.receivers.iter().flatten().filter_map(Weak::upgrade);
        live.fold(false, |_, receiver| {
            let mut queue = lock(&receiver);
            change(&mut queue);
            effects.extend(queue.waker.take().map(Effect::Wake));
            true
        })
    }
}

impl<T> Receiver<T> {
    /// Hands a new receiver what came before it.
    pub(super) fn start_with(&self, values: VecDeque<T>, missed: u64) {
        let mut queue = lock(&self.0);
        (queue.values, queue.missed) = (values, missed);
    }

    /// The next value, or how many were missed before it.
    pub fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<T, u64>>> {
        let mut queue = lock(&self.0);
        if queue.missed > 0 {
            return Poll::Ready(Some(Err(mem::take(&mut queue.missed))));
        }
        if queue.values.is_empty() && !queue.closed {
            remember(&mut queue.waker, cx.waker());
            return Poll::Pending;
        }
        Poll::Ready(queue.values.pop_front().map(Ok))
    }
}

fn lock<T>(queue: &Mutex<T>) -> MutexGuard<'_, T> {
    queue.lock().unwrap_or_else(PoisonError::into_inner)
}
