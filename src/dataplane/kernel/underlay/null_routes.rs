//! Others' routes that reject packets and outrank BGP's. A lookup that meets one does not say which,
//! or whose, so they are listed for each table that has service routes.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

use crate::dataplane::kernel::netlink::route::RouteMessage;
use crate::dataplane::kernel::object::{Family, NexthopId, Protocol, RouteKey, Table};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct NullRoute {
    prefix: IpNet,
    metric: u32,
    pub protocol: Protocol,
    /// The route changes and goes with this unannounced.
    pub object: Option<NexthopId>,
}

#[derive(Default)]
struct List {
    /// With whether each has been seen since the last scan began.
    routes: BTreeMap<NullRoute, bool>,
    /// During a scan: those that have been deleted meanwhile, which it may still show.
    deleted: Option<BTreeSet<NullRoute>>,
    is_read: bool,
}

impl List {
    fn at(&self, prefix: IpNet) -> impl Iterator<Item = NullRoute> {
        let first = NullRoute { prefix, metric: 0, protocol: Protocol(0), object: None };
        self.routes.range(first..).map(|(it, _)| *it).take_while(move |it| it.prefix == prefix)
    }

    fn delete(&mut self, route: NullRoute) {
        self.routes.remove(&route);
        if let Some(deleted) = &mut self.deleted {
            deleted.insert(route);
        }
    }
}

#[derive(Default)]
pub struct NullRoutes {
    lists: BTreeMap<(Table, Family), List>,
    has_news: bool,
}

fn counts(message: &RouteMessage) -> bool {
    message.rejects() && message.protocol.outranks_bgp()
}

impl NullRoutes {
    /// The best first. `None` until the table has been read.
    pub fn at(&self, table: Table, prefix: IpNet) -> Option<impl Iterator<Item = NullRoute>> {
        let list = self.lists.get(&(table, prefix.addr().into()))?;
        list.is_read.then(|| list.at(prefix))
    }

    /// Returns whether that is a new table, which takes a scan.
    pub fn follow(&mut self, table: Table, family: Family) -> bool {
        let Entry::Vacant(place) = self.lists.entry((table, family)) else { return false };
        place.insert(List::default());
        true
    }

    pub fn start_scan(&mut self, table: Table, family: Family) {
        let Some(list) = self.lists.get_mut(&(table, family)) else { return };
        list.routes.values_mut().for_each(|is_seen| *is_seen = false);
        list.deleted = Some(BTreeSet::new());
    }

    pub fn consider(&mut self, message: &RouteMessage) {
        if counts(message)
            && let Some((list, route)) = self.list_of(message)
            && list.deleted.as_ref().is_some_and(|deleted| !deleted.contains(&route))
        {
            list.routes.insert(route, true);
        }
    }

    pub fn finish_scan(&mut self, table: Table, family: Family) {
        // A scan that began before the list did may have been past some.
        let list = self.lists.get_mut(&(table, family));
        let Some(list) = list.filter(|list| list.deleted.is_some()) else { return };
        let count = list.routes.len();
        list.routes.retain(|_, is_seen| *is_seen);
        self.has_news |= !list.is_read || list.routes.len() < count;
        (list.deleted, list.is_read) = (None, true);
    }

    /// Whether a scan has read a table for the first time, or found that some had gone.
    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.has_news)
    }

    fn list_of(&mut self, message: &RouteMessage) -> Option<(&mut List, NullRoute)> {
        let RouteKey::Ip { table, prefix, metric } = message.key else { return None };
        let route =
            NullRoute { prefix, metric, protocol: message.protocol, object: message.object };
        Some((self.lists.get_mut(&(table, prefix.addr().into()))?, route))
    }

    pub fn handle_new(&mut self, message: &RouteMessage, is_replacement: bool) {
        let Some((list, route)) = self.list_of(message) else { return };
        let replaced = list.at(route.prefix).find(|it| is_replacement && it.metric == route.metric);
        replaced.into_iter().for_each(|it| list.delete(it));
        if counts(message) {
            list.routes.insert(route, true);
        }
    }

    pub fn handle_deletion(&mut self, message: &RouteMessage) {
        // Its object may have been a blackhole when it was listed.
        let may_be_listed = message.rejects() || message.object.is_some();
        if may_be_listed
            && message.protocol.outranks_bgp()
            && let Some((list, route)) = self.list_of(message)
        {
            list.delete(route);
        }
    }

    pub fn forget(&mut self) {
        self.lists.clear();
    }
}
