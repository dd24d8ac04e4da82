//! The headers round a probe, built once from the inside out.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use super::packet::LENGTH;
use crate::wire::Label;

const TTL: u8 = 255;
/// CS6, as routing protocols use: a queue that is full of customers' packets is no failure.
const TRAFFIC_CLASS: u8 = 0xC0;
const UDP: u8 = 17;
const UDP_LENGTH: u16 = 8 + LENGTH as u16;
/// An SRH's length, in units of 8 bytes, must fit one byte.
pub const MAX_SIDS: usize = 127;

/// By its EtherType.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outermost {
    Ipv4 = 0x0800,
    Ipv6 = 0x86DD,
    Mpls = 0x8847,
}

pub struct Frame {
    pub outermost: Outermost,
    bytes: Vec<u8>,
    /// Of the UDP header and its pseudo-header.
    sum: u32,
}

fn sum(bytes: &[u8]) -> u32 {
    bytes.as_chunks().0.iter().map(|pair| u32::from(u16::from_be_bytes(*pair))).sum()
}

/// RFC 1071.
fn checksum(sum: u32) -> u16 {
    let folded = (sum & 0xFFFF) + (sum >> 16);
    !((folded & 0xFFFF) + (folded >> 16)) as u16
}

fn ipv6_header(next: u8, length: usize, source: Ipv6Addr, destination: Ipv6Addr) -> Vec<u8> {
    let first = (6 << 28 | u32::from(TRAFFIC_CLASS) << 20).to_be_bytes();
    let length = (length as u16).to_be_bytes();
    [&first[..], &length, &[next, TTL], &source.octets(), &destination.octets()].concat()
}

impl Frame {
    /// `None` unless both are of one family.
    pub fn udp(source: SocketAddr, destination: SocketAddr) -> Option<Self> {
        let (outermost, ip, addresses) = match (source.ip(), destination.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                let [high, low] = (20 + UDP_LENGTH).to_be_bytes();
                // Don't Fragment, so it needs no identification (RFC 6864).
                let fixed = [0x45, TRAFFIC_CLASS, high, low, 0, 0, 0x40, 0, TTL, UDP, 0, 0];
                let mut ip = [&fixed[..], &from.octets(), &to.octets()].concat();
                let checksum = checksum(sum(&ip));
                ip[10..12].copy_from_slice(&checksum.to_be_bytes());
                (Outermost::Ipv4, ip, 12)
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                (Outermost::Ipv6, ipv6_header(UDP, UDP_LENGTH.into(), from, to), 8)
            }
            _ => return None,
        };
        let udp = [source.port(), destination.port(), UDP_LENGTH, 0].map(u16::to_be_bytes);
        let udp = udp.as_flattened();
        let sum = sum(&ip[addresses..]) + u32::from(UDP) + u32::from(UDP_LENGTH) + sum(udp);
        Some(Self { outermost, bytes: [&ip[..], udp, &[0; LENGTH]].concat(), sum })
    }

    /// RFC 3032 2.1.
    pub fn push_labels(&mut self, labels: &[Label]) {
        for label in labels.iter().rev() {
            let is_bottom = self.outermost != Outermost::Mpls;
            let class = u32::from(TRAFFIC_CLASS >> 5);
            let entry =
                label.value() << 12 | class << 9 | u32::from(is_bottom) << 8 | u32::from(TTL);
            self.bytes.splice(..0, entry.to_be_bytes());
            self.outermost = Outermost::Mpls;
        }
    }

    /// H.Encaps or H.Encaps.Red (RFC 8986 5.1 and 5.2), of at most [`MAX_SIDS`].
    pub fn push_segments(&mut self, source: Ipv6Addr, sids: &[Ipv6Addr], is_reduced: bool) {
        const ROUTING: u8 = 43;
        const SRH: u8 = 4;
        let Some((first, rest)) = sids.split_first() else { return };
        let mut next = match self.outermost {
            Outermost::Ipv4 => 4,
            Outermost::Ipv6 => 41,
            Outermost::Mpls => 137,
        };
        let listed = if is_reduced { rest } else { sids };
        if let Some(last_entry) = listed.len().checked_sub(1) {
            // RFC 8754 2.
            let fixed = [next, 2 * listed.len() as u8, SRH, rest.len() as u8, last_entry as u8];
            let list = listed.iter().rev().flat_map(Ipv6Addr::octets);
            self.bytes.splice(..0, fixed.into_iter().chain([0; 3]).chain(list));
            next = ROUTING;
        }
        self.bytes.splice(..0, ipv6_header(next, self.bytes.len(), source, *first));
        self.outermost = Outermost::Ipv6;
    }

    /// All that follows the link's header.
    pub fn around(&mut self, packet: &[u8; LENGTH]) -> &[u8] {
        let start = self.bytes.len() - LENGTH;
        // Zero would say that there is none (RFC 768).
        let checksum = Some(checksum(self.sum + sum(packet))).filter(|it| *it != 0);
        self.bytes[start - 2..start].copy_from_slice(&checksum.unwrap_or(0xFFFF).to_be_bytes());
        self.bytes[start..].copy_from_slice(packet);
        &self.bytes
    }
}
