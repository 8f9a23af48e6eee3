//! The command beside amqp-tools and tshark, and its peak memory. Run it with `cargo xtask bench --command`.

#[allow(dead_code)]
#[path = "../tests/command/capture.rs"]
mod capture;

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use amqp_client::{Connection, Queue};
use amqp_protocol::{Encoder, ProtocolHeader, basic};
use anyhow::{Result, ensure};
use benches::minimal_peer;
use benches::sample::Sample;
use capture::{Conversation, Link};
use xtask::packages;
use xtask::rabbitmq::Node;

const RUNS: usize = 3;
const MAX_MIB: f64 = 64.0;

/// A shell in a scratch folder, with our command on its path.
struct Shell<'a> {
    folder: &'a Path,
    url: String,
}

#[tokio::main]
async fn main() -> Result<()> {
    for (command, package) in
        [("amqp-publish", "amqp-tools"), ("tshark", "tshark"), ("time", "time")]
    {
        packages::command(command, package)?;
    }
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let mut shell = Shell { folder: folder.path(), url: minimal_peer::start()? };
    let line = format!("{}\n", "x".repeat(99));
    std::fs::write(folder.path().join("lines"), line.repeat(1_000_000))?;
    std::fs::write(folder.path().join("fewer"), line.repeat(100_000))?;

    let publish = |file| {
        [
            format!("amqp publish -q a -l < {file}"),
            format!("amqp-publish -u $AMQP_URL -r a -l -p < {file}"),
        ]
    };
    shell.compare("publish, minimal peer", 5.0, [1e6; 2], publish("lines"), async || Ok(0)).await?;
    decode(&shell).await?;

    let node = Node::builder().start()?;
    shell.url = node.url();
    let channel = Connection::connect(node.url()).await?.channel().await?;
    for queue in ["a", "b"] {
        channel.declare_queue(Queue::classic(queue)).await?;
    }
    // amqp-publish awaits no confirms, so its run ends when the queue has all messages.
    let arrival = async || {
        while channel.inspect_queue("a").await?.message_count() < 100_000 {
            tokio::time::sleep(std::time::Duration::from_millis(5)).await;
        }
        Ok(channel.purge_queue("a").await?)
    };
    shell.compare("publish, RabbitMQ", 5.0, [1e5; 2], publish("fewer"), arrival).await?;

    shell.run("amqp publish -q a -l < lines")?;
    let theirs = "amqp-consume -u $AMQP_URL -q a -p 100 -c 2000 cat > out";
    for (row, ours, count) in [
        ("consume to a file", "amqp consume a -n 50000 > out", 5e4),
        ("consume, a command for each", "amqp consume a -n 2000 --prefetch 100 -- cat > out", 2e3),
    ] {
        shell.compare(row, 5.0, [count, 2e3], [ours.into(), theirs.into()], async || Ok(0)).await?;
    }
    channel.purge_queue("a").await?;
    shell.run("amqp publish -q a -l < lines")?;
    for (line, queue, left) in [
        ("amqp move a b", "b", 1_000_000),
        ("amqp dump b -o kept", "b", 1_000_000),
        ("amqp dump b --take -o taken", "b", 0),
        ("amqp restore taken a", "a", 1_000_000),
    ] {
        shell.report_memory("a million messages", line)?;
        ensure!(channel.inspect_queue(queue).await?.message_count() == left, "{line} miscounted");
    }
    Ok(())
}

async fn decode(shell: &Shell<'_>) -> Result<()> {
    let messages = write_capture(&shell.folder.join("small.pcap"), 32 << 20)? as f64;
    for (row, ours, theirs) in
        [("decode, as text", "", "-Y amqp"), ("decode, as JSON", "--json", "-Y amqp -T ek -j amqp")]
    {
        let lines =
            [format!("amqp decode small.pcap {ours}"), format!("tshark -n -r small.pcap {theirs}")];
        shell.compare(row, 10.0, [messages; 2], lines, async || Ok(0)).await?;
    }
    write_capture(&shell.folder.join("large.pcap"), 1 << 30)?;
    shell.report_memory("1 GiB", "amqp decode large.pcap")
}

