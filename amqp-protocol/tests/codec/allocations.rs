use std::hint::black_box;

use allocation_counter::measure;
use amqp_protocol::*;

use crate::hex;

fn properties(headers: FieldTable<'_>) -> basic::Properties<'_> {
    basic::Properties::new()
        .with_content_type("text/plain")
        .with_message_id("1")
        .with_headers(headers)
}

fn headers() -> FieldTable<'static> {
    FieldTable::new().with("tenant", "acme").with("path", FieldArray::from_iter(["a", "b"]))
}

#[test]
fn encoding_a_publish_into_a_warm_buffer_allocates_nothing() {
    let (headers, mut out) = (headers(), Vec::with_capacity(1024));
    let counted = measure(|| {
        let publish =
            basic::Publish { exchange: "e".into(), routing_key: "k".into(), ..Default::default() };
        Encoder::new(0)
            .message(&mut out, 1, &publish, &properties(headers.reborrow()), b"body")
            .unwrap();
    });
    assert_eq!((counted.count_total, crate::frames(&out).len()), (0, 3));
}

#[test]
fn decoding_a_delivery_and_reading_its_headers_allocates_nothing() {
    let mut wire = Vec::new();
    let deliver = basic::Deliver { routing_key: "k".into(), ..Default::default() };
    Encoder::new(0).message(&mut wire, 1, &deliver, &properties(headers()), b"body").unwrap();
    let (mut decoder, mut assembler, mut read) = (Decoder::default(), Assembler::new(), 0);
    let mut receive = || {
        decoder.feed(&wire);
        while let Some(frame) = decoder.next_frame().unwrap() {
            if let Some(content) =
                assembler.push(frame).unwrap().and_then(|command| command.content)
            {
                let properties = basic::Properties::try_from(content.properties).unwrap();
                read += properties.headers.unwrap().iter().map(black_box).count();
            }
        }
    };
    assert!(measure(&mut receive).count_total > 0, "the first delivery warms the buffers");
    assert_eq!(measure(&mut receive).count_total, 0);
    assert_eq!(read, 4);
}

#[test]
fn a_claimed_length_allocates_nothing() {
    let table = hex("01 6b 78 ff ff ff ff");
    let counted = measure(|| assert!(FieldTable::decode(&table).is_err()));
    assert!(counted.bytes_total < 100, "{counted:?}");

    let mut wire = Vec::new();
    Encoder::new(0)
        .message_head(
            &mut wire,
            1,
            &basic::Deliver::default(),
            &basic::Properties::new(),
            500 << 20,
        )
        .unwrap();
    wire.extend(hex("03 0001 00000001 61 ce  03 0001 000f0000"));
    let counted = measure(|| {
        let (mut decoder, mut assembler) = (Decoder::default(), Assembler::new());
        decoder.feed(&wire);
        while let Some(frame) = decoder.next_frame().unwrap() {
            assert_eq!(assembler.push(frame), Ok(None));
        }
    });
    assert!(counted.bytes_total < 1000, "{counted:?}");
}

#[test]
fn a_replaced_value_gives_its_memory_back() {
    let mut table = None;
    let held = measure(|| {
        table = Some(FieldTable::new().with("other", 1).with("k", vec![0; 100_000]).with("k", 1));
    });
    assert!(held.bytes_current < 1000, "{held:?}");
}
