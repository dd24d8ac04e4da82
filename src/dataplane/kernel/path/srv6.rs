//! From an SRv6 path to the neighbours that its packets go to, through any SIDs of this node's own.

use std::net::Ipv6Addr;

use super::hints::ExitUse;
use super::legs::{Departure, Stack};
use super::resolve::{Resolver, gateways};
use crate::dataplane::kernel::netlink::route::{Behavior, BehaviorKind, behavior, is_routed_anew};
use crate::dataplane::kernel::object::{Encap, Gateway, LinkIndex, Neighbor};
use crate::wire::{Hop, Nai, Sid};

const ENDS_HERE: &str = "the path ends at this node";

/// The SIDs that are left when one of ours has done its work on the first.
fn advance(sids: &[Ipv6Addr], next_csid: Option<(u8, u8)>) -> Vec<Ipv6Addr> {
    let shifted = next_csid.zip(sids.first()).and_then(|((block, csid), first)| {
        let argument = first.to_bits().checked_shl(u32::from(block) + u32::from(csid))?;
        let locator_block = first.to_bits() & !(u128::MAX >> block);
        (argument != 0).then(|| Ipv6Addr::from_bits(locator_block | argument >> block))
    });
    shifted.into_iter().chain(sids.iter().skip(1).copied()).collect()
}

