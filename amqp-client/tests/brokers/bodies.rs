//! Formats of a type's own, compression, and the labels that other stacks use.

use std::collections::BTreeMap;
use std::io::Write;
use std::process::{Command, Stdio};

use amqp_client::compression::{Compression, decompress};
use amqp_client::json::*;
use amqp_client::rpc::{Call, RpcClient};
use amqp_client::worker::*;
use amqp_client::*;
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Value, json};

use crate::support::broker::{Broker, put, take};
use crate::support::says;
use crate::worker::{header, parked, start};

crate::on_both_brokers!(
    calls_and_replies_have_a_format_and_are_compressed,
    a_bomb_is_parked_as_it_came,
    calls_and_replies_are_labelled_with_no_charset_but_their_own,
    no_event_call_or_reply_is_sent_with_a_nan
);

const ALL: [Compression; 3] = [Compression::Gzip, Compression::Deflate, Compression::Zstd];

struct BigEndian;

impl Format<u32> for BigEndian {
    const CONTENT_TYPE: &str = "application/x-u32";

    fn encode(value: &u32) -> Result<Vec<u8>, BoxError> {
        Ok(value.to_be_bytes().into())
    }

    fn decode(body: &[u8]) -> Result<u32, BoxError> {
        Ok(u32::from_be_bytes(body.try_into()?))
    }
}

type Number = Encoded<u32, BigEndian>;

/// Runs a Python script on `input`, and returns what it prints.
pub fn python(script: &str, input: &[u8]) -> Vec<u8> {
    let python = std::env::var("AMQP_TEST_PYTHON")
        .expect("AMQP_TEST_PYTHON is not set: run `cargo xtask test`");
    let mut command = Command::new(python);
    let mut child =
        command.args(["-c", script]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(input).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success());
    output.stdout
}

#[test]
fn a_format_reads_its_own_label_and_none() {
    let read = |label| Codecs::new().decode::<Number>(&Message::new(b"1234").content_type(label));
    for label in ["", " ", "Application/X-U32; v=1", "application/octet-stream"] {
        assert_eq!(*read(label).unwrap(), 0x3132_3334);
    }
    says(&read("application/json").unwrap_err(), "application/x-u32 was expected");
}

