//! What a proxy or a reader of captures needs: raw frames, owned ones, and a place to start.

use amqp_protocol::*;

use crate::{PIKA, RABBITMQ, encoded, frames, hex};

pub const ACCESS_REQUEST: &str = "01 0001 0000000b 001e000a 05 2f64617461 1c ce";
const PUBLISH_WITH_A_SPARE_BIT: &str = "01 0001 00000009 003c0028 0000 00 00 80 ce";
const PUBLISH_WITH_A_TICKET: &str = "01 0001 00000009 003c0028 0101 00 00 00 ce";

#[test]
fn a_decoder_goes_on_past_a_frame_that_it_cannot_decode() {
    for odd in [ACCESS_REQUEST, PUBLISH_WITH_A_SPARE_BIT].map(hex) {
        let mut decoder = Decoder::default();
        decoder.feed(&[&odd[..], &encoded(&Frame::Heartbeat)].concat());
        decoder.next_frame().unwrap_err();
        assert_eq!(decoder.next_raw_frame().unwrap().unwrap().as_bytes(), odd);
        assert_eq!(decoder.next_frame(), Ok(Some(Frame::Heartbeat)));
        decoder.finish().unwrap();
    }
}

#[test]
fn raw_frames_pass_byte_for_byte_however_they_arrive() {
    let odd = [ACCESS_REQUEST, PUBLISH_WITH_A_SPARE_BIT, PUBLISH_WITH_A_TICKET].map(hex).concat();
    let stream = [PIKA, &odd, RABBITMQ].concat();
    for size in [1, 7, 1000] {
        let (mut decoder, mut out) = (Decoder::default(), Vec::new());
        for piece in stream.chunks(size) {
            decoder.feed(piece);
            while let Some(frame) = decoder.next_raw_frame().unwrap() {
                out.extend(frame.into_owned().into_bytes());
            }
        }
        assert!(out == stream);
    }
}

#[test]
fn a_raw_frame_is_still_a_frame() {
    let error = |bytes: &[u8]| RawFrame::read(bytes, &Limits::default()).unwrap_err().to_string();
    assert!(error(&hex("08 0000 00000000 00")).contains("0xce"));
    assert!(error(&hex("03 0001 7fffffff")).contains("limit"));
    assert!(error(b"GET / HTTP/1.1\r\n").contains("HTTP"));
}

#[test]
fn a_packet_capture_is_named() {
    for magic in ["d4c3b2a1", "a1b2c3d4", "4d3cb2a1", "a1b23c4d", "0a0d0d0a"] {
        let file = hex(&format!("{magic} 02000400 00000000"));
        let error = Frame::decode(&file, &Limits::default()).unwrap_err();
        assert!(error.to_string().contains("pcap"), "{error}");
    }
}

#[test]
fn owned_frames_and_commands_outlive_their_input() {
    let (mut owned, mut commands, mut assembler) = (Vec::new(), Vec::new(), Assembler::new());
    let input = RABBITMQ.to_vec();
    for frame in frames(&input) {
        owned.push(frame.clone().into_owned());
        commands.extend(assembler.push(frame).unwrap().map(Command::into_owned));
    }
    drop(input);
    assert_eq!(owned.iter().map(OwnedFrame::as_frame).collect::<Vec<_>>(), frames(RABBITMQ));

    let mut again = Vec::new();
    for OwnedCommand { method, content } in &commands {
        match content {
            Some(it) => Encoder::new(0).message(&mut again, 1, method, &it.properties, &it.body),
            None => Encoder::new(0).method(&mut again, 1, method),
        }
        .unwrap();
    }
    let join = |frame| assembler.push(frame).unwrap().map(Command::into_owned);
    assert_eq!(frames(&again).into_iter().filter_map(join).collect::<Vec<_>>(), commands);
    assert!(commands.iter().any(|it| it.content.as_ref().is_some_and(|it| !it.body.is_empty())));
}

#[test]
fn a_look_up_in_a_nested_table_borrows_from_the_outermost() {
    let death = FieldTable::new().with("queue", "jobs");
    let headers = FieldTable::new().with("x-death", FieldArray::from_iter([death]));
    let first = || headers.get_array("x-death")?.into_value(0)?.into_table()?.into_value("queue");
    assert!(matches!(first().unwrap().into_str(), Some(std::borrow::Cow::Borrowed("jobs"))));
    assert!(headers.clone().into_value("x-death").unwrap().into_array().is_some());
}

#[test]
fn a_reader_that_starts_anywhere_finds_the_next_frame() {
    for stream in [PIKA, RABBITMQ] {
        let (mut starts, mut decoder) = (vec![0], Decoder::default());
        decoder.feed(stream);
        while decoder.next_raw_frame().unwrap().is_some() {
            starts.push(decoder.offset() as usize);
        }
        for late in 0..stream.len() {
            let mut decoder = Decoder::default();
            let is_found = stream[late..].chunks(1 + late % 97).any(|piece| {
                decoder.feed(piece);
                decoder.find_frame()
            });
            let found = if is_found { late + decoder.offset() as usize } else { stream.len() };
            assert_eq!(Some(&found), starts.iter().find(|start| **start >= late), "from {late}");
        }
    }
}

#[test]
fn a_search_keeps_no_more_than_a_frame() {
    let mut decoder = Decoder::new(Limits::default().frame_size(4096));
    let false_starts = hex("03 0001 00000f00").repeat(100);
    for round in 1..=1000 {
        decoder.feed(&false_starts);
        assert!(!decoder.find_frame());
        assert!(round * false_starts.len() as u64 - decoder.offset() <= 4096 + 7);
    }
}

#[test]
fn numbers_that_look_like_a_frame_hide_no_real_one() {
    let mut real = Vec::new();
    for delivery_tag in 1..=3 {
        Encoder::new(0)
            .method(&mut real, 1, &basic::Ack { delivery_tag, multiple: false })
            .unwrap();
    }
    // The tail of a body, which reads as a body frame that ends where the last real frame does.
    let tail = [&[3, 0, 9][..], &(real.len() as u32).to_be_bytes(), &[0xce]].concat();
    let mut decoder = Decoder::default();
    decoder.feed(&[&tail[..], &real].concat());
    assert!(decoder.find_frame());
    assert_eq!(decoder.offset(), tail.len() as u64);
}
