//! Keeps our routes from capturing a PCEP session or the outer packets of an SRv6 path.
//!
//! Where a steered prefix would take such an address, a host route goes round it. In the table that
//! the address belongs to, that is a copy of the route that it would take without us. In another
//! it is a `throw`, and only if packets that we must protect come there: it would let that table's
//! customers through as well.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::ops::Bound;

use ipnet::IpNet;

use super::object::{Family, Gateway, Nexthop, NexthopId, Route, RouteKey, Table};
use super::own::{Objects, Owner};
use super::pass::Pass;
use super::underlay::{Foreign, Underlay, Watch};

#[derive(Default)]
pub struct Guards {
    guards: BTreeMap<IpAddr, Guard>,
    /// Whether SRv6 packets leave by exit SIDs, and so meet no table but the main one.
    is_by_exit: bool,
    /// To be looked at before the next commit.
    disturbed: BTreeSet<IpAddr>,
    pass: Pass<IpAddr>,
    /// The addresses that have come to be protected, or ceased to be.
    changed: Vec<IpAddr>,
}

#[derive(Default)]
struct Guard {
    /// How many legs have it as their first SID.
    legs: u32,
    /// The tables in which PCEP sessions go to it.
    sessions: BTreeSet<Table>,
    /// The tables in which the underlay follows it for us.
    watched: BTreeSet<Table>,
    routes: Vec<RouteKey>,
}

impl Guard {
    fn homes(&self) -> BTreeSet<Table> {
        self.sessions.iter().copied().chain((self.legs > 0).then_some(Table::MAIN)).collect()
    }
}

impl Guards {
    fn note_change(&mut self, address: IpAddr) {
        self.disturbed.insert(address);
        self.changed.push(address);
    }

    pub fn protect_sid(&mut self, sid: IpAddr) {
        let guard = self.guards.entry(sid).or_default();
        guard.legs += 1;
        if guard.legs == 1 {
            self.note_change(sid);
        }
    }

    pub fn unprotect_sid(&mut self, sid: IpAddr) {
        let Some(guard) = self.guards.get_mut(&sid) else { return };
        guard.legs -= 1;
        if guard.legs == 0 {
            self.note_change(sid);
        }
    }

    /// Replaces the PCEs' addresses, each with the table that its session uses.
    pub fn set_sessions(&mut self, old: &[(IpAddr, Table)], new: &[(IpAddr, Table)]) {
        for (address, table) in old.iter().filter(|session| !new.contains(session)) {
            self.guards.entry(*address).or_default().sessions.remove(table);
            self.note_change(*address);
        }
        for (address, table) in new.iter().filter(|session| !old.contains(session)) {
            self.guards.entry(*address).or_default().sessions.insert(*table);
            self.note_change(*address);
        }
    }

    pub fn set_by_exit(&mut self, is_by_exit: bool) {
        self.is_by_exit = is_by_exit;
        self.disturb_all();
    }

    pub fn take_changed(&mut self) -> Vec<IpAddr> {
        std::mem::take(&mut self.changed)
    }

