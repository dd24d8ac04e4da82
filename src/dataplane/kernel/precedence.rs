//! When a service route stands back for somebody else's route to the same prefix, whatever the
//! metrics. A routing daemon reflects BGP's best route even where its own table prefers another.

use super::guards::Guards;
use super::object::{Protocol, RouteKey};
use super::own::Spot;
use super::underlay::{Foreign, Underlay};

/// Why a service route must not be installed, if it must not.
pub fn objection((table, prefix): Spot, underlay: &Underlay, guards: &Guards) -> Option<String> {
    let is_same =
        |route: &Foreign| matches!(route.key, RouteKey::Ip { prefix: its, .. } if its == prefix);
    // zebra 10 would withdraw its route for ours, and leave none to go round the policy by.
    let needs_it = |address: &_| {
        underlay
            .known_route(*address, table)
            .is_some_and(|it| is_same(&it) && it.protocol == Protocol::BGP)
    };
    if let Some(address) = guards.within(prefix).find(needs_it) {
        return Some(format!("it is the route to {address}, which is a peer or a first SID"));
    }
    let shown = underlay.route_at(table, prefix).map(|route| route.map(|it| it.protocol));
    let Some(theirs) = shown.or_else(|| underlay.null_route_at(table, prefix)) else {
        return Some("its table is being searched for a null route to it".into());
    };
    let Protocol(number) = theirs.filter(|it| it.outranks_bgp())?;
    Some(format!("the router prefers its own route to it, of protocol {number}"))
}
