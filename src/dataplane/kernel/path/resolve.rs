//! From a path to the neighbours that its packets go to. The kernel does no recursion.

use std::net::IpAddr;
use std::sync::Arc;

use super::hints::Hints;
use super::legs::{Leg, Stack};
use crate::dataplane::kernel::object::{Encap, Gateway, LabelHop, Neighbor, Table};
use crate::dataplane::kernel::own::Routes;
use crate::dataplane::kernel::underlay::{Foreign, Links, Underlay, Watch};
use crate::lsp::Anchor;
use crate::path::{Path, SegmentList};
use crate::wire::{Label, Sid};

pub struct Resolver<'a> {
    underlay: &'a mut Underlay,
    own: &'a Routes,
    hints: &'a Hints,
    anchors: &'a [Anchor],
    /// The neighbours by which the present list's probes return.
    alive: Vec<Neighbor>,
    found: Resolution,
}

#[derive(Default)]
pub struct Resolution {
    /// None if no list resolves.
    pub legs: Vec<Leg>,
    /// The lists that did not resolve, by their place in the path.
    pub lists_down: Vec<(usize, String)>,
    /// What it depends on. The underlay retains each until the caller releases it.
    pub watches: Vec<Watch>,
    /// The anchors that have taken their exits.
    pub learned: Vec<Anchor>,
    /// Whether a route that it needs is still being sought.
    pub is_early: bool,
}

/// The next hops of a route, as a packet to this address meets them.
pub fn gateways(route: &Foreign, address: IpAddr) -> impl Iterator<Item = Gateway> {
    route.gateways.iter().cloned().map(move |mut gateway| {
        if matches!(gateway.encap, Encap::None | Encap::Labels(_)) {
            gateway.neighbor.via.get_or_insert(address);
        }
        gateway
    })
}

/// A path is valid while one of its lists is (RFC 9256 5.1). `alive` has the legs whose probes return.
pub fn resolve(
    path: &Path,
    (anchors, alive): (&[Anchor], &[(usize, Neighbor)]),
    hints: &Hints,
    underlay: &mut Underlay,
    own: &Routes,
) -> Resolution {
    let found = Resolution::default();
    let mut resolver = Resolver { underlay, own, hints, anchors, alive: Vec::new(), found };
    for (index, list) in path.iter().enumerate() {
        resolver.alive = alive.iter().filter(|leg| leg.0 == index).map(|leg| leg.1).collect();
        match resolver.resolve_list(list) {
            Ok(ways) => {
                let share = f64::from(list.weight) / ways.len() as f64;
                let leg = |(neighbor, stack)| Leg { neighbor, stack, share, list: index };
                resolver.found.legs.extend(ways.into_iter().map(leg));
            }
            Err(reason) => resolver.found.lists_down.push((index, reason)),
        }
    }
    resolver.found
}

impl<'a> Resolver<'a> {
    fn resolve_list(&mut self, list: &SegmentList) -> Result<Vec<(Neighbor, Stack)>, String> {
        let hops = match list.first_sid() {
            Some(Sid::Srv6(_)) => return self.resolve_srv6(&list.hops),
            Some(Sid::Mpls(_)) => self.resolve_mpls(&list.hops)?,
            None => self.resolve_explicit_label(&list.hops)?,
        };
        let hops = self.usable(hops, |hop| hop.neighbor)?;
        Ok(hops.into_iter().map(|hop| (hop.neighbor, Stack::Labels(hop.labels))).collect())
    }

    pub(super) fn hints(&self) -> &'a Hints {
        self.hints
    }

    pub(super) fn links(&self) -> &Links {
        self.underlay.links()
    }

    pub(super) fn anchor(&self, sid: Sid) -> Option<&Anchor> {
        self.found.learned.iter().chain(self.anchors).find(|anchor| anchor.sid == sid)
    }

    /// Whether probes keep the list's traffic off this neighbour, in favour of another.
    pub(super) fn is_shunned(&self, neighbor: Neighbor) -> bool {
        !self.alive.is_empty() && !self.alive.contains(&neighbor)
    }

    pub(super) fn learn(&mut self, anchor: Anchor) {
        self.found.learned.push(anchor);
    }

    pub(super) fn watch(&mut self, watch: Watch) {
        if !self.found.watches.contains(&watch) {
            self.found.watches.push(watch);
            self.underlay.retain(watch);
        }
    }

    /// Keeps the ways whose links work and whose neighbours answer. Never empty.
    pub(super) fn usable<T: Ord>(
        &mut self,
        mut ways: Vec<T>,
        neighbor: impl Fn(&T) -> Neighbor,
    ) -> Result<Vec<T>, String> {
        ways.iter().for_each(|way| self.watch(Watch::Neighbor(neighbor(way))));
        let first = neighbor(ways.first().ok_or("the route to the first hop has no next hop")?);
        ways.retain(|way| self.underlay.is_usable(neighbor(way)));
        ways.sort();
        ways.dedup();
        if ways.is_empty() { Err(self.underlay.fault(first).unwrap_or_default()) } else { Ok(ways) }
    }

    pub(super) fn label_route(&mut self, label: Label) -> Option<Vec<LabelHop>> {
        self.watch(Watch::Label(label));
        let route = self.underlay.label_route(label, self.own)?;
        Some(route.gateways.iter().cloned().map(LabelHop::from).collect())
    }

    pub(super) fn look_up(&mut self, address: IpAddr) -> Option<Arc<Foreign>> {
        self.watch(Watch::Address(address, Table::MAIN));
        let answer = self.underlay.route_to(address, Table::MAIN, self.own);
        self.found.is_early |= answer.is_none();
        answer.flatten()
    }

    pub(super) fn is_local(&mut self, address: IpAddr) -> bool {
        address.is_loopback() || self.look_up(address).is_some_and(|route| route.is_local)
    }

    /// The route to another node's address.
    pub(super) fn route_to(&mut self, address: IpAddr) -> Result<Arc<Foreign>, String> {
        match self.look_up(address) {
            // A path whose own route has gone must go down, and not leak onto this one.
            Some(route) if route.prefix_len() == 0 && !self.hints.resolve_via_default() => {
                Err(format!(
                    "only the default route leads to {address} (see kernel.resolve-via-default)"
                ))
            }
            Some(route) if !route.is_local && !route.gateways.is_empty() => Ok(route),
            _ => Err(format!("there is no route to {address}")),
        }
    }

    /// A neighbour on one of our subnets, or behind a route that has no gateway.
    pub(super) fn connected(&mut self, address: IpAddr) -> Result<Neighbor, String> {
        self.watch(Watch::Address(address, Table::MAIN));
        let link = self.links().subnet_of(address).or_else(|| {
            let route = self.look_up(address).filter(|it| it.prefix_len() > 0 && !it.is_local)?;
            let on_link = route.gateways.iter().find(|gateway| gateway.neighbor.via.is_none());
            on_link.map(|gateway| gateway.neighbor.link)
        });
        let link = link.ok_or_else(|| format!("{address} is not on a connected subnet"))?;
        Ok(Neighbor { link, via: Some(address) })
    }
}
