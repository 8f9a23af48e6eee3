//! One connection's worth of frames from a real broker.

use amqp_protocol::*;

use crate::{RABBITMQ, frames, relay};

type Received = (Method<'static>, Option<(basic::Properties<'static>, Vec<u8>)>);

fn bare(method: impl Into<Method<'static>>) -> Received {
    (method.into(), None)
}

fn ack(delivery_tag: u64) -> Received {
    bare(basic::Ack { delivery_tag, multiple: false })
}

fn consumed(
    tag: &'static str,
    delivery_tag: u64,
    queue: &'static str,
    properties: basic::Properties<'static>,
    body: &[u8],
) -> [Received; 3] {
    let deliver = basic::Deliver {
        consumer_tag: tag.into(),
        delivery_tag,
        redelivered: delivery_tag == 2,
        exchange: "".into(),
        routing_key: queue.into(),
        ..Default::default()
    };
    [
        bare(basic::ConsumeOk { consumer_tag: tag.into() }),
        (deliver.into(), Some((properties, body.to_vec()))),
        bare(basic::CancelOk { consumer_tag: tag.into() }),
    ]
}

fn expected() -> Vec<Received> {
    let [dead, stream, work] = ["dead.ee6d54", "stream.ee6d54", "work.ee6d54"];
    let none = basic::Properties::new;
    let order = |headers: FieldTable<'static>| {
        none()
            .with_content_type("application/json")
            .with_headers(headers)
            .with_delivery_mode(DeliveryMode::PERSISTENT)
            .with_message_id("m-1")
            .with_timestamp(Timestamp(1_700_000_000))
    };
    let sorted = || FieldTable::new().with("n", 3).with("tenant", "a");
    let death = FieldTable::new()
        .with("count", 1i64)
        .with("reason", "rejected")
        .with("queue", work)
        .with("time", Timestamp(1_797_729_889))
        .with("exchange", "")
        .with("routing-keys", FieldArray::from_iter([work]));
    let first = order(FieldTable::new().with("tenant", "a").with("n", 3));
    let again = order(sorted().with("x-delivery-count", 1i64));
    let died = order(
        sorted()
            .with("x-death", FieldArray::from_iter([death]))
            .with("x-first-death-exchange", "")
            .with("x-first-death-queue", work)
            .with("x-first-death-reason", "rejected"),
    );
    let offset = none().with_headers(FieldTable::new().with("x-stream-offset", 0i64));
    let got = |delivery_tag, body| {
        let method = basic::GetOk { delivery_tag, routing_key: dead.into(), ..Default::default() };
        (method.into(), Some((none(), body)))
    };
    let returned = basic::Return {
        reply_code: ReplyCode::NO_ROUTE,
        reply_text: "NO_ROUTE".into(),
        exchange: "".into(),
        routing_key: "nowhere".into(),
    };
    let close = channel::Close {
        reply_code: ReplyCode::NOT_FOUND,
        reply_text: "NOT_FOUND - no queue 'missing' in vhost '/'".into(),
        class_id: 50,
        method_id: 10,
    };
    let json = br#"{"id":1}"#;

    let mut all =
        vec![bare(connection::Tune { channel_max: 2047, frame_max: 131_072, heartbeat: 60 })];
    all.extend([
        bare(connection::OpenOk),
        bare(channel::OpenOk),
        bare(confirm::SelectOk),
        bare(basic::QosOk::default()),
    ]);
    all.extend(
        [dead, stream, work]
            .map(|q| bare(queue::DeclareOk { queue: q.into(), ..Default::default() })),
    );
    all.push(ack(1));
    all.extend(consumed("ctag1.2085f158830f4f9f89178724954266dc", 1, work, first, json));
    all.extend(consumed("ctag1.085c4dd7a4234ba9bdaf70e6d714324a", 2, work, again, json));
    all.extend(consumed("ctag1.722823b903ee44589b3437d88ab84fce", 3, dead, died, json));
    all.push(ack(2));
    all.extend(consumed("ctag1.d0795528fd7e4b11afe542af895fbde5", 4, stream, offset, b"first"));
    all.extend([ack(3), got(5, vec![]), ack(4), got(6, (0..20_480).map(|n| n as u8).collect())]);
    all.extend([
        bare(basic::GetEmpty),
        (returned.into(), Some((none(), b"lost".to_vec()))),
        ack(5),
    ]);
    all.extend([bare(close), bare(connection::CloseOk)]);
    all
}

#[test]
fn every_command_holds_what_the_broker_meant() {
    let frames = frames(RABBITMQ);
    assert_eq!(frames.len(), 47);
    let Frame::Method { channel: 0, method: Method::ConnectionStart(start) } = &frames[0] else {
        panic!("{:?}", frames[0])
    };
    assert_eq!((start.version_major, start.version_minor), (0, 9));
    assert_eq!([&start.mechanisms, &start.locales], [&"PLAIN AMQPLAIN", &"en_US"]);
    assert_eq!(start.server_properties.get_str("version"), Some("3.10.8"));
    let capabilities = start.server_properties.get_table("capabilities").unwrap();
    assert_eq!((capabilities.len(), capabilities.get_bool("basic.nack")), (9, Some(true)));

    let mut assembler = Assembler::new();
    let mut received = Vec::new();
    for frame in frames.into_iter().skip(1) {
        if let Some(Command { method, content }) = assembler.push(frame).unwrap() {
            let content = content.map(|Content { properties, body }| {
                let properties = basic::Properties::try_from(properties).unwrap();
                (properties.into_owned(), body.into_owned())
            });
            received.push((method.into_owned(), content));
        }
    }
    assert_eq!(received, expected());
}

#[test]
fn the_stream_encodes_to_the_same_bytes() {
    assert_eq!(relay([RABBITMQ]).unwrap(), RABBITMQ);
}
