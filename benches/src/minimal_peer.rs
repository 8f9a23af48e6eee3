//! A far end that does as little as it can, so that the client is what is measured.
//!
//! It counts and drops publishes, confirms once per read, and replays one delivery within the
//! prefetch. Any `queue.declare` answers with the publishes and acks that the connection has made.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use amqp_protocol::constants::{FRAME_BODY, FRAME_HEADER, FRAME_METHOD};
use amqp_protocol::{
    AnyMethod, Encoder, Frame, Limits, Method, basic, channel, confirm, connection, exchange,
    queue, tx,
};
use anyhow::{Context, Result, bail};

use crate::acks::Acks;
use crate::sample::Sample;

const CHUNK: usize = 256 << 10;

/// Serves on a free loopback port, on background threads, and returns the URL.
pub fn start() -> Result<String> {
    Ok(format!("amqp://guest:guest@127.0.0.1:{}/%2f", start_within(Ok)?))
}

/// As [`start`], with each socket wrapped, as for TLS. Returns the port.
pub fn start_within<S: Read + Write + Send + 'static>(
    wrap: impl Fn(TcpStream) -> Result<S> + Send + 'static,
) -> Result<u16> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let port = listener.local_addr()?.port();
    thread::spawn(move || -> Result<()> {
        for socket in listener.incoming().flatten() {
            socket.set_nodelay(true)?;
            let stream = wrap(socket)?;
            // A session that fails hangs up, which the client under test reports.
            thread::spawn(|| serve(stream));
        }
        Ok(())
    });
    Ok(port)
}

#[derive(Default)]
struct Session {
    out: Vec<u8>,
    /// By channel: the body bytes still due, and the whole publishes so far.
    publishing: Vec<(u64, u64)>,
    /// By channel in confirm mode: the publishes confirmed.
    confirmed: BTreeMap<u16, u64>,
    prefetch: u64,
    replay: Replay,
}

#[derive(Default)]
struct Replay {
    /// As many copies of the delivery as fill a write.
    frames: Vec<u8>,
    size: usize,
    tag_at: usize,
    total: u64,
    sent: u64,
    acked: Acks,
}

fn serve(mut socket: impl Read + Write) -> Result<()> {
    socket.read_exact(&mut [0; 8])?;
    let mut session = Session::default();
    session.send(
        0,
        connection::Start {
            version_minor: 9,
            mechanisms: "PLAIN".into(),
            locales: "en_US".into(),
            ..Default::default()
        },
    )?;
    let (mut input, mut filled, mut skip) = (vec![0; CHUNK], 0, 0);
    loop {
        socket.write_all(&session.out)?;
        session.out.clear();
        session.replay.write_within(session.prefetch, &mut socket)?;
        socket.flush()?;
        match socket.read(&mut input[filled..])? {
            0 => return Ok(()),
            count => filled += count,
        }
        // A body frame is counted at its start and never copied, so `skip` can outlast a read.
        let mut at = skip;
        while let Some((channel, size)) = input[..filled].get(at..).and_then(Frame::peek) {
            let end = at + size as usize;
            if end > filled && input[at] != FRAME_BODY {
                break;
            }
            session.on_frame(channel, size, &input[at..end.min(filled)])?;
            at = end;
        }
        skip = at.saturating_sub(filled);
        input.copy_within(at.min(filled)..filled, 0);
        filled -= at.min(filled);
        if skip == 0 {
            session.confirm()?;
        }
    }
}

impl Session {
    fn send(&mut self, channel: u16, method: impl AnyMethod) -> Result<()> {
        Ok(Encoder::new(0).method(&mut self.out, channel, &method)?)
    }

    fn on_frame(&mut self, channel: u16, size: u64, frame: &[u8]) -> Result<()> {
        match frame {
            [FRAME_METHOD, _, _, _, _, _, _, 0, 60, 0, 40, ..] => {}
            [FRAME_METHOD, ..] => match Frame::decode(frame, &Limits::default())? {
                Some((Frame::Method { method, .. }, _)) => self.on_method(channel, method)?,
                _ => bail!("not a method"),
            },
            [FRAME_HEADER, ..] => {
                self.publishing[usize::from(channel)].0 =
                    u64::from_be_bytes(frame[11..19].try_into()?)
            }
            [FRAME_BODY, ..] => {
                let (due, whole) = &mut self.publishing[usize::from(channel)];
                *due -= size - 8;
                *whole += u64::from(*due == 0);
            }
            _ => {}
        }
        Ok(())
    }

