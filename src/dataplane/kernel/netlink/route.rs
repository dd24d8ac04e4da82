//! A route as the kernel shows it. Its next hops are read only for the few routes that we need.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{
    RouteLwEnCapType, RouteLwTunnelEncap, RouteMplsIpTunnel, RouteSeg6IpTunnel,
    RouteSeg6LocalTunnel, Seg6Mode,
};
use rtnetlink::packet_core::{NlasIterator, ParseableParametrized};

use super::attribute::{attribute, attributes, family, half_word, word};
use crate::address::ip_address;
use crate::dataplane::kernel::object::{
    Encap, Family, Gateway, LabelHop, LinkIndex, Neighbor, NexthopId, Protocol, Route, RouteKey,
    Table,
};
use crate::wire::Label;

pub const HEADER_LENGTH: usize = 12;
pub const RTA_NH_ID: u16 = 30;
const RTNH_F_DEAD: u8 = 1;
pub const H_ENCAPS_REDUCED: Seg6Mode = Seg6Mode::Other(3);

pub struct RouteMessage<'a> {
    pub key: RouteKey,
    pub protocol: Protocol,
    /// One of `RTN_*`.
    pub kind: u8,
    pub source: Option<IpAddr>,
    pub object: Option<NexthopId>,
    flags: u32,
    attributes: &'a [u8],
}

impl<'a> RouteMessage<'a> {
    /// `None` for a route that only some packets to its prefix take, and for a cached one.
    pub fn parse(payload: &'a [u8]) -> Option<Self> {
        let (header, rest) = payload.split_first_chunk::<HEADER_LENGTH>()?;
        let [number, length, source_length, tos, table, protocol, _, kind, ..] = *header;
        let flags = word(&header[8..])?;
        if source_length != 0 || tos != 0 || flags & libc::RTM_F_CLONED != 0 {
            return None;
        }
        let (mut destination, mut table, mut metric) = (None, u32::from(table), 0);
        let (mut source, mut object) = (None, None);
        for (kind, value) in attributes(rest) {
            match kind {
                libc::RTA_DST => destination = Some(value),
                libc::RTA_TABLE => table = word(value)?,
                libc::RTA_PRIORITY => metric = word(value)?,
                libc::RTA_PREFSRC => source = ip_address(value),
                RTA_NH_ID => object = word(value).map(NexthopId),
                _ => {}
            }
        }
        let key = if AddressFamily::from(number) == AddressFamily::Mpls {
            RouteKey::Label(stack(destination?).next()?)
        } else {
            let any: IpAddr = match family(number)? {
                Family::Ipv4 => Ipv4Addr::UNSPECIFIED.into(),
                Family::Ipv6 => Ipv6Addr::UNSPECIFIED.into(),
            };
            let prefix = IpNet::new(destination.map_or(Some(any), ip_address)?, length).ok()?;
            RouteKey::Ip { table: Table(table), prefix, metric }
        };
        let protocol = Protocol(protocol);
        Some(Self { key, protocol, kind, source, object, flags, attributes: rest })
    }

    /// Each is a `struct rtnexthop`, and then its attributes.
    fn multipath(&self) -> Option<impl Iterator<Item = &'a [u8]>> {
        let mut rest = attribute(self.attributes, libc::RTA_MULTIPATH)?;
        Some(std::iter::from_fn(move || {
            let hop = rest.get(..usize::from(half_word(rest)?)).filter(|hop| hop.len() >= 8)?;
            rest = rest.get(hop.len().next_multiple_of(4)..).unwrap_or_default();
            Some(hop)
        }))
    }

    pub fn rejects(&self) -> bool {
        matches!(self.kind, libc::RTN_BLACKHOLE | libc::RTN_UNREACHABLE | libc::RTN_PROHIBIT)
    }

    /// Whether lookups pass over it, as `ignore_routes_with_linkdown` has them do.
    pub fn is_dead(&self) -> bool {
        match self.multipath() {
            Some(mut hops) => hops.all(|hop| hop[2] & RTNH_F_DEAD != 0),
            None => self.flags & u32::from(RTNH_F_DEAD) != 0,
        }
    }

    /// None for a route that has a nexthop object, when `net.ipv4.nexthop_compat_mode` is 0.
    pub fn gateways(&self) -> Vec<Gateway> {
        let Some(hops) = self.multipath() else {
            let link = attribute(self.attributes, libc::RTA_OIF).and_then(word);
            return link.and_then(|link| gateway(link, self.attributes)).into_iter().collect();
        };
        hops.map_while(|hop| gateway(word(&hop[4..])?, &hop[8..])).collect()
    }

    /// The route in the form in which we write ours.
    pub fn own(&self) -> Route {
        let cross_connect = || match behavior(&self.gateways().first()?.encap)?.kind {
            BehaviorKind::EndX(next, _) => Some(Route::CrossConnect(next)),
            _ => None,
        };
        match (self.key, self.kind, self.object) {
            (RouteKey::Label(_), ..) => {
                Route::Swap(self.gateways().into_iter().map(LabelHop::from).collect())
            }
            (_, libc::RTN_UNICAST, Some(id)) => Route::Nexthop { id, source: self.source },
            (_, libc::RTN_BLACKHOLE, None) => Route::Blackhole,
            (_, libc::RTN_UNREACHABLE, None) => Route::Unreachable,
            (_, libc::RTN_THROW, None) => Route::Throw,
            (_, libc::RTN_LOCAL, None) => cross_connect().unwrap_or(Route::Other),
            _ => Route::Other,
        }
    }
}

