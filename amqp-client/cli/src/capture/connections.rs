//! Sorts segments by connection, and keeps the memory of all connections together within a limit.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use super::frames::FrameStream;
use super::packets::Segment;
use super::tcp::{Piece, Reassembler};
use super::{Event, Place};

/// Past this, the connections that have been quiet longest are forgotten. One that then goes on is
/// joined late, under a new number.
const MAX_WEIGHT: usize = 32 << 20;
const CONNECTION_OVERHEAD: usize = 2048;
const AMQP_PORT: u16 = 5672;

pub struct Connections<S> {
    /// By their two ends, the lower first.
    open: HashMap<[SocketAddr; 2], Box<Connection>>,
    weight: usize,
    segments: u64,
    has_tls: bool,
    output: Output<S>,
}

struct Output<S> {
    sink: S,
    numbered: u64,
}

struct Connection {
    /// The client's, then the server's.
    sides: [Side; 2],
    /// It gets one with its first event.
    number: Option<u64>,
    last_segment: u64,
    last_time: Duration,
}

struct Side {
    address: SocketAddr,
    segments: Reassembler,
    frames: FrameStream,
}

impl<S: FnMut(&Place, Event<'_>) -> io::Result<()>> Connections<S> {
    pub fn new(sink: S) -> Self {
        let output = Output { sink, numbered: 0 };
        Self { open: HashMap::new(), weight: 0, segments: 0, has_tls: false, output }
    }

    pub fn add(&mut self, segment: &Segment<'_>) -> io::Result<()> {
        let ends = [segment.from.min(segment.to), segment.from.max(segment.to)];
        if segment.opens() && self.open.get(&ends).is_some_and(|old| !old.began_with(segment)) {
            self.close(&ends)?;
        }
        let connection = self.open.entry(ends).or_insert_with(|| {
            self.weight += CONNECTION_OVERHEAD;
            Box::new(Connection::new(segment))
        });
        self.segments += 1;
        (connection.last_segment, connection.last_time) = (self.segments, segment.time);
        self.weight -= connection.weight();
        let outcome = connection.add(segment, &mut self.output);
        self.weight += connection.weight();
        outcome?;
        if self.weight > MAX_WEIGHT {
            self.close_oldest_down_to(MAX_WEIGHT * 3 / 4)
        } else {
            Ok(())
        }
    }

    /// Returns whether any connection used TLS.
    pub fn finish(mut self) -> io::Result<bool> {
        self.close_oldest_down_to(0)?;
        Ok(self.has_tls)
    }

    fn close_oldest_down_to(&mut self, weight: usize) -> io::Result<()> {
        let mut by_age: Vec<_> =
            self.open.iter().map(|(ends, it)| (it.last_segment, *ends)).collect();
        by_age.sort_unstable_by_key(|(last_segment, _)| *last_segment);
        for (_, ends) in by_age {
            if self.weight > weight {
                self.close(&ends)?;
            }
        }
        Ok(())
    }

    fn close(&mut self, ends: &[SocketAddr; 2]) -> io::Result<()> {
        let Some(mut connection) = self.open.remove(ends) else { return Ok(()) };
        self.weight -= connection.weight();
        self.has_tls |= connection.sides.iter().any(|side| side.frames.is_tls());
        (0..2).try_for_each(|side| connection.end(side, &mut self.output))
    }
}

impl Connection {
    fn new(first: &Segment<'_>) -> Self {
        let rank = |end: SocketAddr| (end.port() != AMQP_PORT, end.port());
        let is_from_client = match first.is_syn {
            true => first.opens(),
            false => rank(first.to) < rank(first.from),
        };
        let ends = if is_from_client { [first.from, first.to] } else { [first.to, first.from] };
        let side =
            |address| Side { address, segments: Default::default(), frames: Default::default() };
        Self { sides: ends.map(side), number: None, last_segment: 0, last_time: first.time }
    }

    fn began_with(&self, syn: &Segment<'_>) -> bool {
        self.sides[0].address == syn.from && self.sides[0].segments.first() == Some(syn.sequence)
    }

    fn weight(&self) -> usize {
        let held = self.sides.iter().map(|side| side.segments.weight() + side.frames.weight());
        CONNECTION_OVERHEAD + held.sum::<usize>()
    }

    fn add(
        &mut self,
        segment: &Segment<'_>,
        output: &mut Output<impl FnMut(&Place, Event<'_>) -> io::Result<()>>,
    ) -> io::Result<()> {
        let sender = usize::from(segment.from != self.sides[0].address);
        let (segments, mut sink) = self.pipeline(1 - sender, output);
        segment.ack.into_iter().for_each(|ack| segments.note_ack(ack));
        // After a reset nothing is sent again.
        segments.advance(Some(segment.time).filter(|_| !segment.is_reset), &mut sink)?;
        drop(sink);
        if segment.is_reset {
            return Ok(());
        }
        let (segments, mut sink) = self.pipeline(sender, output);
        segments.add((segment.sequence, segment.time), segment.payload, &mut sink)
    }

    fn end(
        &mut self,
        side: usize,
        output: &mut Output<impl FnMut(&Place, Event<'_>) -> io::Result<()>>,
    ) -> io::Result<()> {
        let time = self.last_time;
        let (segments, mut sink) = self.pipeline(side, output);
        segments.advance(None, &mut sink)?;
        segments.missing_at_the_end().map_or(Ok(()), |missing| sink(time, Piece::Gap(missing)))?;
        drop(sink);
        let (from, to) = (self.sides[side].address, self.sides[1 - side].address);
        let mut place = Place { time, connection: 0, from, to, is_from_client: side == 0 };
        self.sides[side].frames.end(&mut |event| output.emit(&mut self.number, &mut place, event))
    }

    /// One side's reassembler, and the sink that turns its pieces into events.
    fn pipeline<'a, S: FnMut(&Place, Event<'_>) -> io::Result<()>>(
        &'a mut self,
        side: usize,
        output: &'a mut Output<S>,
    ) -> (&'a mut Reassembler, impl FnMut(Duration, Piece<'_>) -> io::Result<()>) {
        let to = self.sides[1 - side].address;
        let (Side { address, segments, frames }, number) =
            (&mut self.sides[side], &mut self.number);
        let from = *address;
        let sink = move |time, piece: Piece<'_>| {
            let mut place = Place { time, connection: 0, from, to, is_from_client: side == 0 };
            let mut emit = |event: Event<'_>| output.emit(number, &mut place, event);
            match piece {
                Piece::Bytes(bytes) => frames.feed(bytes, &mut emit),
                Piece::Gap(missing) => frames.gap(missing, &mut emit),
            }
        };
        (segments, sink)
    }
}

impl<S: FnMut(&Place, Event<'_>) -> io::Result<()>> Output<S> {
    fn emit(
        &mut self,
        number: &mut Option<u64>,
        place: &mut Place,
        event: Event<'_>,
    ) -> io::Result<()> {
        place.connection = *number.get_or_insert_with(|| {
            self.numbered += 1;
            self.numbered
        });
        (self.sink)(place, event)
    }
}
