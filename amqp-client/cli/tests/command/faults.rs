//! Kills, a full disk, a closed pipe and a cut link lose nothing.

use std::collections::BTreeSet;
use std::fs::File;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use amqp_client::{Message, Queue};
use tokio::net::{TcpListener, TcpStream};
use tokio::process::Command;

use crate::support::*;

const MESSAGES: usize = 10_000;
const KILLS: usize = 6;

/// Kills the command again and again, each time soon after `progress` has moved.
async fn kill_at_random_moments(command: impl Fn() -> Command, progress: impl AsyncFn() -> usize) {
    let (mut random, mut killed) = (fastrand::Rng::with_seed(7), 0);
    for _ in 0..KILLS {
        let (before, mut child) = (progress().await, command().spawn().unwrap());
        let target = before + random.usize(1..MESSAGES / KILLS / 4);
        eventually(async || progress().await >= target || child.try_wait().unwrap().is_some())
            .await;
        tokio::time::sleep(Duration::from_micros(random.u64(..3000))).await;
        let _ = child.start_kill();
        killed += usize::from(finish(child).await.code == -1);
    }
    assert!(killed > 0, "it ended by itself each time");
}

/// Takes from the queue until it and `elsewhere` have had every message.
async fn assert_all_are_in(broker: &Broker, queues: &[&str], elsewhere: Vec<String>, count: usize) {
    let mut missing = BTreeSet::from_iter(numbers(count));
    elsewhere.iter().for_each(|body| _ = missing.remove(body));
    let mut consumers = Vec::new();
    for queue in queues {
        consumers.push(broker.channel.consume(broker.name(queue)).no_ack().await.unwrap());
    }
    // The broker may not have noticed a killed process yet, and still hold its messages.
    eventually(async || {
        for consumer in &mut consumers {
            while let Some(delivery) = futures_util::FutureExt::now_or_never(consumer.next()) {
                missing.remove(delivery.unwrap().unwrap().text().unwrap());
            }
        }
        missing.is_empty()
    })
    .await;
}

/// A limit on the size of files fails a write as a full disk does, and needs no root.
fn on_a_small_disk(broker: &Broker, words: &str) -> Command {
    let mut limited = Command::new("sh");
    limited.args(["-c", "trap '' XFSZ; ulimit -f 64; exec \"$@\"", "sh", PROGRAM]);
    limited.args(words.split(' ')).env("AMQP_URL", &broker.url).stderr(Stdio::piped());
    limited
}

