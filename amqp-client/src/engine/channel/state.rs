//! A channel's life cycle, with every transition.
//!
//! ```text
//!          a link, and        open-ok             its consumers         closed by the user,
//!          the backoff over                       are back              and drained
//! Waiting ──────────▶ Opening ───────▶ Preparing ─────────▶ Ready ─────────▶ Closing ──▶ Ended
//!    ▲                   │                 │                  │                            ▲
//!    └───────────────────┴─────────────────┴──────────────────┴────────────────────────────┘
//!      the link is lost, or the broker closes it: to Waiting if it comes back, or else to Ended
//! ```

use amqp_protocol::{AnyMethod, Method, MethodId, basic, channel, confirm, tx};

use super::consumer::Survivors;
use super::{Channel, Link, Mode};
use crate::engine::CloseReason;
use crate::engine::link::Timer;
use crate::engine::phase::Phase;
use crate::engine::{ConnectionEvent, Topic, closed, dialect};
use crate::error::{Error, ErrorKind, Result};

/// Those with a number have that number on the wire.
pub(super) enum State {
    Waiting,
    Opening(u16),
    /// The user's traffic waits until the mode and the consumers are in place, or a loan ends.
    Preparing(u16),
    Ready(u16),
    Closing(u16),
    Ended(Error),
}

impl State {
    pub fn is_open(&self) -> bool {
        matches!(self, Self::Preparing(_) | Self::Ready(_))
    }
}

/// What the user wants of a channel, which only moves down this list.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Demand {
    /// It has not been ready yet.
    New,
    InUse,
    Closed,
    /// No handle is left.
    Abandoned,
}

impl Channel {
    /// Its number, while methods may be sent on it.
    #[inline]
    pub(super) fn open_number(&self) -> Option<u16> {
        if let State::Preparing(n) | State::Ready(n) = self.state { Some(n) } else { None }
    }

    #[inline]
    pub(super) fn is_closing(&self) -> bool {
        self.demand >= Demand::Closed
    }

    /// Fails if the channel will never take anything again.
    pub fn check_open(&self) -> Result<()> {
        self.ended().or(self.is_closing().then(|| closed("channel"))).map_or(Ok(()), Err)
    }

    /// Whether it has opened, once that is known.
    pub fn opened(&self) -> Option<Result<()>> {
        (self.demand != Demand::New || self.ended().is_some()).then(|| self.check_open())
    }

    pub fn ended(&self) -> Option<Error> {
        if let State::Ended(reason) = &self.state { Some(reason.clone()) } else { None }
    }

    pub(in crate::engine) fn is_gone(&self) -> bool {
        self.demand == Demand::Abandoned
            && matches!(self.state, State::Ended(_))
            && self.loan.is_none()
    }

    pub(in crate::engine) fn is_expected_back(&self) -> bool {
        self.demand == Demand::InUse && !self.options.is_scratch && self.ended().is_none()
    }

    /// Sends whatever brings the broker closer to what the channel should be.
    pub(in crate::engine) fn advance(&mut self, link: &mut Link) {
        if self.advance_loan(link) {
            return;
        }
        if let State::Waiting = self.state {
            self.open(link);
        }
        self.refuse_broken_commits(link);
        self.lapse_grants(link);
        let Some(number) = self.open_number().filter(|_| !self.requests.is_ending_transaction())
        else {
            return;
        };
        if self.roll_back_if_due(link) {
            return;
        }
        if self.options.mode == Mode::Transactions {
            // Those made during a commit were held back.
            self.flush_settlements(link);
        }
        self.advance_consumers(number, link);
        if self.apply_own_releases(link) {
            return;
        }
        if matches!(self.state, State::Preparing(_)) {
            if !(self.consumers.are_back() && self.requests.is_idle()) {
                return;
            }
            self.become_ready(number, link);
        }
        self.send_requests(link);
        self.ask_for_room(link);
        if self.is_closing() && self.is_drained(link) {
            self.enter(State::Closing(number), link);
            let CloseReason { code: reply_code, text: reply_text } = self.close_reason.clone();
            link.send(number, &channel::Close { reply_code, reply_text, ..Default::default() });
        }
    }

