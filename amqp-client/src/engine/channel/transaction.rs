//! The transaction that is always open on a transactional channel.
//!
//! ```text
//!          a publish, ack or reject          an outage, or a stale ack
//! Empty ────────────────────────────▶ Open ────────────────────────────▶ Broken
//!   ▲                                   │                                  │
//!   ├───────────────────────────────────┤ a commit or rollback is sent     │ a commit is refused
//!   │    its rollback is sent           ▼ a commit times out unsent        │
//!   └────────────────────────────── Discarded ◀────────────────────────────┘
//! ```

use std::collections::BTreeSet;
use std::mem;

use amqp_protocol::{Method, tx};

use super::settling::send_settlement;
use super::{Channel, Link, Settlement};
use crate::error::{Error, ErrorKind, Result};

#[derive(Default)]
enum State {
    #[default]
    Empty,
    Open,
    /// A part of it was lost, so it can only be rolled back.
    Broken(Error),
    /// It is over for the user, and the broker has yet to be told.
    Discarded,
}

#[derive(Default)]
pub(super) struct Transaction {
    state: State,
    /// Counts the commits and rollbacks that were sent.
    number: u64,
    /// The accounts that published in it, and those whose commit is in flight.
    members: BTreeSet<u64>,
    committing: BTreeSet<u64>,
    is_committing_acks: bool,
    /// The broker cancelled a consumer under that commit, and may have ignored its acks.
    is_commit_in_doubt: bool,
    /// The client has released deliveries in it by itself, and the user may never commit.
    pub has_own_releases: bool,
    /// What the broker has been told to settle in it, or is to put back when it is rolled back.
    pub settled: Vec<(u64, Settlement)>,
}

impl Transaction {
    pub fn has_work(&self) -> bool {
        !matches!(self.state, State::Empty | State::Discarded)
    }

    #[inline]
    pub fn is_discarded(&self) -> bool {
        matches!(self.state, State::Discarded)
    }

    /// Returns whether it is the first of this account.
    pub fn add_publish(&mut self, account: u64) -> Result<bool> {
        let State::Broken(cause) = &self.state else {
            self.state = State::Open;
            return Ok(self.members.insert(account));
        };
        Err(cause.clone())
    }

    pub fn add_settlement(&mut self) {
        if let State::Empty = self.state {
            self.state = State::Open;
        }
    }

    pub fn on_commit_sent(&mut self) {
        (self.state, self.number) = (State::Empty, self.number + 1);
        self.committing = mem::take(&mut self.members);
        self.is_committing_acks = self.settled.drain(..).any(|(_, how)| !how.puts_back());
        (self.is_commit_in_doubt, self.has_own_releases) = (false, false);
    }

    pub fn on_possible_timeout(&mut self) {
        self.is_commit_in_doubt = self.is_committing_acks;
    }

    pub fn on_committed(&mut self) -> Result<()> {
        self.committing.clear();
        self.is_committing_acks = false;
        let why = "the commit crossed the broker's cancel of a consumer: its publishes took \
            effect, but after a consumer timeout what it acked comes again";
        let is_in_doubt = mem::take(&mut self.is_commit_in_doubt);
        if is_in_doubt { Err(Error::new(ErrorKind::OutcomeUnknown, why)) } else { Ok(()) }
    }

    pub fn on_rollback_sent(&mut self) {
        (self.state, self.number) = (State::Empty, self.number + 1);
        self.members.clear();
        self.has_own_releases = false;
    }
}

impl Channel {
    pub fn transaction_number(&self) -> u64 {
        self.transaction.number
    }

    pub fn is_transaction_empty(&self) -> bool {
        !self.transaction.has_work()
    }

    /// One has ended for the user and not yet at the broker, so the work of the next is held back.
    #[inline]
    pub(super) fn is_between_transactions(&self) -> bool {
        self.requests.is_ending_transaction() || self.transaction.is_discarded()
    }

