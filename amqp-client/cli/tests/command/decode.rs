use std::sync::{Arc, Mutex};

use amqp_client::{Connection, Message, Queue};
use amqp_protocol::{Encoder, MethodId, ProtocolHeader, basic, connection};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::capture::{Conversation, Link, pcap, pcapng};
use crate::support::*;

const MESSAGES: usize = 200;

fn login() -> Vec<u8> {
    let mut wire = ProtocolHeader::V0_9_1.to_bytes().to_vec();
    let response = "\0app\0hunter2".into();
    let login = connection::StartOk { mechanism: "PLAIN".into(), response, ..Default::default() };
    Encoder::new(0).method(&mut wire, 0, &login).unwrap();
    wire
}

/// Its key is its number.
fn publish(number: usize, body: &[u8]) -> Vec<u8> {
    let mut wire = Vec::new();
    let publish = basic::Publish { routing_key: number.to_string().into(), ..Default::default() };
    let properties = basic::Properties::new().with_content_type("text/plain");
    Encoder::new(4096).message(&mut wire, 1, &publish, &properties, body).unwrap();
    wire
}

fn conversation(client: &str, server: &str) -> Conversation {
    let mut conversation = Conversation::new(client, server);
    conversation.send(0, &login(), 5);
    for number in 0..MESSAGES {
        conversation.send(0, &publish(number, &[b'x'; 300]), 150);
        let (mut wire, delivery_tag) = (Vec::new(), number as u64 + 1);
        Encoder::new(0)
            .method(&mut wire, 1, &basic::Ack { delivery_tag, ..Default::default() })
            .unwrap();
        conversation.send(1, &wire, 150);
    }
    conversation
}

fn packets() -> Vec<Vec<u8>> {
    conversation("192.0.2.1:40000", "192.0.2.2:5672").packets
}

async fn decode(file: impl Into<Vec<u8>>) -> Run {
    run_with_input(&mut amqp("decode --json -"), file).await
}

fn keys(run: &Run) -> Vec<String> {
    let key = |line: &serde_json::Value| {
        Some(line["method"]["basic.publish"]["routing_key"].as_str()?.to_owned())
    };
    run.json().iter().filter_map(key).collect()
}

#[tokio::test]
async fn every_file_format_and_link_type_gives_the_same_frames() {
    use Link::*;
    let expected = decode(pcap(Ethernet, &packets())).await.ok();
    assert_eq!(keys(&expected), numbers(MESSAGES));
    assert_eq!(expected.json().len(), 2 + 4 * MESSAGES);
    assert_eq!(expected.json()[0]["time"], "2026-01-01T00:00:00.004000Z");
    for link in [Loopback, Ethernet, Raw, Cooked, Cooked2] {
        for file in [pcap(link, &packets()), pcapng(link, &packets())] {
            assert!(decode(file).await.ok().out == expected.out, "{link:?}");
        }
    }
}

#[tokio::test]
async fn connections_are_told_apart_on_any_port_and_beside_other_protocols() {
    let first = conversation("[2001:db8::1]:40000", "[2001:db8::2]:1234").packets;
    let mut web = Conversation::new("192.0.2.1:40001", "192.0.2.2:80");
    web.send(0, &b"GET / HTTP/1.1\r\n\r\n".repeat(10_000), 100);
    let rows = first.into_iter().zip(packets()).zip(web.packets);
    let file = pcap(Link::Ethernet, &rows.flat_map(|((a, b), c)| [a, b, c]).collect::<Vec<_>>());
    let both = decode(file.clone()).await.ok();
    for number in [1, 2] {
        let lines = both.json().into_iter().filter(|line| line["connection"] == number);
        assert_eq!(lines.count(), 2 + 4 * MESSAGES);
    }
    assert_eq!(both.json().len(), 2 * (2 + 4 * MESSAGES));
    let one = run_with_input(&mut amqp("decode --json --port 1234 -"), file).await.ok();
    assert_eq!(keys(&one), numbers(MESSAGES));
}