/// The bodies in a dump's whole lines.
fn bodies_in(path: &Path) -> Vec<String> {
    let text = std::fs::read_to_string(path).unwrap_or_default();
    let body = |line| {
        Some(serde_json::from_str::<serde_json::Value>(line).ok()?["body"].as_str()?.to_owned())
    };
    text.lines().filter_map(body).collect()
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_dump_and_a_restore_that_are_killed_lose_nothing() {
    let (broker, folder) = (Broker::shared().await, tempfile::tempdir().unwrap());
    broker.queue("from", Queue::quorum, MESSAGES).await;
    broker.queue("to", Queue::classic, 0).await;
    let path = folder.path().join("dump.jsonl");
    let dump = || broker.amqp(&format!("dump @from --take --append -o {}", path.display()));
    let lines = async || std::fs::metadata(&path).map_or(0, |file| file.len() as usize / 90);
    kill_at_random_moments(dump, lines).await;
    run(&mut dump()).await.ok();
    let dumped = bodies_in(&path);
    assert_all_are_in(&broker, &["from"], dumped.clone(), MESSAGES).await;

    let restore = || broker.amqp(&format!("restore {} @to", path.display()));
    kill_at_random_moments(restore, async || broker.count("to").await).await;
    run(&mut restore()).await.ok();
    let others = BTreeSet::from_iter(numbers(MESSAGES))
        .difference(&dumped.into_iter().collect())
        .cloned()
        .collect();
    assert_all_are_in(&broker, &["to"], others, MESSAGES).await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_move_that_is_killed_loses_nothing() {
    let broker = Broker::shared().await;
    broker.queue("from", Queue::classic, MESSAGES).await;
    broker.queue("to", Queue::quorum, 0).await;
    kill_at_random_moments(|| broker.amqp("move @from @to"), async || broker.count("to").await)
        .await;
    assert_all_are_in(&broker, &["from", "to"], Vec::new(), MESSAGES).await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_replay_that_is_killed_loses_nothing() {
    let broker = Broker::shared().await;
    broker.queue("work.parked", Queue::classic, MESSAGES).await;
    broker.queue("work", Queue::classic, 0).await;
    kill_at_random_moments(
        || broker.amqp("parked replay @work"),
        async || broker.count("work").await,
    )
    .await;
    assert_all_are_in(&broker, &["work", "work.parked"], Vec::new(), MESSAGES).await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn ctrl_c_leaves_each_message_in_one_queue() {
    let broker = Broker::shared().await;
    broker.queue("from", Queue::classic, 5 * MESSAGES).await;
    broker.queue("to", Queue::classic, 0).await;
    let child = broker.amqp("move @from @to").spawn().unwrap();
    eventually(async || broker.count("to").await > 0).await;
    interrupt(&child);
    finish(child).await.fails(130, "the rest went back");
    let moved = broker.count("to").await;
    let all = [
        broker.take_bodies("to", moved).await,
        broker.take_bodies("from", 5 * MESSAGES - moved).await,
    ];
    assert!(all.concat() == numbers(5 * MESSAGES));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_move_whose_link_is_cut_reports_an_outage_and_loses_nothing() {
    let broker = Broker::shared().await;
    broker.queue("from", Queue::classic, MESSAGES).await;
    broker.queue("to", Queue::classic, 0).await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let relayed = broker.url_through(listener.local_addr().unwrap());
    let child = broker.amqp(&format!("move @from @to --to-url {relayed}")).spawn().unwrap();
    let (mut near, _) = in_time(listener.accept()).await.unwrap();
    let mut far = TcpStream::connect(broker.url.rsplit('@').next().unwrap()).await.unwrap();
    let ((from_near, mut to_near), (mut from_far, mut to_far)) = (near.split(), far.split());
    let mut first_part = tokio::io::AsyncReadExt::take(from_near, 100_000);
    tokio::select! {
        _ = tokio::io::copy(&mut first_part, &mut to_far) => {}
        _ = tokio::io::copy(&mut from_far, &mut to_near) => {}
    }
    drop((near, far));
    finish(child).await.fails(4, "the rest went back");
    assert_all_are_in(&broker, &["from", "to"], Vec::new(), MESSAGES).await;
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_full_disk_leaves_a_whole_dump_and_the_rest_in_the_queue() {
    let (broker, folder) = (Broker::shared().await, tempfile::tempdir().unwrap());
    broker.queue("q", truly_classic, 2000).await;
    let path = folder.path().join("dump.jsonl");
    let dump = format!("dump --take {} -o {}", broker.name("q"), path.display());
    run(&mut on_a_small_disk(&broker, &dump)).await.fails(5, "--append");
    let dumped = bodies_in(&path);
    assert!(!dumped.is_empty() && std::fs::read(&path).unwrap().ends_with(b"\n"));

    if cfg!(target_os = "linux") {
        let full = || File::options().write(true).open("/dev/full").unwrap();
        run(broker.amqp("consume @q").stdout(full())).await.fails(5, "No space");
    }
    eventually(async || broker.count("q").await == 2000 - dumped.len()).await;
    let rest = broker.take_bodies("q", 2000 - dumped.len()).await;
    assert_eq!([dumped, rest].concat(), numbers(2000));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn a_pipe_that_is_closed_unread_loses_nothing() {
    let broker = Broker::shared().await;
    broker.queue("q", truly_classic, 3).await;
    broker.put("q", [Message::new(vec![b'x'; 1 << 20])]).await;
    for words in ["consume @q -n 3", "consume @q", "dump @q", "peek @q --json"] {
        let (reader, writer) = std::io::pipe().unwrap();
        let child = broker.amqp(words).stdout(writer).spawn().unwrap();
        eventually(async || rustix::io::ioctl_fionread(&reader).unwrap() > 0).await;
        drop(reader);
        assert_eq!(finish(child).await.fails(141, "").err, "", "{words}");
        eventually(async || broker.count("q").await == 4).await;
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn ctrl_c_repeats_nothing_that_consume_has_written() {
    let (broker, file) = (Broker::shared().await, tempfile::NamedTempFile::new().unwrap());
    broker.queue("q", Queue::classic, 2 * MESSAGES).await;
    let child = broker.amqp("consume @q --json").stdout(file.reopen().unwrap()).spawn().unwrap();
    eventually(async || file.as_file().metadata().unwrap().len() > 0).await;
    interrupt(&child);
    finish(child).await.ok();
    let written = bodies_in(file.path());
    let rest = broker.take_bodies("q", 2 * MESSAGES - written.len()).await;
    // A quorum queue need not keep the order of what went back.
    let mut all = [written, rest].concat();
    all.sort_by_key(|body| body.parse::<usize>().unwrap());
    assert!(all == numbers(2 * MESSAGES));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn ctrl_c_leaves_each_parked_message_in_one_queue() {
    let broker = Broker::shared().await;
    broker.queue("work.parked", Queue::classic, MESSAGES).await;
    broker.queue("work", Queue::classic, 0).await;
    let child = broker.amqp("parked replay @work").spawn().unwrap();
    eventually(async || broker.count("work").await > 0).await;
    interrupt(&child);
    let (ended, replayed) = (finish(child).await, broker.count("work").await);
    ended.fails(130, &format!("had replayed {replayed} message"));
    let all = [
        broker.take_bodies("work", replayed).await,
        broker.take_bodies("work.parked", MESSAGES - replayed).await,
    ];
    assert!(all.concat() == numbers(MESSAGES));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn an_output_that_is_not_writable_is_a_failure() {
    let (broker, file) = (Broker::shared().await, tempfile::NamedTempFile::new().unwrap());
    broker.queue("q", truly_classic, 3).await;
    for words in ["consume @q -n 3", "dump @q"] {
        let read_only = File::open(file.path()).unwrap();
        run(broker.amqp(words).stdout(read_only)).await.fails(5, "standard output");
        eventually(async || broker.count("q").await == 3).await;
    }
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn half_a_line_in_a_file_spoils_no_message() {
    let (broker, file) = (Broker::shared().await, tempfile::NamedTempFile::new().unwrap());
    broker.queue("q", truly_classic, 2000).await;
    let appending = || File::options().append(true).open(file.path()).unwrap();
    let consume = format!("consume {} --json", broker.name("q"));
    run(on_a_small_disk(&broker, &consume).stdout(appending())).await.fails(5, "standard output");
    let before = std::fs::read_to_string(file.path()).unwrap();
    assert!(before.ends_with('\n'));

    // As a kill may leave it.
    std::io::Write::write_all(&mut appending(), b"{\"bo").unwrap();
    let rest = 2000 - before.lines().count();
    run(broker.amqp(&format!("{consume} -n {rest}")).stdout(appending())).await.ok();
    assert!(bodies_in(file.path()) == numbers(2000));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn two_consumers_that_share_a_pipe_write_whole_lines() {
    let broker = Broker::shared().await;
    for name in ["a", "b"] {
        broker.queue(name, Queue::classic, 0).await;
        broker.put(name, vec![Message::new(name.repeat(100_000)); 200]).await;
    }
    let (reader, writer) = std::io::pipe().unwrap();
    let children = ["consume @a -n 200", "consume @b -n 200"]
        .map(|words| broker.amqp(words).stdout(writer.try_clone().unwrap()).spawn().unwrap());
    drop(writer);
    let text = tokio::task::spawn_blocking(|| std::io::read_to_string(reader).unwrap());
    for child in children {
        finish(child).await.ok();
    }
    let text = text.await.unwrap();
    assert!(text.lines().all(|line| line == line[..1].repeat(100_000)));
    assert_eq!(text.lines().count(), 400);
}

#[tokio::test]
#[ignore = "needs RabbitMQ: run `cargo xtask test`"]
async fn ctrl_c_ends_a_consume_whose_reader_has_stalled() {
    let broker = Broker::shared().await;
    broker.queue("q", Queue::classic, 3).await;
    let (reader, writer) = std::io::pipe().unwrap();
    let child = broker.amqp("consume @q").stdout(writer).spawn().unwrap();
    eventually(async || rustix::io::ioctl_fionread(&reader).unwrap() > 0).await;
    interrupt(&child);
    finish(child).await.fails(130, "interrupted");
    assert_eq!(broker.take_bodies("q", 3).await, numbers(3));
}
