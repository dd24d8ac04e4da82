//! A resolved path in the forms that the kernel takes.

use std::net::{IpAddr, Ipv6Addr};

use super::weights::whole_numbers;
use crate::dataplane::kernel::object::{
    Encap, Family, Gateway, LabelHop, Neighbor, Nexthop, NexthopId, Route,
};
use crate::dataplane::kernel::own::Objects;
use crate::wire::{ExplicitNull, Label};

/// How many next hops with full stacks fit the 4 KiB that the kernel gives a label route.
const MAX_LABEL_HOPS: usize = 24;

/// One way out of this node, and what goes on the packet.
#[derive(Debug, Clone, PartialEq)]
pub struct Leg {
    pub neighbor: Neighbor,
    pub stack: Stack,
    /// Its part of the path's flows, relative to the other legs.
    pub share: f64,
    /// Its segment list's place in the path.
    pub list: usize,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Stack {
    Labels(Box<[Label]>),
    Segments {
        /// For a packet that the kernel is to route by its first SID.
        sids: Box<[Ipv6Addr]>,
        reduced: bool,
        /// For one that we put on the link ourselves, where that is needed.
        exit: Option<Box<Departure>>,
    },
}

impl Stack {
    /// How many bytes its SRv6 headers add to a packet, at most.
    pub fn srv6_overhead(&self) -> Option<u32> {
        let Stack::Segments { sids, .. } = self else { return None };
        Some(48 + 16 * sids.len() as u32)
    }
}

/// How an SRv6 packet leaves by an exit SID.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Departure {
    /// What the route to the first SID adds.
    pub encap: Encap,
    pub sids: Box<[Ipv6Addr]>,
}

/// What enters a path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Traffic {
    Ip(Family),
    /// Packets addressed to an SRv6 binding SID.
    Binding,
}

/// How a path puts its segments on a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Imposition {
    pub endpoint: Family,
    pub explicit_null: Option<ExplicitNull>,
}

impl Imposition {
    /// Unless the PCE says otherwise, IPv6 that is bound for an IPv4 endpoint gets one
    /// (RFC 9256 4.1).
    fn null_label(self, family: Family) -> Option<Label> {
        let usual =
            if self.endpoint == Family::Ipv4 { ExplicitNull::IPV6 } else { ExplicitNull::NEVER };
        match (self.explicit_null.unwrap_or(usual), family) {
            (ExplicitNull::IPV4 | ExplicitNull::BOTH, Family::Ipv4) => {
                Some(Label::IPV4_EXPLICIT_NULL)
            }
            (ExplicitNull::IPV6 | ExplicitNull::BOTH, Family::Ipv6) => {
                Some(Label::IPV6_EXPLICIT_NULL)
            }
            _ => None,
        }
    }

    /// All the labels of a packet of this family, on its way to the neighbour.
    pub fn labels(self, labels: &[Label], neighbor: Neighbor, family: Family) -> Vec<Label> {
        let mut labels = labels.to_vec();
        labels.extend(self.null_label(family).filter(|null| labels.last() != Some(null)));
        // Only MPLS output takes IPv6 to an IPv4 gateway, so there has to be a label.
        if family == Family::Ipv6 && neighbor.via.is_some_and(|via| via.is_ipv4()) {
            labels.extend(labels.is_empty().then_some(Label::IPV6_EXPLICIT_NULL));
        }
        labels
    }

    /// Adds a user to the nexthop for one kind of traffic. `None` if the leg cannot carry it.
    pub fn acquire(self, leg: &Leg, traffic: Traffic, objects: &mut Objects) -> Option<NexthopId> {
        // The kernel routes an SRv6 packet anew. The link only takes the nexthop down with it.
        let on_link = |encap| {
            let neighbor = Neighbor { link: leg.neighbor.link, via: None };
            Nexthop::Single(Family::Ipv6, Gateway { neighbor, encap })
        };
        let object = match (&leg.stack, traffic) {
            // End.B6.Encaps has no reduced form, and would give an exit SID away.
            (Stack::Segments { sids, .. }, Traffic::Binding) => {
                on_link(Encap::Binding(sids.clone()))
            }
            (Stack::Segments { exit: Some(exit), .. }, _) => {
                let gateway = Gateway { neighbor: leg.neighbor, encap: exit.encap.clone() };
                return Some(objects.acquire_by_exit(&gateway, &exit.sids));
            }
            (Stack::Segments { sids, reduced, .. }, _) => {
                on_link(Encap::Segments { sids: sids.clone(), reduced: *reduced })
            }
            (Stack::Labels(_), Traffic::Binding) => return None,
            (Stack::Labels(labels), Traffic::Ip(family)) => {
                let mut neighbor = leg.neighbor;
                let labels = self.labels(labels, neighbor, family);
                if let (Family::Ipv6, Some(IpAddr::V4(via))) = (family, neighbor.via) {
                    // An IPv6 route takes no IPv4 gateway, but MPLS output resolves a mapped one
                    // by ARP (RFC 4798).
                    neighbor.via = Some(via.to_ipv6_mapped().into());
                }
                let gateway = Gateway { neighbor, encap: Encap::pushing(labels.into()) };
                Nexthop::Single(neighbor.via.map_or(family, Family::from), gateway)
            }
        };
        Some(objects.acquire(object))
    }
}

/// A binding label's route. Label routes take no weights, so a hop is repeated in their place.
pub fn label_route(legs: &[Leg]) -> Option<Route> {
    let fits = |weights: &[u16]| {
        weights.iter().map(|weight| usize::from(*weight)).sum::<usize>() <= MAX_LABEL_HOPS
    };
    let mut hops = Vec::new();
    for (leg, repeats) in
        legs.iter().zip(whole_numbers(legs.iter().map(|leg| leg.share).collect(), fits))
    {
        let Stack::Labels(labels) = &leg.stack else { return None };
        hops.extend(std::iter::repeat_n(
            LabelHop { neighbor: leg.neighbor, labels: labels.clone() },
            repeats.into(),
        ));
    }
    Some(Route::Swap(hops.into()))
}
