//! The TCP segment in a frame, under whatever tags, labels and tunnels.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use etherparse::{IpNumber, LaxIpSlice, LaxIpv4Slice, TcpSlice};
use pcap_file::DataLink;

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

pub struct Segment<'a> {
    pub flow: Flow,
    pub is_syn: bool,
    /// Of the first byte of the payload.
    pub sequence: u32,
    pub payload: &'a [u8],
    /// Whether the capture kept less than the packet had.
    pub is_cut: bool,
}

/// What some bytes begin with.
#[derive(Clone, Copy)]
pub enum Header {
    /// So many bytes, of which two at `type_at` are the EtherType of what follows.
    Typed {
        length: usize,
        type_at: usize,
    },
    /// So many bytes, and then IP of either version.
    BeforeIp(usize),
    Ppp,
    Pppoe,
    Mpls,
    Gre,
    Udp,
    Nflog,
    Juniper,
}

const ETHERNET: Header = Header::Typed { length: 14, type_at: 12 };
const IP: Header = Header::BeforeIp(0);

impl Header {
    /// A dump does not name its link layer, so each of these is tried.
    pub const OF_DUMPS: [DataLink; 4] =
        [DataLink::ETHERNET, DataLink::RAW, DataLink::LINUX_SLL, DataLink::LINUX_SLL2];

    pub fn of(link: DataLink) -> Option<Self> {
        Some(match link {
            DataLink::ETHERNET => ETHERNET,
            DataLink::LINUX_SLL => Self::Typed { length: 16, type_at: 14 },
            DataLink::LINUX_SLL2 => Self::Typed { length: 20, type_at: 0 },
            DataLink::C_HDLC => Self::Typed { length: 4, type_at: 2 },
            DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => IP,
            DataLink::NULL | DataLink::LOOP => Self::BeforeIp(4),
            DataLink::PPP | DataLink::PPP_HDLC => Self::Ppp,
            DataLink::NFLOG => Self::Nflog,
            DataLink::JUNIPER_ETHER => Self::Juniper,
            DataLink::PPP_ETHER => Self::Pppoe,
            // A switch chip's tag before the EtherType: Marvell's DSA and EDSA.
            _ if u32::from(link) == 284 => Self::Typed { length: 18, type_at: 16 },
            _ if u32::from(link) == 285 => Self::Typed { length: 22, type_at: 20 },
            // The numbers that some systems have for raw IP.
            _ if matches!(u32::from(link), 12 | 14) => IP,
            _ => return None,
        })
    }

    pub fn segment(self, frame: &[u8]) -> Option<Segment<'_>> {
        let (mut header, mut bytes) = (self, frame);
        // Each step takes some bytes off.
        loop {
            (header, bytes) = match header {
                Self::Typed { length, type_at } => {
                    by_type(word(bytes, type_at)?, bytes.get(length..)?)?
                }
                Self::BeforeIp(length) => {
                    let (ip, None) = LaxIpSlice::from_slice(bytes.get(length..)?).ok()? else {
                        return None;
                    };
                    // A first fragment is a segment that is cut short.
                    let is_later = |ip: &LaxIpv4Slice| ip.header().fragments_offset().value() > 0;
                    let inner = ip.payload();
                    if inner.fragmented && ip.ipv4().is_none_or(is_later) {
                        return None;
                    }
                    match inner.ip_number {
                        IpNumber::TCP => {
                            let ends = [ip.source_addr(), ip.destination_addr()];
                            return tcp(ends, inner.payload, inner.incomplete || inner.fragmented);
                        }
                        number => (by_protocol(number)?, inner.payload),
                    }
                }
                Self::Ppp => under_ppp(bytes)?,
                Self::Pppoe => (Self::Ppp, bytes.get(6..)?),
                Self::Juniper => under_juniper(bytes)?,
                Self::Mpls => under_label(bytes)?,
                Self::Gre => under_gre(bytes)?,
                Self::Udp => under_udp(bytes)?,
                Self::Nflog => (IP, logged_packet(bytes)?),
            };
        }
    }
}

type Next<'a> = Option<(Header, &'a [u8])>;

fn word(bytes: &[u8], offset: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(offset..)?.first_chunk()?))
}

fn by_type(ether_type: u16, bytes: &[u8]) -> Next<'_> {
    const SNAP: [u8; 3] = [0xAA, 0xAA, 0x03];
    let (header, skipped) = match ether_type {
        0x0800 | 0x86DD => (IP, 0),
        // VLAN tags.
        0x8100 | 0x88A8 | 0x9100 | 0x9200 => (Header::Typed { length: 4, type_at: 2 }, 0),
        0x8847 | 0x8848 => (Header::Mpls, 0),
        0x8864 => (Header::Pppoe, 0),
        // Ethernet in GRE, and ERSPAN's types II and III.
        0x6558 => (ETHERNET, 0),
        0x88BE => (ETHERNET, 8),
        0x22EB => (ETHERNET, 12),
        ..=1500 if bytes.starts_with(&SNAP) => (Header::Typed { length: 8, type_at: 6 }, 0),
        _ => return None,
    };
    Some((header, bytes.get(skipped..)?))
}