fn stack(entries: &[u8]) -> impl Iterator<Item = Label> {
    entries.as_chunks().0.iter().filter_map(|entry| Label::new(u32::from_be_bytes(*entry) >> 12))
}

fn pushed(labels: impl Iterator<Item = Label>) -> Encap {
    Encap::pushing(labels.filter(|label| *label != Label::IMPLICIT_NULL).collect())
}

fn gateway(link: u32, bytes: &[u8]) -> Option<Gateway> {
    let mut gateway =
        Gateway { neighbor: Neighbor { link: LinkIndex(link), via: None }, encap: Encap::None };
    for (kind, value) in attributes(bytes) {
        match kind {
            libc::RTA_GATEWAY => gateway.neighbor.via = ip_address(value),
            libc::RTA_VIA => gateway.neighbor.via = ip_address(value.get(2..)?),
            libc::RTA_NEWDST => gateway.encap = pushed(stack(value)),
            libc::RTA_ENCAP => {
                gateway.encap = encap(half_word(attribute(bytes, libc::RTA_ENCAP_TYPE)?)?, value)
            }
            _ => {}
        }
    }
    Some(gateway)
}

pub fn encap(kind: u16, attributes: &[u8]) -> Encap {
    let known = NlasIterator::new(attributes).map_while(Result::ok).find_map(|nla| {
        match RouteLwTunnelEncap::parse_with_param(&nla, RouteLwEnCapType::from(kind)).ok()? {
            RouteLwTunnelEncap::Mpls(RouteMplsIpTunnel::Destination(stack)) => {
                Some(pushed(stack.iter().filter_map(|entry| Label::new(entry.label))))
            }
            RouteLwTunnelEncap::Seg6(RouteSeg6IpTunnel::Seg6(header))
                if [Seg6Mode::Encap, H_ENCAPS_REDUCED].contains(&header.mode) =>
            {
                let reduced = header.mode == H_ENCAPS_REDUCED;
                Some(Encap::Segments { reduced, sids: header.segments.into() })
            }
            RouteLwTunnelEncap::Seg6Local(RouteSeg6LocalTunnel::Srh(srh)) => {
                Some(Encap::Binding(srh.segments.into_iter().rev().collect()))
            }
            _ => None,
        }
    });
    known.unwrap_or_else(|| Encap::Other { kind, attributes: attributes.into() })
}

/// Whether the kernel looks up a packet again once it has this encapsulation.
pub fn is_routed_anew(encap: &Encap) -> bool {
    match encap {
        Encap::None | Encap::Labels(_) => false,
        Encap::Segments { .. } | Encap::Binding(_) => true,
        // These two only give a tunnel device its addresses.
        Encap::Other { kind, .. } => {
            !matches!((*kind).into(), RouteLwEnCapType::Ip | RouteLwEnCapType::Ip6)
        }
    }
}

/// What one of this node's own SIDs does (RFC 8986).
pub struct Behavior {
    pub kind: BehaviorKind,
    /// With the NEXT-CSID flavour (RFC 9800): the lengths of the locator block and of one CSID.
    pub next_csid: Option<(u8, u8)>,
}

pub enum BehaviorKind {
    End,
    /// The neighbour, and its link if the route names that.
    EndX(Ipv6Addr, Option<LinkIndex>),
    Other,
}

/// The numbers are those of `linux/seg6_local.h`.
pub fn behavior(encap: &Encap) -> Option<Behavior> {
    const ACTION: u16 = 1;
    const NH6: u16 = 5;
    const OIF: u16 = 7;
    const FLAVORS: u16 = 11;
    const FLAVOR_BLOCK_BITS: u16 = 2;
    const FLAVOR_CSID_BITS: u16 = 3;
    let attributes = match encap {
        Encap::Binding(_) => return Some(Behavior { kind: BehaviorKind::Other, next_csid: None }),
        Encap::Other { kind, attributes } if RouteLwEnCapType::Seg6Local == (*kind).into() => {
            attributes
        }
        _ => return None,
    };
    let value = |kind| attribute(attributes, kind);
    let kind = match (value(ACTION).and_then(word), value(NH6).and_then(ip_address)) {
        (Some(1), _) => BehaviorKind::End,
        (Some(2), Some(IpAddr::V6(next))) => {
            BehaviorKind::EndX(next, value(OIF).and_then(word).map(LinkIndex))
        }
        _ => BehaviorKind::Other,
    };
    let bits = |kind| attribute(value(FLAVORS)?, kind)?.first().copied();
    Some(Behavior { kind, next_csid: bits(FLAVOR_BLOCK_BITS).zip(bits(FLAVOR_CSID_BITS)) })
}
