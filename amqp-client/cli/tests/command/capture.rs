//! Writes packet captures.

use std::net::{IpAddr, SocketAddr};

use etherparse::{PacketBuilder, TcpHeader};

#[derive(Clone, Copy, Debug)]
pub enum Link {
    Loopback = 0,
    Ethernet = 1,
    Raw = 101,
    Cooked = 113,
    Cooked2 = 276,
}

/// One TCP connection. Its side 0 is the client.
pub struct Conversation {
    ends: [SocketAddr; 2],
    next: [u32; 2],
    /// IP packets.
    pub packets: Vec<Vec<u8>>,
}

impl Conversation {
    /// It begins with the handshake's three packets. The sequence numbers soon wrap around.
    pub fn new(client: &str, server: &str) -> Self {
        let ends = [client, server].map(|end| end.parse().unwrap());
        let mut conversation = Self { ends, next: [u32::MAX - 2000, 7], packets: Vec::new() };
        for side in [0, 1] {
            conversation.push(side, &[], |tcp| (tcp.syn, tcp.ack) = (true, side == 1));
            conversation.next[side] += 1;
        }
        conversation.push(0, &[], |_| {});
        conversation
    }

    pub fn send(&mut self, side: usize, bytes: &[u8], segment_size: usize) {
        for segment in bytes.chunks(segment_size) {
            self.push(side, segment, |_| {});
            self.next[side] = self.next[side].wrapping_add(segment.len() as u32);
        }
    }

    fn push(&mut self, side: usize, payload: &[u8], edit: impl FnOnce(&mut TcpHeader)) {
        let (from, to) = (self.ends[side], self.ends[1 - side]);
        let mut tcp = TcpHeader::new(from.port(), to.port(), self.next[side], u16::MAX);
        (tcp.ack, tcp.acknowledgment_number) = (true, self.next[1 - side]);
        edit(&mut tcp);
        let ip = match (from.ip(), to.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                PacketBuilder::ipv4(from.octets(), to.octets(), 64)
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                PacketBuilder::ipv6(from.octets(), to.octets(), 64)
            }
            _ => panic!("the ends are of two families"),
        };
        let mut packet = Vec::new();
        ip.tcp_header(tcp).write(&mut packet, payload).unwrap();
        self.packets.push(packet);
    }
}

fn framed(link: Link, packet: &[u8]) -> Vec<u8> {
    let (ether_type, family) = if packet[0] >> 4 == 4 { ([8, 0], 2) } else { ([0x86, 0xdd], 30) };
    let header = match link {
        Link::Loopback => vec![family, 0, 0, 0],
        Link::Ethernet => [&[0; 12][..], &ether_type].concat(),
        Link::Raw => vec![],
        Link::Cooked => [&[0; 14][..], &ether_type].concat(),
        Link::Cooked2 => [&ether_type[..], &[0; 18]].concat(),
    };
    [&header, packet].concat()
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// The packets are a millisecond apart, from the start of 2026 on.
fn microseconds(number: usize) -> u64 {
    1_767_225_600_000_000 + 1000 * number as u64
}

pub fn pcap_header(link: Link) -> Vec<u8> {
    words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 262_144, link as u32])
}

pub fn pcap_record(link: Link, number: usize, packet: &[u8]) -> Vec<u8> {
    let (frame, time) = (framed(link, packet), microseconds(number));
    let size = frame.len() as u32;
    [words(&[(time / 1_000_000) as u32, (time % 1_000_000) as u32, size, size]), frame].concat()
}

pub fn pcap(link: Link, packets: &[Vec<u8>]) -> Vec<u8> {
    let records = packets.iter().enumerate().flat_map(|(at, packet)| pcap_record(link, at, packet));
    pcap_header(link).into_iter().chain(records).collect()
}

pub fn pcapng(link: Link, packets: &[Vec<u8>]) -> Vec<u8> {
    let block = |kind: u32, mut body: Vec<u8>| {
        body.resize(body.len().next_multiple_of(4), 0);
        let size = body.len() as u32 + 12;
        [words(&[kind, size]), body, words(&[size])].concat()
    };
    let mut file = block(0x0a0d_0d0a, words(&[0x1a2b_3c4d, 1, u32::MAX, u32::MAX]));
    file.extend(block(1, words(&[link as u32, 0])));
    for (number, packet) in packets.iter().enumerate() {
        let (frame, time) = (framed(link, packet), microseconds(number));
        let size = frame.len() as u32;
        file.extend(block(
            6,
            [words(&[0, (time >> 32) as u32, time as u32, size, size]), frame].concat(),
        ));
    }
    file
}