fn by_protocol(number: IpNumber) -> Option<Header> {
    match number {
        IpNumber::IPV4 | IpNumber::IPV6 => Some(IP),
        IpNumber::GRE => Some(Header::Gre),
        IpNumber::UDP => Some(Header::Udp),
        IpNumber::MPLS_IN_IP => Some(Header::Mpls),
        // Ethernet under SRv6 (RFC 8986 10.1).
        IpNumber(143) => Some(ETHERNET),
        _ => None,
    }
}

fn under_ppp(bytes: &[u8]) -> Next<'_> {
    match bytes.strip_prefix(&[0xFF, 0x03]).unwrap_or(bytes) {
        [0x00, 0x21 | 0x57, rest @ ..] | [0x21 | 0x57, rest @ ..] => Some((IP, rest)),
        [0x02, 0x81, rest @ ..] => Some((Header::Mpls, rest)),
        _ => None,
    }
}

/// Junos may add extensions, and may have put four bytes in the place of the Ethernet header.
fn under_juniper(bytes: &[u8]) -> Next<'_> {
    const HAS_NO_LINK_LAYER: u8 = 0x02;
    const HAS_EXTENSIONS: u8 = 0x80;
    let (flags, mut rest) = bytes.strip_prefix(b"MGC")?.split_first()?;
    if flags & HAS_EXTENSIONS != 0 {
        rest = rest.get(2 + usize::from(word(rest, 0)?)..)?;
    }
    Some((if flags & HAS_NO_LINK_LAYER == 0 { ETHERNET } else { Header::BeforeIp(4) }, rest))
}

/// Nothing names what is under the last label, but its first four bits tell (RFC 4385 2).
fn under_label(bytes: &[u8]) -> Next<'_> {
    let ([_, _, flags, _], rest) = bytes.split_first_chunk()?;
    match (flags & 1, rest.first()? >> 4) {
        (0, _) => Some((Header::Mpls, rest)),
        (_, 0) => Some((ETHERNET, rest.get(4..)?)),
        _ => Some((IP, rest)),
    }
}

/// RFC 2890 2: a checksum, a key and a sequence number take a word each.
fn under_gre(bytes: &[u8]) -> Next<'_> {
    const ERSPAN: u16 = 0x88BE;
    let (flags, kind) = (*bytes.first()?, word(bytes, 2)?);
    let rest = bytes.get(4 + 4 * (flags & 0xB0).count_ones() as usize..)?;
    // ERSPAN's type I has neither a sequence number nor a header.
    if kind == ERSPAN && flags & 0x10 == 0 { Some((ETHERNET, rest)) } else { by_type(kind, rest) }
}

fn under_udp(bytes: &[u8]) -> Next<'_> {
    let rest = bytes.get(8..)?;
    match word(bytes, 2)? {
        // VXLAN, Geneve, and MPLS in UDP.
        4789 | 8472 => Some((ETHERNET, rest.get(8..)?)),
        6081 => by_type(word(rest, 2)?, rest.get(8 + 4 * usize::from(rest[0] & 0x3F)..)?),
        6635 => Some((Header::Mpls, rest)),
        _ => None,
    }
}

/// Its attributes are in the order of the machine that captured. A type is a small number.
fn logged_packet(bytes: &[u8]) -> Option<&[u8]> {
    const PAYLOAD: u16 = 9;
    let mut rest = bytes.get(4..)?;
    let is_little = word(rest, 2)? > 0xFF;
    let number = |bytes, at| word(bytes, at).map(|it| if is_little { it.swap_bytes() } else { it });
    while number(rest, 2)? != PAYLOAD {
        rest = rest.get(usize::from(number(rest, 0)?).max(4).next_multiple_of(4)..)?;
    }
    rest.get(4..)
}

fn tcp([from, to]: [IpAddr; 2], bytes: &[u8], is_cut: bool) -> Option<Segment<'_>> {
    let tcp = TcpSlice::from_slice(bytes).ok()?;
    Some(Segment {
        flow: Flow {
            from: (from, tcp.source_port()).into(),
            to: (to, tcp.destination_port()).into(),
        },
        is_syn: tcp.syn(),
        sequence: tcp.sequence_number().wrapping_add(tcp.syn().into()),
        // What a reset carries is no part of the stream.
        payload: if tcp.rst() { &[] } else { tcp.payload() },
        is_cut,
    })
}
