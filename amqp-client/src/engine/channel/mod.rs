//! One channel, as the user sees it. It outlives the numbers that it has on the wire.
//!
//! After every change, [`Channel::advance`] compares what the channel should be with what the
//! broker has been told, and sends the one request that brings them closer. Opening, subscribing,
//! cleaning up after a dropped handle and recovering are all that same step.

mod cancelled;
mod confirms;
mod consumer;
mod consuming;
mod interrupt;
mod prefetch;
mod publishing;
mod requests;
mod settling;

use std::mem;
use std::sync::Arc;

use amqp_protocol::{AnyMethod, Content, Method, ReplyCode, channel, confirm, tx};
use tokio::sync::Notify;
use tokio::time::Instant;

use confirms::Confirms;
pub(crate) use consumer::{ConsumeOptions, Received};
use consuming::Consumers;
use prefetch::Prefetch;
pub(crate) use publishing::{Attempt, Envelope};
pub(crate) use requests::Reply;
use requests::{Pending, Purpose, Transaction};
use settling::Deliveries;
pub(crate) use settling::Ticket;
pub use settling::{SettleOutcome, Settlement};

use super::feed::Feed;
use super::{Key, Link, Phase, Wake, closed};
use crate::config::Retry;
use crate::error::{Error, ErrorKind, Result};
use crate::message::Message;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Mode {
    #[default]
    Plain,
    Confirms,
    Transactions,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ChannelOptions {
    pub mode: Mode,
    pub reopen: bool,
    pub resend: bool,
    pub max_unconfirmed: usize,
    /// Recovery's own: it may open during a replay, and what it declares is not recorded.
    pub internal: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Wire {
    Off,
    Opening,
    Open,
    Closing,
}

pub(crate) struct Channel {
    pub signal: Arc<Notify>,
    /// Someone waits on `signal`.
    pub watched: bool,
    pub returns: Feed<Message>,
    /// Why something that was accepted may not have arrived, for `close` to report.
    doubt: Option<Error>,
    key: Key,
    options: ChannelOptions,

    wire: Wire,
    number: u16,
    /// Its mode and consumers are not in place yet, so the user's traffic waits.
    preparing: bool,
    selected: bool,
    ever_ready: bool,
    /// The broker closed it, and it reopens at `retry.due`.
    resting: bool,
    retry: Retry,
    closing: bool,
    abandoned: bool,
    /// Why it has ended for good.
    failure: Option<Error>,

    pending: Option<Pending>,
    reply: Option<Result<Reply>>,
    /// No-wait requests that the next reply will show to have succeeded.
    unanswered: Vec<Method<'static>>,
    prefetch: Prefetch,

    flowing: bool,
    starved: bool,
    /// It has published without confirms since the last request.
    unproven: bool,
    bytes_since_yield: usize,
    confirms: Confirms,
    transaction: Transaction,
    consumers: Consumers,
    deliveries: Deliveries,
}

impl Channel {
    pub(super) fn new(key: Key, options: ChannelOptions, now: Instant) -> Self {
        Self {
            signal: Arc::default(),
            watched: false,
            returns: Feed::default(),
            doubt: None,
            key,
            options,
            wire: Wire::Off,
            number: 0,
            preparing: true,
            selected: false,
            ever_ready: false,
            resting: false,
            retry: Retry::new(now),
            closing: false,
            abandoned: false,
            failure: None,
            pending: None,
            reply: None,
            unanswered: Vec::new(),
            prefetch: Prefetch::default(),
            flowing: true,
            starved: false,
            unproven: false,
            bytes_since_yield: 0,
            confirms: Confirms::default(),
            transaction: Transaction::default(),
            consumers: Consumers::default(),
            deliveries: Deliveries::default(),
        }
    }

    #[inline]
    pub(super) fn is_open(&self) -> bool {
        self.wire == Wire::Open
    }

    pub(super) fn is_spent(&self) -> bool {
        self.abandoned && self.wire == Wire::Off && self.failure.is_some()
    }

    pub(super) fn is_preparing(&self) -> bool {
        self.preparing && !self.resting && self.failure.is_none()
    }

    /// Whether the user's traffic may go out now, or why it never will.
    #[inline]
    pub fn is_ready(&self) -> Result<bool> {
        match &self.failure {
            Some(failure) => Err(failure.clone()),
            None if self.closing => Err(closed("channel")),
            None => Ok(!self.preparing),
        }
    }

    /// Why the channel has ended, once it has.
    pub fn ended(&self) -> Option<Error> {
        self.failure.clone().filter(|_| self.wire == Wire::Off || !self.closing)
    }

    /// What `close` has to report: a loss that nothing else has told the user of.
    pub fn take_doubt(&mut self) -> Option<Error> {
        let unheard = self.confirms.unheard.take();
        self.doubt
            .take()
            .or(unheard.map(|e| e.causing(e.kind(), "a publish whose receipt was dropped failed")))
    }

    pub fn close(&mut self, link: &mut Link) {
        self.closing = true;
        self.consumers.stop_holding_back(link);
    }

    pub(super) fn abandon(&mut self, link: &mut Link) -> ChannelOptions {
        self.abandoned = true;
        self.close(link);
        self.options
    }

    pub(super) fn advance(&mut self, link: &mut Link) {
        match self.wire {
            Wire::Off if self.failure.is_none() => self.open(link),
            Wire::Open if self.pending.is_none() => self.next_chore(link),
            _ => {}
        }
        self.notify(link);
    }

    #[inline]
    fn notify(&mut self, link: &mut Link) {
        if mem::take(&mut self.watched) {
            link.wakes.push(Wake::Waiters(self.signal.clone()));
        }
    }

    fn open(&mut self, link: &mut Link) {
        // A closing channel comes back only to resend, and not if the connection is closing too.
        if self.closing && (link.closing || self.confirms.is_idle()) {
            return self.end(&closed(if link.closing { "connection" } else { "channel" }), link);
        }
        let allowed = match link.phase {
            Phase::Up => !self.resting,
            Phase::Replaying => self.options.internal,
            Phase::Down | Phase::Closed(_) => false,
        };
        if !allowed {
            return;
        }
        let limit = link.info.channel_max;
        if link.numbers.len() < limit.into() {
            self.number = link.numbers.insert(self.key) as u16 + 1;
            self.wire = Wire::Opening;
            self.prefetch.on_channel_open();
            link.tell(self.number, &channel::Open);
        } else if self.ever_ready {
            self.rest(link);
        } else {
            let message = format!("all {limit} channels that channel_max allows are open");
            self.end(&Error::new(ErrorKind::LimitExceeded, message), link);
        }
    }

    fn next_chore(&mut self, link: &mut Link) {
        if self.options.mode == Mode::Transactions {
            // Those made during a commit were held back.
            self.flush_settlements(link);
        }
        if !mem::replace(&mut self.selected, true) {
            match self.options.mode {
                Mode::Plain => {}
                Mode::Confirms => {
                    return self.chore(confirm::Select::default(), Purpose::Chore, link);
                }
                Mode::Transactions => return self.chore(tx::Select, Purpose::Chore, link),
            }
        }
        if !self.closing && self.next_consumer_chore(link) {
            return;
        }
        if let Some(qos) = self.prefetch.restore_global(link).filter(|_| !self.closing) {
            return self.chore(qos, Purpose::Chore, link);
        }
        if mem::take(&mut self.preparing) {
            self.ever_ready = true;
            self.resend(link);
        }
        if !self.unanswered.is_empty() {
            // Any reply will do, and this request changes nothing.
            self.chore(channel::Flow { active: true }, Purpose::Chore, link);
        } else if self.closing && self.confirms.is_idle() && !self.release_unseen(link) {
            self.flush_settlements(link);
            self.send_close(link);
        }
    }

    fn send_close(&mut self, link: &mut Link) {
        self.wire = Wire::Closing;
        link.tell(
            self.number,
            &channel::Close { reply_code: ReplyCode::REPLY_SUCCESS, ..Default::default() },
        );
    }

    fn release_number(&mut self, link: &mut Link) {
        self.wire = Wire::Off;
        link.numbers.try_remove(usize::from(self.number) - 1);
    }

    /// While opening or closing, all else is left over from before, and is dropped.
    pub(super) fn on_method_while_not_open(&mut self, method: &Method<'_>, link: &mut Link) {
        match (self.wire, method) {
            (Wire::Opening, Method::ChannelOpenOk(_)) => self.wire = Wire::Open,
            (_, Method::ChannelClose(close)) => self.on_close(close, link),
            (Wire::Closing, Method::ChannelCloseOk(_)) => {
                self.unproven = false;
                self.release_number(link);
            }
            _ => {}
        }
    }

    pub(super) fn on_method(&mut self, method: Method<'static>, link: &mut Link) -> Result<()> {
        match method {
            Method::ChannelClose(close) => self.on_close(&close, link),
            Method::ChannelFlow(channel::Flow { active }) => {
                self.flowing = active;
                link.tell(self.number, &channel::FlowOk { active });
            }
            Method::BasicCancel(cancel) => self.on_cancelled(&cancel.consumer_tag, link),
            Method::BasicCancelOk(_) if self.consumers.closing_cancels > 0 => {
                self.consumers.closing_cancels -= 1;
            }
            reply => return self.on_reply(reply, None, link),
        }
        Ok(())
    }

    #[inline]
    pub(super) fn on_message(
        &mut self,
        method: Method<'_>,
        content: Content<'_>,
        link: &mut Link,
    ) -> Result<()> {
        match method {
            Method::BasicDeliver(deliver) => self.on_delivery(&deliver, content, link),
            Method::BasicReturn(returned) => {
                self.on_return(returned, content);
                Ok(())
            }
            Method::BasicGetOk(ref got) => {
                let ticket =
                    self.deliveries.track(got.delivery_tag, settling::Origin::fetched(link.now))?;
                let message = Message::received(
                    None,
                    (&got.exchange, &got.routing_key),
                    got.redelivered,
                    content,
                );
                self.on_reply(method.into_owned(), Some((message, ticket)), link)?;
                self.advance(link);
                Ok(())
            }
            other => Err(self.unexpected(&other)),
        }
    }

    fn unexpected(&self, method: &Method<'_>) -> Error {
        Error::protocol(format!("unexpected {} on channel {}", method.info().name, self.number))
    }

    pub(super) fn trim(&mut self) {
        self.unanswered.shrink_to_fit();
        self.confirms.trim();
        self.consumers.trim();
        self.deliveries.trim();
    }
}
