//! `Display`: one short line, safe for a terminal.

use amqp_protocol::*;

use crate::passing_on::ACCESS_REQUEST;
use crate::{PIKA, RABBITMQ, encoded, frames, hex};

#[test]
fn a_line_has_what_is_set() {
    let publish =
        basic::Publish { routing_key: "a.b".into(), mandatory: true, ..Default::default() };
    let frame = Frame::Method { channel: 2, method: publish.into() };
    assert_eq!(frame.to_string(), r#"ch2 basic.publish routing_key="a.b" mandatory=true"#);
    let headers = FieldTable::new().with("n", 1).with("a b", FieldArray::from_iter([true]));
    let properties = basic::Properties::new().with_headers(headers).with_priority(0);
    assert_eq!(properties.to_string(), r#"properties headers={n: 1, "a b": [true]} priority=0"#);
    assert_eq!(Frame::Body { channel: 1, data: b"private" }.to_string(), "ch1 body, 7 bytes");

    let odd = hex(ACCESS_REQUEST);
    let line = RawFrame::read(&odd, &Limits::default()).unwrap().unwrap().to_string();
    assert!(line.starts_with("ch1 unreadable, 11 bytes: "), "{line}");
}

#[test]
fn no_value_makes_a_line_long_or_controls_the_terminal() {
    let hostile = "\u{1b}[2J\n\r\u{9b}\u{202e}\u{2028}".repeat(15);
    let wide: FieldTable<'_> = (0..10_000).map(|_| (&hostile, hostile.as_str())).collect();
    let deep = (0..200).fold(FieldTable::new(), |inner, _| FieldTable::new().with("k", inner));
    let declare =
        queue::Declare { queue: (&hostile).into(), arguments: wide.clone(), ..Default::default() };
    let mut lines = vec![wide.to_string(), deep.to_string(), declare.to_string()];
    assert!(lines.iter().all(|line| line.ends_with("...")));
    lines.push(basic::Properties::new().with_headers(wide).with_priority(1).to_string());
    assert!(lines[3].ends_with("... priority=1"), "{}", lines[3]);
    lines.extend(frames(PIKA).iter().chain(&frames(RABBITMQ)).map(Frame::to_string));
    for line in lines {
        let is_unsafe = |c: char| c.is_control() || ['\u{202e}', '\u{2028}'].contains(&c);
        assert!(line.chars().count() < 400 && !line.contains(is_unsafe), "{line:?}");
    }
}

#[test]
fn a_secret_is_never_shown() {
    let login = connection::StartOk { response: "\0me\0hunter2".into(), ..Default::default() };
    let frame = Frame::Method { channel: 0, method: login.into() };
    assert_eq!(frame.to_string(), "ch0 connection.start-ok response=<hidden>");
    let mut bytes = encoded(&frame);
    for _ in ["as it is", "with a byte too many"] {
        let raw = RawFrame::read(&bytes, &Limits::default()).unwrap().unwrap();
        assert!(!format!("{raw} {raw:?}").contains("hunter2"));
        bytes[6] += 1;
        bytes.push(0xce);
    }
}
