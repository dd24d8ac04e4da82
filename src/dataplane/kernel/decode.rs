//! What dumps and notifications say, as our objects. A message that does not parse says nothing.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::num::NonZeroU32;

use ipnet::IpNet;
use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::*;
use netlink_packet_route::rule::{RuleAttribute, RuleMessage};
use rtnetlink::packet_core::{NLM_F_REPLACE, NlasIterator, Parseable, ParseableParametrized};

use super::encode::{H_ENCAPS_REDUCED, nexthop};
use super::fib::{Link, Reach};
use super::object::*;
use crate::wire::Label;

pub enum Update {
    /// `None` when the link is gone.
    Link(LinkIndex, Option<Link>),
    /// IPv4 routes may have gone with it, unannounced.
    AddressRemoved,
    Nexthop {
        id: NexthopId,
        is_ours: bool,
        exists: bool,
        object: Option<Nexthop>,
    },
    /// One of ours, present or deleted.
    Own(RouteKey, Option<Route>),
    Ip {
        table: u32,
        prefix: IpNet,
        metric: u32,
        reach: Reach,
        change: Change,
    },
    Label(Label, Option<Box<[LabelHop]>>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Change {
    Add,
    Replace,
    Delete,
}

pub fn decode(kind: u16, flags: u16, payload: &[u8], protocol: u8) -> Option<Update> {
    let added = if flags & NLM_F_REPLACE != 0 { Change::Replace } else { Change::Add };
    match kind {
        libc::RTM_NEWLINK | libc::RTM_DELLINK => link(payload, kind == libc::RTM_NEWLINK),
        libc::RTM_DELADDR => Some(Update::AddressRemoved),
        libc::RTM_NEWROUTE => route(payload, added, protocol),
        libc::RTM_DELROUTE => route(payload, Change::Delete, protocol),
        libc::RTM_NEWRULE | libc::RTM_DELRULE => rule(payload, kind == libc::RTM_NEWRULE, protocol),
        nexthop::NEW | nexthop::DELETE => {
            let (header, attributes) = payload.split_first_chunk::<{ nexthop::HEADER_LENGTH }>()?;
            let id = NexthopId(word(attribute(attributes, nexthop::ID)?)?);
            let is_ours = header[2] == protocol;
            let object = is_ours.then(|| nexthop_object(header[0].into(), attributes)).flatten();
            Some(Update::Nexthop { id, is_ours, exists: kind == nexthop::NEW, object })
        }
        _ => None,
    }
}

pub fn attribute(attributes: &[u8], kind: u16) -> Option<&[u8]> {
    let found =
        NlasIterator::new(attributes).map_while(Result::ok).find(|nla| nla.kind() == kind)?;
    let length = usize::from(found.length());
    found.into_inner().get(4..length)
}

fn word(bytes: &[u8]) -> Option<u32> {
    bytes.first_chunk().copied().map(u32::from_ne_bytes)
}

fn family(family: AddressFamily) -> Option<Family> {
    match family {
        AddressFamily::Inet => Some(Family::Ipv4),
        AddressFamily::Inet6 => Some(Family::Ipv6),
        _ => None,
    }
}

/// Only `struct ifinfomsg` and the name: a new kernel's other attributes must not hide a link.
fn link(payload: &[u8], exists: bool) -> Option<Update> {
    let (header, attributes) = payload.split_first_chunk::<16>()?;
    // A bridge announces its ports with a family of its own.
    if header[0] != 0 {
        return None;
    }
    let flags = word(&header[8..])? as i32;
    let name = attribute(attributes, libc::IFLA_IFNAME)?;
    let link = Link {
        name: name.strip_suffix(&[0]).unwrap_or(name).into(),
        is_up: flags & libc::IFF_UP != 0,
        has_carrier: flags & libc::IFF_LOWER_UP != 0,
        is_loopback: flags & libc::IFF_LOOPBACK != 0,
    };
    Some(Update::Link(LinkIndex(word(&header[4..])?), exists.then_some(link)))
}

fn labels(stack: &[MplsLabel]) -> Box<[Label]> {
    stack
        .iter()
        .filter_map(|entry| Label::new(entry.label))
        .filter(|label| *label != Label::IMPLICIT_NULL)
        .collect()
}

fn nexthop_object(address_family: AddressFamily, attributes: &[u8]) -> Option<Nexthop> {
    if let Some(group) = attribute(attributes, nexthop::GROUP) {
        let member = |entry: &[u8; 8]| Some((NexthopId(word(entry)?), u16::from(entry[4]) + 1));
        return group.as_chunks().0.iter().map(member).collect::<Option<_>>().map(Nexthop::Group);
    }
    let via = attribute(attributes, nexthop::GATEWAY).and_then(|bytes| {
        <[u8; 4]>::try_from(bytes)
            .map(IpAddr::from)
            .or(<[u8; 16]>::try_from(bytes).map(IpAddr::from))
            .ok()
    });
    let neighbor = Neighbor { link: LinkIndex(word(attribute(attributes, nexthop::LINK)?)?), via };
    let encap = match attribute(attributes, nexthop::ENCAP_TYPE) {
        None => Encap::None,
        Some(kind) => encap(
            u16::from_ne_bytes(*kind.first_chunk()?).into(),
            attribute(attributes, nexthop::ENCAP)?,
        )?,
    };
    Some(Nexthop::Single { family: family(address_family)?, neighbor, life: 0, encap })
}

fn encap(kind: RouteLwEnCapType, attributes: &[u8]) -> Option<Encap> {
    NlasIterator::new(attributes).map_while(Result::ok).find_map(|nla| {
        match RouteLwTunnelEncap::parse_with_param(&nla, kind).ok()? {
            RouteLwTunnelEncap::Mpls(RouteMplsIpTunnel::Destination(stack)) => {
                Some(Encap::Labels(labels(&stack)))
            }
            RouteLwTunnelEncap::Seg6(RouteSeg6IpTunnel::Seg6(header)) => Some(Encap::Segments {
                reduced: header.mode == H_ENCAPS_REDUCED,
                sids: header.segments.into(),
            }),
            RouteLwTunnelEncap::Seg6Local(RouteSeg6LocalTunnel::Srh(srh)) => {
                Some(Encap::Binding(srh.segments.into_iter().rev().collect()))
            }
            _ => None,
        }
    })
}

fn address(address: &RouteAddress) -> Option<IpAddr> {
    match address {
        RouteAddress::Inet(address) => Some((*address).into()),
        RouteAddress::Inet6(address) => Some((*address).into()),
        _ => None,
    }
}

/// The next hops among a route's attributes, or among those of one of several.
fn hops(mut link: Option<u32>, attributes: &[RouteAttribute]) -> Vec<LabelHop> {
    let (mut via, mut stack) = (None, Box::default());
    for attribute in attributes {
        match attribute {
            RouteAttribute::MultiPath(several) => {
                return several
                    .iter()
                    .flat_map(|hop| hops(Some(hop.interface_index), &hop.attributes))
                    .collect();
            }
            RouteAttribute::Oif(index) => link = Some(*index),
            RouteAttribute::Gateway(gateway) => via = address(gateway),
            RouteAttribute::Via(RouteVia::Inet(gateway)) => via = Some((*gateway).into()),
            RouteAttribute::Via(RouteVia::Inet6(gateway)) => via = Some((*gateway).into()),
            RouteAttribute::NewDestination(swapped) => stack = labels(swapped),
            _ => {}
        }
    }
    link.map(|link| LabelHop { neighbor: Neighbor { link: LinkIndex(link), via }, labels: stack })
        .into_iter()
        .collect()
}

fn route(payload: &[u8], change: Change, protocol: u8) -> Option<Update> {
    let RouteMessage { header, attributes, .. } = RouteMessage::parse(payload).ok()?;
    if header.source_prefix_length != 0
        || header.tos != 0
        || header.flags.contains(RouteFlags::Cloned)
    {
        return None;
    }
    let (mut destination, mut table, mut metric, mut object) = (None, header.table.into(), 0, None);
    for attribute in &attributes {
        match attribute {
            RouteAttribute::Destination(address) => destination = Some(address),
            RouteAttribute::Table(id) => table = *id,
            RouteAttribute::Priority(priority) => metric = *priority,
            RouteAttribute::NhId(id) => object = Some(NexthopId(*id)),
            _ => {}
        }
    }
    let (is_ours, exists) = (u8::from(header.protocol) == protocol, change != Change::Delete);
    let hops = hops(None, &attributes);
    if let Some(RouteAddress::Mpls(entry)) = destination {
        let (label, hops) = (Label::new(entry.label)?, exists.then(|| hops.into()));
        return Some(if is_ours {
            Update::Own(RouteKey::Label(label), hops.map(Route::Swap))
        } else {
            Update::Label(label, hops)
        });
    }
    let any: IpAddr = match family(header.address_family)? {
        Family::Ipv4 => Ipv4Addr::UNSPECIFIED.into(),
        Family::Ipv6 => Ipv6Addr::UNSPECIFIED.into(),
    };
    let prefix =
        IpNet::new(destination.map_or(Some(any), address)?, header.destination_prefix_length)
            .ok()?;
    if is_ours {
        let route = match (header.kind, object) {
            (RouteType::Unicast, Some(id)) => Route::Nexthop(id),
            (RouteType::BlackHole, None) => Route::Blackhole,
            (RouteType::Throw, None) => Route::Throw,
            _ => Route::Other,
        };
        return Some(Update::Own(RouteKey::Ip { table, prefix, metric }, exists.then_some(route)));
    }
    let reach = match header.kind {
        RouteType::Unicast => {
            Reach::Via { neighbors: hops.iter().map(|hop| hop.neighbor).collect(), object }
        }
        RouteType::Local => Reach::Local,
        _ => Reach::Nowhere,
    };
    Some(Update::Ip { table, prefix, metric, reach, change })
}

fn rule(payload: &[u8], exists: bool, protocol: u8) -> Option<Update> {
    let RuleMessage { header, attributes, .. } = RuleMessage::parse(payload).ok()?;
    let (mut fwmark, mut table, mut priority, mut is_ours) = (None, header.table.into(), 0, false);
    for attribute in attributes {
        match attribute {
            RuleAttribute::FwMark(mark) => fwmark = NonZeroU32::new(mark),
            RuleAttribute::Table(id) => table = id,
            RuleAttribute::Priority(value) => priority = value,
            RuleAttribute::Protocol(value) => is_ours = u8::from(value) == protocol,
            _ => {}
        }
    }
    let key = RouteKey::Rule { family: family(header.family)?, fwmark: fwmark?, table, priority };
    is_ours.then(|| Update::Own(key, exists.then_some(Route::Rule)))
}