    fn open(&mut self, link: &mut Link) {
        // A closing channel comes back only to resend, and not if the connection is closing too.
        if self.is_closing() && (link.is_closing() || self.confirms.is_idle()) {
            return self.end(&link.check_open().err().unwrap_or(closed("channel")), link);
        }
        // Recovery goes first, also since it may need the last free number.
        let is_held_back = (matches!(link.phase, Phase::Replaying(_)) && !self.options.is_scratch)
            || !self.consumers.are_probed();
        let limit = link.info.channel_max;
        // Those that are to reopen keep their claim to a number.
        let is_spare = link.numbers.len() < limit.into();
        let is_refused = match self.options.is_scratch {
            true => !link.may_open_scratch(),
            false => self.demand == Demand::New && link.live_channels > limit.into(),
        };
        // While all is up, a new channel has a place of its own.
        let is_new = self.options.is_scratch
            || (self.demand == Demand::New && matches!(link.phase, Phase::Up));
        if !link.has_socket() || is_held_back {
        } else if is_refused {
            let message = match self.options.is_scratch && is_spare {
                true => "all the channels that the broker allows are open".to_owned(),
                false => format!("all {limit} channels that channel_max allows are open"),
            };
            self.end(&Error::new(ErrorKind::LimitExceeded, message), link);
        } else if link.now < self.retry.due {
            link.set_timer(self.retry.due, self.key, Timer::Channel);
        } else if !is_new && link.is_last_place_claimed() {
            link.places.waiting.insert(self.key);
            link.wake_driver();
        } else if is_spare {
            link.places.scratch_channels += usize::from(self.options.is_scratch);
            let number = link.numbers.insert(self.key) as u16 + 1;
            self.state = State::Opening(number);
            link.send(number, &channel::Open::default());
        } else {
            if self.retry.has_run_out(&link.config.recovery, link.now) {
                link.resuming().map(|pending| pending.remove(&self.key));
            }
            self.retry.fail(&link.config.recovery, link.now);
            link.set_timer(self.retry.due, self.key, Timer::Channel);
        }
    }

    /// For the transitions that may open or close it.
    fn enter(&mut self, next: State, link: &mut Link) {
        if !self.options.is_scratch {
            let places = &mut link.places;
            places.open =
                places.open + usize::from(next.is_open()) - usize::from(self.state.is_open());
            places.most_open = places.most_open.max(places.open);
        }
        self.state = next;
    }

    fn become_ready(&mut self, number: u16, link: &mut Link) {
        self.state = State::Ready(number);
        if self.demand == Demand::New {
            self.demand = Demand::InUse;
        }
        self.resend(number, link);
        link.resuming().map(|pending| pending.remove(&self.key));
        link.wake(self.key, Topic::State);
    }

    pub fn close_with(&mut self, reason: CloseReason, link: &mut Link) {
        if !self.is_closing() {
            self.close_reason = reason;
        }
        self.close(link);
    }

    pub fn close(&mut self, link: &mut Link) {
        if !self.is_closing() {
            self.demand = Demand::Closed;
            self.cancel_consumers(link);
            self.turn_away_waiters(&closed("channel"), link);
        }
        if link.is_closing() {
            self.give_up_explaining(link);
        }
    }

    /// The broker then ends the consumers and requeues their deliveries in one step.
    pub fn close_without_cancelling(&mut self, link: &mut Link) {
        self.consumers.end_with_channel |= !self.is_closing();
        self.close(link);
    }

    pub(in crate::engine) fn abandon(&mut self, link: &mut Link) {
        self.close(link);
        self.demand = Demand::Abandoned;
    }