    fn has_unsent_removals(&self) -> bool {
        self.deliveries.unsent.iter().any(|(_, how)| !how.puts_back())
    }

    pub(super) fn break_transaction(&mut self, cause: &Error) {
        let lost = cause.causing(ErrorKind::TransactionAborted, "the open transaction was lost");
        for account in mem::take(&mut self.transaction.members) {
            self.accounts.record(account, &lost);
        }
        if !matches!(self.transaction.state, State::Broken(_)) {
            self.transaction.state = State::Broken(lost);
        }
    }

    /// Gives the open transaction up, whether or not the broker can be reached.
    pub fn discard_transaction(&mut self, cause: &Error) {
        self.break_transaction(cause);
        let transaction = &mut self.transaction;
        transaction.settled.append(&mut self.deliveries.unsent);
        transaction.state = if self.state.is_open() { State::Discarded } else { State::Empty };
    }

    /// A commit of a broken transaction needs no broker to be answered.
    pub(super) fn refuse_broken_commits(&mut self, link: &mut Link) {
        let State::Broken(cause) = &self.transaction.state else { return };
        let all = self.requests.queued.iter();
        let commits = all.filter(|(_, request)| matches!(request.method, Method::TxCommit(_)));
        let (cause, ids) = (cause.clone(), commits.map(|(id, _)| *id).collect::<Vec<_>>());
        for id in ids {
            self.requests.queued.remove(&id);
            self.discard_transaction(&cause);
            self.answer(id, Err(cause.clone()), link);
        }
    }

    pub(super) fn roll_back_if_due(&mut self, link: &mut Link) -> bool {
        let is_due = self.transaction.is_discarded();
        if is_due && self.requests.is_idle() {
            // What was settled since belongs to the next transaction.
            let has_work = self.has_unsent_removals();
            self.send_own_request(tx::Rollback::default(), link);
            self.transaction.state = if has_work { State::Open } else { State::Empty };
        }
        is_due
    }

    /// Left in the transaction, the client's releases would time out, which closes the channel. They
    /// wait only for a transaction that the user can still commit.
    pub(super) fn apply_own_releases(&mut self, link: &mut Link) -> bool {
        if !self.transaction.has_own_releases || !self.requests.is_idle() || self.is_closing() {
            return false;
        }
        match &self.transaction.state {
            State::Open | State::Discarded => return false,
            State::Empty => self.send_own_request(tx::Commit::default(), link),
            State::Broken(cause) => {
                let broken = State::Broken(cause.clone());
                self.send_own_request(tx::Rollback::default(), link);
                let settled = self.transaction.settled.iter_mut();
                let removals = settled.filter(|(_, how)| !how.puts_back());
                removals.for_each(|(_, how)| *how = Settlement::Release);
                self.transaction.state = broken;
            }
        }
        true
    }

    /// Their handles are gone, so nobody could settle these again. Returns whether there were any.
    pub(super) fn requeue_rolled_back(&mut self, number: u16, link: &mut Link) -> bool {
        let undone = mem::take(&mut self.transaction.settled);
        for &(tag, how) in &undone {
            let again = if how == Settlement::Release { how } else { Settlement::Requeue };
            send_settlement(number, tag, false, again, link);
        }
        !undone.is_empty()
    }

    pub(super) fn interrupt_transaction(&mut self, cause: &Error) {
        for account in mem::take(&mut self.transaction.committing) {
            let unknown = cause.leaving_unknown("the commit");
            self.accounts.record(account, &unknown);
            self.confirms.keep_for_close(unknown);
        }
        self.transaction.settled.clear();
        self.transaction.has_own_releases = false;
        (self.transaction.is_committing_acks, self.transaction.is_commit_in_doubt) = (false, false);
        let settled_since = self.has_unsent_removals();
        match self.transaction.state {
            State::Discarded if !settled_since => self.transaction.state = State::Empty,
            State::Open | State::Discarded => self.break_transaction(cause),
            State::Empty | State::Broken(_) => {}
        }
    }
}
