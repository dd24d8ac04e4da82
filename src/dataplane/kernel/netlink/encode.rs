//! Our objects as netlink requests.

use std::net::{IpAddr, Ipv4Addr};

use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{
    MplsLabel, RouteAttribute, RouteLwEnCapType, RouteLwTunnelEncap, RouteMplsIpTunnel,
    RouteNextHop, RouteNextHopFlags, RouteSeg6IpTunnel, RouteSeg6LocalTunnel, RouteVia, Seg6Header,
    Seg6LocalAction, Seg6LocalSrh, Seg6Mode,
};
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleFlags, RuleMessage};
use rtnetlink::packet_core::{Emitable, NLA_F_NESTED, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};
use rtnetlink::{RouteMessageBuilder, RouteNextHopBuilder};

use super::attribute::{header, nexthop, put, put_address, put_word, rule};
use super::route::{H_ENCAPS_REDUCED, HEADER_LENGTH, RTA_NH_ID};
use super::{Request, query};
use crate::dataplane::kernel::object::{
    EarlyRule, Encap, Family, LabelHop, Leads, LinkIndex, Member, Nexthop, NexthopId, Protocol,
    Route, RouteKey, Rule, Table,
};
use crate::wire::Label;

const LOOPBACK: LinkIndex = LinkIndex(1);

/// What a request does about an object that is already there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Existing {
    Refuse,
    Replace,
    /// Replaces it, and fails if it has gone.
    Require,
    /// For rules: the new one goes behind it.
    Follow,
}

impl Existing {
    fn flags(self) -> u16 {
        match self {
            Existing::Refuse => NLM_F_CREATE | NLM_F_EXCL,
            Existing::Replace => NLM_F_CREATE | NLM_F_REPLACE,
            Existing::Require => NLM_F_REPLACE,
            Existing::Follow => NLM_F_CREATE,
        }
    }
}

