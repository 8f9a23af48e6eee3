//! The messages that were fetched ahead, in order, with at most one of each key let out at a time.

use std::collections::VecDeque;
use std::collections::btree_map::{BTreeMap, Entry};
use std::mem;

use super::job::Job;
use crate::worker::ordering::OrderKey;

#[derive(Default)]
pub(super) struct Backlog {
    ready: VecDeque<Job>,
    /// Each key that has a job ready or running, with the jobs that wait behind that.
    behind: BTreeMap<OrderKey, VecDeque<Job>>,
    len: usize,
    last_sequence: u64,
}

impl Backlog {
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    #[inline]
    pub fn push(&mut self, mut job: Job) {
        (self.len, self.last_sequence) = (self.len + 1, self.last_sequence + 1);
        job.sequence = self.last_sequence;
        match job.key.map(|key| self.behind.entry(key)) {
            Some(Entry::Occupied(mut waiting)) => return waiting.get_mut().push_back(job),
            Some(Entry::Vacant(free)) => drop(free.insert(VecDeque::new())),
            None => {}
        }
        self.ready.push_back(job);
    }

    /// Its key stays taken until it is [released](Self::release).
    #[inline]
    pub fn pop(&mut self) -> Option<Job> {
        self.ready.pop_front().inspect(|_| self.len -= 1)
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
    pub fn drain(&mut self) -> Vec<Job> {
        let mut all: Vec<_> = self.behind.values_mut().flat_map(mem::take).collect();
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
        if any.is_some_and(Job::is_stale) || self.len > 2 * prefetch {
            let live = self.drain().into_iter().filter(|job| !job.is_stale());
            live.for_each(|job| self.push(job));
        }
    }
}
