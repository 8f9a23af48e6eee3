//! Each frame that pika encoded, against the values that it was given.

use std::collections::HashSet;

use amqp_protocol::*;
use serde_json::Value;

use crate::{PIKA, encoded, frames, hex};

trait FromJson {
    fn from_json(json: &Value) -> Self;
}

macro_rules! from_json {
    ($($target:ty = |$json:ident| $value:expr;)*) => {$(
        impl FromJson for $target {
            fn from_json($json: &Value) -> Self {
                $value
            }
        }
    )*};
}

from_json! {
    bool = |json| json.as_bool().unwrap();
    u8 = |json| json.as_u64().unwrap().try_into().unwrap();
    u16 = |json| json.as_u64().unwrap().try_into().unwrap();
    u32 = |json| json.as_u64().unwrap().try_into().unwrap();
    u64 = |json| json.as_u64().unwrap();
    ReplyCode = |json| Self(u16::from_json(json));
    DeliveryMode = |json| Self(u8::from_json(json));
    Timestamp = |json| Self(u64::from_json(json));
    ByteStr<'_> = |json| json.as_str().unwrap().to_owned().into();
    FieldTable<'_> = |json| {
        json.as_object().unwrap().iter().map(|(key, v)| (key, FieldValue::from_json(v))).collect()
    };
    FieldValue<'_> = |json| match json {
        Value::Null => Self::Void,
        Value::Bool(value) => Self::Bool(*value),
        Value::Number(number) => {
            let number = number.as_i64().unwrap();
            i32::try_from(number).map_or(Self::I64(number), Self::I32)
        }
        Value::String(text) => text.clone().into(),
        Value::Array(items) => Self::Array(items.iter().map(Self::from_json).collect()),
        Value::Object(_) => Self::Table(FromJson::from_json(json)),
    };
}

macro_rules! build {
    ($fields:ident, $($path:ident)::+ { $($field:ident)* }) => {
        $($path)::+ {
            $($field: FromJson::from_json(&$fields[stringify!($field).trim_start_matches("r#")]),)*
            ..Default::default()
        }
    };
}

impl<T: FromJson> FromJson for Option<T> {
    fn from_json(json: &Value) -> Self {
        (!json.is_null()).then(|| T::from_json(json))
    }
}

fn method(name: &str, fields: &Value) -> Method<'static> {
    macro_rules! methods {
        ($($class:ident: $($method:ident { $($field:ident)* })*;)*) => {$($(
            if name.eq_ignore_ascii_case(concat!(stringify!($class), ".", stringify!($method))) {
                return build!(fields, $class::$method { $($field)* }).into();
            }
        )*)*};
    }
    methods! {
        connection: Start { version_major version_minor server_properties mechanisms locales }
            StartOk { client_properties mechanism response locale }
            Secure { challenge } SecureOk { response }
            Tune { channel_max frame_max heartbeat } TuneOk { channel_max frame_max heartbeat }
            Open { virtual_host } OpenOk {}
            Close { reply_code reply_text class_id method_id } CloseOk {}
            Blocked { reason } Unblocked {} UpdateSecret { new_secret reason } UpdateSecretOk {};
        channel: Open {} OpenOk {} Flow { active } FlowOk { active }
            Close { reply_code reply_text class_id method_id } CloseOk {};
        exchange: Declare { exchange r#type passive durable auto_delete internal no_wait arguments }
            DeclareOk {} Delete { exchange if_unused no_wait } DeleteOk {}
            Bind { destination source routing_key no_wait arguments } BindOk {}
            Unbind { destination source routing_key no_wait arguments } UnbindOk {};
        queue: Declare { queue passive durable exclusive auto_delete no_wait arguments }
            DeclareOk { queue message_count consumer_count }
            Bind { queue exchange routing_key no_wait arguments } BindOk {}
            Unbind { queue exchange routing_key arguments } UnbindOk {}
            Purge { queue no_wait } PurgeOk { message_count }
            Delete { queue if_unused if_empty no_wait } DeleteOk { message_count };
        basic: Qos { prefetch_size prefetch_count global } QosOk {}
            Consume { queue consumer_tag no_local no_ack exclusive no_wait arguments }
            ConsumeOk { consumer_tag } Cancel { consumer_tag no_wait } CancelOk { consumer_tag }
            Publish { exchange routing_key mandatory immediate }
            Return { reply_code reply_text exchange routing_key }
            Deliver { consumer_tag delivery_tag redelivered exchange routing_key }
            Get { queue no_ack } GetEmpty {}
            GetOk { delivery_tag redelivered exchange routing_key message_count }
            Ack { delivery_tag multiple } Reject { delivery_tag requeue }
            Nack { delivery_tag multiple requeue }
            Recover { requeue } RecoverOk {};
        confirm: Select { no_wait } SelectOk {};
        tx: Select {} SelectOk {} Commit {} CommitOk {} Rollback {} RollbackOk {};
    }
    // Not by its type, since a spec may drop this deprecated method.
    assert!(name.eq_ignore_ascii_case("basic.recoverasync"), "no method is named {name}");
    let bytes =
        [1, 0, 0, 0, 0, 0, 5, 0, 60, 0, 100, bool::from_json(&fields["requeue"]).into(), 0xce];
    let Frame::Method { method, .. } = frames(&bytes).remove(0) else { unreachable!() };
    assert_eq!(method.info().name, "basic.recover-async");
    method.into_owned()
}

#[test]
fn every_frame_holds_the_values_that_went_in() {
    let (mut stream, mut seen) = (Vec::new(), HashSet::new());
    for line in include_str!("../vectors/pika.jsonl").lines() {
        let vector: Value = serde_json::from_str(line).unwrap();
        let (fields, channel) = (&vector["fields"], u16::from_json(&vector["channel"]));
        let mut scratch = Vec::new();
        let expected = match vector["frame"].as_str().unwrap() {
            "heartbeat" => Frame::Heartbeat,
            "body" => Frame::Body { channel, data: vector["text"].as_str().unwrap().as_bytes() },
            "header" => {
                let values = build!(fields, basic::Properties {
                    content_type content_encoding headers delivery_mode priority correlation_id
                    reply_to expiration message_id timestamp r#type user_id app_id cluster_id
                });
                let properties = EncodedProperties::encode(&values, &mut scratch).unwrap();
                assert_eq!(basic::Properties::decode(properties.as_bytes()).unwrap(), values);
                let body_size = u64::from_json(&vector["body_size"]);
                Frame::Header { channel, header: ContentHeader { body_size, properties } }
            }
            name => {
                let method = method(name, fields);
                seen.insert(method.info().id);
                Frame::Method { channel, method }
            }
        };
        let bytes = hex(vector["hex"].as_str().unwrap());
        assert_eq!(encoded(&expected), bytes, "{line}");
        assert_eq!(frames(&bytes), [expected], "{line}");
        stream.extend(bytes);
    }
    assert_eq!(seen.len(), 64);
    assert_eq!(stream, PIKA);
}
