//! Lending a channel to recovery, for one step.
//!
//! A refusal closes the channel, so it is lent only if that costs the user nothing. Its own traffic
//! waits, the step goes out once all that went before is answered, and a refusal reopens it quietly.

use amqp_protocol::{Method, ReplyCode};

use super::consumers::State as ConsumerState;
use super::state::State;
use super::{Channel, Link, Mode};
use crate::engine::recovery::Step;
use crate::error::Error;

pub(super) struct Loan {
    step: Step,
    /// That of the last request, whose reply recovery waits for.
    id: u64,
    progress: Progress,
}

enum Progress {
    Draining(Vec<Method<'static>>),
    Sent,
    /// Something else happened to the channel, and the step has to be sent again.
    Void,
}

impl Channel {
    /// Unless recovery `is_short` of channels, it is lent only for its one consumer.
    pub(in crate::engine) fn can_lend(&self, step: &Step, is_short: bool) -> bool {
        use ConsumerState::{Ended, Probing, Queued, Suspended, Waiting};
        let own = step.consumer().filter(|(key, _)| *key == self.key).map(|(_, id)| id);
        let none_delivers = self.consumers.all.iter().all(|(id, consumer)| match consumer.state {
            Suspended => Some(*id) == own,
            Waiting | Probing | Queued => Some(*id) == own || is_short,
            state => state == Ended,
        });
        // If the step is refused for a missing queue, these can go back nowhere.
        let orphans = own.filter(|id| {
            self.options.mode != Mode::Transactions
                && self.consumers.all.get(id).is_some_and(|it| it.options.resubscribe)
        });
        (self.state.is_open() || matches!(self.state, State::Opening(_)))
            && self.is_expected_back()
            && none_delivers
            && self.deliveries.are_all_of(orphans)
            && !self.confirms.has_resends()
            && !self.transaction.has_work()
            && self.transaction.settled.is_empty()
    }

    /// Returns the id of the reply to the last of `requests`.
    pub(in crate::engine) fn lend(
        &mut self,
        step: Step,
        requests: Vec<Method<'static>>,
        link: &mut Link,
    ) -> u64 {
        let id = link.new_id();
        self.loan = Some(Box::new(Loan { step, id, progress: Progress::Draining(requests) }));
        id
    }

    /// Returns whether the channel's own traffic has to wait.
    pub(super) fn advance_loan(&mut self, link: &mut Link) -> bool {
        let Some(loan) = &self.loan else { return false };
        let Progress::Draining(_) = loan.progress else { return true };
        // Otherwise loans in a row could keep these out for ever.
        let has_earlier_calls = self.publishers.any_before(loan.id)
            || self.requests.queued.range(..loan.id).next().is_some();
        if has_earlier_calls && self.consumers.are_back() {
            return false;
        }
        if let State::Ready(number) = self.state {
            self.state = State::Preparing(number);
        }
        let is_drained = self.state.is_open() && self.requests.is_idle() && self.confirms.is_idle();
        let Some(mut loan) = self.loan.take() else { return false };
        if !self.can_lend(&loan.step, true) {
            loan.progress = Progress::Void;
        } else if is_drained
            && let Progress::Draining(requests) =
                std::mem::replace(&mut loan.progress, Progress::Sent)
        {
            self.send_for_recovery(requests, loan.id, link);
        }
        self.loan = Some(loan);
        true
    }

    pub(in crate::engine) fn is_loan_void(&self) -> bool {
        self.loan.as_ref().is_some_and(|loan| matches!(loan.progress, Progress::Void))
    }

    pub(super) fn void_loan(&mut self) {
        self.loan.iter_mut().for_each(|loan| loan.progress = Progress::Void);
    }

    /// No consumer was running, so theirs is no interruption.
    pub(super) fn on_loan_refused(&mut self, cause: &Error, link: &mut Link) {
        // What a deleted queue had delivered exists nowhere else, so the user still gets that.
        if cause.code() == Some(ReplyCode::NOT_FOUND) {
            let waiting = self.consumers.all.values_mut().flat_map(|it| &mut it.inbox);
            waiting.for_each(|received| received.id = None);
        }
        link.leave_place();
        link.places.is_promised = true;
        self.lose_number(State::Waiting, cause, true, link);
    }

    pub(in crate::engine) fn end_loan(&mut self, link: &mut Link) {
        self.loan.take().into_iter().for_each(|loan| self.withdraw_request(loan.id, link));
    }
}