fn emit(value: &impl Emitable) -> Vec<u8> {
    let mut bytes = vec![0; value.buffer_len()];
    value.emit(&mut bytes);
    bytes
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

fn seg6local(action: Seg6LocalAction, argument: RouteSeg6LocalTunnel) -> (u16, Vec<u8>) {
    let parts = [RouteSeg6LocalTunnel::Action(action), argument].map(RouteLwTunnelEncap::Seg6Local);
    (RouteLwEnCapType::Seg6Local.into(), emit(&parts.as_slice()))
}

/// The type of an encapsulation, and its attributes.
fn tunnel(encap: &Encap) -> Option<(u16, Vec<u8>)> {
    Some(match encap {
        Encap::None => return None,
        Encap::Labels(labels) => {
            (RouteLwEnCapType::Mpls.into(), emit(&RouteMplsIpTunnel::Destination(stack(labels))))
        }
        Encap::Segments { sids, reduced } => {
            let mut header = Seg6Header::default();
            header.mode = if *reduced { H_ENCAPS_REDUCED } else { Seg6Mode::Encap };
            header.segments = sids.to_vec();
            (RouteLwEnCapType::Seg6.into(), emit(&RouteSeg6IpTunnel::Seg6(header)))
        }
        Encap::Binding(sids) => {
            let last = sids.len().saturating_sub(1) as u8;
            let mut srh = Seg6LocalSrh::default();
            (srh.routing_type, srh.segments_left, srh.first_segment) = (4, last, last);
            srh.segments = sids.iter().rev().copied().collect();
            seg6local(Seg6LocalAction::EndB6Encap, RouteSeg6LocalTunnel::Srh(srh))
        }
        Encap::Other { kind, attributes } => (*kind, attributes.to_vec()),
    })
}

fn put_members(payload: &mut Vec<u8>, members: &[Member]) {
    // The kernel counts weights from zero.
    let entry = |&(id, weight): &Member| [id.0.to_ne_bytes(), [(weight - 1) as u8, 0, 0, 0]];
    let entries: Vec<_> = members.iter().map(entry).collect();
    put(payload, nexthop::GROUP, entries.as_flattened().as_flattened());
}

pub fn nexthop(id: NexthopId, object: &Nexthop, existing: Existing, ours: Protocol) -> Request {
    let mut payload = header(AddressFamily::Unspec, nexthop::HEADER_LENGTH);
    payload[2] = ours.0;
    put_word(&mut payload, nexthop::ID, id.0);
    match object {
        Nexthop::Group(members) => put_members(&mut payload, members),
        Nexthop::Resilient(members) => {
            put_members(&mut payload, members);
            put(&mut payload, nexthop::GROUP_TYPE, &nexthop::GROUP_TYPE_RESILIENT.to_ne_bytes());
            let mut settings = Vec::with_capacity(16);
            put(&mut settings, nexthop::RES_GROUP_BUCKETS, &Nexthop::BUCKETS.to_ne_bytes());
            // Buckets move at once, even those that are in use.
            put_word(&mut settings, nexthop::RES_GROUP_IDLE_TIMER, 0);
            put(&mut payload, nexthop::RES_GROUP | NLA_F_NESTED, &settings);
        }
        Nexthop::Single(family, gateway) => {
            payload[0] = AddressFamily::from(*family).into();
            put_word(&mut payload, nexthop::LINK, gateway.neighbor.link.0);
            if let Some(via) = gateway.neighbor.via {
                // We have resolved the gateway, and a route of ours may by now cover it.
                let flags = u32::from(RouteNextHopFlags::Onlink.bits());
                payload[4..8].copy_from_slice(&flags.to_ne_bytes());
                put_address(&mut payload, nexthop::GATEWAY, via);
            }
            if let Some((kind, attributes)) = tunnel(&gateway.encap) {
                put(&mut payload, nexthop::ENCAP_TYPE, &kind.to_ne_bytes());
                put(&mut payload, nexthop::ENCAP | NLA_F_NESTED, &attributes);
            }
        }
    }
    Request { kind: nexthop::NEW, flags: existing.flags(), payload }
}

pub fn delete_nexthop(id: NexthopId) -> Request {
    Request { kind: nexthop::DELETE, ..query::nexthop(id) }
}

/// Has the kernel ask for a neighbour, as a packet to it would.
pub fn solicit(link: LinkIndex, address: IpAddr, existing: Existing) -> Request {
    let mut payload = query::neighbor(link, address).payload;
    payload[10] = libc::NTF_USE;
    Request { kind: libc::RTM_NEWNEIGH, flags: existing.flags(), payload }
}

fn route_payload(key: RouteKey, route: Option<&Route>, ours: Protocol) -> Vec<u8> {
    let (table, prefix, metric) = match key {
        RouteKey::Ip { table, prefix, metric } => (table, prefix, metric),
        RouteKey::Label(label) => {
            let mut builder = RouteMessageBuilder::<MplsLabel>::new()
                .label(stack(&[label])[0])
                .protocol(ours.0.into());
            if let Some(Route::Swap(hops)) = route {
                builder = builder.multipath(hops.iter().map(label_hop).collect());
            }
            return emit(&builder.build());
        }
    };
    let mut payload = header(Family::from(prefix.addr()), HEADER_LENGTH);
    (payload[1], payload[5]) = (prefix.prefix_len(), ours.0);
    put_address(&mut payload, libc::RTA_DST, prefix.addr());
    put_word(&mut payload, libc::RTA_TABLE, table.0);
    put_word(&mut payload, libc::RTA_PRIORITY, metric);
    payload[7] = match route {
        None => {
            payload[6] = libc::RT_SCOPE_NOWHERE;
            libc::RTN_UNSPEC
        }
        Some(Route::Nexthop { id, source }) => {
            put_word(&mut payload, RTA_NH_ID, id.0);
            source.iter().for_each(|source| put_address(&mut payload, libc::RTA_PREFSRC, *source));
            libc::RTN_UNICAST
        }
        Some(Route::CrossConnect(next)) => {
            let (kind, attributes) =
                seg6local(Seg6LocalAction::EndX, RouteSeg6LocalTunnel::Nh6(*next));
            put_word(&mut payload, libc::RTA_OIF, LOOPBACK.0);
            put(&mut payload, libc::RTA_ENCAP_TYPE, &kind.to_ne_bytes());
            put(&mut payload, libc::RTA_ENCAP | NLA_F_NESTED, &attributes);
            libc::RTN_LOCAL
        }
        Some(Route::Throw) => libc::RTN_THROW,
        Some(Route::Unreachable) => libc::RTN_UNREACHABLE,
        Some(Route::Blackhole | Route::Swap(_) | Route::Other) => libc::RTN_BLACKHOLE,
    };
    payload
}

pub fn route(key: RouteKey, route: &Route, existing: Existing, ours: Protocol) -> Request {
    let payload = route_payload(key, Some(route), ours);
    Request { kind: libc::RTM_NEWROUTE, flags: existing.flags(), payload }
}

/// It names our protocol, so the kernel will not match another's IP route.
pub fn delete_route(key: RouteKey, ours: Protocol) -> Request {
    Request { kind: libc::RTM_DELROUTE, flags: 0, payload: route_payload(key, None, ours) }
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

pub fn rule(rule: Rule, existing: Existing, ours: Protocol) -> Request {
    use RuleAttribute::{Destination, FwMark, Goto, L3MDev, Priority};
    let mut message = RuleMessage::default();
    message.header.action = RuleAction::ToTable;
    let lookup = |table: Table| RuleAttribute::Table(table.0);
    let (family, priority, attributes) = match rule {
        Rule::Exits(prefix) => {
            message.header.dst_len = prefix.prefix_len();
            let attributes = [Destination(prefix.addr().into()), lookup(Table::LOCAL)];
            (Family::Ipv6, Rule::EXITS_PRIORITY, attributes)
        }
        Rule::Mark { family, fwmark, table, priority } => {
            (family, priority, [FwMark(fwmark.get()), lookup(table)])
        }
        Rule::PassVrfs(family) => {
            message.header.action = RuleAction::Goto;
            (family, Rule::ENDPOINTS_PRIORITY, [L3MDev(true), Goto(Rule::MAIN_PRIORITY)])
        }
        Rule::Endpoints(family, table) => {
            message.header.flags = RuleFlags::Invert;
            (family, Rule::ENDPOINTS_PRIORITY, [FwMark(ours.lookup_mark()), lookup(table)])
        }
    };
    message.header.family = family.into();
    message.attributes.extend(attributes);
    message.attributes.extend([Priority(priority), RuleAttribute::Protocol(ours.0.into())]);
    Request { kind: libc::RTM_NEWRULE, flags: existing.flags(), payload: emit(&message) }
}

/// Of two that are the same, the first goes.
pub fn delete_rule(unwanted: Rule, ours: Protocol) -> Request {
    Request { kind: libc::RTM_DELRULE, flags: 0, ..rule(unwanted, Existing::Refuse, ours) }
}

/// It goes behind those of its priority. Our table has only host routes, so the suppressor does
/// nothing but tell a twin from the rule for a firewall mark.
pub fn early_rule(early: &EarlyRule, ours: Protocol) -> Request {
    let mut payload = early.selector.0.to_vec();
    payload[rule::ACTION] = match early.leads {
        Leads::ToTable(table) => {
            put_word(&mut payload, rule::TABLE, table.0);
            put_word(&mut payload, rule::SUPPRESS_PREFIXLEN, 0);
            rule::TO_TABLE
        }
        Leads::ToRule(target) => {
            put_word(&mut payload, rule::GOTO, target);
            rule::TO_RULE
        }
    };
    put_word(&mut payload, rule::PRIORITY, early.priority);
    put(&mut payload, rule::PROTOCOL, &[ours.0]);
    Request { kind: libc::RTM_NEWRULE, flags: Existing::Follow.flags(), payload }
}

pub fn delete_early_rule(unwanted: &EarlyRule, ours: Protocol) -> Request {
    Request { kind: libc::RTM_DELRULE, flags: 0, ..early_rule(unwanted, ours) }
}

/// A route that can never be valid, since its prefix is 33 bits long. The kernel first checks
/// the privilege and the encapsulation type, so its error tells whether those would do.
pub fn probe(encap: RouteLwEnCapType) -> Request {
    let mut message = RouteMessageBuilder::<Ipv4Addr>::new().build();
    message.header.destination_prefix_length = 33;
    message.attributes.push(RouteAttribute::EncapType(encap));
    Request { kind: libc::RTM_NEWROUTE, flags: Existing::Refuse.flags(), payload: emit(&message) }
}
