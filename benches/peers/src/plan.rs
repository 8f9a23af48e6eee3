//! What is measured, and the target for each.

use benches::sample::Sample::{self, Bare, Event, Rich};

pub const OURS: &str = "ours";
pub const FLOOR: &str = "floor";
/// Our client on a tenth of the row's scale.
pub const TENTH: &str = "ours, a tenth";
/// Our plain consumer, in the rows that measure the worker.
pub const BARE: &str = "bare consumer";
pub const LAPIN: &str = "lapin";
pub const AMQPRS: &str = "amqprs";
pub const CLOUDAMQP: &str = "cloudamqp";
pub const BUNNY: &str = "bunny-rs";
pub const RABBITMQ_C: &str = "rabbitmq-c";
pub const AMQ_PROTOCOL: &str = "amq-protocol";
pub const PEERS: [&str; 6] = [CLOUDAMQP, BUNNY, AMQPRS, LAPIN, AMQ_PROTOCOL, RABBITMQ_C];

pub struct Row {
    pub name: &'static str,
    pub work: Work,
    pub far_end: FarEnd,
    pub threads: Threads,
    pub targets: &'static [Target],
}

#[derive(Clone, Copy)]
pub enum Work {
    Decode(Sample),
    DecodeAndRead(Sample),
    Encode(Sample),
    /// Each task has a channel of its own.
    Publish {
        payload: Payload,
        tasks: u64,
    },
    Confirm {
        size: usize,
        in_flight: usize,
    },
    /// Each builds a typical message, and awaits its confirm.
    SharePublisher {
        tasks: u64,
    },
    /// The time from publishing a typical message to its confirm, with a pause after each.
    Latency(Load),
    Consume(Sample),
    /// It looks up a header of its rich message, and acks.
    TaskForEachDelivery,
    /// A handler that does nothing with its message, at this concurrency.
    Handle(Sample, u16),
    Calls {
        callers: u64,
    },
}

#[derive(Clone, Copy)]
pub enum Payload {
    /// A static body of this size.
    Bare(usize),
    /// See [`Typical`](crate::clients::Typical).
    Typical,
}

/// What else runs on the runtime.
#[derive(Clone, Copy, PartialEq)]
pub enum Load {
    Idle,
    Busy,
}

#[derive(Clone, Copy, PartialEq)]
pub enum FarEnd {
    None,
    Minimal,
    MinimalOverTls,
    RabbitMq,
}

#[derive(Clone, Copy)]
pub enum Threads {
    Current,
    Workers(usize),
}

