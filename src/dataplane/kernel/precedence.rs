//! When a service route stands back for somebody else's route to the same prefix, whatever the
//! metrics. A routing daemon reflects BGP's best route even where its own table prefers another.

use std::fmt;
use std::net::IpAddr;

use super::guards::Guards;
use super::object::{Protocol, RouteKey};
use super::own::Spot;
use super::underlay::{Foreign, Underlay};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Objection {
    /// BGP's own route to the prefix leads to this guarded address.
    Needed(IpAddr),
    Outranked(Protocol),
    /// Some route rejects its packets, and only a scan can tell which.
    Undecided,
}

impl fmt::Display for Objection {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Needed(address) => {
                write!(f, "it is the route to {address}, which is a peer or a first SID")
            }
            Self::Outranked(Protocol(number)) => {
                write!(f, "the router prefers its own route to it, of protocol {number}")
            }
            Self::Undecided => f.write_str("its table is being searched for a null route to it"),
        }
    }
}

/// Why a service route must not be installed, if it must not.
pub fn objection((table, prefix): Spot, underlay: &Underlay, guards: &Guards) -> Option<Objection> {
    let is_bgps = |route: &Foreign| {
        matches!(route.key, RouteKey::Ip { prefix: its, .. } if its == prefix)
            && route.protocol == Protocol::BGP
    };
    // zebra 10 would withdraw its route for ours, and leave none to go round the policy by.
    let needs_it =
        |address: &_| underlay.known_route(*address, table).is_some_and(|it| is_bgps(&it));
    if let Some(address) = guards.within(prefix).find(needs_it) {
        return Some(Objection::Needed(address));
    }
    if let Some(theirs) = underlay.route_at(table, prefix) {
        return theirs
            .map(|it| it.protocol)
            .filter(|it| it.outranks_bgp())
            .map(Objection::Outranked);
    }
    let objection = match underlay.null_routes().at(table, prefix) {
        Some(protocol) => protocol.map(Objection::Outranked),
        None => Some(Objection::Undecided),
    };
    objection.filter(|_| underlay.rejects(table, prefix))
}
