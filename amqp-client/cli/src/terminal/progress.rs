//! A line on standard error that counts up, if that is a terminal.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_millis(100);

/// The width of the line that is showing.
static WIDTH: AtomicUsize = AtomicUsize::new(0);

pub struct Progress {
    verb: &'static str,
    total: Option<u64>,
    /// When to draw next. Off a terminal, never.
    due: Option<Instant>,
}

impl Progress {
    pub fn new(verb: &'static str, total: Option<u64>) -> Self {
        Self { verb, total, due: io::stderr().is_terminal().then(Instant::now) }
    }

    pub fn show(&mut self, done: u64) {
        if self.due.is_none_or(|due| Instant::now() < due) {
            return;
        }
        self.due = Some(Instant::now() + INTERVAL);
        let line = match self.total {
            Some(total) => format!("{} {done} of {total}", self.verb),
            None => format!("{} {done}", self.verb),
        };
        WIDTH.store(line.len(), Ordering::Relaxed);
        let _ = write!(io::stderr(), "\r{line}");
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        erase();
    }
}

pub(super) fn erase() {
    if let width @ 1.. = WIDTH.swap(0, Ordering::Relaxed) {
        let _ = write!(io::stderr(), "\r{:width$}\r", "");
    }
}
