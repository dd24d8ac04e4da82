//! The TCP segments in a pcap or pcapng file, or in dumps of whole packets.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, TransportSlice};
use pcap_file::DataLink;
use pcap_file::pcap::PcapParser;
use pcap_file::pcapng::{Block, PcapNgParser};

/// One direction of a TCP connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Flow {
    pub from: SocketAddr,
    pub to: SocketAddr,
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} > {}", self.from, self.to)
    }
}

pub struct Segment {
    /// Its packet's number, counted from 1.
    pub packet: usize,
    pub flow: Flow,
    pub is_syn: bool,
    /// Of the first byte of the payload.
    pub sequence: u32,
    pub payload: Vec<u8>,
    /// Whether the capture kept less than the packet had.
    pub is_cut: bool,
}

#[derive(Clone, Copy)]
pub enum Format {
    Pcap,
    PcapNg,
}

impl Format {
    pub fn of(file: &[u8]) -> Option<Self> {
        match file.first_chunk()? {
            [0x0A, 0x0D, 0x0D, 0x0A] if file.contains(&0) => Some(Self::PcapNg),
            [0xA1, 0xB2, ..] | [.., 0xB2, 0xA1] => Some(Self::Pcap),
            _ => None,
        }
    }

    /// The segments before any damage are kept.
    pub fn read(self, file: &[u8], segments: &mut Vec<Segment>) -> Result<(), String> {
        let mut packets = 0;
        let mut take = |link: DataLink, frame: &[u8]| -> Result<(), String> {
            packets += 1;
            segments.extend(slice(link, frame)?.and_then(|sliced| segment(packets, &sliced)));
            Ok(())
        };
        let damaged = |rest: &[u8]| {
            format!("the capture is damaged or cut short at byte {}", file.len() - rest.len())
        };
        match self {
            Self::Pcap => {
                let (mut rest, parser) = PcapParser::new(file).map_err(|_| damaged(file))?;
                while !rest.is_empty() {
                    let (after, packet) =
                        parser.next_raw_packet(rest).map_err(|_| damaged(rest))?;
                    take(parser.header().datalink, &packet.data)?;
                    rest = after;
                }
            }
            Self::PcapNg => {
                let (mut rest, mut parser) = PcapNgParser::new(file).map_err(|_| damaged(file))?;
                while !rest.is_empty() {
                    let (after, block) = parser.next_block(rest).map_err(|_| damaged(rest))?;
                    if let Some((interface, frame)) = packet_in(&block) {
                        let interface = parser.interfaces().get(interface);
                        take(interface.ok_or_else(|| damaged(rest))?.linktype, frame)?;
                    }
                    rest = after;
                }
            }
        }
        Ok(())
    }
}

/// The number of the interface, and the frame.
fn packet_in<'a>(block: &'a Block) -> Option<(usize, &'a [u8])> {
    match block {
        Block::EnhancedPacket(packet) => Some((packet.interface_id as usize, &packet.data)),
        Block::Packet(packet) => Some((packet.interface_id.into(), &packet.data)),
        Block::SimplePacket(packet) => Some((0, &packet.data)),
        _ => None,
    }
}

/// A dump does not name its link layer, so each is tried.
pub fn from_dumps(frames: &[Vec<u8>]) -> Vec<Segment> {
    let links = [DataLink::ETHERNET, DataLink::RAW, DataLink::LINUX_SLL, DataLink::LINUX_SLL2];
    let guess = |(frame, packet): (&Vec<u8>, usize)| {
        links.iter().find_map(|link| segment(packet, &slice(*link, frame).ok()??))
    };
    frames.iter().zip(1..).filter_map(guess).collect()
}

fn slice(link: DataLink, frame: &[u8]) -> Result<Option<LaxSlicedPacket<'_>>, String> {
    let ip_after = |header: usize| LaxSlicedPacket::from_ip(frame.get(header..)?).ok();
    let typed_after = |header: usize, type_at: usize| {
        let kind = u16::from_be_bytes(*frame.get(type_at..)?.first_chunk()?);
        Some(LaxSlicedPacket::from_ether_type(EtherType(kind), frame.get(header..)?))
    };
    Ok(match link {
        DataLink::ETHERNET => typed_after(14, 12),
        DataLink::LINUX_SLL => typed_after(16, 14),
        DataLink::LINUX_SLL2 => typed_after(20, 0),
        DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => ip_after(0),
        DataLink::NULL | DataLink::LOOP => ip_after(4),
        other => {
            return Err(format!("link type {other:?} is not Ethernet, Linux cooked or raw IP"));
        }
    })
}

fn segment(packet: usize, sliced: &LaxSlicedPacket) -> Option<Segment> {
    let (net, Some(TransportSlice::Tcp(tcp))) = (sliced.net.as_ref()?, &sliced.transport) else {
        return None;
    };
    let [from, to] = match net {
        LaxNetSlice::Ipv4(ip) => {
            [ip.header().source_addr(), ip.header().destination_addr()].map(IpAddr::from)
        }
        LaxNetSlice::Ipv6(ip) => {
            [ip.header().source_addr(), ip.header().destination_addr()].map(IpAddr::from)
        }
        _ => return None,
    };
    Some(Segment {
        packet,
        flow: Flow {
            from: (from, tcp.source_port()).into(),
            to: (to, tcp.destination_port()).into(),
        },
        is_syn: tcp.syn(),
        sequence: tcp.sequence_number().wrapping_add(tcp.syn().into()),
        // What a reset carries is no part of the stream.
        payload: if tcp.rst() { Vec::new() } else { tcp.payload().into() },
        is_cut: net.ip_payload_ref()?.incomplete,
    })
}
