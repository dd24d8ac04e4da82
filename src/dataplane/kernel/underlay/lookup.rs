//! One question to the kernel: where does this label or address lead?

use std::net::IpAddr;

use crate::dataplane::kernel::netlink::decode::NexthopMessage;
use crate::dataplane::kernel::netlink::route::RouteMessage;
use crate::dataplane::kernel::netlink::{Netlink, Request, query};
use crate::dataplane::kernel::object::{
    Gateway, LinkIndex, Nexthop, NexthopId, Protocol, RouteKey,
};
use crate::wire::Label;

/// Somebody else's route.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Foreign {
    pub key: RouteKey,
    pub protocol: Protocol,
    pub is_local: bool,
    pub source: Option<IpAddr>,
    /// None for a route that rejects.
    pub gateways: Vec<Gateway>,
    /// The nexthop objects that it rests on.
    pub objects: Vec<NexthopId>,
}

impl Foreign {
    pub fn new(route: &RouteMessage) -> Self {
        let forwards = matches!(route.kind, libc::RTN_UNICAST | libc::RTN_LOCAL);
        Self {
            key: route.key,
            protocol: route.protocol,
            is_local: route.kind == libc::RTN_LOCAL,
            source: route.source,
            gateways: if forwards { route.gateways() } else { Vec::new() },
            objects: route.object.filter(|_| forwards).into_iter().collect(),
        }
    }

    pub fn prefix_len(&self) -> u8 {
        if let RouteKey::Ip { prefix, .. } = self.key { prefix.prefix_len() } else { u8::MAX }
    }

    /// Takes the next hops from the nexthop object, since the route may not show them.
    pub fn expand(mut self, netlink: &Netlink) -> Self {
        if !self.objects.is_empty() {
            self.gateways.clear();
        }
        let mut index = 0;
        // Groups do not nest.
        while let Some(&id) = self.objects.get(index) {
            let object = |payload: &[u8]| NexthopMessage::parse(payload)?.object();
            match netlink.ask(query::nexthop(id), object) {
                Ok(Nexthop::Single(_, gateway)) => self.gateways.push(gateway),
                Ok(group) if index == 0 => {
                    self.objects.extend(group.members().iter().map(|(member, _)| *member))
                }
                _ => {}
            }
            index += 1;
        }
        self
    }
}

pub enum Answer {
    Foreign(Foreign),
    /// A route of ours, which hides whatever is behind it.
    Own(RouteKey),
    /// A blackhole, unreachable or prohibit route. The kernel does not say which, or whose.
    Rejected,
    None,
}

fn ask(netlink: &Netlink, request: Request, ours: Protocol) -> Answer {
    let read = |payload: &[u8]| {
        let route = RouteMessage::parse(payload)?;
        Some(match route.protocol == ours {
            true => Answer::Own(route.key),
            false => Answer::Foreign(Foreign::new(&route)),
        })
    };
    netlink.ask(request, read).unwrap_or_else(|error| match error.errno {
        libc::ENETUNREACH => Answer::None,
        _ => Answer::Rejected,
    })
}

/// In the main table, or in the table of a VRF's device.
pub fn address(
    netlink: &Netlink,
    address: IpAddr,
    vrf: Option<LinkIndex>,
    ours: Protocol,
) -> Answer {
    ask(netlink, query::route_to(address, vrf, ours), ours)
}

/// Whether a nexthop object is there, and is a blackhole or the group of one.
pub fn is_blackhole(netlink: &Netlink, id: NexthopId) -> bool {
    let read =
        |payload: &[u8]| NexthopMessage::parse(payload).map(|it| (it.is_blackhole(), it.object()));
    netlink.ask(query::nexthop(id), read).is_ok_and(|(rejects, object)| match object {
        // Groups do not nest.
        Some(group) => matches!(group.members(), [(only, _)] if is_blackhole(netlink, *only)),
        None => rejects,
    })
}

pub fn label(netlink: &Netlink, label: Label, ours: Protocol) -> Option<Foreign> {
    match ask(netlink, query::label_route(label), ours) {
        Answer::Foreign(route) => Some(route),
        _ => None,
    }
}
