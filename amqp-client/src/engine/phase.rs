//! A connection's life cycle, with every transition.
//!
//! ```text
//!       link lost             handshake            topology is back
//! Up ─────────────▶ Dialing ────────────▶ Replaying ───────────────▶ Resuming ──▶ Up
//!                     ▲  │                    │                         │   channels are back
//!                     └──┼────────────────────┴─────────────────────────┘ link lost
//!                        ▼
//!                      Closed ◀── from any phase: closed, given up, or the task has stopped
//! ```

use std::collections::BTreeSet;
use std::mem;

use amqp_protocol::connection;
use tokio::time::Instant;

use super::dialect::{Dialect, is_channel_limit};
use super::write_buffer::WriteBuffer;
use super::{CONNECTION, Channel, ConnectionEvent, Effect, Engine, Key, Link, Topic};
use super::{CloseReason, ServerInfo, Status, closed};
use crate::error::{Error, ErrorKind, Result};

pub(super) enum Phase {
    Up,
    Dialing(Outage),
    /// There is a socket, and only recovery may use it.
    Replaying(Outage),
    /// These channels have yet to get their mode and consumers back.
    Resuming(Outage, BTreeSet<Key>),
    Closed(Error),
}

/// It lasts until all is back, however many links that takes.
#[derive(Clone)]
pub(super) struct Outage {
    attempt: u32,
    cause: Error,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Closing {
    No,
    /// The channels close first, which waits for their confirms and shows up failed publishes.
    Channels,
    Sent,
}

impl Link {
    pub fn is_closing(&self) -> bool {
        self.closing != Closing::No
    }

    pub fn ended(&self) -> Option<Error> {
        if let Phase::Closed(reason) = &self.phase { Some(reason.clone()) } else { None }
    }

    pub(super) fn check_open(&self) -> Result<()> {
        self.ended().or(self.is_closing().then(|| closed("connection"))).map_or(Ok(()), Err)
    }

    pub(super) fn has_socket(&self) -> bool {
        !matches!(self.phase, Phase::Dialing(_) | Phase::Closed(_)) && self.hang_up.is_none()
    }

    fn outage(&self) -> Option<&Outage> {
        match &self.phase {
            Phase::Dialing(outage) | Phase::Replaying(outage) | Phase::Resuming(outage, _) => {
                Some(outage)
            }
            Phase::Up | Phase::Closed(_) => None,
        }
    }

    /// The attempts to reconnect in this outage so far.
    pub fn attempts(&self) -> u32 {
        self.outage().map_or(0, |outage| outage.attempt)
    }

    pub fn status(&self) -> Status {
        match (self.ended(), self.outage().cloned(), self.blocked.clone()) {
            (Some(cause), ..) => Status::Closed { cause },
            (_, Some(Outage { attempt, cause }), _) => Status::Recovering { attempt, cause },
            (_, _, Some((reason, _))) => Status::Blocked { reason },
            _ => Status::Connected,
        }
    }

    /// Why a call is still waiting, for the message of its timeout.
    pub fn delay_cause(&self) -> String {
        match self.status() {
            Status::Recovering { cause, .. } => format!("the connection is down: {cause}"),
            Status::Blocked { reason } => {
                format!("the broker has blocked the connection: {reason}")
            }
            _ if !self.wants_input() => "reading is paused until consumers catch up".to_owned(),
            _ if !self.line_for_room.is_empty() => {
                "the link takes less than is being published".to_owned()
            }
            _ => "the broker has not answered".to_owned(),
        }
    }

    pub fn retrying(&mut self, attempt: u32, cause: &Error) {
        if let Phase::Dialing(outage) = &mut self.phase {
            *outage = Outage { attempt, cause: cause.clone() };
            self.emit(ConnectionEvent::Retrying { attempt, cause: cause.clone() });
        }
    }

    /// The channels that hold up the end of the outage.
    pub(super) fn resuming(&mut self) -> Option<&mut BTreeSet<Key>> {
        if let Phase::Resuming(_, pending) = &mut self.phase { Some(pending) } else { None }
    }

