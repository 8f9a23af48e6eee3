//! The messages that were fetched ahead, in order, with at most one of each key let out at a time.

use std::collections::VecDeque;
use std::collections::btree_map::{BTreeMap, Entry};
use std::mem;

use super::job::Job;
use crate::worker::ordering::OrderKey;

#[derive(Default)]
pub(super) struct Backlog {
    ready: VecDeque<Box<Job>>,
    /// Each key that has a job ready or running, with the jobs that wait behind that.
    behind: BTreeMap<OrderKey, VecDeque<Box<Job>>>,
    /// A job that [lacks its key](Job::lacks_key) could share one with any that follows it.
    unsorted: VecDeque<Box<Job>>,
    /// Such a job is out with a handler task.
    awaits_key: bool,
    len: usize,
    last_sequence: u64,
}

impl Backlog {
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty() || (!self.awaits_key && !self.unsorted.is_empty())
    }

    #[inline]
    pub fn push(&mut self, mut job: Box<Job>) {
        (self.len, self.last_sequence) = (self.len + 1, self.last_sequence + 1);
        job.sequence = self.last_sequence;
        if job.lacks_key || self.awaits_key || !self.unsorted.is_empty() {
            self.unsorted.push_back(job);
        } else if job.key.is_none() {
            self.ready.push_back(job);
        } else if let Some(job) = self.take_key(job) {
            self.ready.push_back(job);
        }
    }

    /// Returns the job if its key was free, and otherwise has it wait for that.
    #[inline]
    fn take_key(&mut self, job: Box<Job>) -> Option<Box<Job>> {
        match job.key.map(|key| self.behind.entry(key)) {
            Some(Entry::Occupied(mut waiting)) => {
                waiting.get_mut().push_back(job);
                return None;
            }
            Some(Entry::Vacant(free)) => drop(free.insert(VecDeque::new())),
            None => {}
        }
        Some(job)
    }

    /// Its key stays taken until it is [released](Self::release). If it lacks one, call
    /// [`on_key_found`](Self::on_key_found).
    #[inline]
    pub fn pop(&mut self) -> Option<Box<Job>> {
        self.len -= usize::from(self.has_ready());
        if self.ready.is_empty() { self.pop_unsorted() } else { self.ready.pop_front() }
    }

    fn pop_unsorted(&mut self) -> Option<Box<Job>> {
        let next = if self.awaits_key { None } else { self.unsorted.pop_front() };
        next.inspect(|_| self.awaits_key = true)
    }

    /// Takes the job that lacked its key, or `None` if that has ended. Returns it if it may run now.
    pub fn on_key_found(&mut self, job: Option<Box<Job>>) -> Option<Box<Job>> {
        self.len += usize::from(job.is_some());
        let first = job.and_then(|job| self.take_key(job)).inspect(|_| self.len -= 1);
        while self.unsorted.front().is_some_and(|job| !job.lacks_key) {
            let next = self.unsorted.pop_front().and_then(|job| self.take_key(job));
            self.ready.extend(next);
        }
        self.awaits_key = false;
        first
    }

    /// Gives the next job in return for one that keeps its key, and that waits for another turn.
    pub fn exchange(&mut self, job: Box<Job>) -> Option<Box<Job>> {
        self.ready.push_back(job);
        self.pop_unsorted().or_else(|| self.ready.pop_front())
    }

    pub fn release(&mut self, key: OrderKey) {
        match self.behind.get_mut(&key).and_then(VecDeque::pop_front) {
            Some(next) => {
                let place = self.ready.partition_point(|job| job.sequence < next.sequence);
                self.ready.insert(place, next);
            }
            None => drop(self.behind.remove(&key)),
        }
    }

    /// Takes out all that waits, in order.
    pub fn drain(&mut self) -> Vec<Box<Job>> {
        let mut all: Vec<_> = self.behind.values_mut().flat_map(mem::take).collect();
        all.extend(self.unsorted.drain(..));
        for job in mem::take(&mut self.ready) {
            job.key.map(|key| self.behind.remove(&key));
            all.push(job);
        }
        all.sort_by_key(|job| job.sequence);
        self.len = 0;
        all
    }

    /// After a reconnect these come again, perhaps to another worker. They go stale together, so a
    /// look at one nearly always tells.
    pub fn drop_stale(&mut self, prefetch: usize) {
        let any = self.ready.front().or_else(|| self.behind.values().find_map(VecDeque::front));
        if any.or(self.unsorted.front()).is_some_and(|job| job.is_stale())
            || self.len > 2 * prefetch
        {
            let live = self.drain().into_iter().filter(|job| !job.is_stale());
            live.for_each(|job| self.push(job));
        }
    }
}
