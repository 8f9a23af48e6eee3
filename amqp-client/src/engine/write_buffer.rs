//! Bytes on their way to the socket. Small bodies are copied in, and large ones go by reference.

use std::io::IoSlice;
use std::mem;

use amqp_protocol::constants::FRAME_HEADER;
use amqp_protocol::{AnyMethod, AnyProperties, EncodeError, Encoder, Frame, OwnedContent, basic};
use bytes::Bytes;

use crate::error::Error;

const LARGEST_COPIED: usize = 8 << 10;

/// Encoded frames, with the large bodies left out and noted by where they belong.
#[derive(Default)]
pub(crate) struct Batch {
    bytes: Vec<u8>,
    bodies: Vec<(usize, Bytes)>,
    unwritten_bodies: usize,
    /// The write position: how many `bodies` are done, and how much of `bytes` and of the next
    /// body.
    bodies_written: usize,
    bytes_written: usize,
    body_written: usize,
}

impl Batch {
    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len() - self.bytes_written + self.unwritten_bodies
    }

    /// What is left to write, in order.
    #[inline]
    pub fn pieces(&self) -> impl Iterator<Item = &[u8]> {
        let (mut from, mut skip) = (self.bytes_written, self.body_written);
        let bodies = self.bodies[self.bodies_written..].iter().map(|(at, body)| (*at, &body[..]));
        let pieces = bodies.chain([(self.bytes.len(), &[][..])]).flat_map(move |(at, body)| {
            [&self.bytes[mem::replace(&mut from, at)..at], &body[mem::take(&mut skip)..]]
        });
        pieces.filter(|piece| !piece.is_empty())
    }

    /// Fills `slices` with what is next to write, and returns how many it filled.
    pub fn slices<'a>(&'a self, slices: &mut [IoSlice<'a>]) -> usize {
        let pairs = slices.iter_mut().zip(self.pieces());
        pairs.map(|(slice, piece)| *slice = IoSlice::new(piece)).count()
    }

    pub fn advance(&mut self, mut written: usize) {
        while let Some((at, body)) = self.bodies.get(self.bodies_written) {
            let before = written.min(at - self.bytes_written);
            let within = (written - before).min(body.len() - self.body_written);
            self.bytes_written += before;
            self.body_written += within;
            self.unwritten_bodies -= within;
            written -= before + within;
            if self.body_written < body.len() {
                return;
            }
            (self.bodies_written, self.body_written) = (self.bodies_written + 1, 0);
        }
        self.bytes_written += written;
        if self.bytes_written >= self.bytes.len() {
            self.bytes.clear();
            self.bodies.clear();
            (self.bytes_written, self.bodies_written) = (0, 0);
        }
    }

    pub fn trim(&mut self) {
        self.bytes.shrink_to_fit();
        self.bodies.shrink_to_fit();
    }
}

pub(super) struct WriteBuffer {
    batch: Batch,
    encoder: Encoder,
}

impl WriteBuffer {
    pub fn new(frame_max: u32) -> Self {
        Self { batch: Batch::default(), encoder: Encoder::new(frame_max) }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.batch.len()
    }

    pub fn push_frame(&mut self, frame: &Frame<'_>) {
        frame.encode(&mut self.batch.bytes).unwrap_or_default();
    }

    #[inline]
    pub fn push_method(
        &mut self,
        channel: u16,
        method: &impl AnyMethod,
    ) -> Result<(), EncodeError> {
        self.encoder.method(&mut self.batch.bytes, channel, method)
    }

    #[inline]
    pub fn push_message(
        &mut self,
        channel: u16,
        method: &basic::Publish<'_>,
        properties: &impl AnyProperties,
        body: &Bytes,
    ) -> Result<(), EncodeError> {
        let Self { batch, encoder } = self;
        if body.len() <= LARGEST_COPIED {
            return encoder.message(&mut batch.bytes, channel, method, properties, body);
        }
        encoder.message_head(&mut batch.bytes, channel, method, properties, body.len() as u64)?;
        self.push_body(channel, body);
        Ok(())
    }

    pub fn push_command(
        &mut self,
        channel: u16,
        method: &impl AnyMethod,
        OwnedContent { properties, body }: &OwnedContent,
    ) -> Result<(), EncodeError> {
        self.encoder.message(&mut self.batch.bytes, channel, method, properties, body)
    }

    /// As `push_message`, for properties that came unreadable and go on as they came.
    pub fn push_raw_message(
        &mut self,
        channel: u16,
        method: &basic::Publish<'_>,
        properties: &[u8],
        body: &Bytes,
    ) -> Result<(), Error> {
        let sizes =
            [&basic::CLASS_ID.to_be_bytes()[..], &[0; 2], &(body.len() as u64).to_be_bytes()];
        let payload = [&sizes.concat(), properties].concat();
        if payload.len() > self.encoder.body_max() {
            return Err(Error::invalid("the message's properties are larger than frame_max"));
        }
        self.push_method(channel, method)?;
        // The encoder takes only valid properties, and a body frame differs in just its first byte.
        let start = self.batch.bytes.len();
        self.push_frame(&Frame::Body { channel, data: &payload });
        self.batch.bytes[start] = FRAME_HEADER;
        self.push_body(channel, body);
        Ok(())
    }

    fn push_body(&mut self, channel: u16, body: &Bytes) {
        let Self { batch, encoder } = self;
        for (before, piece, after) in encoder.body_frames(channel, body) {
            batch.bytes.extend_from_slice(&before);
            batch.bodies.push((batch.bytes.len(), body.slice_ref(piece)));
            batch.bytes.push(after);
        }
        batch.unwritten_bodies += body.len();
    }

    pub fn swap(&mut self, empty: &mut Batch) {
        if self.len() > 0 {
            mem::swap(&mut self.batch, empty);
        }
    }

    pub fn trim(&mut self) {
        self.batch.trim();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_pattern_of_short_writes_gives_the_plain_encoding() {
        let (encoder, publish, none) =
            (Encoder::new(4096), basic::Publish::default(), basic::Properties::new());
        for seed in 0..50 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (mut buffer, mut batch, mut expected) =
                (WriteBuffer::new(4096), Batch::default(), Vec::new());
            for _ in 0..5 {
                let body: Bytes = (0..rng.usize(..20_000)).map(|n| n as u8).collect();
                buffer.push_message(1, &publish, &none, &body).unwrap();
                encoder.message(&mut expected, 1, &publish, &none, &body).unwrap();
            }
            buffer.swap(&mut batch);
            let mut written = Vec::new();
            while batch.len() > 0 {
                let mut slices = [IoSlice::new(&[]); 3];
                let count = batch.slices(&mut slices);
                let offered: Vec<u8> =
                    slices[..count].iter().flat_map(|slice| slice.to_vec()).collect();
                let taken = if rng.bool() { offered.len() } else { rng.usize(1..=offered.len()) };
                written.extend_from_slice(&offered[..taken]);
                batch.advance(taken);
                assert_eq!(batch.len(), expected.len() - written.len());
            }
            assert!(written == expected, "seed {seed}");
        }
    }
}