    /// Whether all is done that has to come before channel.close.
    fn is_drained(&mut self, link: &mut Link) -> bool {
        if !(self.confirms.is_idle() && self.requests.is_idle()) {
            return false;
        }
        self.flush_settlements(link);
        // Closing would count as a failed delivery of all that is unsettled, and this does not.
        let is_undoing = !self.transaction.settled.is_empty();
        let may_release = link.dialect.may_release_uncounted() && !self.consumers.end_with_channel;
        if (is_undoing || self.deliveries.any_unsettled()) && may_release {
            // It goes right behind the cancels, as a timeout in between would close the channel.
            if !self.consumers.are_cancelled() {
                return false;
            }
            if is_undoing {
                self.transaction.settled.clear();
                self.send_own_request(tx::Rollback::default(), link);
            }
            self.send_own_request(basic::Recover { requeue: true, ..Default::default() }, link);
            return false;
        }
        let pause = self.pause_before_close(link);
        pause.inspect(|until| link.set_timer(*until, self.key, Timer::Channel)).is_none()
            && (self.consumers.end_with_channel || self.consumers.have_ended())
    }

    /// How closing went, once it is over. Everyone who asks gets the same answer.
    pub fn close_verdict(&mut self) -> Option<Result<()>> {
        self.ended()?;
        self.loss_reported = false;
        let loss = self.unreported_loss();
        self.loss_reported = true;
        Some(loss.map_or(Ok(()), Err))
    }

    pub(in crate::engine) fn unreported_loss(&self) -> Option<Error> {
        self.loss.clone().or_else(|| self.confirms.unheard()).filter(|_| !self.loss_reported)
    }

    pub(in crate::engine) fn on_method(
        &mut self,
        method: &Method<'_>,
        link: &mut Link,
    ) -> Result<()> {
        match (&self.state, method) {
            (&State::Opening(number), Method::ChannelOpenOk(_)) => {
                self.enter(State::Preparing(number), link);
                self.prefetch.on_channel_open();
                match self.options.mode {
                    Mode::Plain => {}
                    Mode::Confirms => self.send_own_request(confirm::Select::default(), link),
                    Mode::Transactions => self.send_own_request(tx::Select::default(), link),
                }
            }
            (&State::Closing(number), Method::ChannelCloseOk(_)) => {
                link.free_number(number, self.options.is_scratch);
                self.on_all_arrived();
                self.end(&link.check_open().err().unwrap_or(closed("channel")), link);
            }
            (_, Method::ChannelClose(close)) => self.on_close(close, link),
            (&(State::Preparing(number) | State::Ready(number)), _) => {
                return self.on_method_while_open(number, method, link);
            }
            // While opening or closing, all else is left over from before.
            _ => {}
        }
        Ok(())
    }

    fn on_close(&mut self, close: &channel::Close<'_>, link: &mut Link) {
        let (method, text) = (MethodId::new(close.class_id, close.method_id), &close.reply_text);
        let timed_out = dialect::is_ack_timeout(close.reply_code, &text.to_string_lossy(), method);
        let kind = if timed_out { ErrorKind::AckTimeout } else { ErrorKind::ChannelClosed };
        let cause = Error::broker(kind, close.reply_code, text, method);
        match self.state {
            // The number is ours until our own close is answered too.
            State::Closing(number) => {
                link.send(number, &channel::CloseOk::default());
                return self.fail_requests(&cause, link);
            }
            State::Opening(number) | State::Preparing(number) | State::Ready(number) => {
                link.send(number, &channel::CloseOk::default());
                link.free_number(number, self.options.is_scratch);
            }
            State::Waiting | State::Ended(_) => return,
        }
        let is_recoverys = self.requests.blames_recovery(&cause);
        if is_recoverys && self.loan.is_some() {
            return self.on_loan_refused(&cause, link);
        }
        // If recovery's own request closed it, the user should not have to opt in to a comeback.
        let survivors = match is_recoverys || self.consumers.were_being_restored(&cause) {
            true => Survivors::All,
            false if self.options.reopen || self.consumers.any_resubscribes() => Survivors::OptedIn,
            false => Survivors::None,
        };
        if survivors == Survivors::None || self.demand != Demand::InUse {
            if !self.options.is_scratch {
                link.warn(&cause);
            }
            return self.end(&cause, link);
        }
        // A consumer asked for during the outage starts right behind those that were restored.
        if method == basic::Consume::INFO.id {
            link.resuming().map(|pending| pending.insert(self.key));
        }
        link.emit(ConnectionEvent::ChannelReopening { cause: cause.clone() });
        self.retry.relapse(&link.config.recovery, link.now);
        self.interrupt(State::Waiting, &cause, survivors, link);
    }

