//! The links between the client and the broker, which can be slow, cut at any byte, or half-open.

use std::io;
use std::sync::Mutex;
use std::time::Duration;

use amqp_client::ReplyCode;
use amqp_client::protocol::connection;
use fastrand::Rng;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};

use super::tap::{Parser, Tap, encoded};
use crate::world::{SECOND, World};

/// RabbitMQ drops a link that takes none of its bytes for this long.
const SEND_TIMEOUT: Duration = Duration::from_secs(30);
const ACK_DELAY: Duration = Duration::from_millis(3);

#[derive(Debug)]
pub struct Network {
    /// A link moves this many bytes at a time, and each time takes `delay`.
    pub chunk: usize,
    pub delay: Duration,
    /// Each end of a link holds this many.
    pub capacity: usize,
    /// The link that is up, or the next one, ends after this many more bytes in either direction.
    pub cut_after: Option<usize>,
    /// This many new links end soon after their handshake.
    pub doomed_links: usize,
    pub refuse_logins_until: Option<Instant>,
    pub links: usize,
    /// The latest attempt to connect failed, so the client knows that it has no link.
    pub is_down: bool,
    /// The attempts to connect since the client last said that it had recovered.
    pub dials: u32,
    /// The bytes of the bodies that the client has accepted, less those that its link has taken.
    pub backlog: isize,
}

impl Network {
    pub fn draw(rng: &mut Rng) -> Self {
        Self {
            chunk: rng.choice([700, 4000, 64 << 10]).unwrap(),
            delay: Duration::from_millis(rng.choice([0, 0, 1, 20]).unwrap()),
            capacity: rng.choice([1000, 16 << 10]).unwrap(),
            cut_after: None,
            doomed_links: 0,
            refuse_logins_until: None,
            links: 0,
            is_down: false,
            dials: 0,
            backlog: 0,
        }
    }
}

pub fn dial(world: &World) -> io::Result<DuplexStream> {
    let mut state = world.state();
    let network = &mut state.network;
    (network.dials, network.backlog, network.is_down) = (network.dials + 1, 0, true);
    let (client, ours) = tokio::io::duplex(network.capacity);
    if network.refuse_logins_until.is_some_and(|until| Instant::now() < until) {
        tokio::spawn(refuse_login(ours));
        return Ok(client);
    }
    let (broker, link) = (world.broker.open_stream()?, network.links);
    (network.links, network.is_down) = (link + 1, false);
    if network.doomed_links > 0 {
        network.doomed_links -= 1;
        state.network.cut_after = Some(state.rng.usize(450..900));
    }
    state.log(format_args!("link {link}: opened"));
    tokio::spawn(relay(world.clone(), link, ours, broker));
    Ok(client)
}

async fn refuse_login(mut client: DuplexStream) -> io::Result<u64> {
    let start = connection::Start { mechanisms: "PLAIN".into(), ..Default::default() };
    let close = connection::Close { reply_code: ReplyCode::ACCESS_REFUSED, ..Default::default() };
    client.write_all(&[encoded(0, &start), encoded(0, &close)].concat()).await?;
    tokio::io::copy(&mut client, &mut tokio::io::sink()).await
}

async fn relay(
    world: World,
    link: usize,
    client: DuplexStream,
    broker: impl AsyncRead + AsyncWrite,
) {
    let (mut from_client, mut to_client) = tokio::io::split(client);
    let (mut from_broker, mut to_broker) = tokio::io::split(broker);
    let (tap, (outgoing, mut queued)) = (Mutex::new(Tap::new(link)), mpsc::unbounded_channel());

    // It goes on after a cut, since the record must hold all that the broker did.
    let recording = async {
        let (mut parser, mut buffer, outgoing) = (Parser::default(), Vec::new(), outgoing);
        loop {
            buffer.clear();
            buffer.reserve(4096);
            let is_delaying = tap.lock().unwrap().has_delayed_acks();
            let read = tokio::select! {
                biased;
                read = from_broker.read_buf(&mut buffer) => Some(read),
                () = async { sleep(ACK_DELAY).await }, if is_delaying => None,
            };
            let (mut tap, mut state, mut output) = (tap.lock().unwrap(), world.state(), Vec::new());
            match read {
                None => output = tap.flush_acks(&mut state),
                Some(Ok(1..)) => parser.feed(&buffer, |command| {
                    output.extend(tap.on_broker_command(command, &mut state));
                }),
                Some(_) => return,
            }
            let _ = outgoing.send(output);
        }
    };
    let carrying = async {
        let up = async {
            let (mut parser, mut greeting) = (Parser::default(), 8);
            let mut buffer = vec![0; world.state().network.chunk.min(8192)];
            while let Ok(count @ 1..) = from_client.read(&mut buffer).await {
                world.state().network.backlog -= count as isize;
                let passed = travel(&world, link, count).await;
                let skipped = passed.min(greeting);
                greeting -= skipped;
                parser.feed(&buffer[skipped..passed], |command| {
                    if let Some((number, command)) = command {
                        tap.lock().unwrap().on_client_command(number, &command, &mut world.state());
                    }
                });
                // If the broker has gone, what it still had to say ends the link.
                let _ = to_broker.write_all(&buffer[..passed]).await;
                if passed < count {
                    return End::Cut;
                }
            }
            End::Closed
        };
        let down = async {
            while let Some(output) = queued.recv().await {
                let (pieces, deliveries): (Vec<_>, Vec<_>) = output.into_iter().unzip();
                let (bytes, size) = (pieces.concat(), world.state().network.chunk);
                for chunk in bytes.chunks(size) {
                    let passed = travel(&world, link, chunk.len()).await;
                    match timeout(SEND_TIMEOUT, to_client.write_all(&chunk[..passed])).await {
                        Ok(Ok(())) if passed == chunk.len() => {}
                        Ok(Ok(())) => return End::Cut,
                        // What the client wrote before it left still arrives.
                        Ok(Err(_)) => std::future::pending().await,
                        Err(_) => return End::Unread,
                    }
                }
                for index in deliveries.into_iter().flatten() {
                    world.state().record.deliveries[index].reached_client = true;
                }
            }
            End::Closed
        };
        let end = tokio::select! { biased; end = up => end, end = down => end };
        world.log(format_args!("link {link}: {end:?}"));
        // After a cut, either side may learn of it late.
        let late = || {
            let is_late = end == End::Cut && world.one_in(3);
            sleep(if is_late { world.moment(14 * SECOND) } else { Duration::ZERO })
        };
        let client_learns = async {
            late().await;
            drop((from_client, to_client));
        };
        let broker_learns = async {
            late().await;
            world.log(format_args!("link {link}: gone at the broker"));
            let _ = to_broker.shutdown().await;
        };
        tokio::join!(biased; client_learns, broker_learns);
    };
    tokio::join!(biased; recording, carrying);
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum End {
    Closed,
    Cut,
    Unread,
}

/// Takes the time that the bytes need, and says how many get through.
async fn travel(world: &World, link: usize, bytes: usize) -> usize {
    let delay = world.state().network.delay;
    if !delay.is_zero() {
        sleep(delay).await;
    }
    let mut state = world.state();
    let Some(left) = state.network.cut_after else { return bytes };
    state.network.cut_after = left.checked_sub(bytes);
    if left < bytes {
        state.record.faulted_links.insert(link);
    }
    left.min(bytes)
}
