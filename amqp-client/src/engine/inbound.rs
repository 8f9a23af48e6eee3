//! Bytes from the broker: split into frames, and handed to the connection or a channel.

use amqp_protocol::{
    AnyMethod, AnyProperties, Assembler, Content, DecodeError, DecodeErrorKind, Frame, Limits,
    Method, MethodId, ReplyCode, basic, connection,
};
use tokio::time::Instant;

use super::{ConnectionEvent, Engine, Key, closed};
use crate::error::{Error, ErrorKind, Result};

/// RabbitMQ never splits a content header, so one may be larger than frame_max.
const MAX_HEADER_FRAME: u32 = 8 << 20;

impl Engine {
    /// Handles the whole frames in `input`, and returns how many bytes they took up.
    pub fn receive(&mut self, input: &[u8], now: Instant) -> usize {
        self.link.now = now;
        let limits = Limits::default()
            .frame_size(self.link.info.frame_max.max(MAX_HEADER_FRAME))
            .message_size(self.link.max_message_size)
            .table_depth(u8::MAX);
        let mut rest = input;
        while self.ending.is_none() {
            let decoded = Frame::decode(rest, &limits);
            if let Ok(Some((
                Frame::Method { channel, method: Method::BasicDeliver(deliver) },
                size,
            ))) = &decoded
                && let Some(handled) =
                    self.on_whole_delivery(*channel, deliver, &rest[*size..], &limits)
            {
                match handled {
                    Ok(content_size) => rest = &rest[size + content_size..],
                    Err(violation) => self.on_violation(violation),
                }
                continue;
            }
            let handled = match decoded {
                Ok(None) => break,
                Ok(Some((frame, size))) => self.on_frame(frame).map(|()| size),
                Err(error) => self.on_refused_frame(rest, &error),
            };
            match handled {
                Ok(size) => rest = &rest[size..],
                Err(violation) => self.on_violation(violation),
            }
        }
        self.note_progress_of_recovery();
        input.len() - rest.len()
    }

    /// The usual delivery has its header and its one body frame right behind it, and needs no
    /// assembling. Returns their size, or `None` to leave any other to the assembler.
    #[inline]
    fn on_whole_delivery(
        &mut self,
        number: u16,
        deliver: &basic::Deliver<'_>,
        input: &[u8],
        limits: &Limits,
    ) -> Option<Result<usize>> {
        let key = self.key_of(number)?;
        let channel = &mut self.channels[key];
        if !channel.is_open() || !self.assemblers[usize::from(number) - 1].is_idle() {
            return None;
        }
        let Ok(Some((Frame::Header { channel: second, header }, header_size))) =
            &Frame::decode(input, limits)
        else {
            return None;
        };
        let Ok(Some((Frame::Body { channel: third, data }, body_size))) =
            &Frame::decode(&input[*header_size..], limits)
        else {
            return None;
        };
        let is_whole = data.len() as u64 == header.body_size && !data.is_empty();
        if !is_whole
            || (*second, *third, header.properties.class_id()) != (number, number, basic::CLASS_ID)
        {
            return None;
        }
        let content = Content { properties: header.properties, body: (*data).into() };
        Some(
            channel.on_delivery(deliver, content, &mut self.link).map(|()| header_size + body_size),
        )
    }

    #[cold]
    fn on_violation(&mut self, violation: Error) {
        self.link.tell(
            0,
            &connection::Close { reply_code: ReplyCode::FRAME_ERROR, ..Default::default() },
        );
        self.ending = Some(violation);
    }

    #[inline]
    fn key_of(&self, number: u16) -> Option<Key> {
        self.link.numbers.get(usize::from(number).checked_sub(1)?).copied()
    }

    #[inline]
    fn on_frame(&mut self, frame: Frame<'_>) -> Result<()> {
        let number = frame.channel();
        let Some(key) = self.key_of(number) else {
            return match frame {
                Frame::Method { channel: 0, method } => self.on_connection_method(&method),
                // RabbitMQ can write a delivery after its channel has closed.
                _ => Ok(()),
            };
        };
        let channel = &mut self.channels[key];
        let slot = usize::from(number) - 1;
        if !channel.is_open() {
            if let Frame::Method { method, .. } = frame {
                self.assemblers.resize_with(self.assemblers.len().max(slot + 1), Assembler::new);
                self.assemblers[slot] = Assembler::new();
                self.update(key, |channel, link| channel.on_method_while_not_open(&method, link));
            }
            return Ok(());
        }
        let Some(command) = self.assemblers[slot].push(frame).map_err(Error::protocol)? else {
            return Ok(());
        };
        match command.content {
            Some(content) => channel.on_message(command.method, content, &mut self.link),
            None if channel.on_confirm(&command.method, &mut self.link) => Ok(()),
            None => {
                let method = command.method.into_owned();
                self.update(key, |channel, link| channel.on_method(method, link))
            }
        }
    }

    fn on_connection_method(&mut self, method: &Method<'_>) -> Result<()> {
        match method {
            Method::ConnectionClose(close) => {
                self.link.tell(0, &connection::CloseOk);
                // If both closed at once, all was flushed, and nothing reuses this socket.
                self.ending =
                    Some(if self.close_sent { closed("connection") } else { refusal(close) });
            }
            Method::ConnectionCloseOk(_) if self.close_sent => {
                self.ending = Some(closed("connection"))
            }
            Method::ConnectionBlocked(blocked) => {
                let reason = blocked.reason.to_string();
                self.link.blocked = Some(reason.clone());
                self.link.emit(ConnectionEvent::Blocked { reason });
            }
            Method::ConnectionUnblocked(_) => {
                self.link.blocked = None;
                self.link.emit(ConnectionEvent::Unblocked);
                self.feed_the_starved();
            }
            Method::ConnectionUpdateSecretOk(_) => self.updating_secret = false,
            other => {
                return Err(Error::protocol(format!(
                    "unexpected {} on channel 0",
                    other.info().name
                )));
            }
        }
        Ok(())
    }

    /// A message past our limits is another publisher's doing, so it costs one channel, not all.
    #[cold]
    fn on_refused_frame(&mut self, input: &[u8], error: &DecodeError) -> Result<usize> {
        match (error.kind(), Frame::peek(input)) {
            (
                DecodeErrorKind::MessageTooLarge { .. } | DecodeErrorKind::TooDeep(_),
                Some((number @ 1.., size)),
            ) => {
                let cause = Error::new(
                    ErrorKind::LimitExceeded,
                    format!("a delivery was refused: {error}"),
                );
                if let Some(key) = self.key_of(number) {
                    self.update(key, |channel, link| channel.abort(&cause, link));
                }
                Ok(size as usize)
            }
            _ => Err(Error::protocol(error)),
        }
    }
}

pub(crate) fn refusal(close: &connection::Close<'_>) -> Error {
    let method = MethodId::new(close.class_id, close.method_id);
    Error::broker(ErrorKind::ConnectionClosed, close.reply_code, &close.reply_text, method)
}