#[tokio::test]
async fn a_port_that_is_used_again_is_a_new_connection() {
    let mut second = Conversation::new("192.0.2.1:40000", "192.0.2.2:5672");
    second.send(0, &login(), 100);
    // Another first sequence number.
    for packet in [0, 2, 3] {
        second.packets[packet][24] ^= 0x40;
    }
    let run = decode(pcap(Link::Raw, &[packets(), second.packets].concat())).await.ok();
    assert_eq!(run.json().last().unwrap()["connection"], 2);
    assert_eq!(run.field("protocol"), ["0-9-1", "0-9-1"]);
}

#[tokio::test]
async fn segments_that_are_repeated_or_out_of_order_are_joined() {
    for seed in 0..5 {
        let (mut random, mut packets) = (fastrand::Rng::with_seed(seed), packets());
        for _ in 0..200 {
            let at = random.usize(3..packets.len() - 10);
            packets.swap(at, at + random.usize(..10));
            packets.insert(at + random.usize(..10), packets[at].clone());
        }
        let run = decode(pcap(Link::Raw, &packets)).await.ok();
        assert_eq!(
            (keys(&run), run.json().len()),
            (numbers(MESSAGES), 2 + 4 * MESSAGES),
            "seed {seed}"
        );
    }
}

#[tokio::test]
async fn a_capture_that_starts_late_loses_only_what_it_lacks() {
    // Each message has three segments and an ack, so this starts inside the tenth from the end.
    let late = packets().split_off(packets().len() - 39);
    let run = decode(pcap(Link::Ethernet, &late)).await.ok();
    assert_eq!(keys(&run), numbers(MESSAGES)[MESSAGES - 9..]);
    assert!(run.json().iter().any(|line| line["skipped"].as_u64() > Some(0)));
}

#[tokio::test]
async fn a_gap_is_reported_and_loses_only_its_own_frames() {
    let mut packets = packets();
    let start_of_message_100 = packets.len() - 4 * (MESSAGES - 100);
    packets.remove(start_of_message_100);
    let run = decode(pcap(Link::Ethernet, &packets)).await.ok();
    let mut expected = numbers(MESSAGES);
    expected.remove(100);
    assert_eq!(keys(&run), expected);
    let gaps: Vec<_> = run.json().iter().filter_map(|line| line["gap"].as_u64()).collect();
    assert_eq!(gaps, [150]);
    let last_ack = run.json().iter().rposition(|line| line["method"]["basic.ack"].is_object());
    assert_eq!(
        last_ack,
        Some(run.json().len() - 1),
        "what follows the gap did not wait for the end"
    );
}

#[tokio::test]
async fn a_raw_stream_shows_no_password_and_no_control_character() {
    let stream = [login(), publish(7, "\u{1b}[2J\u{9b}\u{202e}".as_bytes())].concat();
    for words in ["decode -", "decode --json -"] {
        let run = run_with_input(&mut amqp(words), stream.clone()).await.ok();
        assert_eq!(run.text().lines().count(), 5);
        assert!(run.text().contains("connection.start-ok") && !run.text().contains("hunter2"));
        assert!(run.out.iter().all(|byte| matches!(byte, b' '..=b'~' | b'\n')), "{}", run.text());
    }
}

#[tokio::test]
async fn a_file_that_cannot_be_read_gets_its_cause() {
    let mut tls = Conversation::new("192.0.2.1:40000", "192.0.2.2:5671");
    tls.send(0, b"\x16\x03\x01\x02\x00 and the rest of a hello", 100);
    decode(pcap(Link::Raw, &tls.packets)).await.fails(2, "TLS");
    decode(*b"").await.fails(2, "no AMQP");
    decode(*b"\x1f\x8b\x08\x00").await.fails(2, "compressed");

    let mut file = pcap(Link::Raw, &packets());
    let cut = decode(&file[..file.len() - 5]).await.ok();
    assert!(cut.err.contains("ends in the middle") && keys(&cut).len() == MESSAGES);
    file[20] = 147;
    decode(file.clone()).await.fails(2, "link type 147");
    file[35] = 0x7f;
    decode(file).await.fails(2, "damaged at byte 24");

    // A block of process information, in either byte order, that is shorter than its own header.
    for block in [[1, 0, 0, 0x80, 5, 0, 0, 0], [0x80, 0, 0, 1, 0, 0, 0, 5]] {
        decode([pcapng(Link::Raw, &[]), block.repeat(2)].concat()).await.fails(2, "damaged");
    }
}

