//! Commits and rollbacks.

use std::collections::BTreeSet;

use amqp_client::{ErrorKind, Result};

use super::User;
use super::channels::{AnyChannel, ChannelInfo, Handle};
use crate::broker::Verdict;

#[derive(Default)]
pub struct Transactions {
    /// Publishes with no commit or rollback between them or beside them, which must share a fate.
    groups: Vec<Vec<u64>>,
    calls_in_progress: usize,
    /// The publishes that no commit has been asked for yet.
    never_offered: BTreeSet<u64>,
    /// Those that a rollback may have taken.
    rolled_back: BTreeSet<u64>,
    rollbacks_in_progress: usize,
    commits: usize,
    aborted: Vec<u64>,
}

impl Transactions {
    pub fn add(&mut self, id: u64) {
        match self.groups.last_mut().filter(|_| self.calls_in_progress == 0) {
            Some(group) => group.push(id),
            None => self.groups.push(vec![id]),
        }
        self.never_offered.extend((self.calls_in_progress == 0).then_some(id));
        self.rolled_back.extend((self.rollbacks_in_progress > 0).then_some(id));
    }

    fn begin_call(&mut self) {
        self.calls_in_progress += 1;
    }

    fn end_call(&mut self) {
        self.calls_in_progress -= 1;
        self.groups.push(Vec::new());
    }
}

impl User {
    pub(super) async fn commit(&self, task: usize, handle: &Handle) -> Option<Result<()>> {
        let AnyChannel::Transactions(channel) = &handle.channel else { return None };
        let (own, book) = (handle.unreported.borrow().clone(), &handle.info.transactions);
        book.borrow_mut().begin_call();
        book.borrow_mut().commits += 1;
        let first_offered = std::mem::take(&mut book.borrow_mut().never_offered);
        let commits = book.borrow().commits;
        let outage =
            || Some(self.world.state()).filter(|s| s.network.is_down).map(|s| s.network.links);
        let outage_before = outage();
        let outcome = self.call(format!("task {task}: commit on {handle}"), channel.commit()).await;
        let is_unknown = matches!(&outcome, Some(Err(e)) if e.kind() == ErrorKind::OutcomeUnknown);
        let may_be_sent = outage_before.is_none() || outage() != outage_before;
        // A clone also hears of an earlier commit that had its publishes.
        let holds = !is_unknown || may_be_sent || book.borrow().commits > 1;
        self.world.check(holds, "a commit that was not sent is not unknown", handle);

        let (mut book, mut state) = (book.borrow_mut(), self.world.state());
        book.end_call();
        match outcome.as_ref()? {
            Ok(()) => {
                for &id in own.iter().filter(|id| !book.rolled_back.contains(id)) {
                    let committed = state.record.says(id, Verdict::Committed);
                    state.check(committed, "commit says Ok only if all was committed", id);
                }
            }
            // Another commit beside this one may have taken them.
            Err(error)
                if error.kind() == ErrorKind::TransactionAborted && book.commits == commits =>
            {
                book.aborted.extend(first_offered);
            }
            Err(_) => {}
        }
        handle.unreported.borrow_mut().clear();
        outcome
    }

    pub(super) async fn rollback(&self, task: usize, handle: &Handle) {
        let AnyChannel::Transactions(channel) = &handle.channel else { return };
        let book = &handle.info.transactions;
        {
            let book = &mut *book.borrow_mut();
            book.begin_call();
            book.rollbacks_in_progress += 1;
            book.rolled_back.extend(book.groups.iter().flatten());
        }
        let first_offered = book.borrow().never_offered.clone();
        let commits = book.borrow().commits;
        let outcome =
            self.call(format!("task {task}: rollback on {handle}"), channel.rollback()).await;
        let mut book = book.borrow_mut();
        book.end_call();
        book.rollbacks_in_progress -= 1;
        if matches!(outcome, Some(Ok(()))) && book.commits == commits {
            book.aborted.extend(first_offered);
        }
    }

    pub(super) fn check_transactions(&self, info: &ChannelInfo) {
        let (book, mut state) = (info.transactions.borrow(), self.world.state());
        for group in &book.groups {
            let committed = group.iter().filter(|&&id| state.record.says(id, Verdict::Committed));
            let whole = [0, group.len()].contains(&committed.count());
            state.check(whole, "a transaction is all or nothing", format_args!("{group:?}"));
        }
        for &id in &book.aborted {
            let undone = !state.record.says(id, Verdict::Committed);
            state.check(undone, "nothing of an aborted transaction takes effect", id);
        }
    }
}
