//! The TCP segments in a pcap or pcapng file.

use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, TransportSlice};
use pcap_parser::{Block, Linktype, PcapBlockOwned, PcapError};

use super::{Omissions, invalid};

/// No packet, and no block of a pcapng file, can be larger.
const BUFFER_BYTES: usize = 2 << 20;
const MAX_INTERFACES: usize = 65_536;
const PCAP_HEADER_BYTES: u64 = 24;
const PCAPNG: &[u8] = b"\n\r\r\n";
const MICROSECONDS: u64 = 1_000_000;
const NANOSECONDS: u64 = 1_000_000_000;

pub struct Segment<'a> {
    pub time: Duration,
    pub from: SocketAddr,
    pub to: SocketAddr,
    /// That of the payload's first byte.
    pub sequence: u32,
    pub ack: Option<u32>,
    pub is_syn: bool,
    pub is_reset: bool,
    pub payload: &'a [u8],
}

impl Segment<'_> {
    pub fn opens(&self) -> bool {
        self.is_syn && self.ack.is_none()
    }
}

#[derive(Clone, Copy)]
struct Interface {
    link: Linktype,
    ticks_a_second: u64,
}

pub fn is_capture(start: &[u8]) -> bool {
    start == PCAPNG
        || matches!(start, [0xa1, 0xb2, 0xc3, 0xd4] | [0xd4, 0xc3, 0xb2, 0xa1])
        || matches!(start, [0xa1, 0xb2, 0x3c, 0x4d] | [0x4d, 0x3c, 0xb2, 0xa1])
}

pub fn read(
    mut input: impl Read + Send,
    omissions: &mut Omissions,
    mut each: impl FnMut(Segment<'_>) -> io::Result<()>,
) -> io::Result<()> {
    let header = read_header(&mut input)?;
    let mut reader = pcap_parser::create_reader(BUFFER_BYTES, header[..].chain(input))
        .map_err(|_| invalid("the capture's header is damaged"))?;
    let mut interfaces = Vec::new();
    loop {
        let damaged = |at| invalid(format!("the capture is damaged at byte {at}"));
        let position = reader.consumed();
        if header.starts_with(PCAPNG) && is_too_short_a_block(reader.data()) {
            return Err(damaged(position));
        }
        let (size, block) = match reader.next() {
            Ok(next) => next,
            Err(PcapError::Eof) => return Ok(()),
            Err(PcapError::UnexpectedEof) => {
                omissions.ends_inside_a_packet = true;
                return Ok(());
            }
            Err(PcapError::Incomplete(_)) => {
                let (before, was_exhausted) = (reader.data().len(), reader.reader_exhausted());
                reader.refill().map_err(|_| io::Error::other("reading failed"))?;
                if reader.data().len() == before && reader.reader_exhausted() == was_exhausted {
                    return Err(damaged(position));
                }
                continue;
            }
            Err(_) => return Err(damaged(position)),
        };
        if let Some((interface, ticks, data)) = packet_in(block, &mut interfaces) {
            let Interface { link, ticks_a_second } =
                *interfaces.get(interface).ok_or_else(|| damaged(position))?;
            let nanos = u128::from(ticks % ticks_a_second) * u128::from(NANOSECONDS);
            let nanos = (nanos / u128::from(ticks_a_second)) as u32;
            match slice(link, data) {
                Ok(packet) => {
                    omissions.has_cut_packets |= packet.as_ref().is_some_and(is_cut);
                    let time = Duration::new(ticks / ticks_a_second, nanos);
                    packet.and_then(|packet| segment(packet, time)).map_or(Ok(()), &mut each)?
                }
                Err(Linktype(unknown)) => omissions.unknown_link_type = Some(unknown),
            }
        }
        reader.consume_noshift(size);
    }
}

/// The parser overflows on one. No length that fits the buffer looks so in the other byte order.
fn is_too_short_a_block(block: &[u8]) -> bool {
    matches!(block.get(4..8), Some([0..12, 0, 0, 0] | [0, 0, 0, 0..12]))
}

/// The parser needs all of it in its first read, which a pipe does not promise.
fn read_header(input: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut header = Vec::new();
    input.take(PCAP_HEADER_BYTES).read_to_end(&mut header)?;
    if let Some(&[a, b, c, d, order, ..]) = header.strip_prefix(PCAPNG) {
        let read = if order == 0x1a { u32::from_be_bytes } else { u32::from_le_bytes };
        let size = u64::from(read([a, b, c, d])).min(BUFFER_BYTES as u64);
        input.take(size.saturating_sub(PCAP_HEADER_BYTES)).read_to_end(&mut header)?;
    }
    Ok(header)
}

/// A packet's interface, time and bytes. Any other block can only change the interfaces.
fn packet_in<'a>(
    block: PcapBlockOwned<'a>,
    interfaces: &mut Vec<Interface>,
) -> Option<(usize, u64, &'a [u8])> {
    let unpadded = |data: &'a [u8], length: u32| data.get(..length as usize).unwrap_or(data);
    match block {
        PcapBlockOwned::LegacyHeader(header) => {
            let is_nano = header.is_nanosecond_precision();
            let ticks_a_second = if is_nano { NANOSECONDS } else { MICROSECONDS };
            interfaces.push(Interface { link: header.network, ticks_a_second });
        }
        PcapBlockOwned::Legacy(packet) => {
            let seconds = u64::from(packet.ts_sec) * interfaces.first()?.ticks_a_second;
            return Some((0, seconds + u64::from(packet.ts_usec), packet.data));
        }
        PcapBlockOwned::NG(Block::SectionHeader(_)) => interfaces.clear(),
        PcapBlockOwned::NG(Block::InterfaceDescription(it))
            if interfaces.len() < MAX_INTERFACES =>
        {
            let base = if it.if_tsresol < 0x80 { 10_u64 } else { 2 };
            let ticks = base.checked_pow((it.if_tsresol & 0x7f).into());
            let ticks_a_second = ticks.unwrap_or(MICROSECONDS);
            interfaces.push(Interface { link: it.linktype, ticks_a_second });
        }
        PcapBlockOwned::NG(Block::EnhancedPacket(packet)) => {
            let ticks = u64::from(packet.ts_high) << 32 | u64::from(packet.ts_low);
            return Some((packet.if_id as usize, ticks, unpadded(packet.data, packet.caplen)));
        }
        PcapBlockOwned::NG(Block::SimplePacket(packet)) => {
            return Some((0, 0, unpadded(packet.data, packet.origlen)));
        }
        PcapBlockOwned::NG(_) => {}
    }
    None
}