/// Confirmed publishes of rich messages, ten to a write. Returns how many.
fn write_capture(path: &Path, size: usize) -> Result<u64> {
    let mut file = BufWriter::new(File::create(path)?);
    file.write_all(&capture::pcap_header(Link::Ethernet))?;
    let mut conversation = Conversation::new("192.0.2.1:40000", "192.0.2.2:5672");
    conversation.send(0, &ProtocolHeader::V0_9_1.to_bytes(), 1448);
    let (encoder, mut publishes) = (Encoder::new(131_072), Vec::new());
    let publish = basic::Publish { routing_key: benches::sample::KEY.into(), ..Default::default() };
    for _ in 0..10 {
        encoder.message(
            &mut publishes,
            1,
            &publish,
            &Sample::Rich.properties(),
            &Sample::Rich.body(),
        )?;
    }
    let (mut written, mut packets, mut delivery_tag) = (0, 0, 0);
    while written < size {
        let mut ack = Vec::new();
        delivery_tag += 10;
        encoder.method(&mut ack, 1, &basic::Ack { delivery_tag, multiple: true })?;
        conversation.send(0, &publishes, 1448);
        conversation.send(1, &ack, 1448);
        for packet in conversation.packets.drain(..) {
            let record = capture::pcap_record(Link::Ethernet, packets, &packet);
            file.write_all(&record)?;
            (written, packets) = (written + record.len(), packets + 1);
        }
    }
    file.flush()?;
    Ok(delivery_tag)
}

impl Shell<'_> {
    fn run(&self, line: &str) -> Result<String> {
        let ours = Path::new(env!("CARGO_BIN_EXE_amqp")).with_file_name("");
        let mut shell = Command::new("sh");
        shell.args(["-c", line]).current_dir(self.folder).stdout(Stdio::null());
        shell
            .env("AMQP_URL", &self.url)
            .env("PATH", format!("{}:{}", ours.display(), env!("PATH")));
        let output = shell.output()?;
        let printed = String::from_utf8(output.stderr)?;
        ensure!(output.status.success(), "{line}: {printed}");
        Ok(printed)
    }

    /// Ours and theirs take turns. `finish` is part of each run.
    async fn compare(
        &self,
        row: &str,
        target: f64,
        messages: [f64; 2],
        lines: [String; 2],
        finish: impl AsyncFn() -> Result<u32>,
    ) -> Result<()> {
        let mut rates = [Vec::new(), Vec::new()];
        for side in [0, 1].repeat(RUNS) {
            let start = Instant::now();
            self.run(&lines[side])?;
            finish().await?;
            rates[side].push(messages[side] / start.elapsed().as_secs_f64());
        }
        let [ours, theirs] = rates.map(|mut rates| {
            rates.sort_by(f64::total_cmp);
            rates[RUNS / 2]
        });
        let (ratio, verdict) = (ours / theirs, verdict(ours / theirs >= target));
        println!(
            "{row}: {ours:.0} and {theirs:.0} messages a second, {ratio:.1}x; {target}x {verdict}"
        );
        Ok(())
    }

    fn report_memory(&self, work: &str, line: &str) -> Result<()> {
        let start = Instant::now();
        let printed = self.run(&format!("env time -f %M {line}"))?;
        let peak = printed.lines().last().unwrap_or_default().parse::<f64>()? / 1024.0;
        let (time, verdict) = (start.elapsed(), verdict(peak < MAX_MIB));
        println!("{line}, {work}: {time:.1?}, {peak:.1} MiB; {MAX_MIB} MiB {verdict}");
        Ok(())
    }
}

fn verdict(is_met: bool) -> &'static str {
    if is_met { "met" } else { "MISSED" }
}
