//! The codecs, on the same bytes. For encoding, all get their values ready-made and a warm buffer.

use std::hint::black_box;

use amq_protocol::frame::{AMQPFrame, WriteContext, gen_frame, parse_frame};
use amqp_protocol::{EncodedProperties, Encoder, Frame, Limits, basic};
use anyhow::{Result, bail, ensure};
use benches::sample::{EXCHANGE, KEY, publish_method};
use bunny_rs::protocol::frame as bunny_frame;
use bunny_rs::protocol::properties::parse_basic_properties;

use crate::plan::Work;
use crate::runner::Stopwatch;

pub const TAG: &[u8] = b"amq.ctag-0123456789abcdefghijkl";

/// Times `step`, which must return `expected` every time.
fn repeat(count: u64, expected: usize, mut step: impl FnMut() -> usize) -> Result<()> {
    let watch = Stopwatch::start();
    for _ in 0..count {
        ensure!(step() == expected, "the codec's result is wrong");
    }
    watch.finish(count)
}

/// The frames, and then the headers if they are read.
fn items(work: Work) -> usize {
    if let Work::DecodeAndRead(_) = work { 3 + 8 } else { 3 }
}

pub fn ours(work: Work, count: u64) -> Result<()> {
    match work {
        Work::Decode(sample) | Work::DecodeAndRead(sample) => {
            let (wire, limits, read) =
                (sample.delivery(1, TAG), Limits::default(), items(work) > 3);
            repeat(count, items(work), || {
                let (mut rest, mut seen) = (black_box(&wire[..]), 0);
                while let Ok(Some((frame, size))) = &Frame::decode(rest, &limits) {
                    if let (true, Frame::Header { header, .. }) = (read, black_box(frame))
                        && let Ok(properties) = &basic::Properties::try_from(header.properties)
                        && let Some(headers) = &black_box(properties).headers
                    {
                        for entry in headers {
                            black_box(&entry);
                            seen += 1;
                        }
                    }
                    (rest, seen) = (&rest[*size..], seen + 1);
                }
                seen
            })
        }
        Work::Encode(sample) => {
            let (method, properties, body, mut out) =
                (publish_method(), sample.properties(), sample.body(), Vec::new());
            repeat(count, sample.publish().len(), || {
                out.clear();
                let encoded = Encoder::new(131_072).message(
                    &mut out,
                    1,
                    black_box(&method),
                    black_box(&properties),
                    black_box(&body),
                );
                encoded.map_or(0, |()| black_box(&out).len())
            })
        }
        _ => bail!("this is no work for a codec"),
    }
}

pub fn amq_protocol(work: Work, count: u64) -> Result<()> {
    match work {
        Work::Decode(sample) | Work::DecodeAndRead(sample) => {
            let (wire, read) = (sample.delivery(1, TAG), items(work) > 3);
            repeat(count, items(work), || {
                let (mut rest, mut seen) = (black_box(&wire[..]), 0);
                while !rest.is_empty()
                    && let Ok((after, frame)) = &parse_frame(rest)
                {
                    if let (true, AMQPFrame::Header(_, header)) = (read, black_box(frame))
                        && let Some(headers) = header.properties.headers()
                    {
                        for entry in headers {
                            black_box(&entry);
                            seen += 1;
                        }
                    }
                    (rest, seen) = (after, seen + 1);
                }
                seen
            })
        }
        Work::Encode(sample) => {
            let (wire, mut frames, mut out) = (sample.publish(), Vec::new(), Vec::new());
            let mut rest = &wire[..];
            while let Ok((after, frame)) = parse_frame(rest) {
                frames.push(frame);
                rest = after;
            }
            repeat(count, wire.len(), || {
                out.clear();
                let written = black_box(&frames)
                    .iter()
                    .try_fold(WriteContext::from(std::mem::take(&mut out)), |context, frame| {
                        gen_frame(frame)(context)
                    });
                out = written.map_or(Vec::new(), |context| context.write);
                black_box(&out).len()
            })
        }
        _ => bail!("this is no work for a codec"),
    }
}

/// It checks properties only when they are read, so that is part of decoding here, as for the others.
pub fn bunny(work: Work, count: u64) -> Result<()> {
    match work {
        Work::Decode(sample) | Work::DecodeAndRead(sample) => {
            let (wire, read) = (sample.delivery(1, TAG), items(work) > 3);
            repeat(count, items(work), || {
                let (mut rest, mut seen) = (black_box(&wire[..]), 0);
                while !rest.is_empty()
                    && let Ok((after, frame)) = &bunny_frame::parse_frame(rest)
                {
                    if let bunny_frame::Frame::Header(_, header) = black_box(frame)
                        && let Ok((_, properties)) = &parse_basic_properties(&header.properties_raw)
                        && let (true, Some(headers)) = (read, black_box(properties).get_headers())
                    {
                        seen += headers.iter().map(black_box).count();
                    }
                    (rest, seen) = (after, seen + 1);
                }
                seen
            })
        }
        Work::Encode(sample) => {
            let (mut encoded, body, mut out) = (Vec::new(), sample.body(), Vec::new());
            EncodedProperties::encode(&sample.properties(), &mut encoded)?;
            let Ok((_, properties)) = parse_basic_properties(&encoded) else {
                bail!("bunny-rs cannot read the sample")
            };
            repeat(count, sample.publish().len(), || {
                out.clear();
                let (exchange, key, properties) = black_box((EXCHANGE, KEY, &properties));
                let body = black_box(&body);
                bunny_frame::encode_publish_direct(
                    &mut out, 1, exchange, key, false, properties, body, 131_064,
                )
                .map_or(0, |()| black_box(&out).len())
            })
        }
        _ => bail!("this is no work for a codec"),
    }
}

/// Copies the bytes, and no more.
pub fn floor(work: Work, count: u64) -> Result<()> {
    let wire = match work {
        Work::Decode(sample) | Work::DecodeAndRead(sample) => sample.delivery(1, TAG),
        Work::Encode(sample) => sample.publish(),
        _ => bail!("this is no work for a codec"),
    };
    let mut out = Vec::new();
    repeat(count, wire.len(), || {
        out.clone_from(black_box(&wire));
        black_box(&out).len()
    })
}
