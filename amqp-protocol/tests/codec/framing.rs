use amqp_protocol::*;

use crate::{encoded, frames, hex, relay};

fn message(frame_max: u32, body: &[u8]) -> Vec<u8> {
    let mut wire = Vec::new();
    let (publish, properties) = (basic::Publish::default(), basic::Properties::new());
    Encoder::new(frame_max).message(&mut wire, 1, &publish, &properties, body).unwrap();
    wire
}

#[test]
fn what_is_not_a_frame_is_named() {
    let cases: [(&[u8], &str); 9] = [
        (b"AMQP\0\0\x09\x01", "version refused: the peer asks for AMQP 0-9-1"),
        (b"HTTP/1.1 400", "an HTTP port"),
        (&hex("15 03 03 00 02 02 0a"), "a TLS port"),
        (b"SSH-2.0-x", "unknown frame type 0x53"),
        (&hex("08 0000 00000000 00"), "ends in 0x00"),
        (&hex("08 0001 00000000 ce"), "heartbeat must be empty"),
        (&hex("01 0001 00000004 0063 0001 ce"), "unknown method 99.1"),
        (
            &hex("01 0001 00000006 003c 003c 05 61 ce"),
            "basic.deliver.consumer-tag: the value runs past",
        ),
        (&hex("03 0001 ffffffff"), "over the limit of 1048576"),
    ];
    for (input, cause) in cases {
        let stream = [&encoded(&Frame::Heartbeat), input].concat();
        for size in [1, 100] {
            let error = relay(stream.chunks(size)).unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
            assert_eq!(error.offset(), Some(8));
        }
    }
}

#[test]
fn a_server_reads_the_protocol_header_first() {
    let mut decoder = Decoder::default();
    decoder.feed(b"AMQP\0\0\x09");
    assert_eq!(decoder.next_protocol_header(), Ok(None));
    decoder.feed(&[&[1], &encoded(&Frame::Heartbeat)[..]].concat());
    assert_eq!(decoder.next_protocol_header(), Ok(Some(ProtocolHeader::V0_9_1)));
    assert_eq!(decoder.next_frame(), Ok(Some(Frame::Heartbeat)));
    assert_eq!(ProtocolHeader::decode(b"GET /").unwrap_err().kind(), &DecodeErrorKind::Http);
}

#[test]
fn bodies_split_at_frame_max_and_join_again() {
    const N: usize = 4096 - 8;
    for length in [0, N - 1, N, N + 1, 2 * N, 40 * N] {
        let body: Vec<u8> = (0..length).map(|n| (n % 251) as u8).collect();
        let wire = message(4096, &body);
        assert_eq!(frames(&wire).len(), 2 + length.div_ceil(N));
        let vectored =
            Encoder::new(4096).body_frames(1, &body).map(|(a, b, c)| [&a, b, &[c]].concat());
        assert!(wire.ends_with(&vectored.collect::<Vec<_>>().concat()));
        for size in [1, 7, 4096, usize::MAX] {
            let (mut decoder, mut assembler, mut bodies) =
                (Decoder::default(), Assembler::new(), vec![]);
            for piece in wire.chunks(size) {
                decoder.feed(piece);
                while let Some(frame) = decoder.next_frame().unwrap() {
                    bodies.extend(
                        assembler.push(frame).unwrap().map(|c| c.content.unwrap().body.to_vec()),
                    );
                }
            }
            assert!(bodies == [body.clone()] && assembler.is_idle());
        }
    }
}

#[test]
fn frames_out_of_order_are_refused() {
    let (short, long) = (message(0, b"a"), message(0, b"ab"));
    let all = [frames(&short), frames(&long)].concat();
    let cases: [(&[usize], &str); 5] = [
        (&[1], "a method was due"),
        (&[2], "a method was due"),
        (&[0, 2], "a content header"),
        (&[0, 1, 0], "a body frame was due"),
        (&[0, 1, 5], "longer than its header announced"),
    ];
    for (order, cause) in cases {
        let mut assembler = Assembler::new();
        let error = order.iter().find_map(|&at| assembler.push(all[at].clone()).err()).unwrap();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_large_message_is_refused_at_its_header() {
    let mut decoder = Decoder::new(Limits::default().message_size(2));
    decoder.feed(&message(0, b"abc"));
    decoder.next_frame().unwrap();
    assert!(
        decoder.next_frame().unwrap_err().to_string().ends_with("3 bytes is over the limit of 2")
    );
}

#[test]
fn debug_hides_credentials() {
    let secret = || ByteStr::from("hunter2");
    let methods: [Method<'_>; 3] = [
        connection::StartOk { response: secret(), ..Default::default() }.into(),
        connection::SecureOk { response: secret() }.into(),
        connection::UpdateSecret { new_secret: secret(), reason: "".into() }.into(),
    ];
    for method in methods {
        let shown = format!("{:?}", Frame::Method { channel: 0, method });
        assert!(shown.contains("<hidden>") && !shown.contains("hunter2"), "{shown}");
    }
}

#[test]
fn the_corrections_reach_the_metadata() {
    assert_eq!(connection::UpdateSecret::INFO.direction, Direction::ToServer);
    assert_eq!(connection::Blocked::INFO.direction, Direction::ToClient);
    assert_eq!(basic::Recover::INFO.replies, [basic::RecoverOk::INFO.id]);
    assert_eq!(exchange::Unbind::INFO.replies, [MethodId::new(40, 51)]);
    assert!(!confirm::Select { no_wait: true }.expects_reply());
    assert_eq!(ReplyCode::NOT_FOUND.scope(), Some(Scope::Channel));
    assert_eq!(ReplyCode::CONNECTION_FORCED.scope(), Some(Scope::Connection));
    assert_eq!(
        (ReplyCode(404).to_string(), ReplyCode(999).scope()),
        ("404 NOT_FOUND".into(), None)
    );
}
