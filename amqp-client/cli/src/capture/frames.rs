//! The frames in one direction of a connection, which may have been joined late or not be AMQP.

use std::{io, mem};

use amqp_protocol::constants::FRAME_BODY;
use amqp_protocol::{DecodeErrorKind, Decoder, Limits, RawFrame};

use super::Event;

/// RabbitMQ's default frame size is 128 KiB. A larger frame than this is skipped.
const MAX_FRAME_BYTES: u32 = 2 << 20;
/// A stream with no frame in this many bytes is some other protocol.
const MAX_SEARCH_BYTES: u64 = 8 << 20;

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Start,
    Searching,
    InStep,
    Tls,
    OtherProtocol,
}

#[derive(Default)]
pub struct FrameStream {
    state: State,
    /// There is none between frames, so that a quiet connection holds no buffer.
    decoder: Option<Decoder>,
    fed: u64,
    most_buffered: usize,
    /// Not yet reported.
    skipped: u64,
    /// Until this, nothing is reported: the bytes may be those of any other protocol.
    is_amqp: bool,
    follows_a_frame: bool,
}

impl FrameStream {
    pub fn feed(
        &mut self,
        bytes: &[u8],
        sink: &mut impl FnMut(Event<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        if matches!(self.state, State::Tls | State::OtherProtocol) {
            return Ok(());
        }
        let new = || Decoder::new(Limits::default().frame_size(MAX_FRAME_BYTES));
        let mut decoder = self.decoder.take().unwrap_or_else(new);
        decoder.feed(bytes);
        self.fed += bytes.len() as u64;
        self.most_buffered = self.most_buffered.max((self.fed - decoder.offset()) as usize);
        while self.step(&mut decoder, sink)? {}

        if !self.is_amqp && self.skipped > MAX_SEARCH_BYTES {
            self.state = State::OtherProtocol;
        }
        if decoder.offset() < self.fed && !matches!(self.state, State::Tls | State::OtherProtocol) {
            self.decoder = Some(decoder);
        } else {
            (self.fed, self.most_buffered) = (0, 0);
        }
        Ok(())
    }

    /// Returns whether there may be more to do with the bytes so far.
    fn step(
        &mut self,
        decoder: &mut Decoder,
        sink: &mut impl FnMut(Event<'_>) -> io::Result<()>,
    ) -> io::Result<bool> {
        match self.state {
            State::Start => match decoder.next_protocol_header() {
                Ok(None) => return Ok(false),
                Ok(Some(header)) => {
                    let is_version_1 = matches!(header.0, [_, 1, 0, 0]);
                    self.state = if is_version_1 { State::OtherProtocol } else { State::InStep };
                    self.is_amqp = !is_version_1;
                    sink(Event::Protocol(header))?;
                }
                Err(error) if matches!(error.kind(), DecodeErrorKind::Tls) => {
                    self.state = State::Tls
                }
                Err(_) => self.state = State::Searching,
            },
            State::Searching => {
                let (before, is_found) = (decoder.offset(), decoder.find_frame());
                self.skipped += decoder.offset() - before;
                if !is_found {
                    return Ok(false);
                }
                self.state = State::InStep;
            }
            State::InStep => match decoder.next_raw_frame() {
                Ok(None) => return Ok(false),
                Ok(Some(frame)) if !self.is_amqp && !self.is_convincing(&frame) => {
                    self.skipped += frame.as_bytes().len() as u64;
                }
                Ok(Some(frame)) => {
                    self.is_amqp = true;
                    self.report_skipped(sink)?;
                    sink(Event::Frame(frame))?;
                }
                Err(_) => (self.state, self.follows_a_frame) = (State::Searching, false),
            },
            State::Tls | State::OtherProtocol => return Ok(false),
        }
        Ok(true)
    }

    /// So little of a body frame is fixed that other data can pass for one, though not for two in a row.
    fn is_convincing(&mut self, frame: &RawFrame<&[u8]>) -> bool {
        mem::replace(&mut self.follows_a_frame, true) || frame.as_bytes()[0] != FRAME_BODY
    }

    pub fn gap(
        &mut self,
        missing: u64,
        sink: &mut impl FnMut(Event<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        self.end(sink)?;
        if matches!(self.state, State::Start | State::InStep) {
            self.state = State::Searching;
        }
        if self.is_amqp { sink(Event::Gap(missing)) } else { Ok(()) }
    }

    /// Gives up on the frame that has been begun.
    pub fn end(&mut self, sink: &mut impl FnMut(Event<'_>) -> io::Result<()>) -> io::Result<()> {
        if let Some(decoder) = self.decoder.take() {
            self.skipped += self.fed - decoder.offset();
        }
        (self.fed, self.most_buffered) = (0, 0);
        self.report_skipped(sink)
    }

    fn report_skipped(
        &mut self,
        sink: &mut impl FnMut(Event<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        match self.is_amqp && self.skipped > 0 {
            true => sink(Event::Skipped(mem::take(&mut self.skipped))),
            false => Ok(()),
        }
    }

    pub fn is_tls(&self) -> bool {
        self.state == State::Tls
    }

    /// About how much memory it holds. A decoder keeps bytes that it has decoded, and grows by doubling.
    pub fn weight(&self) -> usize {
        4 * self.most_buffered
    }
}