/// What a real client and a real broker say to each other, by way of a relay.
async fn record(broker: &Broker) -> Vec<Vec<u8>> {
    let conversation = Arc::new(Mutex::new(Conversation::new("192.0.2.1:40000", "192.0.2.2:5672")));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = broker.url_through(listener.local_addr().unwrap());
    let relay = async {
        let client = listener.accept().await.unwrap().0.into_split();
        let server =
            TcpStream::connect(broker.url.rsplit('@').next().unwrap()).await.unwrap().into_split();
        let pass = async |side,
                          mut from: tokio::net::tcp::OwnedReadHalf,
                          mut to: tokio::net::tcp::OwnedWriteHalf| {
            let mut buffer = vec![0; 1 << 16];
            while let Ok(count @ 1..) = from.read(&mut buffer).await {
                conversation.lock().unwrap().send(side, &buffer[..count], 1448);
                let _ = to.write_all(&buffer[..count]).await;
            }
        };
        tokio::join!(pass(0, client.0, server.1), pass(1, server.0, client.1));
    };
    let session = async {
        let connection = Connection::connect(url).await.unwrap();
        let channel = connection.publisher().await.unwrap();
        let queue = channel.declare_queue(Queue::server_named()).await.unwrap();
        channel.bind_queue(&queue, "amq.topic", broker.name("key")).await.unwrap();
        let mut consumer = channel.consume(&queue).await.unwrap();
        for size in [0, 10, 5000, 300_000] {
            let message = Message::new(vec![b'x'; size]).header("size", size as i64);
            channel.publish("", queue.name(), message).await.unwrap().await.unwrap();
            consumer.next().await.unwrap().unwrap().ack().unwrap();
        }
        channel.inspect_queue(broker.name("missing")).await.unwrap_err();
        connection.close().await.unwrap();
    };
    in_time(async { tokio::join!(relay, session) }).await;
    conversation.lock().unwrap().packets.clone()
}

#[tokio::test]
#[ignore = "needs RabbitMQ and tshark: run `cargo xtask test`"]
async fn tshark_sees_the_same_methods() {
    let packets = record(&Broker::shared().await).await;
    let file = tempfile::NamedTempFile::new().unwrap();
    for capture in [pcap(Link::Ethernet, &packets), pcapng(Link::Cooked, &packets)] {
        std::fs::write(&file, &capture).unwrap();
        let fields = "-T fields -e amqp.method.class -e amqp.method.method -Y amqp.method.class -r";
        let mut tshark = tokio::process::Command::new("tshark");
        let seen = in_time(tshark.args(fields.split(' ')).arg(file.path()).output()).await.unwrap();
        let mut theirs = Vec::new();
        for line in String::from_utf8(seen.stdout).unwrap().lines() {
            let (classes, methods) = line.split_once('\t').unwrap();
            for (class, method) in classes.split(',').zip(methods.split(',')) {
                theirs.push(
                    MethodId::new(class.parse().unwrap(), method.parse().unwrap()).to_string(),
                );
            }
        }
        let lines = decode(capture).await.ok().json();
        let ours: Vec<_> = lines
            .iter()
            .filter_map(|line| line["method"].as_object()?.keys().next().cloned())
            .collect();
        assert!(ours.len() > 30);
        assert_eq!(ours, theirs);
    }
}
