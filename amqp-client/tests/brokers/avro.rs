use std::collections::BTreeMap;
use std::error::Error as _;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use amqp_client::avro::{Avro, Schema, SchemaId};
use amqp_client::json::*;
use amqp_client::worker::*;
use amqp_client::*;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::unbounded_channel;

use crate::bodies::python;
use crate::support::broker::{Broker, put, take};
use crate::support::says;
use crate::worker::{Seen, header, next_of, parked, start};

crate::on_both_brokers!(
    an_old_and_a_new_handler_read_each_others_events,
    a_worker_looks_schemas_up
);

macro_rules! records {
    ($($type:ident as $name:literal { $($field:ident: $of:ty),* } $fields:literal;)*) => {$(
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(rename = $name)]
        struct $type { $($field: $of),* }

        impl Schema for $type {
            const SCHEMA: &str = concat!(
                "\u{feff}", r#"{"type": "record", "namespace": "shop", "name": ""#, $name, r#"", "fields": ["#, $fields, "]}\r\n"
            );
        }

        impl Event for $type {
            const NAME: &str = $name;
            const VERSION: Version = Version::new(1, 0);
        }
    )*};
}

records! {
    Old as "Order" { id: i32, who: String, gone: bool } r#"
        {"name": "id", "type": "int"}, {"name": "who", "type": "string", "default": "?"},
        {"name": "gone", "type": "boolean", "default": true}"#;
    New as "Order" { note: Option<String>, customer: String, id: i64 } r#"
        {"name": "note", "type": ["null", "string"], "default": null},
        {"name": "customer", "aliases": ["who"], "type": "string", "default": ""}, {"name": "id", "type": "long"}"#;
    Strict as "Order" { cents: i64 } r#"{"name": "cents", "type": "long"}"#;
    Other as "Refund" { id: i64 } r#"{"name": "id", "type": "long", "default": 0}"#;
    Mistyped as "Order" { id: String } r#"{"name": "id", "type": "long"}"#;
    Wider as "Order" { id: i64, lost: i64 } r#"{"name": "id", "type": "long"}"#;
    Logical as "Typed" { price: Raw, id: uuid::Uuid, at: i64, pair: (i64, String) } r#"
        {"name": "price", "type": {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}},
        {"name": "id", "type": {"type": "string", "logicalType": "uuid"}},
        {"name": "at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "pair", "type": {"type": "record", "name": "Pair", "org.apache.avro.rust.tuple": true,
            "fields": [{"name": "a", "type": "long"}, {"name": "b", "type": "string"}]}}"#;
    Plain as "Typed" { price: Raw, id: Option<String>, at: f64, salt: Raw, more: BTreeMap<String, Vec<State>> } r#"
        {"name": "price", "type": "bytes"}, {"name": "id", "type": ["null", "string"]}, {"name": "at", "type": "double"},
        {"name": "salt", "type": "bytes", "default": "\u00ff\u0001"},
        {"name": "more", "default": {"k": ["Paid"]}, "type": {"type": "map", "values": {"type": "array",
            "items": {"type": "enum", "name": "State", "symbols": ["Open", "Paid"]}}}}"#;
    Micros as "Typed" { at: i64 } r#"{"name": "at", "type": {"type": "long", "logicalType": "timestamp-micros"}}"#;
    Captured as "Value" { price: i64, before: Option<Row>, extra: BTreeMap<String, String> } r#"
        {"name": "price", "aliases": ["unit-price"], "type": {"type": "long", "logicalType": null}},
        {"name": "before", "type": ["null",
            {"type": "error", "name": "my-db.2024.Row", "fields": [{"name": "id", "type": "long"}]}]},
        {"name": "extra", "type": {"type": "map", "values": "string"}, "default": {"name": "a-b"}}"#;
    Row as "Row" { id: i64 } r#"{"name": "id", "type": "long"}"#;
    Chain as "Chain" { next: Option<Box<Chain>> } r#"{"name": "next", "type": ["null", "Chain"]}"#;
    Rich as "Rich" { state: State, change: Change, tags: BTreeMap<String, Vec<f64>>, at: i64, id: uuid::Uuid, raw: Raw } r#"
        {"name": "state", "type": {"type": "enum", "name": "State", "symbols": ["Open", "Paid"]}},
        {"name": "change", "type": [
            {"type": "record", "name": "Added", "fields": [{"name": "n", "type": "int"}]},
            {"type": "record", "name": "Removed", "fields": [{"name": "n", "type": "int"}]}]},
        {"name": "tags", "type": {"type": "map", "values": {"type": "array", "items": "double"}}},
        {"name": "at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "id", "type": {"type": "fixed", "name": "Id", "size": 16, "logicalType": "uuid"}},
        {"name": "raw", "type": "bytes"}"#;
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum State {
    Open,
    Paid,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Change {
    Added { n: i32 },
    Removed { n: i32 },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
struct Raw(#[serde(with = "apache_avro::serde::bytes")] Vec<u8>);

impl Schema for Raw {
    const SCHEMA: &str = r#""bytes""#;
}

fn rich() -> Rich {
    let (tags, id) = ([("é".into(), vec![1.5])].into(), uuid::Uuid::from_u128(7));
    Rich {
        state: State::Paid,
        change: Change::Removed { n: 2 },
        tags,
        at: 1000,
        id,
        raw: Raw(vec![0, 255]),
    }
}

fn write<T: Schema + Serialize + DeserializeOwned>(value: T) -> Result<Message, CodecError> {
    Codecs::new().encode(&Avro::new(value))
}

fn read<T: Schema + Serialize + DeserializeOwned>(
    message: impl Into<Message>,
) -> Result<T, CodecError> {
    Codecs::new().decode::<Avro<T>>(&message.into()).map(|avro| avro.0)
}

/// A container file, for a schema and a value of under 8 KiB each.
fn file(schema: &str, datum: &[u8]) -> Vec<u8> {
    let length = |size: usize| [(size * 2) as u8 | 0x80, (size >> 6) as u8];
    let header =
        [b"Obj\x01\x02\x16avro.schema", &length(schema.len())[..], schema.as_bytes(), &[0; 17]];
    [&header.concat()[..], &[2], &length(datum.len()), datum, &[0; 16]].concat()
}

async fn an_old_and_a_new_handler_read_each_others_events(broker: Broker) {
    async fn show<T: std::fmt::Debug>(event: Request<Avro<T>>, seen: Seen) -> Result<(), BoxError> {
        Ok(seen.send(format!("{:?}", event.payload))?)
    }
    let (publisher, exchange) = (broker.publisher().await, broker.name("events"));
    publisher.declare_exchange(Exchange::topic(&exchange)).await.unwrap();
    let ((to_old, mut old), (to_new, mut new)) = (unbounded_channel(), unbounded_channel());
    let on = |name, router| {
        start(&broker, Subscription::new(Queue::classic(&broker.name(name)), router))
    };
    let _old = on("old", Router::new(to_old).event(&exchange, show::<Old>)).await;
    let _new = on("new", Router::new(to_new).event(&exchange, show::<New>)).await;

    let events = EventPublisher::new(publisher, &exchange, "shop");
    events.publish(&Avro::new(Old { id: 1, who: "a".into(), gone: false })).await.unwrap();
    events
        .publish(&Avro::new(New { note: Some("n".into()), customer: "b".into(), id: 2 }))
        .await
        .unwrap();
    assert_eq!(next_of(&mut old).await, r#"Old { id: 1, who: "a", gone: false }"#);
    assert_eq!(next_of(&mut old).await, r#"Old { id: 2, who: "?", gone: true }"#);
    assert_eq!(next_of(&mut new).await, r#"New { note: None, customer: "a", id: 1 }"#);
    assert_eq!(next_of(&mut new).await, r#"New { note: Some("n"), customer: "b", id: 2 }"#);
}

#[test]
fn every_kind_of_type_comes_back_as_it_was() {
    assert_eq!(read::<Rich>(write(rich()).unwrap()).unwrap(), rich());
}

#[test]
fn a_logical_type_is_read_as_itself_or_as_what_it_is_made_of() {
    let (price, id) = (Raw(vec![7, 0xcf]), uuid::Uuid::from_u128(7));
    let logical = Logical { price: price.clone(), id, at: 1000, pair: (1, "b".into()) };
    let message = write(logical.clone()).unwrap();
    assert_eq!(read::<Logical>(message.clone()).unwrap(), logical);
    let (salt, more) = (Raw(vec![255, 1]), [("k".into(), vec![State::Paid])].into());
    assert_eq!(
        read::<Plain>(message.clone()).unwrap(),
        Plain { price, id: Some(id.to_string()), at: 1000.0, salt, more }
    );
    says(
        &read::<Micros>(message).unwrap_err(),
        "TimestampMillis cannot be read as TimestampMicros",
    );
}

#[test]
fn what_does_not_fit_a_schema_is_refused_with_the_cause() {
    says(&write(Mistyped { id: "7".into() }).unwrap_err(), "id");
    says(&write(Wider { id: 1, lost: 2 }).unwrap_err(), "lost");
    let new = write(New { note: None, customer: String::new(), id: 1 << 40 }).unwrap();
    says(&read::<Strict>(new.clone()).unwrap_err(), "cents: it is missing, and has no default");
    says(&read::<Old>(new.clone()).unwrap_err(), "id: it is too large for an int");
    says(&read::<Other>(new).unwrap_err(), "shop.Order cannot be read as shop.Refund");
    says(&read::<Old>("{}").unwrap_err(), "no Avro container file");
}

#[test]
fn a_few_bytes_cannot_ask_for_any_depth_or_size() {
    let chain =
        |links| (0..links).fold(Chain { next: None }, |next, _| Chain { next: Some(next.into()) });
    assert_eq!(read::<Chain>(write(chain(31)).unwrap()).unwrap(), chain(31));
    says(&write(chain(32)).unwrap_err(), "nested more than 64");
    let endless = r#"{"type":"record","name":"A","fields":[{"name":"a","type":"A","default":{}}]}"#;
    let huge = [0xfe, 0xff, 0xff, 0xff, 0xff, 0x7f];
    for (schema, datum, cause) in [
        (endless, &[][..], "nested more than 64"),
        (r#"{"type":"array","items":"null"}"#, &huge, "more than 4194304 values"),
        (r#""string""#, &huge, "ends too early"),
        (r#"{"type":"fixed","name":"F","size":99999999999}"#, &[], "ends too early"),
        (r#""boolean""#, &[], "ends too early"),
    ] {
        says(&read::<Chain>(file(schema, datum)).unwrap_err(), cause);
        let codecs = Codecs::new().avro_schemas(move |_| Ok(Some(schema.into())));
        says(&codecs.decode::<Avro<Chain>>(&confluent(1, datum)).unwrap_err(), cause);
    }
}

#[test]
fn no_part_of_a_file_is_read_as_a_value() {
    let whole = write(rich()).unwrap();
    assert!((0..whole.body().len()).all(|at| read::<Rich>(&whole.body()[..at]).is_err()));
}

#[test]
#[ignore = "needs fastavro: run `cargo xtask test`"]
fn fastavro_reads_ours_and_we_read_its() {
    for codec in ["null", "deflate"] {
        let script = format!(
            r#"
import sys, fastavro
reader = fastavro.reader(sys.stdin.buffer, return_record_name=True)
[rich] = reader
assert (rich["state"], rich["change"], rich["raw"]) == ("Paid", ("shop.Removed", dict(n=2)), b"\0\xff"), rich
assert rich["tags"]["é"] == [1.5] and rich["at"].timestamp() == 1, rich
rich["state"] = "Open"
fastavro.writer(sys.stdout.buffer, reader.writer_schema, [rich], codec="{codec}")
"#
        );
        let theirs = python(&script, write(rich()).unwrap().body());
        let theirs = Message::new(theirs).content_type("avro/binary");
        assert_eq!(read::<Rich>(theirs).unwrap(), Rich { state: State::Open, ..rich() });
    }
}

/// Two namespaces differ only in a hyphen, and types are referred to by short and by full names.
const CAPTURED: &str = r#"{"type": "error", "name": "Value", "namespace": "my-db.2024", "fields": [
    {"name": "first", "type": {"type": "record", "name": "Row", "fields": [{"name": "id", "type": "long"}]}},
    {"name": "other", "type": {"type": "fixed", "name": "my_db.2024.Row", "size": 2}},
    {"name": "all", "type": {"type": "array", "items": "Row"}},
    {"name": "before", "type": ["null", "my-db.2024.Row"]},
    {"name": "unit-price", "type": {"type": "long", "logicalType": null}}]}"#;

fn captured() -> Captured {
    Captured {
        price: 5,
        before: Some(Row { id: 3 }),
        extra: [("name".into(), "a-b".into())].into(),
    }
}

#[test]
fn a_schema_is_read_as_leniently_as_in_java_and_python() {
    let theirs = file(CAPTURED, b"\x02ab\x02\x04\0\x02\x06\x0a");
    assert_eq!(read::<Captured>(theirs).unwrap(), captured());
    assert_eq!(read::<Captured>(write(captured()).unwrap()).unwrap(), captured());
}

#[test]
#[ignore = "needs fastavro: run `cargo xtask test`"]
fn we_read_fastavros_file_with_a_lenient_schema() {
    let script = r#"
import sys, json, fastavro
value = {"first": dict(id=1), "other": b"ab", "all": [dict(id=2)], "before": dict(id=3), "unit-price": 5}
fastavro.writer(sys.stdout.buffer, json.load(sys.stdin), [value])
"#;
    assert_eq!(read::<Captured>(python(script, CAPTURED.as_bytes())).unwrap(), captured());
}

fn confluent(id: u32, datum: &[u8]) -> Message {
    Message::new([&[0], &id.to_be_bytes()[..], datum].concat())
}

/// An `Old`, and the `New` that it is read as.
const OLD: &[u8] = b"\x0e\x02a\x01";

fn new() -> New {
    New { note: None, customer: "a".into(), id: 7 }
}

fn registry(id: SchemaId) -> Result<Option<String>, BoxError> {
    match id {
        SchemaId::Confluent(258) | SchemaId::Fingerprint(0x0807_0605_0403_0201) => {
            Ok(Some(Old::SCHEMA.into()))
        }
        SchemaId::Confluent(2) => Ok(Some(r#""bytes""#.into())),
        SchemaId::Confluent(3) => {
            Ok(Some(format!(r#"{{"type": "long", "doc": "{}"}}"#, "a".repeat(256 << 10))))
        }
        SchemaId::Confluent(503) => Err("the registry is down".into()),
        _ => Ok(None),
    }
}

#[test]
fn a_value_behind_an_id_is_read_with_the_schema_from_the_lookup() {
    let codecs = Codecs::new().avro_schemas(registry);
    let single = Message::new([b"\xc3\x01\x01\x02\x03\x04\x05\x06\x07\x08", OLD].concat());
    for (message, framing) in [
        (confluent(258, OLD), "Confluent's framing, with schema id 258"),
        (single, "single-object encoding, with fingerprint 0x0807060504030201"),
    ] {
        assert_eq!(*codecs.decode::<Avro<New>>(&message).unwrap(), new());
        let body = message.body();
        assert!((0..body.len()).all(|at| codecs.decode::<Avro<New>>(&body[..at].into()).is_err()));
        let error = read::<New>(message).unwrap_err();
        says(&error, framing);
        says(&error, "Codecs::avro_schemas");
    }
    assert_eq!(*codecs.decode::<Avro<New>>(&write(new()).unwrap()).unwrap(), new());
    assert_eq!(*codecs.decode::<Avro<Raw>>(&confluent(2, b"ab")).unwrap(), Raw(b"ab".into()));
}

#[test]
fn a_lookup_that_fails_is_told_from_a_bad_message() {
    let codecs = Codecs::new().avro_schemas(registry);
    for (message, cause, source) in [
        (confluent(503, OLD), "the lookup failed", Some("the registry is down")),
        (confluent(404, OLD), "the lookup does not know", None),
        (confluent(3, OLD), "the limit is 262144", None),
        (confluent(258, &[OLD, b"!"].concat()), "bytes follow its value", None),
    ] {
        let error = codecs.decode::<Avro<New>>(&message).unwrap_err();
        says(&error, cause);
        assert_eq!(error.source().map(ToString::to_string).as_deref(), source);
    }
}

#[test]
fn schemas_are_remembered_up_to_a_limit_and_failures_are_not() {
    let asked = Arc::new(AtomicUsize::new(0));
    let counter = asked.clone();
    let codecs = Codecs::new().avro_schemas(move |_| match counter.fetch_add(1, Relaxed) {
        0 => Err("the registry is down".into()),
        _ => Ok(Some(Old::SCHEMA.into())),
    });
    let is_read = |id| codecs.clone().decode::<Avro<New>>(&confluent(id, OLD)).is_ok();
    assert_eq!([0, 0, 0].map(is_read), [false, true, true]);
    assert_eq!(asked.load(Relaxed), 2);
    assert!((1..=256).chain([0]).all(is_read));
    assert_eq!(asked.load(Relaxed), 2 + 257);
}

async fn a_worker_looks_schemas_up(broker: Broker) {
    async fn show(order: Request<Avro<New>>, seen: Seen) -> Result<(), BoxError> {
        Ok(seen.send(order.payload.customer.clone())?)
    }
    let (name, publisher) = (broker.name("q"), broker.publisher().await);
    let (connection, (sender, mut seen)) = (broker.connect().await, unbounded_channel());
    let orders = Subscription::new(Queue::classic(&name), Router::new(sender).fallback(show));
    let worker = Worker::new(&connection).codecs(Codecs::new().avro_schemas(registry));
    let _worker =
        worker.subscribe(orders.retry_after([crate::worker::MOMENT])).start().await.unwrap();
    for id in [258, 503] {
        put(&publisher, "", &name, confluent(id, OLD)).await;
    }
    assert_eq!(next_of(&mut seen).await, "a");
    let found = take(&publisher, &parked(&name), 1).await.remove(0);
    assert_eq!(header(&found, "x-worker-reason"), "exhausted");
    says(&header(&found, "x-worker-error"), "the lookup failed: the registry is down");
}
