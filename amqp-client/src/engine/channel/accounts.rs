//! Which failed publishes each handle has yet to hear of.
//!
//! A handle that publishes has an account. It hears of its own failures whoever else has, and of
//! any other that nobody has heard of or is waiting to.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::engine::sequence_map::SequenceMap;
use crate::error::{Error, ErrorKind, Result, Unconfirmed};

/// Counts of the nacked, the returned and the unknown.
type Counts = [u64; 3];

#[derive(Default)]
struct Account {
    total: Counts,
    /// The part of the total that its handle has heard of.
    heard: Counts,
    /// The part that no handle has.
    unclaimed: Counts,
    first: Option<Error>,
    waiters: usize,
}

#[derive(Default)]
pub(crate) struct Accounts {
    open: SequenceMap<Account>,
    /// That of all handles that were dropped.
    closed: Account,
    /// Those with unclaimed failures and no waiter.
    claimable: BTreeSet<u64>,
    last_id: u64,
}

impl Account {
    fn add(&mut self, counts: Counts, error: &Option<Error>) {
        if self.total == self.heard && counts != [0; 3] {
            self.first.clone_from(error);
        }
        for (index, count) in counts.into_iter().enumerate() {
            self.total[index] += count;
            self.unclaimed[index] += count;
        }
    }
}

impl Accounts {
    /// A handle keeps the id of its account, which is zero until it needs one.
    #[inline]
    pub fn of(&mut self, handle: &AtomicU64) -> u64 {
        if handle.load(Relaxed) == 0 {
            self.last_id += 1;
            self.open.push(self.last_id, Account::default());
            handle.store(self.last_id, Relaxed);
        }
        handle.load(Relaxed)
    }

    pub fn close(&mut self, id: u64) {
        self.claimable.remove(&id);
        self.open.remove(id).inspect(|account| self.closed.add(account.unclaimed, &account.first));
    }

    pub(super) fn record(&mut self, id: u64, error: &Error) {
        let kinds = [ErrorKind::Nacked, ErrorKind::Returned];
        let mut counts = [0; 3];
        counts[kinds.iter().position(|kind| *kind == error.kind()).unwrap_or(2)] = 1;
        let account = self.open.get_mut(id);
        self.claimable.extend(account.as_ref().filter(|own| own.waiters == 0).map(|_| id));
        account.unwrap_or(&mut self.closed).add(counts, &Some(error.clone()));
    }

    /// The handle publishes again without having heard of a lost transaction, so it can no longer
    /// be told that none of its work took effect.
    pub(super) fn cast_doubt(&mut self, id: u64) {
        let unheard = self.open.get_mut(id).filter(|account| account.total != account.heard);
        let first = unheard.and_then(|account| account.first.as_mut());
        if let Some(lost) = first.filter(|first| first.kind() != ErrorKind::OutcomeUnknown) {
            *lost = lost.leaving_unknown("what this clone published since its last commit");
        }
    }

    /// Returns where the waiter starts from. All that wait at once hear of the same failures.
    pub fn begin_waiting(&mut self, id: u64) -> Counts {
        self.claimable.remove(&id);
        self.open.get_mut(id).map_or([0; 3], |account| {
            account.waiters += 1;
            account.heard
        })
    }

    /// Returns a failure that the waiter has left without hearing of.
    pub(super) fn end_waiting(&mut self, id: u64) -> Option<Error> {
        let account = self.open.get_mut(id)?;
        account.waiters -= 1;
        let is_left = account.waiters == 0 && account.unclaimed != [0; 3];
        self.claimable.extend(is_left.then_some(id));
        account.first.clone().filter(|_| is_left)
    }

    /// Adds the failures that are nobody's to hear of to this account.
    pub(super) fn claim_all(&mut self, id: u64) {
        let mut others = std::mem::take(&mut self.closed);
        while let Some(other) = self.claimable.pop_first() {
            let Some(account) = self.open.get_mut(other) else { continue };
            others.add(std::mem::take(&mut account.unclaimed), &account.first);
        }
        self.open.get_mut(id).into_iter().for_each(|own| own.add(others.unclaimed, &others.first));
    }

    /// The first failure since `start`, with the counts of all.
    pub fn report(&mut self, id: u64, start: Counts) -> Result<(), (Error, Unconfirmed)> {
        let Some(account) = self.open.get_mut(id) else { return Ok(()) };
        (account.heard, account.unclaimed) = (account.total, [0; 3]);
        let [nacked, returned, unknown] = [0, 1, 2].map(|kind| account.total[kind] - start[kind]);
        let first = account.first.clone().filter(|_| account.total != start);
        first.map_or(Ok(()), |first| Err((first, Unconfirmed { nacked, returned, unknown })))
    }
}
