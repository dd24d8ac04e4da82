//! Attributes in place, without the allocations of typed ones: others' routes pass here by the
//! million, and an attribute that a newer kernel adds must not hide its message.

use std::net::IpAddr;

use netlink_packet_route::AddressFamily;
use rtnetlink::packet_core::NlasIterator;

use crate::dataplane::kernel::object::Family;

/// From `linux/nexthop.h` and `linux/rtnetlink.h`: the crates do not model nexthop objects.
pub mod nexthop {
    pub const NEW: u16 = 104;
    pub const DELETE: u16 = 105;
    pub const GET: u16 = 106;
    pub const HEADER_LENGTH: usize = 8;
    pub const ID: u16 = 1;
    pub const GROUP: u16 = 2;
    pub const GROUP_TYPE: u16 = 3;
    pub const BLACKHOLE: u16 = 4;
    pub const LINK: u16 = 5;
    pub const GATEWAY: u16 = 6;
    pub const ENCAP_TYPE: u16 = 7;
    pub const ENCAP: u16 = 8;
    pub const RES_GROUP: u16 = 12;
    pub const OP_FLAGS: u16 = 14;
    pub const GROUP_STATS: u16 = 15;

    pub const GROUP_TYPE_RESILIENT: u16 = 1;
    pub const RES_GROUP_BUCKETS: u16 = 1;
    pub const RES_GROUP_IDLE_TIMER: u16 = 2;
    pub const OP_FLAG_DUMP_STATS: u32 = 1;
    pub const STATS_ENTRY_ID: u16 = 1;
    pub const STATS_ENTRY_PACKETS: u16 = 2;
}

/// From `linux/fib_rules.h`.
pub mod rule {
    pub const HEADER_LENGTH: usize = 12;
    /// The places in the header of the action and the flags.
    pub const ACTION: usize = 7;
    pub const FLAGS: usize = 8;
    pub const TO_TABLE: u8 = 1;
    pub const TO_RULE: u8 = 2;
    pub const INVERT: u32 = 2;

    pub const GOTO: u16 = 4;
    pub const PRIORITY: u16 = 6;
    pub const FWMARK: u16 = 10;
    pub const FLOW: u16 = 11;
    pub const SUPPRESS_IFGROUP: u16 = 13;
    pub const SUPPRESS_PREFIXLEN: u16 = 14;
    pub const TABLE: u16 = 15;
    pub const FWMASK: u16 = 16;
    pub const PAD: u16 = 18;
    pub const L3MDEV: u16 = 19;
    pub const PROTOCOL: u16 = 21;
}

pub fn attributes(bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    NlasIterator::new(bytes).map_while(Result::ok).filter_map(|nla| {
        let (kind, length) = (nla.kind(), usize::from(nla.length()));
        Some((kind, nla.into_inner().get(4..length)?))
    })
}

pub fn attribute(bytes: &[u8], kind: u16) -> Option<&[u8]> {
    attributes(bytes).find(|(found, _)| *found == kind).map(|(_, value)| value)
}

pub fn half_word(bytes: &[u8]) -> Option<u16> {
    bytes.first_chunk().copied().map(u16::from_ne_bytes)
}

pub fn word(bytes: &[u8]) -> Option<u32> {
    bytes.first_chunk().copied().map(u32::from_ne_bytes)
}

pub fn family(number: u8) -> Option<Family> {
    match AddressFamily::from(number) {
        AddressFamily::Inet => Some(Family::Ipv4),
        AddressFamily::Inet6 => Some(Family::Ipv6),
        _ => None,
    }
}

impl From<Family> for AddressFamily {
    fn from(family: Family) -> Self {
        match family {
            Family::Ipv4 => AddressFamily::Inet,
            Family::Ipv6 => AddressFamily::Inet6,
        }
    }
}

/// A message's fixed header, which starts with its address family.
pub fn header(family: impl Into<AddressFamily>, length: usize) -> Vec<u8> {
    let mut payload = Vec::with_capacity(160);
    payload.push(family.into().into());
    payload.resize(length, 0);
    payload
}

pub fn put(payload: &mut Vec<u8>, kind: u16, value: &[u8]) {
    payload.extend_from_slice(&(4 + value.len() as u16).to_ne_bytes());
    payload.extend_from_slice(&kind.to_ne_bytes());
    payload.extend_from_slice(value);
    payload.resize(payload.len().next_multiple_of(4), 0);
}

pub fn put_word(payload: &mut Vec<u8>, kind: u16, value: u32) {
    put(payload, kind, &value.to_ne_bytes());
}

pub fn put_address(payload: &mut Vec<u8>, kind: u16, address: IpAddr) {
    match address {
        IpAddr::V4(address) => put(payload, kind, &address.octets()),
        IpAddr::V6(address) => put(payload, kind, &address.octets()),
    }
}
