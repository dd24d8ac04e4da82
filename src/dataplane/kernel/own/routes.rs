//! Our routes: what is wanted in each place, and what the kernel has there.

use std::collections::BTreeSet;
use std::net::IpAddr;

use foldhash::HashSet;
use ipnet::IpNet;
use thin_vec::ThinVec;

use super::nexthops::Nexthops;
use super::service::ServiceRoutes;
use crate::dataplane::kernel::netlink::KernelError;
use crate::dataplane::kernel::object::{Family, Route, RouteKey, Table, is_host_route};
use crate::dataplane::kernel::underlay::OwnRoutes;
use crate::lsp::PolicyKey;
use crate::map::Map;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    Policy(PolicyKey),
    /// A route that serves paths or sessions, and carries no policy's traffic.
    Dataplane,
}

/// Why the kernel may not have what we think.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Doubt {
    /// It may have gone unannounced.
    Missing,
    /// Somebody else has put a route in its place, or beside it.
    Contested,
}

#[derive(Default)]
pub struct Place {
    /// The last one counts. There are several while a prefix passes from one policy to another.
    wanted: ThinVec<(Owner, Route)>,
    actual: Option<Route>,
    error: Option<Box<KernelError>>,
    doubt: Option<Doubt>,
    /// The lower metric of somebody else's route to the same prefix.
    rival: Option<u32>,
    /// Whether a rival has been looked for.
    is_inspected: bool,
}

impl Place {
    pub fn wanted(&self) -> Option<&Route> {
        self.wanted.last().map(|(_, route)| route)
    }

    pub fn actual(&self) -> Option<&Route> {
        self.actual.as_ref()
    }

    pub fn error(&self) -> Option<&KernelError> {
        self.error.as_deref()
    }

    pub fn rival(&self) -> Option<u32> {
        self.rival
    }

    pub fn is_inspected(&self) -> bool {
        self.is_inspected
    }

    pub fn owners(&self) -> impl Iterator<Item = Owner> {
        self.wanted.iter().map(|(owner, _)| *owner)
    }
}

pub struct Routes {
    table: Table,
    metric: u32,
    places: Map<RouteKey, Place>,
    /// To be looked at in the next commit.
    touched: HashSet<RouteKey>,
    /// How many places our own table has, by family.
    in_own_table: [usize; 2],
    /// The prefix lengths that we have had in others' tables, so that a search tries few of them.
    lengths: BTreeSet<(Table, Family, u8)>,
    /// The places that [`Owner::Dataplane`] wants.
    unowned: BTreeSet<RouteKey>,
    /// Whether routes may have gone unannounced while they had no owner to write them again.
    doubts_unclaimed: bool,
    pub services: ServiceRoutes,
}

impl Routes {
    pub fn new(table: Table, metric: u32) -> Self {
        Self {
            table,
            metric,
            places: Map::default(),
            touched: HashSet::default(),
            in_own_table: [0; 2],
            lengths: BTreeSet::new(),
            unowned: BTreeSet::new(),
            doubts_unclaimed: false,
            services: ServiceRoutes::new(metric),
        }
    }

    pub fn own_table(&self) -> Table {
        self.table
    }

    pub fn metric(&self) -> u32 {
        self.metric
    }

    pub fn key(&self, table: Table, prefix: IpNet) -> RouteKey {
        RouteKey::Ip { table, prefix, metric: self.metric }
    }

    /// Just behind our route, where it outlasts the kernel's silent deletion of a nexthop.
    pub fn blackhole_key(&self, table: Table, prefix: IpNet) -> RouteKey {
        RouteKey::Ip { table, prefix, metric: self.metric + 1 }
    }

    pub fn get(&self, key: RouteKey) -> Option<&Place> {
        self.places.get(&key)
    }

    pub fn uses_own_table(&self, family: Family) -> bool {
        self.in_own_table[family as usize] > 0
    }

    fn open(&mut self, key: RouteKey) -> &mut Place {
        let before = self.places.len();
        self.places.get_or_default(key);
        if let (RouteKey::Ip { table, prefix, .. }, true) = (key, self.places.len() > before) {
            let family = Family::from(prefix.addr());
            if table == self.table {
                self.in_own_table[family as usize] += 1;
            } else if table != Table::LOCAL {
                self.lengths.insert((table, family, prefix.prefix_len()));
            }
        }
        self.places.get_or_default(key)
    }

    /// Sets or withdraws what one owner wants in a place.
    pub fn want(
        &mut self,
        key: RouteKey,
        owner: Owner,
        route: Option<Route>,
        users: &mut Nexthops,
    ) {
        if route.is_none() && self.get(key).is_none_or(|it| it.owners().all(|it| it != owner)) {
            return;
        }
        if owner == Owner::Dataplane {
            if route.is_some() {
                self.unowned.insert(key)
            } else {
                self.unowned.remove(&key)
            };
        }
        route.iter().filter_map(Route::nexthop).for_each(|id| users.retain(id));
        if self.doubts_unclaimed && self.get(key).is_some_and(|it| it.wanted.is_empty()) {
            self.doubt(key, Doubt::Missing);
        }
        let place = self.open(key);
        let position = place.owners().position(|known| known == owner);
        let old = match (position, route) {
            (Some(at), Some(route)) => Some(std::mem::replace(&mut place.wanted[at].1, route)),
            (Some(at), None) => Some(place.wanted.remove(at).1),
            (None, route) => {
                place.wanted.reserve_exact(1);
                place.wanted.extend(route.map(|route| (owner, route)));
                None
            }
        };
        old.iter().filter_map(Route::nexthop).for_each(|id| users.release(id));
        if place.wanted() != place.actual() || place.wanted.is_empty() || place.error.is_some() {
            self.touched.insert(key);
        }
    }