#[test]
fn json_is_read_under_the_labels_of_other_stacks_and_never_written_so() {
    for label in [
        "json",
        "application/x-json",
        "text/json",
        "Text/Plain; charset=UTF-8",
        "application/octet-stream",
    ] {
        assert_eq!(
            Codecs::new().decode::<[u8; 1]>(&Message::new("[1]").content_type(label)).unwrap(),
            [1]
        );
        says(&Codecs::new().writing(label).encode(&1).unwrap_err(), "no codec");
    }
    says(
        &Codecs::new().decode::<u8>(&Message::new("1").content_type("text/csv")).unwrap_err(),
        "no codec",
    );
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

/// The body with its charset in each place where stacks put one.
fn in_charset(name: &str, body: &[u8]) -> [Message; 4] {
    let (plain, gzip) = (Message::new(body), Compression::Gzip.compress(Message::new(body)));
    [
        plain.clone().content_type(format!("application/json;charset={name}")),
        plain.clone().content_type(format!(r#"text/plain; a="\";charset=x"; Charset="{name}""#)),
        plain.content_type("application/json").content_encoding(name),
        gzip.unwrap().content_encoding(format!("gzip:{name}")),
    ]
}

#[test]
fn json_is_read_in_the_charset_that_it_is_labelled_with() {
    let mut cases = vec![("ISO-8859-1", b"\"\xe9\xff\"".to_vec(), "éÿ")];
    for (name, bytes) in
        [("UTF-16LE", u16::to_le_bytes as fn(_) -> _), ("utf_16_be", u16::to_be_bytes)]
    {
        for text in ["\"é😀\"", "\u{feff}\"é😀\""] {
            cases.extend([name, "utf-16"].map(|name| (name, utf16(text, bytes), "é😀")));
        }
    }
    // Mislabelled UTF-8.
    cases.extend(["utf-16", "latin1", "koi8-r"].map(|name| (name, "\"é\"".into(), "é")));
    for (name, body, expected) in cases {
        for message in in_charset(name, &body) {
            assert_eq!(Codecs::new().decode::<String>(&message).unwrap(), expected, "{name}");
        }
    }
}

#[test]
fn damaged_text_is_an_error() {
    for (name, body, cause) in [
        ("utf-16", &b"\"\0\"\0\n"[..], "odd number of bytes"),
        ("utf-16", b"\"\0\x3d\xd8\"\0", "unpaired surrogate"),
        ("utf-16", b"\"\xe9\"", "not UTF-8"),
        ("utf-8", b"\"\xe9\"", "not UTF-8"),
        ("iso-8859-15", b"\"\xa4\"", "not UTF-8"),
        ("iso-8859-1", b"\"\0\"\0", "UTF-16 that is not labelled"),
    ] {
        for message in in_charset(name, body) {
            says(&Codecs::new().decode::<String>(&message).unwrap_err(), cause);
        }
    }
}

/// A codec that writes JSON's text as its function says.
struct Text(fn(&str) -> Vec<u8>);

impl Codec for Text {
    fn content_type(&self) -> &str {
        "text/x-own"
    }

    fn encode(&self, value: &Value) -> Result<Vec<u8>, BoxError> {
        Ok(self.0(&value.to_string()))
    }

    fn decode(&self, body: &[u8]) -> Result<Value, BoxError> {
        Ok(serde_json::from_slice(body)?)
    }
}

#[test]
fn a_codecs_body_keeps_a_charset_only_if_that_can_be_true() {
    let label = |codec| {
        let message = Codecs::new().with(codec).writing("text/x-own; charset=utf-16").encode(&1);
        message.unwrap().properties().content_type.unwrap().to_string()
    };
    assert_eq!(label(Text(|text| text.into())), "text/x-own");
    assert_eq!(label(Text(|text| utf16(text, u16::to_le_bytes))), "text/x-own; charset=utf-16");
}

async fn calls_and_replies_are_labelled_with_no_charset_but_their_own(broker: Broker) {
    let echo = async |call: Request<String>, ()| {
        call.reply(&format!("{} in {}", call.payload, call.properties().content_type.unwrap()))
    };
    let name = broker.name("calls");
    let calls = Subscription::new(Queue::classic(&name), Router::new(()).plain_call(echo));
    let _worker = start(&broker, calls).await;
    let (connection, wide) = (broker.connect().await, "application/json; charset=utf-16; v=1");
    let client = RpcClient::new(&connection, &name).await.unwrap();
    let client = client.codecs(Codecs::new().writing(wide));
    let (bare, narrow) = ("application/json; v=1", "application/json; charset=UTF-8");
    let plain = |body: &[u8], label| Call::plain(Message::new(body).content_type(label));
    for (call, of_call, of_reply) in [
        (plain(&utf16("\"é\"", u16::to_le_bytes), wide), wide, bare),
        (plain("\"é\"".as_bytes(), narrow), narrow, narrow),
        (Call::plain("").body("é"), bare, bare),
    ] {
        let reply = client.call(call).await.unwrap();
        assert_eq!(reply.text().unwrap(), format!("\"é in {of_call}\""));
        assert_eq!(reply.properties().content_type.unwrap(), of_reply);
    }
}

#[test]
fn a_float_comes_back_to_its_last_bit() {
    let floats: Vec<_> = (1..1000).map(|n| f64::from(n).sqrt() / 7.0).collect();
    assert_eq!(
        Codecs::new().decode::<Vec<f64>>(&Codecs::new().encode(&floats).unwrap()).unwrap(),
        floats
    );
}

#[derive(serde::Serialize)]
struct Reading {
    note: Option<u128>,
    celsius: f64,
}

impl Event for Reading {
    const NAME: &str = "reading";
    const VERSION: Version = Version::new(1, 0);
}

#[derive(serde::Serialize)]
enum Shape {
    Unit,
    One(Option<f32>),
    Pair(u8, f64),
    Named {
        all: Vec<(char, Reading)>,
    },
    Map(BTreeMap<u8, Shape>),
    Flat {
        #[serde(flatten)]
        reading: Reading,
    },
    ByHand(ByHand),
}

struct ByHand(f64);

impl Serialize for ByHand {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_key("key")?;
        map.serialize_value(&self.0)?;
        map.end()
    }
}

fn through_value() -> Codecs {
    Codecs::new().with(Text(|text| text.into())).writing("text/x-own")
}

#[test]
fn a_number_that_json_cannot_hold_is_refused_with_its_path() {
    let shapes = |number: f64| {
        let reading = |celsius| Reading { note: None, celsius };
        let all = vec![('a', Reading { note: Some(1), celsius: 0.0 }), ('b', reading(number))];
        let map = [(1, Shape::Unit), (7, Shape::Pair(0, number))];
        [
            (Shape::One(Some(number as f32)), "One"),
            (Shape::Named { all }, "Named.all[1][1].celsius"),
            (Shape::Map(map.into()), "Map.7.Pair[1]"),
            (Shape::Flat { reading: reading(number) }, "Flat.celsius"),
            (Shape::ByHand(ByHand(number)), "ByHand.key"),
        ]
    };
    for codecs in [Codecs::new(), through_value()] {
        for number in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
            says(&codecs.encode(&number).unwrap_err(), &format!("the value is {number}"));
            for (shape, path) in shapes(number) {
                says(&codecs.encode(&shape).unwrap_err(), &format!("`{path}` is {number}"));
            }
        }
        for (shape, _) in shapes(1.5) {
            let read: Value = codecs.decode(&codecs.encode(&shape).unwrap()).unwrap();
            assert_eq!(read, serde_json::to_value(shape).unwrap());
        }
    }
}

async fn no_event_call_or_reply_is_sent_with_a_nan(broker: Broker) {
    const NAN: Reading = Reading { note: None, celsius: f64::NAN };
    let (name, connection) = (broker.name("calls"), broker.connect().await);
    let router = Router::new(()).plain_call(async |call: Request, ()| call.reply(&NAN));
    let calls = Subscription::new(Queue::classic(&name), router);
    let _worker = Worker::new(&connection).reveal_errors().subscribe(calls).start().await.unwrap();
    let client = RpcClient::new(&connection, &name).await.unwrap();
    says(&client.call(Call::plain("")).await.unwrap_err(), "`celsius` is NaN");
    for codecs in [Codecs::new(), through_value()] {
        let events = EventPublisher::new(broker.publisher().await, "", "a").codecs(codecs.clone());
        says(&events.publish(&NAN).await.unwrap_err(), "`celsius` is NaN");
        let client = client.clone().codecs(codecs);
        says(&client.send(Call::plain("").body(&NAN)).await.unwrap_err(), "`celsius` is NaN");
    }
}

#[test]
fn a_body_may_reach_the_limit_and_not_pass_it() {
    for compression in ALL {
        let message = compression.compress(Message::new(vec![7; 100_000])).unwrap();
        assert!(message.body().len() < 1000);
        assert_eq!(decompress(&message, 100_000).unwrap(), vec![7; 100_000]);
        assert_eq!(decompress(&message, 99_999).unwrap_err().kind(), ErrorKind::LimitExceeded);
        says(&compression.compress(message).unwrap_err(), "already encoded");
        let codecs = Codecs::new().compressing(compression).max_decompressed_size(3);
        assert_eq!(codecs.decode::<u32>(&codecs.encode(&999).unwrap()).unwrap(), 999);
        says(&codecs.encode(&1000).unwrap_err(), "max_decompressed_size");
    }
}

#[test]
fn a_body_that_is_cut_short_or_damaged_is_never_read_as_another() {
    let plain: Vec<u8> = (0..2000u32).flat_map(|n| (n * n).to_be_bytes()).collect();
    for compression in ALL {
        let whole = compression.compress(Message::new(&plain)).unwrap();
        for at in (0..whole.body().len()).rev().step_by(7) {
            let cut = whole.clone().with_body(&whole.body()[..at]);
            assert!(decompress(&cut, usize::MAX).is_err(), "{compression:?} cut at {at}");
            let mut damaged = whole.body().to_vec();
            damaged[at] ^= 0x10;
            let damaged = whole.clone().with_body(damaged);
            assert!(decompress(&damaged, 1 << 20).ok().is_none_or(|read| read == plain));
        }
    }
}

#[test]
#[ignore = "needs Python: run `cargo xtask test`"]
fn python_and_we_read_each_others_compression() {
    let filter = |expression: &str, input: &[u8]| {
        let start =
            "import sys, gzip, zlib; data = sys.stdin.buffer.read(); sys.stdout.buffer.write";
        python(&format!("{start}({expression})"), input)
    };
    for (compression, module) in [(Compression::Gzip, "gzip"), (Compression::Deflate, "zlib")] {
        let ours = compression.compress(Message::new("hello")).unwrap();
        assert_eq!(filter(&format!("{module}.decompress(data)"), ours.body()), b"hello");
    }
    for (label, expression) in [
        (" GZIP:UTF-8", "gzip.compress(data)"),
        ("x-gzip", "gzip.compress(data[:2]) + gzip.compress(data[2:])"),
        ("deflate, utf-8", "zlib.compress(data)"),
        ("deflate", "zlib.compress(data)[2:-4]"),
    ] {
        let theirs = Message::new(filter(expression, b"hello")).content_encoding(label);
        assert_eq!(*decompress(&theirs, 5).unwrap(), *b"hello", "{label}");
    }
}

/// With the properties that kombu gives to JSON.
fn from_kombu(label: &str, body: &[u8]) -> Message {
    let message = Message::new(body).content_type("application/json").content_encoding("utf-8");
    message.header("compression", label)
}

#[test]
fn kombus_compression_header_is_followed() {
    // As kombu 5.7 wrote them.
    let plain = br#"{"a": "\u00e9"}"#;
    let zlib = b"x\x9c\xabVJT\xb2RP\x8a)50H\xb5T\xaa\x05\x00\x1f\xb8\x04\x0b";
    let zstd = b"(\xb5/\xfd \x0fy\x00\x00{\"a\": \"\\u00e9\"}";
    let brotli = b"\x0b\x07\x80{\"a\": \"\\u00e9\"}\x03";
    let gzip = Compression::Gzip.compress(Message::new(plain)).unwrap();
    for message in [
        from_kombu("application/x-gzip", zlib),
        from_kombu("application/zstd", zstd),
        from_kombu("application/x-gzip", gzip.body()),
        gzip.header("compression", "application/x-gzip"),
    ] {
        assert_eq!(*decompress(&message, 15).unwrap(), *plain);
        assert_eq!(decompress(&message, 14).unwrap_err().kind(), ErrorKind::LimitExceeded);
        assert_eq!(Codecs::new().decode::<Value>(&message).unwrap(), json!({"a": "é"}));
    }
    for damaged in [&zlib[1..], &zlib[..zlib.len() - 1]] {
        let error = decompress(&from_kombu("application/x-gzip", damaged), 99).unwrap_err();
        says(&error, "compressed with application/x-gzip");
    }
    let lacking = Codecs::new().decode::<Value>(&from_kombu("application/x-brotli", brotli));
    says(&lacking.unwrap_err(), "compressed with application/x-brotli: gzip and deflate need");
}

#[test]
fn a_compression_header_that_is_stale_or_not_kombus_is_ignored() {
    for (label, body) in [("application/x-gzip", &b"80"[..]), ("none", b"\xff"), ("jpeg", b"\xff")]
    {
        assert_eq!(decompress(&from_kombu(label, body), 99).unwrap(), body);
    }
}

async fn calls_and_replies_have_a_format_and_are_compressed(broker: Broker) {
    let double = async |call: Request<Number>, ()| {
        assert_eq!(call.properties().content_encoding.unwrap(), "zstd");
        call.reply(&Number::new(*call.payload * 2))
    };
    let (name, connection) = (broker.name("calls"), broker.connect().await);
    let calls =
        Subscription::new(Queue::classic(&name), Router::new(()).call("POST double", double));
    let worker = Worker::new(&connection).codecs(Codecs::new().compressing(Compression::Gzip));
    let _worker = worker.subscribe(calls).start().await.unwrap();
    let client = RpcClient::new(&connection, &name).await.unwrap();
    let client = client.codecs(Codecs::new().compressing(Compression::Zstd));
    let reply = client.call(Call::new("POST double").body(&Number::new(21))).await.unwrap();
    assert_eq!(reply.properties().content_encoding.unwrap(), "gzip");
    assert_eq!(*reply.decode::<Number>().unwrap(), 42);
}

async fn a_bomb_is_parked_as_it_came(broker: Broker) {
    let (name, publisher) = (broker.name("q"), broker.publisher().await);
    let router = Router::new(()).fallback(async |_: Request<String>, ()| Ok(()));
    let _worker = start(&broker, Subscription::new(Queue::classic(&name), router)).await;
    // A hundred gigabytes, which could not be made in the time that the test has.
    let piece = Compression::Zstd.compress(Message::new(vec![b' '; 10 << 20])).unwrap();
    let bomb = piece.clone().with_body(piece.body().repeat(10_000));
    put(&publisher, "", &name, bomb.clone()).await;
    let found = take(&publisher, &parked(&name), 1).await.remove(0);
    says(&header(&found, "x-worker-error"), "more than the limit of 16777216 bytes");
    assert!(found.body() == bomb.body());
}