    pub(in crate::engine) fn on_link_lost(&mut self, cause: &Error, link: &mut Link) {
        // To open it again would end the next link too.
        let is_one_too_many = self.demand == Demand::New
            && matches!(self.state, State::Opening(_))
            && dialect::is_channel_limit(cause);
        if self.options.is_scratch || is_one_too_many || link.ended().is_some() {
            self.end(cause, link);
        } else if self.ended().is_none() {
            self.interrupt(State::Waiting, cause, Survivors::All, link);
        }
    }

    pub(in crate::engine) fn on_link_established(&mut self, link: &mut Link) {
        self.retry = crate::config::Retry::new(link.now);
        self.probe_for_consumers(link);
    }

    pub(in crate::engine) fn end(&mut self, cause: &Error, link: &mut Link) {
        if self.ended().is_none() {
            self.interrupt(State::Ended(cause.clone()), cause, Survivors::None, link);
            self.turn_away_waiters(cause, link);
            link.live_channels -= usize::from(!self.options.is_scratch);
            self.returns.close(&mut link.effects);
            self.notices.close(&mut link.effects);
            link.resuming().map(|pending| pending.remove(&self.key));
        }
    }

    fn turn_away_waiters(&mut self, cause: &Error, link: &mut Link) {
        self.fail_queued_requests(cause, link);
        link.wake_all(self.key, Topic::State..=Topic::Confirms(u64::MAX));
    }

    fn interrupt(&mut self, next: State, cause: &Error, survivors: Survivors, link: &mut Link) {
        self.void_loan();
        self.lose_number(next, cause, survivors != Survivors::None, link);
        self.interrupt_consumers(cause, survivors, link);
    }

    /// Voids all that was tied to the channel's number, except its consumers.
    pub(super) fn lose_number(
        &mut self,
        next: State,
        cause: &Error,
        comes_back: bool,
        link: &mut Link,
    ) {
        self.enter(next, link);
        self.incoming = None;
        self.fail_requests(cause, link);
        self.interrupt_transaction(cause);
        self.interrupt_publishing(cause, comes_back, link);
        self.void_deliveries(link);
        self.deliveries.last_tag = 0;
    }

    fn on_method_while_open(
        &mut self,
        number: u16,
        method: &Method<'_>,
        link: &mut Link,
    ) -> Result<()> {
        match method {
            _ if self.incoming.is_some() || method.info().has_content => {
                return self.begin_message(method);
            }
            Method::ChannelFlow(channel::Flow { active, .. }) => {
                self.publishers.paused = !active;
                link.send(number, &channel::FlowOk { active: *active, ..Default::default() });
            }
            // These travel by way of the queue, so they can overtake or trail other replies.
            Method::BasicConsumeOk(ok) => self.on_consume_ok(&ok.consumer_tag, link),
            Method::BasicCancelOk(ok) => self.on_cancel_ok(&ok.consumer_tag, link),
            Method::BasicCancel(cancel) => self.on_broker_cancel(&cancel.consumer_tag, link),
            other => return self.on_other_method(other.clone().into_owned(), None, link),
        }
        Ok(())
    }
}
