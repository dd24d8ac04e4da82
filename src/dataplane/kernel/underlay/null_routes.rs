//! Others' routes that reject packets and outrank BGP's. A lookup that meets one does not say which,
//! or whose, so they are listed: only for a table in which that has mattered.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

use crate::dataplane::kernel::netlink::route::RouteMessage;
use crate::dataplane::kernel::object::{Family, NexthopId, Protocol, RouteKey, Table};

/// A prefix and a metric.
type Place = (IpNet, u32);

#[derive(Default)]
enum Stage {
    /// A scan that is under way does not count: it may be past some.
    #[default]
    Wanted,
    /// With the places that have been vacated meanwhile, which the scan may still show.
    Reading(BTreeSet<Place>),
    Read,
}

#[derive(Default)]
struct List {
    stage: Stage,
    routes: BTreeMap<Place, Protocol>,
    /// The nexthop objects that they rest on, or once did.
    objects: BTreeSet<NexthopId>,
}

#[derive(Default)]
pub struct NullRoutes {
    lists: BTreeMap<(Table, Family), List>,
    has_news: bool,
}

fn counts(route: &RouteMessage) -> bool {
    route.rejects() && route.protocol.outranks_bgp()
}

impl List {
    fn insert(&mut self, place: Place, route: &RouteMessage) {
        self.routes.insert(place, route.protocol);
        self.objects.extend(route.object);
    }
}

impl NullRoutes {
    /// The protocol of a prefix's null route, if it has one. `None` until its table has been read.
    pub fn at(&self, table: Table, prefix: IpNet) -> Option<Option<Protocol>> {
        let list = self.lists.get(&(table, prefix.addr().into()))?;
        let best = list.routes.range((prefix, 0)..=(prefix, u32::MAX)).next();
        matches!(list.stage, Stage::Read).then_some(best.map(|(_, protocol)| *protocol))
    }

    /// Returns whether that takes a scan.
    pub(super) fn want(&mut self, table: Table, family: Family) -> bool {
        matches!(self.lists.entry((table, family)).or_default().stage, Stage::Wanted)
    }

    pub(super) fn start_scan(&mut self, table: Table, family: Family) {
        if let Some(List { stage: stage @ Stage::Wanted, .. }) =
            self.lists.get_mut(&(table, family))
        {
            *stage = Stage::Reading(BTreeSet::new());
        }
    }

    pub(super) fn consider(&mut self, route: &RouteMessage) {
        if let Some((list, place)) = self.list_of(route).filter(|_| counts(route))
            && matches!(&list.stage, Stage::Reading(vacated) if !vacated.contains(&place))
        {
            list.insert(place, route);
        }
    }

    pub(super) fn finish_scan(&mut self, table: Table, family: Family) {
        if let Some(List { stage: stage @ Stage::Reading(_), .. }) =
            self.lists.get_mut(&(table, family))
        {
            *stage = Stage::Read;
            self.has_news = true;
        }
    }

    /// Whether a table has been read since the last call.
    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.has_news)
    }

    fn list_of(&mut self, route: &RouteMessage) -> Option<(&mut List, Place)> {
        let RouteKey::Ip { table, prefix, metric } = route.key else { return None };
        Some((self.lists.get_mut(&(table, prefix.addr().into()))?, (prefix, metric)))
    }

    pub fn handle_route(&mut self, route: &RouteMessage, exists: bool) {
        let Some((list, place)) = self.list_of(route) else { return };
        match (counts(route), exists) {
            (true, true) => list.insert(place, route),
            (true, false) => {
                list.routes.remove(&place);
                if let Stage::Reading(vacated) = &mut list.stage {
                    vacated.insert(place);
                }
            }
            // It may have replaced one.
            (false, true) => drop(list.routes.remove(&place)),
            (false, false) => {}
        }
    }

    /// IPv4 routes go with their nexthop object unannounced.
    pub fn handle_lost_nexthop(&mut self, id: NexthopId) {
        self.lists.retain(|_, list| !list.objects.contains(&id));
    }

    /// Any may have come or gone unannounced.
    pub fn forget(&mut self) {
        self.lists.clear();
    }
}
