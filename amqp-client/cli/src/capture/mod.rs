//! From a raw stream or a packet capture to the frames in it, in bounded memory.

mod connections;
mod frames;
mod packets;
mod tcp;

use std::io::{self, Read};
use std::net::SocketAddr;
use std::time::Duration;

use amqp_protocol::{ProtocolHeader, RawFrame};

use connections::Connections;
use frames::FrameStream;

pub enum Event<'a> {
    Protocol(ProtocolHeader),
    Frame(RawFrame<&'a [u8]>),
    /// This many bytes were sent and not captured.
    Gap(u64),
    /// This many were captured, and belong to no whole frame.
    Skipped(u64),
}

/// Where in a capture an event is.
pub struct Place {
    /// Since 1970.
    pub time: Duration,
    /// They are numbered from 1, in the order of their first events.
    pub connection: u64,
    pub from: SocketAddr,
    pub to: SocketAddr,
    /// If the capture lacks the connection's start, this is a guess from the ports.
    pub is_from_client: bool,
}

/// What could not be read.
#[derive(Default)]
pub struct Omissions {
    pub has_tls: bool,
    pub has_cut_packets: bool,
    pub unknown_link_type: Option<i32>,
    pub ends_inside_a_packet: bool,
}

/// Passes on each event, with no place if the input is a raw stream.
pub fn read(
    mut input: impl Read + Send,
    port: Option<u16>,
    mut sink: impl FnMut(Option<&Place>, Event<'_>) -> io::Result<()>,
) -> io::Result<Omissions> {
    let (mut start, mut omissions) = (Vec::new(), Omissions::default());
    input.by_ref().take(4).read_to_end(&mut start)?;
    let input = start.chain(input);
    if let [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd] = start[..] {
        return Err(invalid("it is compressed: decompress it into `amqp decode -`"));
    }
    if packets::is_capture(&start) {
        let mut connections =
            Connections::new(|place: &Place, event: Event<'_>| sink(Some(place), event));
        let outcome = packets::read(input, &mut omissions, |segment| {
            match port.is_none_or(|port| segment.from.port() == port || segment.to.port() == port) {
                true => connections.add(&segment),
                false => Ok(()),
            }
        });
        // What came before a damaged part is still worth showing.
        omissions.has_tls = connections.finish()?;
        outcome?;
    } else {
        omissions.has_tls = read_stream(input, &mut |event| sink(None, event))?;
    }
    Ok(omissions)
}

/// Returns whether it is TLS.
fn read_stream(
    mut input: impl Read,
    sink: &mut impl FnMut(Event<'_>) -> io::Result<()>,
) -> io::Result<bool> {
    let (mut stream, mut buffer) = (FrameStream::default(), vec![0; 64 << 10]);
    while let count @ 1.. = input.read(&mut buffer)? {
        stream.feed(&buffer[..count], sink)?;
    }
    stream.end(sink)?;
    Ok(stream.is_tls())
}

fn invalid(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.into())
}
