//! Requests and their replies. One is in flight at a time, and only its reply frees the slot.

use std::mem;

use amqp_protocol::{AnyMethod, Method, tx};

use super::settling::send_settlement;
use super::{Channel, Link, Settlement, Ticket};
use crate::engine::validate::{check_method, check_supported};
use crate::error::{Error, ErrorKind, Result};
use crate::message::Message;

const MAX_UNANSWERED: usize = 10_000;

pub(crate) struct Reply {
    pub method: Method<'static>,
    pub fetched: Option<(Message, Ticket)>,
}

pub(super) struct Pending {
    pub request: Method<'static>,
    pub purpose: Purpose,
    /// What went out before the request, and has arrived once the reply does.
    pub unanswered: Vec<Method<'static>>,
    pub unproven: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Caller,
    Consumer(u64),
    /// The engine's own, or that of a caller who has left.
    Chore,
}

#[derive(Default)]
pub(super) struct Transaction {
    pub has_work: bool,
    /// The delivery tags settled in it.
    pub settled: Vec<(u64, Settlement)>,
    /// Those that the rollback in flight makes unsettled again.
    pub undone: Vec<(u64, Settlement)>,
    /// Why part of it was lost. It can only be rolled back.
    pub broken: Option<Error>,
    /// What to tell a caller whose commit became the rollback in flight.
    pub refused_commit: Option<Error>,
}

impl Channel {
    /// Sends a caller's request, or returns `false` if it has to wait.
    pub fn try_request(&mut self, request: Method<'static>, link: &mut Link) -> Result<bool> {
        check_method(&request)?;
        if !self.is_ready()? || self.pending.is_some() {
            return Ok(false);
        }
        check_supported(&request, link)?;
        self.flush_settlements(link);
        let request = match request {
            Method::TxCommit(_) | Method::TxRollback(_) => self.end_transaction(request),
            Method::BasicRecover(_) if self.consumers.any_reads_a_stream() => {
                return Err(Error::invalid(
                    "recover would skip messages of this channel's stream consumer",
                ));
            }
            Method::BasicRecover(_) => {
                self.void_deliveries(link);
                request
            }
            _ => request,
        };
        link.send(self.number, &request)?;
        self.await_reply(request, Purpose::Caller);
        Ok(true)
    }

    /// Sends a method that has no reply, or returns `false` if it has to wait.
    pub fn try_send(&mut self, method: &Method<'static>, link: &mut Link) -> Result<bool> {
        check_method(method)?;
        if !self.is_ready()? || self.unanswered.len() >= MAX_UNANSWERED || !self.may_write(link) {
            return Ok(false);
        }
        check_supported(method, link)?;
        self.flush_settlements(link);
        link.send(self.number, method)?;
        self.unanswered.push(method.clone());
        self.advance(link);
        Ok(true)
    }

    pub fn take_reply(&mut self) -> Option<Result<Reply>> {
        self.reply.take()
    }

    /// The caller has left. A message fetched for it goes back to its queue.
    pub fn disown_request(&mut self, link: &mut Link) {
        if let Some(pending) =
            self.pending.as_mut().filter(|pending| pending.purpose == Purpose::Caller)
        {
            pending.purpose = Purpose::Chore;
        }
        if let Some(Ok(Reply { fetched: Some((_, ticket)), .. })) = self.reply.take() {
            let _ = self.settle(ticket, Settlement::Release, link);
        }
    }

    pub(super) fn chore(
        &mut self,
        request: impl Into<Method<'static>>,
        purpose: Purpose,
        link: &mut Link,
    ) {
        let request = request.into();
        self.flush_settlements(link);
        link.tell(self.number, &request);
        self.await_reply(request, purpose);
    }

    pub(super) fn await_reply(&mut self, request: Method<'static>, purpose: Purpose) {
        let (unanswered, unproven) =
            (mem::take(&mut self.unanswered), mem::take(&mut self.unproven));
        self.pending = Some(Pending { request, purpose, unanswered, unproven });
    }

