//! Seeded property tests.

use amqp_protocol::*;
use fastrand::Rng;

use crate::{PIKA, RABBITMQ, encoded, frames, relay};

fn bytes(rng: &mut Rng) -> Vec<u8> {
    let longest = if rng.bool() { 4 } else { 255 };
    (0..rng.usize(..=longest)).map(|_| rng.u8(..)).collect()
}

pub fn entries(rng: &mut Rng, depth: u8) -> Vec<(Vec<u8>, FieldValue<'static>)> {
    let entry = |rng: &mut Rng| {
        let value = match rng.u8(..if depth == 0 { 9 } else { 11 }) {
            0 => FieldValue::Void,
            1 => rng.bool().into(),
            2 => rng.i16(..).into(),
            3 => rng.u32(..).into(),
            4 => rng.i64(..).into(),
            5 => rng.f64().into(),
            6 => Decimal { scale: rng.u8(..), value: rng.i32(..) }.into(),
            7 => ByteStr::from(bytes(rng)).into(),
            8 => bytes(rng).into(),
            9 => FieldTable::from_iter(entries(rng, depth - 1)).into(),
            _ => FieldArray::from_iter(entries(rng, depth - 1).into_iter().map(|(_, v)| v)).into(),
        };
        (bytes(rng), value)
    };
    (0..rng.usize(..6)).map(|_| entry(rng)).collect()
}

#[test]
fn random_messages_round_trip() {
    for seed in 0..2000 {
        let rng = &mut Rng::with_seed(seed);
        let entries = entries(rng, 3);
        let method = basic::Deliver {
            consumer_tag: bytes(rng).into(),
            delivery_tag: rng.u64(..),
            redelivered: rng.bool(),
            exchange: bytes(rng).into(),
            routing_key: bytes(rng).into(),
            ..Default::default()
        };
        let properties = basic::Properties {
            headers: Some(entries.iter().cloned().collect()),
            correlation_id: rng.bool().then(|| bytes(rng).into()),
            priority: rng.bool().then(|| rng.u8(..)),
            cluster_id: rng.bool().then(|| bytes(rng).into()),
            ..Default::default()
        };
        let mut wire = bytes::BytesMut::new();
        Encoder::new(0).message(&mut wire, 7, &method, &properties, b"").unwrap();
        let [first, Frame::Header { header, .. }] = &frames(&wire)[..] else {
            panic!("seed {seed}")
        };
        assert_eq!(first, &Frame::Method { channel: 7, method: method.into() }, "seed {seed}");
        let decoded = basic::Properties::decode(header.properties.as_bytes()).unwrap();
        assert_eq!(decoded, properties, "seed {seed}");
        let headers = decoded.headers.unwrap();
        assert!(
            headers.iter().map(|(key, value)| (key.to_vec(), value)).eq(entries),
            "seed {seed}"
        );
    }
}

#[test]
fn any_chunking_gives_the_same_frames() {
    let stream = [PIKA, RABBITMQ].concat();
    let whole = relay([&stream[..]]).unwrap();
    for seed in 0..100 {
        let (mut rng, mut rest) = (Rng::with_seed(seed), &stream[..]);
        let longest = 1 << rng.u8(1..14);
        let pieces = std::iter::from_fn(|| {
            (!rest.is_empty())
                .then(|| rest.split_off(..rng.usize(..longest).min(rest.len())).unwrap())
        });
        assert!(relay(pieces).unwrap() == whole, "seed {seed}");
    }
}

#[test]
fn a_truncated_frame_waits_and_a_truncated_payload_fails() {
    for frame in frames(PIKA) {
        let wire = encoded(&frame);
        for length in 0..wire.len() {
            assert_eq!(Frame::decode(&wire[..length], &Limits::default()), Ok(None));
        }
        for kept in (0..wire.len() - 8).filter(|_| !matches!(frame, Frame::Body { .. })) {
            let cut =
                [&wire[..3], &(kept as u32).to_be_bytes(), &wire[7..7 + kept], &[0xce]].concat();
            let error = Frame::decode(&cut, &Limits::default()).unwrap_err();
            assert_eq!(error.kind(), &DecodeErrorKind::Truncated, "{frame:?}");
        }
    }
}

#[test]
fn a_mutated_frame_is_refused_or_kept_exactly() {
    let samples: Vec<_> = frames(PIKA).iter().map(encoded).collect();
    let (mut rng, mut accepted) = (Rng::with_seed(1), 0);
    for _ in 0..100_000 {
        let mut wire = rng.choice(&samples).unwrap().clone();
        for _ in 0..rng.u8(1..4) {
            let at = rng.usize(..wire.len());
            wire[at] = if rng.bool() { rng.u8(..) } else { wire[at] ^ 1 << rng.u8(..8) };
        }
        let Ok(Some((frame, size))) = Frame::decode(&wire, &Limits::default()) else { continue };
        let again = encoded(&frame);
        // A reserved field comes back as zero or empty, and nothing else may change.
        let zeroed =
            again.len() < size || again.iter().zip(&wire).all(|(new, old)| new == old || *new == 0);
        assert!(
            again == wire[..size] || (zeroed && matches!(frame, Frame::Method { .. })),
            "{wire:02x?}"
        );
        assert_eq!(frames(&again), [frame]);
        accepted += 1;
    }
    assert!(accepted > 10_000);
}
