use std::collections::BTreeMap;

use amqp_protocol::*;
use fastrand::Rng;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{from_str, to_string};

use crate::properties::entries;
use crate::{PIKA, RABBITMQ, frames, hex};

fn through_json<T: DeserializeOwned>(value: &impl Serialize) -> T {
    let json = to_string(value).unwrap();
    from_str(&json).unwrap_or_else(|error| panic!("{error}: {json}"))
}

#[test]
fn the_json_form_is_the_one_in_the_readme() {
    let readme = include_str!("../../README.md");
    let json = readme.split("```json\n").nth(1).unwrap().split("```").next().unwrap();
    let table = FieldTable::new()
        .with("text", "é")
        .with("flag", true)
        .with("count", 3)
        .with("nothing", FieldValue::Void)
        .with("list", FieldArray::from_iter([FieldValue::from(1), "two".into()]))
        .with("small", 7u8)
        .with("ratio", 0.5)
        .with("price", Decimal { scale: 2, value: 150 })
        .with("when", Timestamp(1_700_000_000))
        .with("blob", vec![0, 255])
        .with("latin1", ByteStr::from(&b"caf\xe9"[..]))
        .with("inner", FieldTable::new().with("k", "v"));
    assert_eq!(to_string(&table).unwrap(), json.replace([' ', '\n'], ""));
    assert_eq!(from_str::<FieldTable<'_>>(json).unwrap(), table);
}

#[test]
fn json_loses_no_byte_of_a_table() {
    let random = (0..500).map(|seed| FieldTable::from_iter(entries(&mut Rng::with_seed(seed), 3)));
    // Tags that mean the same as others, a boolean of 2, a NaN with a payload, and -0.
    let odd = hex("0161 55 0001 0161 4c 0000000000000001 00 74 02 00 66 7fc00001 00 66 80000000");
    let deep = (0..63).fold(FieldTable::new(), |inner, _| FieldTable::new().with("k", inner));
    let limits = FieldTable::new()
        .with("a", i64::MIN)
        .with("b", f64::INFINITY)
        .with("c", Timestamp(u64::MAX));
    for table in random.chain([FieldTable::decode(&odd).unwrap().into_owned(), deep, limits]) {
        assert_eq!(through_json::<FieldTable<'_>>(&table).as_bytes(), table.as_bytes());
    }
    let mut twice = FieldTable::new().with("k", 1);
    twice.append("k", 2);
    assert_eq!(to_string(&twice).unwrap(), r#"[["k",1],["k",2]]"#);
}

#[test]
fn every_method_and_property_goes_through_json() {
    for frame in frames(PIKA).into_iter().chain(frames(RABBITMQ)) {
        match frame {
            Frame::Method { method, .. } => {
                assert_eq!(through_json::<Method<'_>>(&WithSecrets(&method)), method);
            }
            Frame::Header { header, .. } => {
                let properties = basic::Properties::try_from(header.properties).unwrap();
                assert_eq!(through_json::<basic::Properties<'_>>(&properties), properties);
            }
            _ => {}
        }
    }
    let written = from_str::<Method<'_>>(r#"{"queue.purge": {"queue": "jobs"}}"#).unwrap();
    assert_eq!(written, queue::Purge { queue: "jobs".into(), ..Default::default() }.into());
    let properties = basic::Properties::new().with_type("t");
    assert_eq!(to_string(&properties).unwrap(), r#"{"type":"t"}"#);
}

#[test]
fn secrets_are_left_out_unless_asked_for() {
    let update = connection::UpdateSecret { new_secret: "hunter2".into(), ..Default::default() };
    let method = Method::from(update.clone());
    assert!(!(to_string(&update).unwrap() + &to_string(&method).unwrap()).contains("hunter2"));
    assert_eq!(through_json::<Method<'_>>(&method), connection::UpdateSecret::default().into());
    assert!(to_string(&WithSecrets(&method)).unwrap().contains("hunter2"));
}

#[test]
fn bad_json_gets_its_cause() {
    let long = format!(r#"{{"{}": 1}}"#, "k".repeat(256));
    let cases = [
        (r#"{"a": {"b": 1}}"#, r#"is written {"table": {..}}"#),
        (r#"{"a": {"u8": 256}}"#, "expected u8"),
        (r#"{"a": {"u8": 1, "i8": 1}}"#, "has one key"),
        (r#"{"a": {"bytes": "f"}}"#, "pairs of hex digits"),
        (r#"{"a": {"raw": "4900"}}"#, "not one AMQP value"),
        (r#"{"a": {"decimal": "1.x"}}"#, "a decimal as text"),
        (r#"{"a": {"f32": "1e60"}}"#, "a number that fits its type"),
        (r#"{"a": {"f32": 1e60}}"#, "too large for an f32"),
        (r#"[[1, 2]]"#, "a key must be a string"),
        (&long, "over 255 bytes"),
    ];
    for (json, cause) in cases {
        let error = from_str::<FieldTable<'_>>(json).unwrap_err().to_string();
        assert!(error.contains(cause), "{json}: {error}");
    }
    let misspelt = from_str::<basic::Properties<'_>>(r#"{"priorty": 1}"#).unwrap_err();
    assert!(misspelt.to_string().contains("unknown field `priorty`"));
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Order {
    order_id: u64,
    note: Option<String>,
    state: State,
    history: Vec<State>,
    stock: BTreeMap<String, i16>,
    placed: Timestamp,
    price: Decimal,
    extra: FieldTable<'static>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum State {
    New,
    Held(String),
    Sent { parcels: u8 },
}

#[test]
fn a_struct_is_a_table() {
    let order = Order {
        order_id: 7,
        note: None,
        state: State::New,
        history: vec![State::Held("fraud".into()), State::Sent { parcels: 2 }],
        stock: [("tea".into(), -1)].into(),
        placed: Timestamp(5),
        price: Decimal { scale: 1, value: 15 },
        extra: FieldTable::new().with("raw", vec![1, 2]),
    };
    let one = |key, value: FieldValue<'static>| FieldTable::new().with(key, value);
    let history = [one("Held", "fraud".into()), one("Sent", one("parcels", 2u8.into()).into())];
    let table = FieldTable::new()
        .with("order-id", 7i64)
        .with("state", "New")
        .with("history", FieldArray::from_iter(history))
        .with("stock", one("tea", (-1i16).into()))
        .with("placed", order.placed)
        .with("price", order.price)
        .with("extra", order.extra.clone());
    assert_eq!(FieldTable::from_serde(&order).unwrap(), table);
    assert_eq!(table.clone().with("order-id", 7u8).with("x-new", 1).to_serde(), Ok(order));

    let wrong = table.with("stock", one("tea", 70_000.into())).to_serde::<Order>().unwrap_err();
    assert!(wrong.to_string().starts_with("stock.tea: invalid value"), "{wrong}");
    let large = FieldTable::from_serde(&BTreeMap::from([("n", u64::MAX)])).unwrap_err();
    assert_eq!(large.to_string(), "n: an integer does not fit in an i64");
    assert!(FieldTable::from_serde(&[1]).is_err());
}

#[test]
fn a_binary_format_loses_nothing_either() {
    fn through<T: DeserializeOwned>(value: &impl Serialize) -> T {
        postcard::from_bytes(&postcard::to_allocvec(value).unwrap()).unwrap()
    }
    for frame in frames(PIKA) {
        match frame {
            Frame::Method { method, .. } => {
                assert_eq!(through::<Method<'_>>(&WithSecrets(&method)), method);
            }
            Frame::Header { header, .. } => {
                let properties = basic::Properties::try_from(header.properties).unwrap();
                assert_eq!(through::<basic::Properties<'_>>(&properties), properties);
            }
            _ => {}
        }
    }
}

#[test]
fn a_flattened_table_keeps_its_types() {
    #[derive(Serialize)]
    struct Headers {
        id: bool,
        #[serde(flatten)]
        rest: FieldTable<'static>,
    }
    let rest = |table: FieldTable<'static>| table.with("a", 7u8).with("when", Timestamp(5));
    let table = FieldTable::from_serde(&Headers { id: true, rest: rest(FieldTable::new()) });
    assert_eq!(table.unwrap(), rest(FieldTable::new().with("id", true)));
}