#[derive(Clone, Copy)]
pub enum Target {
    TimesBestPeer(f64),
    /// Our rate is at least this share of that contender's.
    ShareOf(&'static str, f64),
    /// Our CPU per message is at most this share of the thriftiest peer's.
    CpuShare(f64),
    /// Our median and 99th percentile are at most this many times the lowest of the peers'.
    LatencyWithin(f64),
    PeakUnderMib(u64),
}

use FarEnd::{Minimal, MinimalOverTls, RabbitMq};
use Target::*;
use Threads::*;
use Work::*;

const MIB: usize = 1 << 20;
/// "No more per item", with room for noise.
const SCALES: Target = ShareOf(TENTH, 0.9);

const fn row(name: &'static str, work: Work, far_end: FarEnd, targets: &'static [Target]) -> Row {
    Row { name, work, far_end, threads: Workers(2), targets }
}

const fn on(threads: Threads, name: &'static str, work: Work, targets: &'static [Target]) -> Row {
    Row { name, work, far_end: Minimal, threads, targets }
}

const fn bare(size: usize, tasks: u64) -> Work {
    Publish { payload: Payload::Bare(size), tasks }
}

#[rustfmt::skip]
pub const ROWS: &[Row] = &[
    on(Current, "256 tasks share a publisher, current thread", SharePublisher { tasks: 256 }, &[TimesBestPeer(2.0)]),
    on(Workers(1), "256 tasks share a publisher, one worker", SharePublisher { tasks: 256 }, &[TimesBestPeer(2.0)]),
    on(Workers(2), "256 tasks share a publisher, two workers", SharePublisher { tasks: 256 }, &[TimesBestPeer(2.0)]),
    on(Current, "16 tasks share a publisher, current thread", SharePublisher { tasks: 16 }, &[TimesBestPeer(1.2)]),
    on(Workers(1), "16 tasks share a publisher, one worker", SharePublisher { tasks: 16 }, &[TimesBestPeer(1.2)]),
    on(Workers(2), "16 tasks share a publisher, two workers", SharePublisher { tasks: 16 }, &[TimesBestPeer(1.2)]),
    on(Current, "a task for each delivery, current thread", TaskForEachDelivery, &[TimesBestPeer(3.0)]),
    on(Workers(1), "a task for each delivery, one worker", TaskForEachDelivery, &[TimesBestPeer(3.0)]),
    on(Workers(2), "a task for each delivery, two workers", TaskForEachDelivery, &[TimesBestPeer(3.0)]),
    on(Workers(1), "latency, idle runtime", Latency(Load::Idle), &[LatencyWithin(1.05)]),
    on(Workers(1), "latency, busy runtime", Latency(Load::Busy), &[LatencyWithin(1.05)]),
    row("publish typical", Publish { payload: Payload::Typical, tasks: 1 }, Minimal, &[TimesBestPeer(4.0)]),
    row("publish 16 B", bare(16, 1), Minimal, &[TimesBestPeer(5.0), PeakUnderMib(16), SCALES]),
    row("publish 1 KiB", bare(1024, 1), Minimal, &[TimesBestPeer(3.0)]),
    row("publish 1 MiB", bare(MIB, 1), Minimal, &[ShareOf(FLOOR, 0.85)]),
    row("confirms, 1,000 in flight", Confirm { size: 16, in_flight: 1000 }, Minimal, &[TimesBestPeer(3.0)]),
    row("confirms, one at a time", Confirm { size: 16, in_flight: 1 }, Minimal, &[TimesBestPeer(0.95)]),
    row("consume 16 B", Consume(Bare(16)), Minimal, &[TimesBestPeer(5.0)]),
    row("consume rich", Consume(Rich), Minimal, &[TimesBestPeer(3.0)]),
    row("consume 1 MiB", Consume(Bare(MIB)), Minimal, &[ShareOf(FLOOR, 0.85)]),
    row("64 tasks publishing", bare(16, 64), Minimal, &[TimesBestPeer(3.0)]),
    row("640 channels publishing", bare(16, 640), Minimal, &[SCALES]),
    row("TLS, publish 1 KiB", bare(1024, 1), MinimalOverTls, &[TimesBestPeer(2.0)]),
    row("TLS, consume 1 KiB", Consume(Bare(1024)), MinimalOverTls, &[TimesBestPeer(2.0)]),
    row("worker, 16 B", Handle(Bare(16), 1), Minimal, &[ShareOf(BARE, 0.5)]),
    row("worker, rich", Handle(Rich, 1), Minimal, &[ShareOf(BARE, 0.5)]),
    row("worker, 16 B, concurrency 16", Handle(Bare(16), 16), Minimal, &[ShareOf(BARE, 0.5)]),
    row("worker, JSON events", Handle(Event, 1), Minimal, &[ShareOf(BARE, 0.5)]),
    row("RabbitMQ, confirmed publish", Confirm { size: 256, in_flight: 1000 }, RabbitMq, &[TimesBestPeer(1.0), CpuShare(0.7)]),
    row("RabbitMQ, consume", Consume(Bare(256)), RabbitMq, &[TimesBestPeer(1.2), CpuShare(0.7)]),
    row("RabbitMQ, outrun by a publisher", bare(256, 1), RabbitMq, &[PeakUnderMib(16)]),
    row("RabbitMQ, RPC from 64 callers", Calls { callers: 64 }, RabbitMq, &[]),
    row("decode 16 B", Decode(Bare(16)), FarEnd::None, &[TimesBestPeer(14.0)]),
    row("decode rich", Decode(Rich), FarEnd::None, &[TimesBestPeer(15.0)]),
    row("decode rich, every header read", DecodeAndRead(Rich), FarEnd::None, &[TimesBestPeer(8.0)]),
    row("encode 16 B", Encode(Bare(16)), FarEnd::None, &[TimesBestPeer(12.0)]),
    row("encode rich", Encode(Rich), FarEnd::None, &[TimesBestPeer(10.0)]),
];

impl Row {
    pub fn contenders(&self) -> Vec<&'static str> {
        let is_compared = |target: &Target| {
            matches!(target, TimesBestPeer(_) | LatencyWithin(_) | ShareOf(FLOOR, _))
        };
        let mut all = vec![OURS];
        if self.targets.iter().any(is_compared) || matches!(self.work, Handle(Event, _)) {
            all.extend(PEERS.into_iter().chain([FLOOR]).filter(|peer| self.suits(peer)));
        }
        all.extend(self.targets.iter().filter_map(|target| match target {
            ShareOf(other, _) if *other != FLOOR => Some(*other),
            _ => None,
        }));
        all
    }

    fn suits(&self, contender: &str) -> bool {
        match (contender, self.far_end, self.work) {
            (AMQ_PROTOCOL | BUNNY | RABBITMQ_C | FLOOR, FarEnd::None, _) => true,
            (AMQ_PROTOCOL, ..) | (_, FarEnd::None, _) | (CLOUDAMQP, MinimalOverTls, _) => false,
            (
                FLOOR,
                far_end,
                Publish { payload: Payload::Bare(_), .. } | Confirm { .. } | Consume(_),
            ) => far_end == Minimal,
            (FLOOR, ..) => false,
            // It blocks, so it has no tasks, and it reads no JSON.
            (RABBITMQ_C, _, work) => matches!(
                work,
                Publish { tasks: 1, .. } | Confirm { .. } | Consume(_) | Latency(Load::Idle)
            ),
            _ => true,
        }
    }
}
