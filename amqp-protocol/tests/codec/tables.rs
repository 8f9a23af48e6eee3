use amqp_protocol::*;

use crate::hex;

#[test]
fn every_tag_reads_as_rabbitmq_means_it() {
    let cases: [(&str, FieldValue<'_>); 19] = [
        ("56", FieldValue::Void),
        ("74 01", true.into()),
        ("62 ff", (-1i8).into()),
        ("42 ff", 255u8.into()),
        ("73 00 80", 128i16.into()),
        ("75 ff ff", u16::MAX.into()),
        ("49 ff ff ff ff", (-1).into()),
        ("69 ff ff ff ff", u32::MAX.into()),
        ("6c ff ff ff ff ff ff ff ff", (-1i64).into()),
        ("66 3f c0 00 00", 1.5f32.into()),
        ("64 3f f8 00 00 00 00 00 00", 1.5.into()),
        ("44 01 ff ff ff f1", Decimal { scale: 1, value: -15 }.into()),
        ("54 00 00 01 8b cf e5 68 00", Timestamp(1_700_000_000_000).into()),
        ("53 00 00 00 01 61", "a".into()),
        ("53 00 00 00 02 ff fe", ByteStr::from(b"\xff\xfe").into()),
        ("78 00 00 00 01 00", vec![0].into()),
        ("41 00 00 00 02 42 07", FieldArray::from_iter([7u8]).into()),
        ("46 00 00 00 03 01 6b 56", FieldTable::new().with("k", FieldValue::Void).into()),
        ("46 00 00 00 00", FieldTable::new().into()),
    ];
    for (wire, value) in cases {
        let bytes = hex(&format!("01 6b {wire}"));
        assert_eq!(FieldTable::decode(&bytes).unwrap().get("k").unwrap(), value, "{wire}");
        assert_eq!(FieldTable::new().with("k", value).as_bytes(), bytes, "{wire}");
    }
}

#[test]
fn legacy_tags_are_read_and_forwarded_but_never_written() {
    for (wire, written) in [("4c ff ff ff ff ff ff ff ff", b'l'), ("55 ff ff", b's')] {
        let bytes = hex(&format!("01 6b {wire}"));
        let table = FieldTable::decode(&bytes).unwrap();
        assert_eq!(table.get_i64("k"), Some(-1));
        assert!(table.clone().with("other", 1).as_bytes().starts_with(&bytes));
        assert_eq!(FieldTable::new().with("k", table.get("k").unwrap()).as_bytes()[2], written);
    }
}

#[test]
fn only_the_text_view_of_a_binary_string_fails() {
    let table = FieldTable::new().with("k", ByteStr::from(b"\xff\x1b"));
    assert_eq!(table.get_str("k"), None);
    assert_eq!(table.get("k").unwrap().as_bytes(), Some(&b"\xff\x1b"[..]));
    assert_eq!(format!("{table:?}"), r#"{"k": "\xff\u{1b}"}"#);
}

#[test]
fn extreme_numbers_convert_without_panicking() {
    assert_eq!(Decimal { scale: 1, value: -15 }.to_string(), "-1.5");
    assert_eq!(Decimal { scale: 3, value: 5 }.to_string(), "0.005");
    assert_eq!(Decimal { scale: 255, value: i32::MIN }.to_string().len(), 258);
    assert_eq!(std::time::UNIX_EPOCH.checked_add(Timestamp(u64::MAX).since_epoch()), None);
    assert!(FieldValue::try_from(u64::MAX).is_err());
}

#[test]
fn duplicates_are_kept_in_order_and_the_first_is_found() {
    let mut table = FieldTable::from_iter([("k", 1), ("j", 2), ("k", 3)]);
    assert_eq!(table.iter().map(|(_, v)| v.as_i64().unwrap()).collect::<Vec<_>>(), [1, 2, 3]);
    assert_eq!(table.get_i64("k"), Some(1));
    table.insert("k", 4);
    assert_eq!(table, FieldTable::from_iter([("j", 2), ("k", 4)]));
}

#[test]
fn what_is_too_long_names_its_field_and_writes_nothing() {
    let mut out = b"kept".to_vec();
    let mut publish = |key: &str, properties: basic::Properties<'_>| {
        let publish = basic::Publish { routing_key: key.into(), ..Default::default() };
        Encoder::new(4096).message(&mut out, 1, &publish, &properties, b"").unwrap_err().to_string()
    };
    let none = basic::Properties::new;
    for long in ["a".repeat(256), "é".repeat(128)] {
        assert_eq!(
            publish(&long, none()),
            "basic.publish.routing-key is 256 bytes long, and the limit is 255"
        );
        assert!(publish("", none().with_app_id(&long)).starts_with("basic.app-id is 256 bytes"));
        let nested = FieldTable::new().with("inner", FieldTable::new().with(&long, 1));
        assert!(
            publish("", none().with_headers(nested)).starts_with("basic.headers has a key of 256")
        );
    }
    let large = FieldTable::new().with("k", vec![0; 5000]);
    assert!(publish("", none().with_headers(large)).ends_with("frame_max is 4096"));
    assert_eq!(out, b"kept");
}

#[test]
fn nesting_is_limited_and_the_limit_can_be_set() {
    let decode = |depth: usize, limits: Limits| {
        let arguments =
            (1..depth).fold(FieldTable::new(), |inner, _| FieldTable::new().with("k", inner));
        assert!(format!("{arguments:?}").len() < 1000);
        let mut wire = Vec::new();
        Encoder::new(0)
            .method(&mut wire, 1, &queue::Declare { arguments, ..Default::default() })
            .unwrap();
        Frame::decode(&wire, &limits).map(drop).map_err(|error| error.to_string())
    };
    let refused = "queue.declare.arguments: tables nest deeper than the limit of 64";
    assert_eq!(decode(64, Limits::default()), Ok(()));
    assert_eq!(decode(65, Limits::default()), Err(refused.into()));
    assert_eq!(decode(65, Limits::default().table_depth(65)), Ok(()));
    assert!(decode(10_000, Limits::default().table_depth(255)).is_err());
}
