//! The dump as a stored format, and as a file that people edit.

use amqp_client::{FieldValue, Overflow, Queue};

use crate::support::*;

/// As the first release of the command wrote it. Every later one must read this.
const FORMAT_1: &str = r#"{"format":1,"exchange":"orders","routing_key":"order.created","properties":{"content_type":"text/plain","headers":{"n":{"u8":7},"s":"\u00e9"},"delivery_mode":2},"body":"caf\u00e9"}
{"format":1,"exchange":"","routing_key":"jobs","properties":{},"body_base64":"AP8="}
"#;

async fn restore(broker: &Broker, dump: impl Into<Vec<u8>>) -> Run {
    run_with_input(&mut broker.amqp("restore - @q"), dump).await
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn format_1_restores_the_same_however_it_was_saved() {
    let broker = Broker::shared().await;
    broker.queue("q", Queue::classic, 0).await;
    let edited =
        format!("\u{feff}{} \r\n", FORMAT_1.replace(r"\u00e9", "é").replace('\n', "\r\n\r\n"));
    let utf16 = edited.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [FORMAT_1.into(), FORMAT_1.trim_end().into(), edited.into_bytes(), utf16] {
        restore(&broker, saved as Vec<u8>).await.ok();
        let [first, second] = &broker.take("q", 2).await[..] else { unreachable!() };
        assert!(first.body() == "café" && first.routing_key() == "order.created");
        assert_eq!(first.headers().get("n"), Some(FieldValue::from(7_u8)));
        assert_eq!((first.headers().get_str("s"), &second.body()[..]), (Some("é"), &[0, 255][..]));
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_bad_line_is_named_before_anything_is_sent() {
    let broker = Broker::shared().await;
    broker.queue("q", Queue::classic, 0).await;
    let with = |properties: &str| {
        format!(r#"{{"format":1,"body":"","properties":{{{properties}}}}}"#).into_bytes()
    };
    for (line, cause) in [
        (b"{\"format\":1,\"body\":\"caf\xe9\"}".to_vec(), "not UTF-8"),
        (br#"{"format":2,"shape":"new"}"#.to_vec(), "format 2"),
        (br#"{"format":1,"bdoy":""}"#.to_vec(), "unknown field `bdoy`"),
        (br#"{"format":1}"#.to_vec(), "either `body`"),
        (br#"{"format":1,"body_base64":"?"}"#.to_vec(), "body_base64"),
        (br#"{"format":1,"body":"cut"#.to_vec(), "ends in the middle"),
        (b"{\n}".to_vec(), "jq -c"),
        (with(r#""expiration":"soon""#), "milliseconds"),
        (with(r#""headers":{"CC":"x"}"#), "array"),
        (with(&format!(r#""type":"{}""#, "x".repeat(256))), "255"),
        (with(&format!(r#""headers":{{"big":"{}"}}"#, "x".repeat(200_000))), "do not fit"),
    ] {
        restore(&broker, [FORMAT_1.as_bytes(), &line].concat())
            .await
            .fails(2, cause)
            .fails(2, "line 3: ");
    }
    assert_eq!(broker.count("q").await, 0);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn no_file_is_overwritten_and_append_mends_only_a_torn_dump() {
    let broker = Broker::shared().await;
    broker.queue("q", Queue::classic, 2).await;
    let file = tempfile::NamedTempFile::new().unwrap();
    let dump = async |words: &str| run(broker.amqp(words).arg("-o").arg(file.path())).await;
    std::fs::write(&file, "my notes").unwrap();
    dump("dump @q --take").await.fails(2, "--append");
    dump("dump @q --take --append").await.fails(2, "line 1");
    assert_eq!(std::fs::read(&file).unwrap(), b"my notes");
    broker.run("dump @q --take -o /dev/null").await.fails(2, "not a regular file");
    broker.run("dump @q --take -o -").await.fails(2, "needs a file");

    std::fs::write(&file, format!("{FORMAT_1}{}", &FORMAT_1[..50])).unwrap();
    dump("dump @q --take --append").await.ok();
    run(broker.amqp("restore --skip 2").arg(file.path()).arg(broker.name("q"))).await.ok();
    assert_eq!(broker.take_bodies("q", 2).await, numbers(2));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_restore_that_stops_says_what_another_run_would_repeat() {
    let broker = Broker::shared().await;
    let small =
        |name: &str| truly_classic(name).max_length_bytes(500).overflow(Overflow::RejectPublish);
    broker.queue("q", small, 0).await;
    let line = |size| {
        let body = "x".repeat(size);
        format!(
            r#"{{"format":1,"exchange":"","routing_key":"q","properties":{{}},"body":"{body}"}}"#
        )
    };
    // The first messages open the window, so that the last three are sent together.
    let lines = Vec::from_iter([1; 200].into_iter().chain([400, 1, 1]).map(line));
    let run = restore(&broker, lines.join("\n")).await;
    assert_eq!(broker.count("q").await, 202);
    run.fails(3, "--skip 200 goes on from there. The broker also confirmed 2 ");
}
