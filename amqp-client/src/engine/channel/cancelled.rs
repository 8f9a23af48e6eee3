//! A consumer that the broker cancels.
//!
//! The cancel gives no reason. If the queue was deleted, what the consumer holds is all that is left
//! of those messages, so the user still gets them. At a consumer timeout the broker has taken some
//! back, and does not say which. Whether the queue is still there tells the two apart.

use std::time::Duration;

use amqp_protocol::ReplyCode;

use super::consumer::Stage;
use super::{Channel, Link, Mode};
use crate::error::{Error, ErrorKind, Result};

/// Unless an argument says otherwise, no timeout is taken to be shorter than this. It keeps a queue
/// that was deleted and at once declared again from passing for a timeout.
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(100);
const TIMEOUT_ARGUMENT: &str = "x-consumer-timeout";

impl Channel {
    pub(super) fn on_cancelled(&mut self, tag: &[u8], link: &mut Link) {
        let Some((serial, consumer)) = self.consumers.find(tag) else { return };
        if consumer.evicted || consumer.stage == Stage::Waiting || consumer.stage == Stage::Wanted {
            return;
        }
        let has_argument = consumer.options.arguments.get(TIMEOUT_ARGUMENT).is_some()
            || link.record.has_argument(&consumer.options.queue.get(), TIMEOUT_ARGUMENT);
        let shortest = if has_argument { Duration::ZERO } else { SHORTEST_TIMEOUT };
        let held_long =
            self.deliveries.oldest_of(serial).is_some_and(|at| link.now - at >= shortest);
        let may_have_timed_out = link.dialect.may_cancel_at_timeout()
            && consumer.stream.is_none()
            && (held_long || self.transaction.has_work && !consumer.options.no_ack);
        match (consumer.stage, may_have_timed_out) {
            (Stage::Active, true) => {
                // Our own cancel waits: once the broker has it, a further timeout closes the channel.
                (consumer.stage, consumer.evicted) = (Stage::Suspended, true);
                consumer.retry.due = link.now;
                link.request_repair();
            }
            _ if consumer.stopping => {}
            _ => self.evict(serial, ErrorKind::ConsumerCancelled, DELETED, link),
        }
    }

    /// `found` is the broker's answer to a look for the queue of a suspended consumer.
    pub(super) fn explain_cancel(&mut self, serial: u64, found: Result<u32>, link: &mut Link) {
        let (kind, why) = match found {
            Err(error) if error.code() == Some(ReplyCode::NOT_FOUND) => {
                return self.evict(serial, ErrorKind::ConsumerCancelled, DELETED, link);
            }
            Ok(_) => (ErrorKind::AckTimeout, TIMED_OUT.to_owned()),
            Err(_) => (ErrorKind::ConsumerCancelled, format!("{TIMED_OUT}, or {DELETED}")),
        };
        self.evict(serial, kind, &why, link);
        if self.options.mode == Mode::Transactions && self.transaction.has_work {
            let cause = format!("the open transaction was lost: {why}");
            self.transaction.broken.get_or_insert(Error::new(ErrorKind::TransactionAborted, cause));
        }
        let Some(consumer) = self.consumers.get_mut(serial) else { return };
        consumer.clear(link);
        consumer.timed_out = true;
        let last_taken = consumer.last_taken;
        // The cancel goes first if it can, or the broker would hand these straight back.
        self.advance(link);
        self.take_back(serial, last_taken, link);
    }

    /// The broker gets a cancel in turn, never a cancel-ok: before 4.3 that closes the connection,
    /// and from 4.3 the tag stays taken until one of the two comes.
    fn evict(&mut self, serial: u64, kind: ErrorKind, why: &str, link: &mut Link) {
        let Some(consumer) = self.consumers.get_mut(serial) else { return };
        let message =
            format!("the broker cancelled the consumer of {:?}: {why}", consumer.options.queue);
        tracing::warn!("{message}");
        consumer.evicted = true;
        if consumer.stage == Stage::Suspended {
            consumer.stage = Stage::Active;
        }
        if !consumer.options.resubscribe && !consumer.stopping {
            consumer.stopping = true;
            consumer.failure = Some(Error::new(kind, message));
        }
        consumer.wake(link);
        self.consumers.schedule(serial);
    }
}

const DELETED: &str = "the queue was deleted or is unavailable";
const TIMED_OUT: &str = "a delivery stayed unsettled past the consumer timeout";