impl Resolver<'_> {
    pub(super) fn resolve_srv6(&mut self, hops: &[Hop]) -> Result<Vec<(Neighbor, Stack)>, String> {
        let sid_of = |hop: &Hop| if let Sid::Srv6(sid) = hop.sid()? { Some(sid) } else { None };
        let mut sids: Vec<_> = hops.iter().filter_map(sid_of).collect();
        // A lock on a SID of ours that is passed over holds whatever link the path comes to.
        let mut anchored = None;
        loop {
            let first = *sids.first().ok_or(ENDS_HERE)?;
            // The hop whose SID this is, or is shifted from.
            let hop = &hops[hops.len() - sids.len()];
            let (sid, nai) = (hop.sid().unwrap_or(Sid::Srv6(first)), hop.nai());
            anchored = anchored.or(self.anchor(sid).map(|anchor| anchor.sid));
            let sid = anchored.unwrap_or(sid);
            match self.own_behavior(first) {
                Some((Behavior { kind: BehaviorKind::End, next_csid }, _)) => {
                    sids = advance(&sids, next_csid)
                }
                Some((Behavior { kind: BehaviorKind::EndX(next, link), next_csid }, device)) => {
                    if self.hints().exits() == ExitUse::Impossible {
                        let sysctl = "net.ipv6.conf.all.forwarding=1";
                        return Err(format!("{first} is an End.X, which takes `sysctl {sysctl}`"));
                    }
                    let onward = advance(&sids, next_csid);
                    onward.first().ok_or("Linux needs a SID after this node's own End.X")?;
                    let gateways = self.cross_connect(next, link.unwrap_or(device))?;
                    return self.depart(gateways, (sid, nai), &sids, Some(&onward));
                }
                _ => {
                    let gateways = self.gateways_to(first)?;
                    return self.depart(gateways, (sid, nai), &sids, None);
                }
            }
        }
    }

    /// What a SID of this node's does, and the device of its route.
    fn own_behavior(&mut self, sid: Ipv6Addr) -> Option<(Behavior, LinkIndex)> {
        let route = self.look_up(sid.into())?;
        let gateway = route.gateways.first()?;
        // To Linux any address of its own is an End.
        let end = route.is_local.then_some(Behavior { kind: BehaviorKind::End, next_csid: None });
        Some((behavior(&gateway.encap).or(end)?, gateway.neighbor.link))
    }

    /// Where an End.X sends its packets. Its route's own device matters only to a link-local
    /// neighbour, and is often a dummy.
    fn cross_connect(&mut self, next: Ipv6Addr, link: LinkIndex) -> Result<Vec<Gateway>, String> {
        let plain = |neighbor| vec![Gateway { neighbor, encap: Encap::None }];
        if next.is_unicast_link_local() {
            return Ok(plain(Neighbor { link, via: Some(next.into()) }));
        }
        self.connected(next.into()).map(plain).or_else(|_| self.gateways_to(next))
    }

    /// The next hops of the route to an address. One that adds an SRv6 header of its own, as a
    /// TI-LFA repair does, gives way to those of that header's first SID: Linux routes it anew.
    fn gateways_to(&mut self, address: Ipv6Addr) -> Result<Vec<Gateway>, String> {
        let (route, mut found) = (self.route_to(address.into())?, Vec::new());
        for gateway in gateways(&route, address.into()) {
            let Encap::Segments { sids, .. } = &gateway.encap else {
                if self.hints().exits() == ExitUse::Always && is_routed_anew(&gateway.encap) {
                    return Err(format!(
                        "the route to {address} has an encapsulation that Linux would route in \
                         each customer's own table"
                    ));
                }
                found.push(gateway);
                continue;
            };
            let first = *sids.first().ok_or(ENDS_HERE)?;
            let beneath = self.route_to(first.into())?;
            for Gateway { neighbor, encap } in gateways(&beneath, first.into()) {
                if encap != Encap::None {
                    return Err(format!("the route to {address} encapsulates more than once"));
                }
                found.push(Gateway { neighbor, encap: gateway.encap.clone() });
            }
        }
        Ok(found)
    }

    /// `onward` is what is left of the `sids` after our own End.X, if they start with one.
    fn depart(
        &mut self,
        mut gateways: Vec<Gateway>,
        (sid, nai): (Sid, Option<&Nai>),
        sids: &[Ipv6Addr],
        onward: Option<&[Ipv6Addr]>,
    ) -> Result<Vec<(Neighbor, Stack)>, String> {
        gateways.retain(|gateway| !self.links().is_loopback(gateway.neighbor.link));
        gateways.first().ok_or_else(|| format!("the route to {sid} leads to the loopback"))?;
        let is_held = self.holds_srv6(sid, nai, onward.is_some());
        if is_held {
            self.hold_srv6(sid, nai, &gateways)?;
        }
        let reduced = self.hints().is_reduced();
        // A SID of this node's works on received packets only, which an exit makes of our own too.
        let is_own = onward.is_some() || gateways.iter().any(|it| behavior(&it.encap).is_some());
        // No guard keeps our routes from capturing a second header.
        let is_nested = gateways.iter().any(|it| matches!(it.encap, Encap::Segments { .. }));
        let count = gateways.len();
        let usable = self.usable(gateways, |gateway| gateway.neighbor)?;
        // Linux keeps a packet's route for later ones, even if that leads to a dead link.
        let is_shunned = count > 1 && usable.iter().any(|it| self.is_shunned(it.neighbor));
        let is_needed = is_own || is_nested || usable.len() < count || is_shunned;
        let by_exit = match self.hints().exits() {
            ExitUse::Impossible => false,
            ExitUse::WhereNeeded => is_needed || !reduced && (is_held || count > 1),
            ExitUse::Always => true,
        };
        let way = |Gateway { neighbor, encap }| {
            let departure = || Box::new(Departure { encap, sids: onward.unwrap_or(sids).into() });
            (
                neighbor,
                Stack::Segments { sids: sids.into(), reduced, exit: by_exit.then(departure) },
            )
        };
        Ok(usable.into_iter().map(way).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_container_of_csids_is_shifted_until_it_is_empty() {
        let sids = |text: &str| -> Vec<Ipv6Addr> {
            text.split(' ').map(|sid| sid.parse().unwrap()).collect()
        };
        let next_csid = Some((32, 16));
        assert_eq!(advance(&sids("fc00:0:1:2:3:: fd::1"), next_csid), sids("fc00:0:2:3:: fd::1"));
        assert_eq!(advance(&sids("fc00:0:1:: fd::1"), next_csid), sids("fd::1"));
        assert_eq!(advance(&sids("fc00:0:1:2:: fd::1"), None), sids("fd::1"));
        assert_eq!(advance(&sids("fc00::1 fd::1"), Some((120, 8))), sids("fd::1"));
    }
}
