//! Questions to the kernel.

use std::net::IpAddr;

use netlink_packet_route::AddressFamily;
use rtnetlink::packet_core::NLM_F_DUMP;

use super::Request;
use super::attribute::{header, nexthop, put, put_address, put_word};
use super::route::HEADER_LENGTH;
use crate::dataplane::kernel::object::{Family, LinkIndex, NexthopId, Protocol, Table};
use crate::wire::Label;

pub const RTM_NEWNETCONF: u16 = 80;
const RTM_GETNETCONF: u16 = 82;
/// Asks for the route as it is in its table, and not for what one packet would make of it.
const RTM_F_FIB_MATCH: u32 = 0x2000;
const RTM_F_LOOKUP_TABLE: u32 = 0x1000;

fn dump(kind: u16, payload: Vec<u8>) -> Request {
    Request { kind, flags: NLM_F_DUMP, payload }
}

pub fn links() -> Request {
    dump(libc::RTM_GETLINK, header(AddressFamily::Unspec, 16))
}

pub fn addresses(family: Family) -> Request {
    dump(libc::RTM_GETADDR, header(family, 8))
}

pub fn rules(family: Family) -> Request {
    dump(libc::RTM_GETRULE, header(family, 12))
}

pub fn nexthops() -> Request {
    dump(nexthop::GET, header(AddressFamily::Unspec, nexthop::HEADER_LENGTH))
}

pub fn netconfs(family: Family) -> Request {
    dump(RTM_GETNETCONF, header(family, 4))
}

pub fn routes_in(table: Table, family: Family) -> Request {
    let mut payload = header(family, HEADER_LENGTH);
    put_word(&mut payload, libc::RTA_TABLE, table.0);
    dump(libc::RTM_GETROUTE, payload)
}

/// Of every table. Without a protocol, of every protocol too.
pub fn routes_of(family: AddressFamily, protocol: Option<Protocol>) -> Request {
    let mut payload = header(family, HEADER_LENGTH);
    payload[5] = protocol.map_or(0, |protocol| protocol.0);
    dump(libc::RTM_GETROUTE, payload)
}

fn ask(kind: u16, payload: Vec<u8>) -> Request {
    Request { kind, flags: 0, payload }
}

pub fn link(index: LinkIndex) -> Request {
    let mut payload = header(AddressFamily::Unspec, 16);
    payload[4..8].copy_from_slice(&index.0.to_ne_bytes());
    ask(libc::RTM_GETLINK, payload)
}

fn lookup(family: AddressFamily, length: u8, flags: u32) -> Vec<u8> {
    let mut payload = header(family, HEADER_LENGTH);
    payload[1] = length;
    payload[8..].copy_from_slice(&flags.to_ne_bytes());
    payload
}

/// The route that a packet would take if our own table were not there.
pub fn route_to(address: IpAddr, vrf: Option<LinkIndex>, ours: Protocol) -> Request {
    let mut payload = match address {
        IpAddr::V4(_) => lookup(AddressFamily::Inet, 32, RTM_F_FIB_MATCH | RTM_F_LOOKUP_TABLE),
        IpAddr::V6(_) => lookup(AddressFamily::Inet6, 128, RTM_F_FIB_MATCH),
    };
    put_address(&mut payload, libc::RTA_DST, address);
    put_word(&mut payload, libc::RTA_MARK, ours.lookup_mark());
    vrf.into_iter().for_each(|vrf| put_word(&mut payload, libc::RTA_OIF, vrf.0));
    ask(libc::RTM_GETROUTE, payload)
}

pub fn label_route(label: Label) -> Request {
    const BOTTOM_OF_STACK: u32 = 0x100;
    let mut payload = lookup(AddressFamily::Mpls, 20, RTM_F_FIB_MATCH);
    put(&mut payload, libc::RTA_DST, &(label.value() << 12 | BOTTOM_OF_STACK).to_be_bytes());
    ask(libc::RTM_GETROUTE, payload)
}

pub fn nexthop(id: NexthopId) -> Request {
    let mut payload = header(AddressFamily::Unspec, nexthop::HEADER_LENGTH);
    put_word(&mut payload, nexthop::ID, id.0);
    ask(nexthop::GET, payload)
}

/// A kernel before 6.9 refuses this with EINVAL.
pub fn group_statistics(id: NexthopId) -> Request {
    let mut request = nexthop(id);
    put_word(&mut request.payload, nexthop::OP_FLAGS, nexthop::OP_FLAG_DUMP_STATS);
    request
}

pub fn neighbor(link: LinkIndex, address: IpAddr) -> Request {
    let mut payload = header(Family::from(address), 12);
    payload[4..8].copy_from_slice(&link.0.to_ne_bytes());
    put_address(&mut payload, libc::NDA_DST, address);
    ask(libc::RTM_GETNEIGH, payload)
}
