//! Ready-made bytes over a blocking socket: what the kernel and the minimal peer alone allow.

use std::io::{Read, Write};
use std::net::TcpStream;

use amqp_protocol::{
    AnyMethod, Decoder, Encoder, Frame, Method, ProtocolHeader, basic, channel, confirm,
    connection, queue,
};
use anyhow::{Result, bail, ensure};
use benches::sample::Sample;

use crate::plan::{Payload, Work};
use crate::runner::Stopwatch;
use crate::workloads::{Job, PREFETCH};

const CHUNK: usize = 256 << 10;

struct Wire(TcpStream, Decoder);

impl Wire {
    fn send(&mut self, channel: u16, method: impl AnyMethod) -> Result<()> {
        let mut bytes = Vec::new();
        Encoder::new(0).method(&mut bytes, channel, &method)?;
        Ok(self.0.write_all(&bytes)?)
    }

    fn read(&mut self) -> Result<Method<'static>> {
        loop {
            if let Some(Frame::Method { method, .. }) = self.1.next_frame()? {
                return Ok(method.into_owned());
            }
            let mut bytes = [0; 512];
            let count = self.0.read(&mut bytes)?;
            ensure!(count > 0, "the peer hung up");
            self.1.feed(&bytes[..count]);
        }
    }

    fn call(&mut self, channel: u16, method: impl AnyMethod) -> Result<Method<'static>> {
        self.send(channel, method)?;
        self.read()
    }

    /// Publishes `count` messages, with at most `window` unconfirmed.
    fn publish(&mut self, size: usize, count: u64, window: u64) -> Result<Stopwatch> {
        let one = Sample::Bare(size).publish();
        let (many, watch) = (one.repeat(CHUNK.div_ceil(one.len())), Stopwatch::start());
        let (mut sent, mut confirmed) = (0, 0);
        while sent < count {
            let batch = (count.min(confirmed + window) - sent).min((many.len() / one.len()) as u64);
            self.0.write_all(&many[..batch as usize * one.len()])?;
            sent += batch;
            if sent == confirmed + window
                && let Method::BasicAck(ack) = self.read()?
            {
                confirmed = ack.delivery_tag;
            }
        }
        Ok(watch)
    }

    fn consume(&mut self, sample: Sample, count: u64) -> Result<Stopwatch> {
        let (size, watch) = (sample.delivery(1, b"consumer").len() as u64, Stopwatch::start());
        self.call(1, basic::Qos { prefetch_count: PREFETCH, ..Default::default() })?;
        self.send(
            1,
            basic::Consume {
                queue: sample.queue(count).into(),
                consumer_tag: "consumer".into(),
                ..Default::default()
            },
        )?;
        self.0.read_exact(&mut [0; 13 + "consumer".len()])?;
        let (mut buffer, mut received, mut acked) = (vec![0; CHUNK], 0, 0);
        while acked < count {
            let bytes = self.0.read(&mut buffer)?;
            ensure!(bytes > 0, "the peer hung up");
            received += bytes as u64;
            if received / size > acked {
                acked = received / size;
                self.send(1, basic::Ack { delivery_tag: acked, multiple: true })?;
            }
        }
        Ok(watch)
    }
}

pub fn run(job: &Job) -> Result<()> {
    let mut wire = Wire(TcpStream::connect(job.address.host_and_port())?, Decoder::default());
    wire.0.set_nodelay(true)?;
    wire.0.write_all(&ProtocolHeader::V0_9_1.to_bytes())?;
    wire.read()?;
    wire.call(0, connection::StartOk::default())?;
    wire.call(0, connection::Open::default())?;
    wire.call(1, channel::Open)?;
    let watch = match job.work {
        Work::Publish { payload: Payload::Bare(size), .. } => {
            wire.publish(size, job.count, u64::MAX)?
        }
        Work::Confirm { size, in_flight } => {
            wire.call(1, confirm::Select::default())?;
            wire.publish(size, job.count, in_flight as u64)?
        }
        Work::Consume(sample) => wire.consume(sample, job.count)?,
        _ => bail!("this is no work for a socket"),
    };
    wire.send(1, queue::Declare::default())?;
    loop {
        if let Method::QueueDeclareOk(reply) = wire.read()? {
            ensure!(u64::from(reply.message_count) == job.count, "not all arrived");
            return watch.finish(job.count);
        }
    }
}
