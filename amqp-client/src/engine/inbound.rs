//! Bytes from the broker: split into frames, and handed to the connection or a channel.

use amqp_protocol::constants::{FRAME_END, FRAME_HEADER};
use amqp_protocol::{
    AnyMethod, Frame, Limits, Method, MethodId, OwnedCommand, ReplyCode, basic, connection,
};

use super::channel::Content;
use super::phase::Closing;
use super::{ConnectionEvent, Engine, Key, closed, is_notice};
use crate::error::{Error, ErrorKind, Result};

/// RabbitMQ never splits a content header, so one may be larger than frame_max.
const MAX_HEADER_FRAME: u32 = 8 << 20;

/// A content header whose properties nobody has looked at. RabbitMQ forwards some that cannot be
/// read, and those must not keep their message, or the ones behind it, from being delivered.
pub(super) struct Header<'a> {
    pub class_id: u16,
    pub body_size: u64,
    pub properties: &'a [u8],
    channel: u16,
    frame_size: usize,
}

impl<'a> Header<'a> {
    /// `None` unless `input` starts with a whole header frame.
    #[inline]
    fn read(input: &'a [u8]) -> Option<Self> {
        let (channel, size) = Frame::peek(input).filter(|_| input[0] == FRAME_HEADER)?;
        let frame = input.get(..size.try_into().ok()?)?;
        let (&[.., c0, c1, 0, 0], rest) = frame.split_first_chunk::<11>()? else { return None };
        let (body_size, [properties @ .., FRAME_END]) = rest.split_first_chunk()? else {
            return None;
        };
        let (body_size, frame_size) = (u64::from_be_bytes(*body_size), frame.len());
        let class_id = u16::from_be_bytes([c0, c1]);
        Some(Self { class_id, body_size, properties, channel, frame_size })
    }
}

impl Engine {
    /// Handles the whole frames in `input`, and returns how many bytes they took up.
    pub fn receive(&mut self, input: &[u8]) -> usize {
        let frame_size = self.link.info.frame_max.max(MAX_HEADER_FRAME);
        let (limits, mut used) = (Limits::default().frame_size(frame_size).table_depth(u8::MAX), 0);
        while self.link.hang_up.is_none() {
            match self.on_frame(&input[used..], &limits) {
                Ok(0) => break,
                Ok(size) => used += size,
                Err(violation) => {
                    let reply_code = ReplyCode::FRAME_ERROR;
                    self.link.send(0, &connection::Close { reply_code, ..Default::default() });
                    self.link.hang_up = Some(violation);
                }
            }
        }
        used
    }

    /// Returns how many bytes it used, which is none until a frame is whole.
    #[inline]
    fn on_frame(&mut self, input: &[u8], limits: &Limits) -> Result<usize> {
        if let Some(header) = Header::read(input) {
            let Some(key) = self.key_of(header.channel) else { return Ok(header.frame_size) };
            self.change(key, |channel, link| channel.on_header(&header, link))?;
            return Ok(header.frame_size);
        }
        let decoded = Frame::decode(input, limits);
        let (frame, size) = match &decoded {
            Ok(Some((frame, size))) => (frame, *size),
            Ok(None) => return Ok(0),
            Err(error) => return Err(Error::protocol(error)),
        };
        let Some(key) = self.key_of(frame.channel()) else {
            // RabbitMQ can write a delivery after its channel has closed.
            let Frame::Method { channel: 0, method } = frame else { return Ok(size) };
            return self.on_connection_method(method).map(|()| size);
        };
        let (channel, link) = self.channel(key);
        if let Frame::Method { channel: number, method: Method::BasicDeliver(deliver) } = frame
            && channel.expects_a_method()
            && let Some((content, more)) = whole_content(*number, &input[size..], limits)
        {
            return channel.on_delivery(deliver, content, link).map(|()| size + more);
        }
        match frame {
            Frame::Method { method, .. } if channel.on_confirm(method, link) => {}
            Frame::Method { method, .. } => {
                self.change(key, |c, link| c.on_method(method, link))?
            }
            Frame::Body { data, .. } => self.change(key, |c, link| c.on_body(data, link))?,
            _ => return Err(Error::protocol("a content header is malformed")),
        }
        Ok(size)
    }

    #[inline]
    fn key_of(&self, number: u16) -> Option<Key> {
        self.link.numbers.get(usize::from(number).checked_sub(1)?).copied()
    }

    fn on_connection_method(&mut self, method: &Method<'_>) -> Result<()> {
        let (is_closed, link) = (self.link.closing == Closing::Sent, &mut self.link);
        match method {
            Method::ConnectionClose(close) => {
                link.send(0, &connection::CloseOk::default());
                // If both closed at once, all was flushed, and nothing reuses this socket.
                link.hang_up = Some(if is_closed { closed("connection") } else { refusal(close) });
            }
            Method::ConnectionCloseOk(_) if is_closed => link.hang_up = Some(closed("connection")),
            Method::ConnectionBlocked(blocked) => {
                link.set_blocked(Some(blocked.reason.to_string()));
                link.emit(ConnectionEvent::Blocked { reason: blocked.reason.to_string() });
            }
            Method::ConnectionUnblocked(_) => {
                link.set_blocked(None);
                link.emit(ConnectionEvent::Unblocked);
            }
            Method::ConnectionUpdateSecretOk(_) => {
                (link.renewing, link.renewed) = (false, Some(link.now))
            }
            notice if is_notice(notice) => {
                let notice = OwnedCommand { method: notice.clone().into_owned(), content: None };
                link.notices.send(Ok(notice), &mut link.effects);
            }
            reply => return self.calls.on_reply(reply, link),
        }
        Ok(())
    }
}

/// The usual delivery has its header and its one body frame right behind it, and needs no
/// assembling. Returns them with their size.
#[inline]
fn whole_content<'a>(
    number: u16,
    input: &'a [u8],
    limits: &Limits,
) -> Option<(Content<'a>, usize)> {
    let Header { class_id: basic::CLASS_ID, body_size, properties, channel, frame_size } =
        Header::read(input)?
    else {
        return None;
    };
    let Ok(Some((Frame::Body { channel: again, data }, size))) =
        &Frame::decode(&input[frame_size..], limits)
    else {
        return None;
    };
    let is_whole = (channel, *again, data.len() as u64) == (number, number, body_size);
    is_whole.then(|| (Content { properties, body: (*data).into(), body_size }, frame_size + size))
}

pub(super) fn unexpected(method: &Method<'_>, channel: u16) -> Error {
    Error::protocol(format!("unexpected {} on channel {channel}", method.info().name))
}

pub(crate) fn refusal(close: &connection::Close<'_>) -> Error {
    let method = MethodId::new(close.class_id, close.method_id);
    Error::broker(ErrorKind::ConnectionClosed, close.reply_code, &close.reply_text, method)
}
