//! The codec, through its public API.

mod allocations;
mod framing;
mod lines;
mod passing_on;
mod pika;
mod properties;
mod rabbitmq;
mod tables;
#[cfg(feature = "serde")]
mod with_serde;
#[cfg(feature = "tokio-util")]
mod with_tokio;

use amqp_protocol::{DecodeError, Decoder, Frame, Limits};

const PIKA: &[u8] = include_bytes!("../vectors/pika.bin");
const RABBITMQ: &[u8] = include_bytes!("../vectors/rabbitmq-3.10.bin");

fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

fn frames(mut input: &[u8]) -> Vec<Frame<'_>> {
    let mut frames = Vec::new();
    while !input.is_empty() {
        let (frame, size) = Frame::decode(input, &Limits::default()).unwrap().unwrap();
        frames.push(frame);
        input = &input[size..];
    }
    frames
}

fn encoded(frame: &Frame<'_>) -> Vec<u8> {
    let mut out = Vec::new();
    frame.encode(&mut out).unwrap();
    out
}

/// Decodes a stream that arrives in these pieces, and encodes it again.
fn relay<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> Result<Vec<u8>, DecodeError> {
    let (mut decoder, mut out) = (Decoder::default(), Vec::new());
    for piece in pieces {
        decoder.feed(piece);
        while let Some(frame) = decoder.next_frame()? {
            frame.encode(&mut out).unwrap();
        }
    }
    decoder.finish().map(|()| out)
}