    pub fn touch(&mut self, key: RouteKey) {
        self.touched.insert(key);
    }

    pub fn doubt(&mut self, key: RouteKey, doubt: Doubt) {
        if let Some(place) = self.places.get_mut(&key) {
            place.doubt = Some(place.doubt.filter(|it| *it == Doubt::Contested).unwrap_or(doubt));
            self.touched.insert(key);
        }
    }

    /// Has each route that an earlier run left written again when it is claimed.
    pub fn doubt_unclaimed(&mut self) {
        self.doubts_unclaimed = true;
    }

    pub fn take_doubt(&mut self, key: RouteKey) -> Option<Doubt> {
        self.places.get_mut(&key)?.doubt.take()
    }

    pub fn unowned(&self) -> Vec<RouteKey> {
        self.unowned.iter().copied().collect()
    }

    /// Notes the outcome of looking for a rival.
    pub fn set_rival(&mut self, key: RouteKey, rival: Option<u32>) {
        if let Some(place) = self.places.get_mut(&key) {
            (place.rival, place.is_inspected) = (rival, true);
        }
    }

    pub fn forget_rival(&mut self, key: RouteKey) {
        self.places.get_mut(&key).into_iter().for_each(|place| place.is_inspected = false);
    }

    pub fn touched(&self) -> usize {
        self.touched.len()
    }

    pub fn take_touched(&mut self) -> impl Iterator<Item = RouteKey> + use<> {
        std::mem::take(&mut self.touched).into_iter()
    }

    pub fn set_actual(&mut self, key: RouteKey, actual: Option<Route>, users: &mut Nexthops) {
        actual.iter().filter_map(Route::nexthop).for_each(|id| users.retain(id));
        let place = self.open(key);
        place.error = None;
        let old = std::mem::replace(&mut place.actual, actual);
        old.iter().filter_map(Route::nexthop).for_each(|id| users.release(id));
        if place.actual.is_none() && place.wanted.is_empty() {
            self.places.remove(&key);
            if let RouteKey::Ip { table, prefix, .. } = key
                && table == self.table
            {
                self.in_own_table[Family::from(prefix.addr()) as usize] -= 1;
            }
        }
    }

    pub fn handle_refusal(&mut self, key: RouteKey, error: KernelError) {
        if let Some(place) = self.places.get_mut(&key) {
            place.error = Some(Box::new(error));
        }
    }

    /// The tables of others that we have had routes in.
    pub fn tables(&self) -> BTreeSet<Table> {
        let after = |table: Table| self.lengths.range((table, Family::Ipv6, u8::MAX)..).next();
        let first = self.lengths.first().map(|(table, ..)| *table);
        let steered = std::iter::successors(first, |table| after(*table).map(|(table, ..)| *table));
        steered.chain(self.services.tables().map(|(table, _)| table)).collect()
    }

    /// Our places in somebody else's table that hold an address, longest first.
    fn covering(&self, table: Table, address: IpAddr) -> impl Iterator<Item = (IpNet, &Place)> {
        let family = Family::from(address);
        let lengths = self.lengths.range((table, family, 0)..=(table, family, u8::MAX)).rev();
        let prefixes = lengths.filter_map(move |(.., length)| IpNet::new(address, *length).ok());
        prefixes.map(|prefix| prefix.trunc()).flat_map(move |prefix| {
            let keys = [self.key(table, prefix), self.blackhole_key(table, prefix)];
            keys.into_iter().filter_map(move |key| Some((prefix, self.get(key)?)))
        })
    }

    /// The length of the longest prefix that would take an address. A steered host route does not
    /// count, since that is withheld.
    pub fn capturing(&self, table: Table, address: IpAddr) -> Option<u8> {
        let mut covering = self.covering(table, address);
        let found = covering.find(|(prefix, it)| !is_host_route(*prefix) && it.wanted().is_some());
        found.map(|(it, _)| it.prefix_len()).max(self.services.covering(table, address, false))
    }
}

impl OwnRoutes for Routes {
    fn hiding(&self, address: IpAddr, table: Table) -> Option<u8> {
        let longest = |table| {
            let found = self.covering(table, address).find(|(_, place)| place.actual.is_some());
            found.map(|(it, _)| it.prefix_len()).max(self.services.covering(table, address, true))
        };
        // A rule may put another table first, and there any length wins.
        let mut others =
            self.tables().into_iter().filter(|other| table == Table::MAIN && *other != table);
        longest(table).or_else(|| others.find_map(longest).map(|_| u8::MAX))
    }
}