    fn drop_socket(&mut self, next: Phase) {
        let unwritten = mem::replace(&mut self.output, WriteBuffer::new(0));
        self.effects.push(Effect::Drop(Box::new(unwritten)));
        (self.phase, self.renewing, self.unsent_answers) = (next, false, 0);
        self.set_blocked(None);
        self.numbers.clear();
        (self.places.taken_until, self.places.scratch_channels) = (None, 0);
        self.steps.clear();
        self.next_steps.clear();
        self.timers.clear();
    }
}

impl Engine {
    pub fn link_established(&mut self, info: ServerInfo) {
        let link = &mut self.link;
        let Phase::Dialing(outage) = &link.phase else { return };
        (link.phase, link.hang_up) = (Phase::Replaying(outage.clone()), None);
        (link.dialect, link.output) = (Dialect::of(&info), WriteBuffer::new(info.frame_max));
        link.info = info;
        link.counters.reconnects += 1;
        self.start_replay();
        self.change_all(Channel::on_link_established);
    }

    pub(super) fn advance_phase(&mut self) {
        if let Phase::Replaying(outage) = &self.link.phase
            && self.recovery.is_idle()
        {
            let channels = self.channels.iter().filter(|(_, channel)| channel.is_expected_back());
            self.link.phase = Phase::Resuming(outage.clone(), channels.map(|(k, _)| k).collect());
            self.change_all(|_, _| ());
        }
        let link = &mut self.link;
        if link.closing == Closing::Channels && link.has_socket() && link.numbers.is_empty() {
            link.closing = Closing::Sent;
            let CloseReason { code: reply_code, text: reply_text } = self.close_reason.clone();
            link.send(0, &connection::Close { reply_code, reply_text, ..Default::default() });
        }
        let is_back = matches!(&link.phase, Phase::Resuming(_, pending) if pending.is_empty());
        if is_back && link.has_socket() && !link.is_closing() {
            link.phase = Phase::Up;
            link.emit(ConnectionEvent::Recovered);
            self.recovery.forgive();
        }
    }

    /// The socket is gone. Returns whether to connect again.
    pub fn link_lost(&mut self, cause: &Error) -> bool {
        if !self.link.is_closing() {
            self.link.emit(ConnectionEvent::Lost { cause: cause.clone() });
        } else if cause.kind() != ErrorKind::Closed && self.link.ended().is_none() {
            self.loss = Some(cause.causing(cause.kind(), "the connection did not close cleanly"));
        }
        if self.link.is_closing() || self.link.config.recovery.max_attempts == Some(0) {
            self.terminate(cause);
            return false;
        }
        let outage = Outage { attempt: self.link.attempts(), cause: cause.clone() };
        self.interrupt(Phase::Dialing(outage), cause);
        if is_channel_limit(cause) {
            self.keep_to_limit(cause);
        }
        true
    }

    /// Ends the connection for good, and hands every waiter the one reason.
    pub fn terminate(&mut self, reason: &Error) {
        if self.link.ended().is_some() {
            return;
        }
        let last_word = self.link.check_open().err().unwrap_or_else(|| {
            self.link.emit(ConnectionEvent::GaveUp { cause: reason.clone() });
            reason.clone()
        });
        self.link.hang_up = Some(last_word.clone());
        self.calls.fail_queued(&last_word, &mut self.link);
        self.interrupt(Phase::Closed(last_word), reason);
        self.link.notices.close(&mut self.link.effects);
        self.link.events.close(&mut self.link.effects);
        self.link.wake(CONNECTION, Topic::State);
        self.link.wake_driver();
    }

    fn interrupt(&mut self, next: Phase, cause: &Error) {
        self.link.drop_socket(next);
        self.calls.fail_in_flight(cause, &mut self.link);
        self.change_all(|channel, link| channel.on_link_lost(cause, link));
        self.abandon_recovery(cause);
    }

    pub fn close(&mut self, reason: CloseReason) {
        if !self.link.is_closing() {
            (self.link.closing, self.close_reason) = (Closing::Channels, reason);
            self.calls.fail_queued(&closed("connection"), &mut self.link);
            self.change_all(Channel::close);
            self.link.wake(CONNECTION, Topic::State);
            self.link.wake_driver();
        }
    }

    /// How closing went, once it is over. Everyone who asks gets the same answer.
    pub fn close_verdict(&self) -> Option<Result<()>> {
        self.link.ended()?;
        let of_channels = || self.channels.iter().find_map(|(_, c)| c.unreported_loss());
        Some(self.loss.clone().or_else(of_channels).map_or(Ok(()), Err))
    }

    /// When [`advance`](Self::advance) next has something to do by itself.
    pub fn next_deadline(&self) -> Option<Instant> {
        let timer = self.link.timers.first().map(|(due, ..)| *due);
        [timer, self.recovery.due(), self.link.place_due()].into_iter().flatten().min()
    }
}
