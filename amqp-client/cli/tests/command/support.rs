//! The program, a terminal for it, and queues on a real broker.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::process::Stdio;
use std::time::Duration;

use amqp_client::{Connection, Message, Publisher, Queue};
use rustix::process::{Pid, Signal, kill_process};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use serde_json::Value;
use tokio::io::AsyncWriteExt;
use tokio::process::{Child, Command};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_amqp");

/// Turns a hang into a failure.
pub async fn in_time<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(90), work).await.expect("the test hung")
}

pub async fn eventually(mut holds: impl AsyncFnMut() -> bool) {
    in_time(async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    })
    .await
}

/// The words are split at spaces. It gets a URL that no broker has, unless a test sets another.
pub fn amqp(words: &str) -> Command {
    let mut command = Command::new(PROGRAM);
    command.args(words.split_whitespace()).env_clear().env("PATH", env!("PATH"));
    command.env("AMQP_URL", "unset://").env("TERM", "xterm").kill_on_drop(true);
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

#[derive(Debug)]
pub struct Run {
    pub code: i32,
    pub out: Vec<u8>,
    pub err: String,
}

pub async fn run(command: &mut Command) -> Run {
    finish(command.spawn().unwrap()).await
}

pub async fn run_with_input(command: &mut Command, input: impl Into<Vec<u8>>) -> Run {
    let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.into());
    tokio::spawn(async move { stdin.write_all(&input).await });
    finish(child).await
}

pub async fn finish(child: Child) -> Run {
    let output = in_time(child.wait_with_output()).await.unwrap();
    let err = String::from_utf8(output.stderr).unwrap();
    Run { code: output.status.code().unwrap_or(-1), out: output.stdout, err }
}

pub fn interrupt(child: &Child) {
    kill_process(Pid::from_raw(child.id().unwrap() as i32).unwrap(), Signal::INT).unwrap();
}

impl Run {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, 0, "{}", self.err);
        self
    }

    #[track_caller]
    pub fn fails(self, code: i32, cause: &str) -> Self {
        assert!(self.code == code && self.err.contains(cause), "exit {}: {}", self.code, self.err);
        self
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.out).unwrap()
    }

    pub fn json(&self) -> Vec<Value> {
        self.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// One text field of each line of JSON.
    pub fn field(&self, name: &str) -> Vec<String> {
        self.json().iter().filter_map(|line| Some(line[name].as_str()?.to_owned())).collect()
    }
}

/// Returns the exit code and all that the terminal was sent.
pub async fn on_terminal(mut command: Command, typed: &str) -> (i32, String) {
    let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
    grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
    let name = ptsname(&master, []).unwrap();
    let side =
        || File::options().read(true).write(true).open(OsStr::from_bytes(name.as_bytes())).unwrap();
    let child = command.stdin(side()).stdout(side()).stderr(side()).spawn().unwrap();
    drop(command);
    let mut master = File::from(master);
    master.write_all(typed.as_bytes()).unwrap();
    let screen = tokio::task::spawn_blocking(move || {
        let mut screen = Vec::new();
        // It ends with an error, when the other side closes.
        let _ = master.read_to_end(&mut screen);
        String::from_utf8(screen).unwrap()
    });
    (finish(child).await.code, screen.await.unwrap())
}

pub fn numbers(count: usize) -> Vec<String> {
    (0..count).map(|number| number.to_string()).collect()
}

/// For a test that needs one even where the default type is another.
pub fn truly_classic(name: &str) -> Queue {
    Queue::classic(name).argument("x-queue-type", "classic")
}

pub struct Broker {
    pub url: String,
    pub connection: Connection,
    pub channel: Publisher,
    prefix: String,
}

impl Broker {
    pub async fn shared() -> Self {
        Self::at(std::env::var("AMQP_TEST_URL").expect("run `cargo xtask test`")).await
    }

    pub async fn at(url: String) -> Self {
        let connection = Connection::connect(&url).await.unwrap();
        let channel = connection.publisher().await.unwrap();
        Self { url, connection, channel, prefix: format!("cli{:x}", fastrand::u32(..)) }
    }

    /// A name that no other test uses.
    pub fn name(&self, name: &str) -> String {
        format!("{}-{name}", self.prefix)
    }

    /// Its URL, with the host and port of a relay.
    pub fn url_through(&self, relay: std::net::SocketAddr) -> String {
        format!("{}@{relay}", self.url.rsplit_once('@').unwrap().0)
    }

    /// In the words, `@jobs` stands for this test's name for `jobs`.
    pub fn amqp(&self, words: &str) -> Command {
        let mut command = amqp(&words.replace(" @", &format!(" {}", self.name(""))));
        command.env("AMQP_URL", &self.url);
        command
    }

    pub async fn run(&self, words: &str) -> Run {
        run(&mut self.amqp(words)).await
    }

    pub fn is_at_least_4_3(&self) -> bool {
        let about = self.connection.server_info().properties;
        let series: xtask::rabbitmq::Series = about.get_str("version").unwrap().parse().unwrap();
        series >= xtask::rabbitmq::Series::new(4, 3)
    }

    /// Declares a queue that holds the numbers from 0 on.
    pub async fn queue(&self, name: &str, kind: impl Fn(&str) -> Queue, count: usize) {
        self.channel.declare_queue(kind(&self.name(name))).await.unwrap();
        self.put(name, numbers(count).into_iter().map(Message::new)).await;
    }

    pub async fn put(&self, name: &str, messages: impl IntoIterator<Item = Message>) {
        let batch = messages.into_iter().map(|message| ("", self.name(name), message));
        self.channel.publish_batch(batch).await.unwrap();
    }

    pub async fn count(&self, name: &str) -> usize {
        self.channel.inspect_queue(self.name(name)).await.unwrap().message_count() as usize
    }

    /// Takes this many messages out of a queue, and checks that no more wait.
    pub async fn take(&self, name: &str, count: usize) -> Vec<Message> {
        let mut consumer = self.channel.consume(self.name(name)).prefetch(1000).await.unwrap();
        let mut messages = Vec::new();
        while messages.len() < count {
            let (message, acker) = in_time(consumer.next()).await.unwrap().unwrap().split();
            acker.ack().unwrap();
            messages.push(message);
        }
        consumer.cancel().await.unwrap();
        assert!(consumer.next().await.is_none(), "{name} has more than {count}");
        messages
    }

    pub async fn take_bodies(&self, name: &str, count: usize) -> Vec<String> {
        self.take(name, count).await.iter().map(|it| it.text().unwrap().to_owned()).collect()
    }
}
