//! What becomes of a channel when the broker closes it or the link goes.

use std::mem;

use amqp_protocol::{MethodId, ReplyCode, basic, channel};
use tokio::time::Instant;

use super::consuming::Comeback;
use super::{Channel, Link, Phase, Wire};
use crate::engine::{ConnectionEvent, dialect};
use crate::error::{Error, ErrorKind};

impl Channel {
    pub(super) fn on_close(&mut self, close: &channel::Close<'_>, link: &mut Link) {
        let method = MethodId::new(close.class_id, close.method_id);
        let timed_out =
            dialect::is_ack_timeout(close.reply_code, &close.reply_text.to_string_lossy(), method);
        let kind = if timed_out { ErrorKind::AckTimeout } else { ErrorKind::ChannelClosed };
        let cause = Error::broker(kind, close.reply_code, &close.reply_text, method);
        link.tell(self.number, &channel::CloseOk);
        // If our own close is under way, the number is ours until that is answered too.
        if self.wire != Wire::Closing {
            self.release_number(link);
        } else if !self.closing {
            return;
        }
        self.closed_alone(&cause, link);
    }

    /// Closes the channel from our side, for a fault in what it received.
    pub(in crate::engine) fn abort(&mut self, cause: &Error, link: &mut Link) {
        if self.is_open() {
            self.flush_settlements(link);
            self.send_close(link);
            self.closed_alone(cause, link);
        }
    }

    fn closed_alone(&mut self, cause: &Error, link: &mut Link) {
        // If recovery's own request closed it, the user should not have to opt in to a comeback.
        let our_doing = self.consumers.was_restoring(cause);
        let wanted = our_doing || self.options.reopen || self.consumers.any_resubscribes();
        if !wanted || self.closing || !self.ever_ready {
            if !self.options.internal {
                tracing::warn!("{cause}");
            }
            return self.end(cause, link);
        }
        link.emit(ConnectionEvent::ChannelReopening { cause: cause.clone() });
        self.interrupt(cause, if our_doing { Comeback::All } else { Comeback::OptedIn }, link);
        self.rest(link);
    }

    pub(in crate::engine) fn link_lost(&mut self, cause: &Error, link: &mut Link) {
        if self.closing && self.wire != Wire::Off && self.confirms.is_idle() {
            self.doubt.get_or_insert_with(|| {
                cause.causing(cause.kind(), "the channel did not close cleanly")
            });
        }
        (self.wire, self.resting) = (Wire::Off, false);
        if self.options.internal || matches!(link.phase, Phase::Closed(_)) {
            self.end(cause, link);
        } else if self.failure.is_none() {
            self.interrupt(cause, Comeback::All, link);
        }
    }

    pub(super) fn end(&mut self, cause: &Error, link: &mut Link) {
        if self.failure.is_none() {
            self.failure = Some(cause.clone());
            self.resting = false;
            self.interrupt(cause, Comeback::None, link);
            self.returns.close();
        }
    }

    /// Voids all that was tied to the channel's number.
    fn interrupt(&mut self, cause: &Error, comeback: Comeback, link: &mut Link) {
        self.fail_requests(cause, link);
        if mem::take(&mut self.unproven) {
            self.doubt = Some(cause.leaving_unknown("publishes made without confirms"));
        }
        // The broker does not say which message it refused, so none is resent after one was.
        let poisoned = cause.method() == Some(basic::Publish::INFO.id)
            || matches!(
                cause.code(),
                Some(
                    ReplyCode::FRAME_ERROR | ReplyCode::SYNTAX_ERROR | ReplyCode::UNEXPECTED_FRAME
                )
            );
        if self.options.resend && comeback != Comeback::None && !poisoned {
            self.confirms.hold_for_resend(cause, link);
        } else if !self.confirms.is_idle() {
            let error = cause.leaving_unknown("the publish");
            self.confirms.fail_all(&error, link);
            if self.closing {
                self.doubt = Some(cause.leaving_unknown("unconfirmed publishes"));
            }
        }
        self.confirms.restart_numbering();
        self.void_deliveries(link);
        self.deliveries.restart_numbering();
        self.consumers.interrupt(cause, comeback, link);
        (self.preparing, self.flowing, self.selected, self.starved) = (true, true, false, false);
    }

    pub(super) fn rest(&mut self, link: &mut Link) {
        self.resting = true;
        self.retry.relapse(&link.recovery, link.now);
        link.request_repair();
    }

    pub(in crate::engine) fn rests_until(&self) -> Option<Instant> {
        self.resting.then_some(self.retry.due)
    }

    pub(in crate::engine) fn end_rest_if_due(&mut self, now: Instant) {
        self.resting &= now < self.retry.due;
    }
}
