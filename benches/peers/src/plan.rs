//! What is measured, and the target for each.

use benches::sample::Sample::{self, Bare, Rich};

pub const OURS: &str = "ours";
pub const FLOOR: &str = "floor";
/// Our client on a tenth of the row's scale.
pub const TENTH: &str = "ours, a tenth";
/// Our plain consumer, in the rows that measure the worker.
pub const BARE: &str = "bare consumer";
pub const CLIENTS: [&str; 3] = ["lapin", "amqprs", "cloudamqp"];
pub const CODEC: &str = "amq-protocol";

pub struct Row {
    pub name: &'static str,
    pub work: Work,
    pub far_end: FarEnd,
    pub targets: &'static [Target],
}

#[derive(Clone, Copy)]
pub enum Work {
    Decode(Sample),
    DecodeAndRead(Sample),
    Encode(Sample),
    /// Each task has a channel of its own.
    Publish {
        size: usize,
        tasks: u64,
    },
    Confirm {
        size: usize,
        in_flight: usize,
    },
    Consume(Sample),
    /// An empty handler, at this concurrency.
    Handle(Sample, u16),
}

#[derive(Clone, Copy, PartialEq)]
pub enum FarEnd {
    None,
    Minimal,
    RabbitMq,
}

#[derive(Clone, Copy)]
pub enum Target {
    TimesBestPeer(f64),
    /// Our rate is at least this share of that contender's.
    ShareOf(&'static str, f64),
    /// Our CPU per message is at most this share of the thriftiest peer's.
    CpuShare(f64),
    PeakUnderMib(u64),
}

use FarEnd::{Minimal, RabbitMq};
use Target::*;
use Work::*;

const MIB: usize = 1 << 20;
/// "No more per item", with room for noise.
const SCALES: Target = ShareOf(TENTH, 0.9);

const fn row(name: &'static str, work: Work, far_end: FarEnd, targets: &'static [Target]) -> Row {
    Row { name, work, far_end, targets }
}

#[rustfmt::skip]
pub const ROWS: &[Row] = &[
    row("decode 16 B", Decode(Bare(16)), FarEnd::None, &[TimesBestPeer(12.0)]),
    row("decode rich", Decode(Rich), FarEnd::None, &[TimesBestPeer(15.0)]),
    row("decode rich, every header read", DecodeAndRead(Rich), FarEnd::None, &[TimesBestPeer(8.0)]),
    row("encode 16 B", Encode(Bare(16)), FarEnd::None, &[TimesBestPeer(10.0)]),
    row("encode rich", Encode(Rich), FarEnd::None, &[TimesBestPeer(10.0)]),
    row("publish 16 B", Publish { size: 16, tasks: 1 }, Minimal, &[TimesBestPeer(5.0), PeakUnderMib(16), SCALES]),
    row("publish 1 KiB", Publish { size: 1024, tasks: 1 }, Minimal, &[TimesBestPeer(2.5)]),
    row("publish 1 MiB", Publish { size: MIB, tasks: 1 }, Minimal, &[ShareOf(FLOOR, 0.85)]),
    row("confirms, 1,000 in flight", Confirm { size: 16, in_flight: 1000 }, Minimal, &[TimesBestPeer(3.0)]),
    row("confirms, one at a time", Confirm { size: 16, in_flight: 1 }, Minimal, &[TimesBestPeer(1.0)]),
    row("consume 16 B", Consume(Bare(16)), Minimal, &[TimesBestPeer(4.0)]),
    row("consume rich", Consume(Rich), Minimal, &[TimesBestPeer(3.0)]),
    row("consume 1 MiB", Consume(Bare(MIB)), Minimal, &[ShareOf(FLOOR, 0.85)]),
    row("64 tasks publishing", Publish { size: 16, tasks: 64 }, Minimal, &[TimesBestPeer(3.0)]),
    row("640 channels publishing", Publish { size: 16, tasks: 640 }, Minimal, &[SCALES]),
    row("worker, 16 B", Handle(Bare(16), 1), Minimal, &[ShareOf(BARE, 0.5)]),
    row("worker, rich", Handle(Rich, 1), Minimal, &[ShareOf(BARE, 0.5)]),
    row("worker, 16 B, concurrency 16", Handle(Bare(16), 16), Minimal, &[ShareOf(BARE, 0.5)]),
    row("RabbitMQ, confirmed publish", Confirm { size: 256, in_flight: 1000 }, RabbitMq, &[TimesBestPeer(1.0), CpuShare(0.5)]),
    row("RabbitMQ, consume", Consume(Bare(256)), RabbitMq, &[TimesBestPeer(1.2), CpuShare(0.5)]),
    row("RabbitMQ, outrun by a publisher", Publish { size: 256, tasks: 1 }, RabbitMq, &[PeakUnderMib(16)]),
];

impl Row {
    pub fn contenders(&self) -> Vec<&'static str> {
        let mut all = vec![OURS];
        let compared = self
            .targets
            .iter()
            .any(|target| matches!(target, TimesBestPeer(_) | ShareOf(FLOOR, _)));
        match self.far_end {
            FarEnd::None => all.extend([CODEC, FLOOR]),
            Minimal if compared => all.extend(CLIENTS.into_iter().chain([FLOOR])),
            RabbitMq if compared => all.extend(CLIENTS),
            _ => {}
        }
        all.extend(self.targets.iter().filter_map(|target| match target {
            ShareOf(other, _) if *other != FLOOR => Some(*other),
            _ => None,
        }));
        all
    }
}
