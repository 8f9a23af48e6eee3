//! Publishing: all the waiting comes first, then one step encodes the message and numbers it.

use std::mem;
use std::sync::LazyLock;
use std::task::{Poll, Waker};

use amqp_protocol::{Content, Method, basic};

use super::confirms::Kept;
use super::{Channel, Link, Mode};
use crate::engine::validate::check_table;
use crate::error::{Error, ErrorKind, Result};
use crate::message::{Message, Stored};

/// A publisher that never has to wait lets other tasks run after this many bytes.
const YIELD_EVERY: usize = 256 << 10;

static NO_PROPERTIES: LazyLock<basic::Properties<'static>> = LazyLock::new(basic::Properties::new);

pub(crate) struct Envelope<'a> {
    exchange: &'a [u8],
    routing_key: &'a [u8],
    message: Message,
}

impl<'a> Envelope<'a> {
    #[inline]
    pub fn new(
        exchange: &'a impl AsRef<[u8]>,
        routing_key: &'a impl AsRef<[u8]>,
        message: impl Into<Message>,
    ) -> Self {
        Self {
            exchange: exchange.as_ref(),
            routing_key: routing_key.as_ref(),
            message: message.into(),
        }
    }
}

pub(crate) enum Attempt {
    /// Accepted, with the number of its receipt in confirm mode.
    Accepted(u64),
    Yield,
    Wait,
}

impl Channel {
    #[inline]
    pub fn try_publish(&mut self, envelope: &mut Envelope<'_>, link: &mut Link) -> Result<Attempt> {
        if !self.is_ready()? || !self.flowing || !self.may_write(link) {
            return Ok(Attempt::Wait);
        }
        if self.bytes_since_yield >= YIELD_EVERY {
            self.bytes_since_yield = 0;
            return Ok(Attempt::Yield);
        }
        let before = link.outbox.len();
        let Envelope { exchange, routing_key, message } = envelope;
        let mut receipt = 0;
        match self.options.mode {
            Mode::Plain => {
                write(self.number, exchange, routing_key, message, link)?;
                self.unproven = true;
            }
            Mode::Transactions => {
                self.transaction.broken.clone().map_or(Ok(()), Err)?;
                write(self.number, exchange, routing_key, message, link)?;
                self.transaction.has_work = true;
            }
            Mode::Confirms if !self.confirms.has_room(self.options.max_unconfirmed) => {
                return Ok(Attempt::Wait);
            }
            Mode::Confirms => {
                write(self.number, exchange, routing_key, message, link)?;
                let keep = self.options.resend || message.is_mandatory();
                receipt = self
                    .confirms
                    .add(keep.then(|| Kept::new(exchange, routing_key, mem::take(message))));
            }
        }
        self.bytes_since_yield += link.outbox.len() - before;
        Ok(Attempt::Accepted(receipt))
    }

    #[inline]
    pub(super) fn may_write(&mut self, link: &mut Link) -> bool {
        if !link.has_room() && !mem::replace(&mut self.starved, true) {
            link.starved.push(self.key);
        }
        link.has_room() && !self.is_ending_transaction()
    }

    pub(in crate::engine) fn offer_room(&mut self, link: &mut Link) {
        // Waiting for room has let the other tasks run.
        (self.starved, self.bytes_since_yield) = (false, 0);
        self.notify(link);
    }

    pub(super) fn resend(&mut self, link: &mut Link) {
        let number = self.number;
        self.confirms.resend(link, |kept, link| {
            write(number, &kept.exchange, &kept.routing_key, &kept.message, link)
        });
    }

    /// Handles `method` if it is a confirm, and says whether it was.
    #[inline]
    pub(in crate::engine) fn on_confirm(&mut self, method: &Method<'_>, link: &mut Link) -> bool {
        match *method {
            Method::BasicAck(ack) => {
                self.confirms.settle(ack.delivery_tag, ack.multiple, None, link)
            }
            Method::BasicNack(nack) => {
                let refusal = "the broker nacked the message: its queue is full or has failed";
                let error = Error::new(ErrorKind::Nacked, refusal);
                self.confirms.settle(nack.delivery_tag, nack.multiple, Some(&error), link);
            }
            _ => return false,
        }
        if self.closing {
            self.advance(link);
        }
        self.notify(link);
        true
    }

    pub(super) fn on_return(&mut self, returned: basic::Return<'_>, content: Content<'_>) {
        let message =
            Message::received(None, (&returned.exchange, &returned.routing_key), false, content)
                .mandatory();
        let heard = self.returns.publish(&message);
        let error = Error::unroutable(returned.reply_code, &returned.reply_text, message);
        if self.options.mode == Mode::Confirms {
            self.confirms.note_return(error);
        } else if !heard {
            tracing::warn!("{error}; nothing reads this channel's returns");
        }
    }

    #[inline]
    pub fn poll_receipt(&mut self, receipt: u64, waker: &Waker) -> Poll<Result<()>> {
        self.confirms.poll_receipt(receipt, waker)
    }

    pub fn drop_receipt(&mut self, receipt: u64) {
        self.confirms.drop_receipt(receipt);
    }

    /// The number of the latest receipt.
    pub fn last_receipt(&self) -> u64 {
        self.confirms.last_receipt()
    }

    /// Once all publishes up to `receipt` are settled, the failures since this last returned.
    pub fn confirmed_through(&mut self, receipt: u64) -> Option<Result<()>> {
        self.confirms.summary_through(receipt)
    }
}

#[inline]
fn write(
    number: u16,
    exchange: &[u8],
    routing_key: &[u8],
    message: &Message,
    link: &mut Link,
) -> Result<()> {
    let (body, limit) = (message.body(), link.max_message_size);
    if body.len() as u64 > limit {
        let cause = format!(
            "a body of {} bytes is over the limit of {limit} (max_message_size)",
            body.len()
        );
        return Err(Error::new(ErrorKind::LimitExceeded, cause));
    }
    let publish = basic::Publish {
        exchange: exchange.into(),
        routing_key: routing_key.into(),
        mandatory: message.is_mandatory(),
        immediate: false,
    };
    match message.stored_properties() {
        Stored::None => link.outbox.push_message(number, &publish, &*NO_PROPERTIES, body)?,
        Stored::Received(properties) => {
            link.outbox.push_message(number, &publish, &properties, body)?
        }
        Stored::Edited(properties) => {
            properties.headers.as_ref().map_or(Ok(()), check_table)?;
            link.outbox.push_message(number, &publish, properties, body)?;
        }
    }
    link.wake_driver();
    Ok(())
}