    fn on_method(&mut self, channel: u16, method: Method<'_>) -> Result<()> {
        let reply: Method<'_> = match method {
            Method::BasicAck(ack) => {
                self.replay.acked.add(ack.delivery_tag, ack.multiple);
                return Ok(());
            }
            Method::ConnectionStartOk(_) => {
                connection::Tune { channel_max: 2047, frame_max: 131_072, heartbeat: 60 }.into()
            }
            Method::ConnectionOpen(_) => connection::OpenOk.into(),
            Method::ConnectionClose(_) => connection::CloseOk.into(),
            Method::ChannelOpen(_) => {
                self.publishing.resize(self.publishing.len().max(usize::from(channel) + 1), (0, 0));
                channel::OpenOk.into()
            }
            Method::ChannelClose(_) => channel::CloseOk.into(),
            Method::ConfirmSelect(_) => {
                self.confirmed.insert(channel, 0);
                confirm::SelectOk.into()
            }
            Method::ExchangeDeclare(_) => exchange::DeclareOk.into(),
            Method::QueueBind(_) => queue::BindOk.into(),
            Method::TxSelect(_) => tx::SelectOk.into(),
            Method::TxRollback(_) => tx::RollbackOk.into(),
            Method::QueueDeclare(declare) => {
                let arrived = self.publishing.iter().map(|(_, whole)| whole).sum::<u64>()
                    + self.replay.acked.count();
                queue::DeclareOk {
                    queue: declare.queue,
                    message_count: arrived as u32,
                    consumer_count: 0,
                }
                .into()
            }
            Method::BasicQos(qos) => {
                self.prefetch = qos.prefetch_count.into();
                basic::QosOk::default().into()
            }
            Method::BasicConsume(basic::Consume { queue, consumer_tag, .. }) => {
                let (sample, total) =
                    Sample::from_queue(queue.to_str()?).context("not a sample's queue")?;
                let one = sample.delivery(channel, &consumer_tag);
                let (size, tag_at) = (one.len(), 12 + consumer_tag.len());
                self.replay = Replay {
                    frames: one.repeat(CHUNK.div_ceil(size)),
                    size,
                    tag_at,
                    total,
                    sent: 0,
                    acked: Acks::default(),
                };
                basic::ConsumeOk { consumer_tag }.into()
            }
            Method::BasicCancel(cancel) if !cancel.no_wait => {
                basic::CancelOk { consumer_tag: cancel.consumer_tag }.into()
            }
            _ => return Ok(()),
        };
        self.send(channel, reply)
    }

    fn confirm(&mut self) -> Result<()> {
        for (&channel, confirmed) in &mut self.confirmed {
            let delivery_tag = self.publishing[usize::from(channel)].1;
            if std::mem::replace(confirmed, delivery_tag) < delivery_tag {
                Encoder::new(0).method(
                    &mut self.out,
                    channel,
                    &basic::Ack { delivery_tag, multiple: true },
                )?;
            }
        }
        Ok(())
    }
}

impl Replay {
    fn write_within(&mut self, prefetch: u64, socket: &mut impl Write) -> Result<()> {
        if self.sent == 0 && self.total > 0 {
            // One of the peers loses deliveries that come right behind consume-ok.
            thread::sleep(Duration::from_millis(5));
        }
        while self.sent < self.total.min(self.acked.count() + prefetch) {
            let room = self.total.min(self.acked.count() + prefetch) - self.sent;
            let length = self.frames.len().min((room as usize).saturating_mul(self.size));
            for delivery in self.frames[..length].chunks_mut(self.size) {
                self.sent += 1;
                delivery[self.tag_at..][..8].copy_from_slice(&self.sent.to_be_bytes());
            }
            socket.write_all(&self.frames[..length])?;
        }
        Ok(())
    }
}
