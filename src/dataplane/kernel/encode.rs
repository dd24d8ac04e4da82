//! Our objects as netlink requests.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use netlink_packet_route::AddressFamily;
use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage,
};
use netlink_packet_route::route::*;
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleMessage};
use rtnetlink::packet_core::{
    Emitable, NLA_F_NESTED, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REPLACE,
};
use rtnetlink::{RouteMessageBuilder, RouteNextHopBuilder};

use super::object::*;
use crate::wire::Label;

/// From `linux/nexthop.h` and `linux/rtnetlink.h`: the crates do not model nexthop objects.
pub mod nexthop {
    pub const NEW: u16 = 104;
    pub const DELETE: u16 = 105;
    pub const GET: u16 = 106;
    pub const HEADER_LENGTH: usize = 8;
    pub const ID: u16 = 1;
    pub const GROUP: u16 = 2;
    pub const LINK: u16 = 5;
    pub const GATEWAY: u16 = 6;
    pub const ENCAP_TYPE: u16 = 7;
    pub const ENCAP: u16 = 8;
}

pub const H_ENCAPS_REDUCED: Seg6Mode = Seg6Mode::Other(3);

/// A request without its netlink header.
pub struct Request {
    pub kind: u16,
    pub flags: u16,
    pub payload: Vec<u8>,
}

fn emit(value: &impl Emitable) -> Vec<u8> {
    let mut bytes = vec![0; value.buffer_len()];
    value.emit(&mut bytes);
    bytes
}

impl From<Family> for AddressFamily {
    fn from(family: Family) -> Self {
        match family {
            Family::Ipv4 => AddressFamily::Inet,
            Family::Ipv6 => AddressFamily::Inet6,
        }
    }
}

/// The dumps that make up the kernel's state, in the order that they are needed.
pub fn dump(step: usize) -> Option<Request> {
    let dumps = [
        (libc::RTM_GETLINK, 16),
        (nexthop::GET, nexthop::HEADER_LENGTH),
        (libc::RTM_GETROUTE, 12),
        (libc::RTM_GETRULE, 12),
    ];
    dumps.get(step).map(|&(kind, header)| Request {
        kind,
        flags: NLM_F_DUMP,
        payload: vec![0; header],
    })
}

fn stack(labels: &[Label]) -> Vec<MplsLabel> {
    let entry = |(index, label): (usize, &Label)| MplsLabel {
        label: label.value(),
        traffic_class: 0,
        bottom_of_stack: index + 1 == labels.len(),
        ttl: 0,
    };
    labels.iter().enumerate().map(entry).collect()
}

fn tunnel(encap: &Encap) -> Option<(RouteLwEnCapType, Vec<RouteLwTunnelEncap>)> {
    Some(match encap {
        Encap::None => return None,
        Encap::Labels(labels) => (
            RouteLwEnCapType::Mpls,
            vec![RouteLwTunnelEncap::Mpls(RouteMplsIpTunnel::Destination(stack(labels)))],
        ),
        Encap::Segments { sids, reduced } => {
            let mut header = Seg6Header::default();
            header.mode = if *reduced { H_ENCAPS_REDUCED } else { Seg6Mode::Encap };
            header.segments = sids.to_vec();
            (
                RouteLwEnCapType::Seg6,
                vec![RouteLwTunnelEncap::Seg6(RouteSeg6IpTunnel::Seg6(header))],
            )
        }
        Encap::Binding(sids) => {
            let last = sids.len().saturating_sub(1) as u8;
            let mut srh = Seg6LocalSrh::default();
            (srh.routing_type, srh.segments_left, srh.first_segment) = (4, last, last);
            srh.segments = sids.iter().rev().copied().collect();
            let parts = [
                RouteSeg6LocalTunnel::Action(Seg6LocalAction::EndB6Encap),
                RouteSeg6LocalTunnel::Srh(srh),
            ];
            (RouteLwEnCapType::Seg6Local, parts.map(RouteLwTunnelEncap::Seg6Local).into())
        }
    })
}

/// Appends an attribute, without the allocations of a typed one: this is in every path's way.
fn put(payload: &mut Vec<u8>, kind: u16, value: &[u8]) {
    payload.extend((4 + value.len() as u16).to_ne_bytes());
    payload.extend(kind.to_ne_bytes());
    payload.extend(value);
    payload.resize(payload.len().next_multiple_of(4), 0);
}

pub fn create_nexthop(id: NexthopId, object: &Nexthop, protocol: u8) -> Request {
    let mut header = [0, 0, protocol, 0, 0, 0, 0, 0];
    let mut payload = Vec::with_capacity(160);
    payload.extend(header);
    let mut add = |kind, value: &[u8]| put(&mut payload, kind, value);
    add(nexthop::ID, &id.0.to_ne_bytes());
    match object {
        Nexthop::Group(members) => {
            // The kernel counts weights from zero.
            let entry = |&(id, weight): &(NexthopId, u16)| {
                [id.0.to_ne_bytes(), [(weight - 1) as u8, 0, 0, 0]]
            };
            add(nexthop::GROUP, &members.iter().flat_map(entry).flatten().collect::<Vec<_>>());
        }
        Nexthop::Single { family, neighbor, encap, .. } => {
            header[0] = AddressFamily::from(*family).into();
            add(nexthop::LINK, &neighbor.link.0.to_ne_bytes());
            if let Some(via) = neighbor.via {
                // We have resolved the gateway, and a route of ours may by now cover it.
                header[4..]
                    .copy_from_slice(&u32::from(RouteNextHopFlags::Onlink.bits()).to_ne_bytes());
                match via {
                    IpAddr::V4(via) => add(nexthop::GATEWAY, &via.octets()),
                    IpAddr::V6(via) => add(nexthop::GATEWAY, &via.octets()),
                }
            }
            if let Some((kind, parts)) = tunnel(encap) {
                add(nexthop::ENCAP_TYPE, &u16::from(kind).to_ne_bytes());
                add(nexthop::ENCAP | NLA_F_NESTED, &emit(&parts.as_slice()));
            }
        }
    }
    payload[..nexthop::HEADER_LENGTH].copy_from_slice(&header);
    Request { kind: nexthop::NEW, flags: NLM_F_CREATE | NLM_F_EXCL, payload }
}