    /// What a host route to the address in this table would capture, if anything.
    pub fn would_capture(
        &self,
        address: IpAddr,
        table: Table,
        underlay: &Underlay,
    ) -> Option<&'static str> {
        let guard = self.guards.get(&address)?;
        let is_plain = !underlay.can_look_in(table);
        let serves_session = || {
            let is_own = |source| underlay.links().has_address_in(source);
            underlay.tables().serves_own_packets(table, address.into(), is_own)
        };
        let what = if guard.sessions.contains(&table)
            || is_plain && guard.sessions.contains(&Table::MAIN) && serves_session()
        {
            "the PCEP session"
        } else if guard.legs > 0
            && (table == Table::MAIN || is_plain && (!self.is_by_exit || serves_session()))
        {
            "the outer packets of an SRv6 path"
        } else {
            return None;
        };
        (!address.is_loopback() && !underlay.links().has_address(address)).then_some(what)
    }

    pub fn within(&self, prefix: IpNet) -> impl Iterator<Item = IpAddr> {
        self.guards.range(prefix.network()..=prefix.broadcast()).map(|(address, _)| *address)
    }

    /// A route of ours to the prefix is about to come or go, or somebody else's has.
    pub fn disturb_within(&mut self, prefix: IpNet) {
        let inside = self.guards.range(prefix.network()..=prefix.broadcast());
        self.disturbed.extend(inside.map(|(address, _)| *address));
    }

    pub fn disturb_all(&mut self) {
        self.pass.start();
    }

    pub fn has_work(&self) -> bool {
        !self.disturbed.is_empty() || self.pass.is_under_way()
    }

    /// Brings the routes of the disturbed addresses in line, and of a few more if all are due.
    pub fn settle(&mut self, underlay: &mut Underlay, objects: &mut Objects) {
        let first = |from| self.guards.range((from, Bound::Unbounded)).next().map(|(key, _)| *key);
        self.disturbed.extend(std::iter::from_fn(|| self.pass.next(first)).take(32));
        while let Some(address) = self.disturbed.pop_first() {
            self.settle_address(address, underlay, objects);
        }
    }

    fn settle_address(&mut self, address: IpAddr, underlay: &mut Underlay, objects: &mut Objects) {
        let Some(guard) = self.guards.get_mut(&address) else { return };
        let homes = guard.homes();
        homes.iter().for_each(|table| underlay.retain(Watch::Address(address, *table)));
        let watched = std::mem::replace(&mut guard.watched, homes.clone());
        watched.iter().for_each(|table| underlay.release(Watch::Address(address, *table)));
        let (former, is_sid) = (std::mem::take(&mut guard.routes), guard.legs > 0);

        let mut routes = Vec::new();
        for table in &objects.routes().tables() | &homes {
            let capturing = objects.routes().capturing(table, address);
            let place = if table == Table::MAIN { objects.routes().own_table() } else { table };
            let key = objects.routes().key(place, address.into());
            if !homes.contains(&table) {
                if capturing.is_some() && self.would_capture(address, table, underlay).is_some() {
                    objects.want(key, Owner::Dataplane, Some(Route::Throw));
                    routes.push(key);
                }
                continue;
            }
            let Some(route) = underlay.route_to(address, table, objects.routes()) else {
                // Until the route is found, what an earlier run left stays.
                let left = objects.routes().get(key).and_then(|place| place.actual().cloned());
                objects.want(key, Owner::Dataplane, left);
                routes.push(key);
                continue;
            };
            let route = route.as_deref();
            let is_captured = capturing.is_some_and(|length| {
                route.is_none_or(|route| !route.is_local && route.prefix_len() <= length)
            });
            // The kernel goes on hashing onto a next hop that has lost its carrier.
            let gateways = route.map_or(&[][..], |route| &route.gateways);
            let usable = gateways.iter().filter(|it| underlay.is_usable(it.neighbor)).count();
            if is_captured || is_sid && (1..gateways.len()).contains(&usable) {
                let id = route.and_then(|route| copy(route, address.into(), underlay, objects));
                let source = route.and_then(|route| route.source);
                let bypass = id.map_or(Route::Unreachable, |id| Route::Nexthop { id, source });
                objects.want(key, Owner::Dataplane, Some(bypass));
                id.into_iter().for_each(|id| objects.release(id));
                routes.push(key);
            }
        }
        for key in former.into_iter().filter(|key| !routes.contains(key)) {
            objects.want(key, Owner::Dataplane, None);
        }
        if homes.is_empty() {
            self.guards.remove(&address);
        } else {
            self.guards.entry(address).and_modify(|guard| guard.routes = routes);
        }
    }
}

/// Adds a user to a nexthop that does what the route's usable next hops do.
fn copy(
    route: &Foreign,
    family: Family,
    underlay: &Underlay,
    objects: &mut Objects,
) -> Option<NexthopId> {
    let usable = route.gateways.iter().filter(|gateway| underlay.is_usable(gateway.neighbor));
    let acquire = |gateway: &Gateway| {
        let family = gateway.neighbor.via.map_or(family, Family::from);
        (objects.acquire(Nexthop::Single(family, gateway.clone())), 1)
    };
    let members: Vec<_> = usable.collect::<BTreeSet<_>>().into_iter().map(acquire).collect();
    if members.len() < 2 {
        return members.first().map(|(only, _)| *only);
    }
    let group = objects.acquire(Nexthop::Group(members.as_slice().into()));
    members.into_iter().for_each(|(member, _)| objects.release(member));
    Some(group)
}