fn slice(link: Linktype, data: &[u8]) -> Result<Option<LaxSlicedPacket<'_>>, Linktype> {
    let ip_after = |header: usize| LaxSlicedPacket::from_ip(data.get(header..)?).ok();
    let typed = |type_at: usize, header: usize| {
        let ether_type = u16::from_be_bytes(*data.get(type_at..)?.first_chunk()?);
        Some(LaxSlicedPacket::from_ether_type(EtherType(ether_type), data.get(header..)?))
    };
    Ok(match link {
        Linktype::ETHERNET => typed(12, 14),
        Linktype::LINUX_SLL => typed(14, 16),
        Linktype::LINUX_SLL2 => typed(0, 20),
        Linktype::NULL | Linktype::LOOP => ip_after(4),
        Linktype::RAW | Linktype::IPV4 | Linktype::IPV6 => ip_after(0),
        unknown => return Err(unknown),
    })
}

fn is_cut(packet: &LaxSlicedPacket<'_>) -> bool {
    packet.ip_payload().is_some_and(|payload| payload.incomplete)
}

fn segment(packet: LaxSlicedPacket<'_>, time: Duration) -> Option<Segment<'_>> {
    let Some(TransportSlice::Tcp(tcp)) = packet.transport else { return None };
    let (from, to): (IpAddr, IpAddr) = match packet.net? {
        LaxNetSlice::Ipv4(ip) => (ip.header().source().into(), ip.header().destination().into()),
        LaxNetSlice::Ipv6(ip) => (ip.header().source().into(), ip.header().destination().into()),
        LaxNetSlice::Arp(_) => return None,
    };
    Some(Segment {
        time,
        from: (from, tcp.source_port()).into(),
        to: (to, tcp.destination_port()).into(),
        sequence: tcp.sequence_number().wrapping_add(tcp.syn().into()),
        ack: tcp.ack().then(|| tcp.acknowledgment_number()),
        is_syn: tcp.syn(),
        is_reset: tcp.rst(),
        payload: tcp.payload(),
    })
}