/// Has the kernel ask for a neighbour that it has no entry for, and changes no entry that it has.
pub fn solicit(link: LinkIndex, address: Ipv4Addr) -> Request {
    let mut message = NeighbourMessage::default();
    message.header.family = AddressFamily::Inet;
    (message.header.ifindex, message.header.flags) = (link.0, NeighbourFlags::Use);
    message.attributes.push(NeighbourAttribute::Destination(NeighbourAddress::Inet(address)));
    Request { kind: libc::RTM_NEWNEIGH, flags: NLM_F_CREATE | NLM_F_EXCL, payload: emit(&message) }
}

pub fn delete_nexthop(id: NexthopId) -> Request {
    let mut payload = vec![0; nexthop::HEADER_LENGTH];
    put(&mut payload, nexthop::ID, &id.0.to_ne_bytes());
    Request { kind: nexthop::DELETE, flags: 0, payload }
}

/// Creates, replaces or, without a `route`, deletes. A deletion names our protocol, so the kernel
/// will not match another's IP route or rule.
pub fn route(key: RouteKey, route: Option<&Route>, replace: bool, protocol: u8) -> Request {
    let protocol = RouteProtocol::from(protocol);
    let (kinds, payload) = match key {
        RouteKey::Ip { table, prefix, metric } => {
            let mut message = match prefix.addr() {
                IpAddr::V4(address) => RouteMessageBuilder::<Ipv4Addr>::new()
                    .destination_prefix(address, prefix.prefix_len())
                    .table_id(table)
                    .priority(metric)
                    .build(),
                IpAddr::V6(address) => RouteMessageBuilder::<Ipv6Addr>::new()
                    .destination_prefix(address, prefix.prefix_len())
                    .table_id(table)
                    .priority(metric)
                    .build(),
            };
            message.header.protocol = protocol;
            match route {
                Some(Route::Nexthop(id)) => message.attributes.push(RouteAttribute::NhId(id.0)),
                Some(Route::Throw) => message.header.kind = RouteType::Throw,
                Some(_) => message.header.kind = RouteType::BlackHole,
                None => {
                    (message.header.kind, message.header.scope) =
                        (RouteType::Unspec, RouteScope::NoWhere)
                }
            }
            ([libc::RTM_NEWROUTE, libc::RTM_DELROUTE], emit(&message))
        }
        RouteKey::Label(label) => {
            let mut builder = RouteMessageBuilder::<MplsLabel>::new()
                .label(stack(&[label])[0])
                .protocol(protocol);
            if let Some(Route::Swap(hops)) = route {
                builder = builder.multipath(hops.iter().map(label_hop).collect());
            }
            ([libc::RTM_NEWROUTE, libc::RTM_DELROUTE], emit(&builder.build()))
        }
        RouteKey::Rule { family, fwmark, table, priority } => {
            let mut message = RuleMessage::default();
            (message.header.family, message.header.action) = (family.into(), RuleAction::ToTable);
            message.attributes = vec![
                RuleAttribute::FwMark(fwmark.get()),
                RuleAttribute::Table(table),
                RuleAttribute::Priority(priority),
                RuleAttribute::Protocol(protocol),
            ];
            ([libc::RTM_NEWRULE, libc::RTM_DELRULE], emit(&message))
        }
    };
    let flags =
        route.map_or(0, |_| NLM_F_CREATE | if replace { NLM_F_REPLACE } else { NLM_F_EXCL });
    Request { kind: kinds[usize::from(route.is_none())], flags, payload }
}

fn label_hop(hop: &LabelHop) -> RouteNextHop {
    let mut next_hop =
        RouteNextHopBuilder::new(AddressFamily::Mpls).interface(hop.neighbor.link.0).build();
    next_hop.attributes.extend(hop.neighbor.via.map(|via| match via {
        IpAddr::V4(via) => RouteAttribute::Via(RouteVia::Inet(via)),
        IpAddr::V6(via) => RouteAttribute::Via(RouteVia::Inet6(via)),
    }));
    if !hop.labels.is_empty() {
        next_hop.attributes.push(RouteAttribute::NewDestination(stack(&hop.labels)));
    }
    next_hop
}

/// A route that can never be valid, since its prefix is 33 bits long. The kernel first checks
/// the privilege and the encapsulation type, so its error tells whether those would do.
pub fn probe(encap: RouteLwEnCapType) -> Request {
    let mut message = RouteMessageBuilder::<Ipv4Addr>::new().build();
    message.header.destination_prefix_length = 33;
    message.attributes.push(RouteAttribute::EncapType(encap));
    Request { kind: libc::RTM_NEWROUTE, flags: NLM_F_CREATE | NLM_F_EXCL, payload: emit(&message) }
}
