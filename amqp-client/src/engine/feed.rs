//! Hands values to any number of readers, and never waits for one.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll};

use tokio::sync::mpsc;

const CAPACITY: usize = 1024;

pub(crate) struct Feed<T> {
    readers: Vec<(mpsc::Sender<T>, Arc<AtomicU64>)>,
    closed: bool,
}

#[derive(Debug)]
pub(crate) struct Subscription<T> {
    values: mpsc::Receiver<T>,
    missed: Arc<AtomicU64>,
}

impl<T> Default for Feed<T> {
    fn default() -> Self {
        Self { readers: Vec::new(), closed: false }
    }
}

impl<T: Clone> Feed<T> {
    pub fn subscribe(&mut self) -> Subscription<T> {
        let ((sender, values), missed) = (mpsc::channel(CAPACITY), Arc::<AtomicU64>::default());
        self.readers.retain(|(reader, _)| !reader.is_closed());
        if !self.closed {
            self.readers.push((sender, missed.clone()));
        }
        Subscription { values, missed }
    }

    /// Returns whether anyone is reading.
    pub fn publish(&mut self, value: &T) -> bool {
        self.readers.retain(|(reader, missed)| {
            if reader.try_send(value.clone()).is_err() {
                missed.fetch_add(1, Relaxed);
            }
            !reader.is_closed()
        });
        !self.readers.is_empty()
    }

    pub fn close(&mut self) {
        self.closed = true;
        self.readers.clear();
    }
}

impl<T> Subscription<T> {
    /// The next value, or how many were missed.
    pub fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<T, u64>>> {
        match self.missed.swap(0, Relaxed) {
            0 => self.values.poll_recv(cx).map(|value| value.map(Ok)),
            missed => Poll::Ready(Some(Err(missed))),
        }
    }
}
