//! The route to one very prefix, as far as lookups of addresses and the list of null routes show it.

use std::net::IpAddr;

use ipnet::IpNet;

use super::{Answer, Foreign, Underlay, lookup};
use crate::dataplane::kernel::object::{Protocol, RouteKey, Table};

/// Where in a prefix to look. A longer prefix hides the answer for one address, but seldom for three.
const PARTS: [u8; 3] = [101, 37, 203];

/// The address this many 256ths of the way into a prefix.
fn inside(prefix: IpNet, part: u8) -> IpAddr {
    let offset =
        |host_mask: u128| (host_mask >> 8) * u128::from(part) + (host_mask & u128::from(part));
    match prefix {
        IpNet::V4(net) => {
            let offset = offset(net.hostmask().to_bits().into()) as u32;
            IpAddr::V4((net.network().to_bits() + offset).into())
        }
        IpNet::V6(net) => {
            IpAddr::V6((net.network().to_bits() + offset(net.hostmask().to_bits())).into())
        }
    }
}

impl Underlay {
    pub fn can_look_in(&self, table: Table) -> bool {
        table == Table::MAIN || self.links().vrf_device(table).is_some()
    }

    /// Somebody else's route to a prefix, unless one of ours wins over it. `None` if lookups cannot tell.
    pub fn route_at(&self, table: Table, prefix: IpNet) -> Option<Option<Foreign>> {
        if !self.can_look_in(table) {
            return None;
        }
        PARTS.into_iter().find_map(|part| {
            match self.look_up(inside(prefix, part), table) {
                Answer::None => Some(None),
                Answer::Foreign(route) => match route.key {
                    RouteKey::Ip { table: theirs, .. } if theirs != table => None,
                    _ if route.prefix_len() > prefix.prefix_len() => None,
                    _ => Some((route.prefix_len() == prefix.prefix_len()).then_some(route)),
                },
                Answer::Own(RouteKey::Ip { prefix: own, .. }) if own.contains(&prefix) => {
                    Some(None)
                }
                // The kernel does not say which route rejects.
                Answer::Own(_) | Answer::Rejected => None,
            }
        })
    }

    /// The protocol of a prefix's listed null route, if it has one. `None` until its table is read.
    pub fn null_route_at(&self, table: Table, prefix: IpNet) -> Option<Option<Protocol>> {
        let still_rejects = |id| lookup::is_blackhole(&self.netlink, id);
        let route =
            self.null_routes.at(table, prefix)?.find(|it| it.object.is_none_or(still_rejects));
        Some(route.map(|it| it.protocol))
    }

    /// Whether some packets to a prefix are rejected, by a route of any length.
    pub fn rejects(&self, table: Table, prefix: IpNet) -> bool {
        let rejects = |part| matches!(self.look_up(inside(prefix, part), table), Answer::Rejected);
        self.can_look_in(table) && PARTS.into_iter().any(rejects)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_addresses_that_stand_for_a_prefix_are_inside_it() {
        for prefix in ["0.0.0.0/0", "10.0.7.0/24", "255.255.255.254/31", "::/0", "ffff::/127"] {
            let prefix: IpNet = prefix.parse().unwrap();
            assert!([0, 101, 255].iter().all(|part| prefix.contains(&inside(prefix, *part))));
        }
        assert_eq!(inside("10.0.0.0/8".parse().unwrap(), 101).to_string(), "10.101.0.0");
    }
}