    /// RabbitMQ closes the connection for any method during a commit, so all else waits.
    #[inline]
    pub(super) fn is_ending_transaction(&self) -> bool {
        matches!(
            self.pending,
            Some(Pending { request: Method::TxCommit(_) | Method::TxRollback(_), .. })
        )
    }

    #[inline]
    pub(super) fn is_recovering_deliveries(&self) -> bool {
        matches!(self.pending, Some(Pending { request: Method::BasicRecover(_), .. }))
    }

    fn end_transaction(&mut self, request: Method<'static>) -> Method<'static> {
        let Transaction { settled, broken, .. } = mem::take(&mut self.transaction);
        if let Method::TxCommit(_) = request {
            let Some(cause) = broken else { return request };
            self.transaction.refused_commit = Some(cause);
        }
        self.transaction.undone = settled;
        tx::Rollback.into()
    }

    pub(super) fn on_reply(
        &mut self,
        method: Method<'static>,
        fetched: Option<(Message, Ticket)>,
        link: &mut Link,
    ) -> Result<()> {
        let answers =
            |pending: &mut Pending| pending.request.info().replies.contains(&method.info().id);
        let Some(Pending { request, purpose, unanswered, .. }) = self.pending.take_if(answers)
        else {
            return Err(self.unexpected(&method));
        };
        match &request {
            Method::BasicQos(qos) => self.prefetch.on_accepted(qos, link),
            // Their handles are gone, so nobody could settle these again.
            Method::TxRollback(_) if !self.transaction.undone.is_empty() => {
                for (tag, undone) in mem::take(&mut self.transaction.undone) {
                    let was_tried = undone != Settlement::Release;
                    let again = if was_tried { Settlement::Requeue } else { undone };
                    send_settlement(self.number, tag, again, link);
                }
                link.tell(self.number, &tx::Commit);
                self.await_reply(tx::Commit.into(), purpose);
                return Ok(());
            }
            _ => {}
        }
        if !self.options.internal {
            unanswered.into_iter().for_each(|earlier| link.record.observe(earlier, None));
            link.record.observe(request, Some(&method));
        }
        if let Purpose::Consumer(serial) = purpose {
            self.on_consumer_reply(serial, &method, link);
            return Ok(());
        }
        let refused = self.transaction.refused_commit.take();
        if purpose == Purpose::Caller {
            self.reply = Some(refused.map_or(Ok(Reply { method, fetched }), Err));
        } else if let Some((_, ticket)) = fetched {
            let _ = self.settle(ticket, Settlement::Release, link);
        }
        Ok(())
    }

    /// Fails the request in flight, and works out which no-wait requests took effect.
    pub(super) fn fail_requests(&mut self, cause: &Error, link: &mut Link) {
        let mut sent = mem::take(&mut self.unanswered);
        if let Some(pending) = self.pending.take() {
            self.unproven |= pending.unproven;
            sent.splice(..0, pending.unanswered);
            if pending.purpose == Purpose::Caller {
                self.reply =
                    Some(Err(match (self.transaction.refused_commit.take(), pending.request) {
                        (Some(refused), _) => refused,
                        (None, Method::TxCommit(_)) => cause.leaving_unknown("the commit"),
                        _ => cause.clone(),
                    }));
            }
        }
        // Of several that could be to blame only the last is left out, so that none that took
        // effect is. One that did not shows up as not restored.
        let blamed = sent.iter().rposition(|method| Some(method.info().id) == cause.method());
        sent.truncate(blamed.unwrap_or(usize::MAX));
        sent.into_iter().for_each(|method| link.record.observe(method, None));

        let Transaction { has_work, broken, .. } = mem::take(&mut self.transaction);
        let aborted =
            || cause.causing(ErrorKind::TransactionAborted, "the open transaction was lost");
        self.transaction.broken = broken.or_else(|| has_work.then(aborted));
    }
}
