//! Everything that we have in the kernel: what is wanted, what is there, and the requests that make
//! the one the other.

mod badge;
mod commit;
mod counters;
mod early;
mod exits;
mod nexthops;
mod routes;
mod rules;
mod service;
pub mod tunnel_source;

use std::io;
use std::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;
use netlink_packet_route::AddressFamily;

pub use self::badge::Badge;
pub use self::nexthops::{Nexthops, Regrouping};
pub use self::routes::{Doubt, Owner, Place, Routes};
pub use self::rules::Rules;
pub use self::service::{Course, Fate, Spot};

use self::counters::Counters;
use self::early::EarlyRules;
use self::exits::Exits;
use self::nexthops::Regrouped;
use self::tunnel_source::TunnelSource;
use super::netlink::decode::{self, AnyRule, NexthopMessage};
use super::netlink::route::RouteMessage;
use super::netlink::{KernelError, Netlink, query};
use super::object::{
    Detour, Encap, Family, Gateway, Member, Neighbor, Nexthop, NexthopId, Protocol, Route,
    RouteKey, Rule, Table,
};
use crate::config::KernelConfig;
use crate::wire::PlspId;

/// About how many requests a commit holds. The kernel does the work inside our system call, so
/// this bounds a turn of the loop.
pub const BATCH: usize = 128;

/// What decides which rules we need.
#[derive(Clone, Copy, Default)]
pub struct Surroundings {
    pub has_vrfs: bool,
    pub is_local_first: bool,
}

pub struct Objects {
    netlink: Netlink,
    ours: Protocol,
    nexthops: Nexthops,
    routes: Routes,
    rules: Rules,
    early_rules: EarlyRules,
    exits: Exits,
    counters: Option<Counters>,
    surroundings: Surroundings,
    /// The tunnel source that we have set, in this run or an earlier one.
    tunnel_source: Option<Ipv6Addr>,
    /// The routes that an earlier run left. Until the sweep they may still be claimed.
    left: Vec<RouteKey>,
    is_swept: bool,
    /// The part of a batch that the replacement of one group takes.
    replacement_load: usize,
    /// Whether the kernel has refused something, for a cause that it will not announce the end of.
    is_refused: bool,
}

impl Objects {
    /// Reads what has our protocol number. The kernel leaves out the rest.
    pub fn read(netlink: Netlink, config: &KernelConfig) -> io::Result<Self> {
        let ours = Protocol(config.protocol);
        let (mut found, mut foreign) = (Vec::new(), Vec::new());
        netlink.dump(query::nexthops(), |message| {
            let Some(nexthop) = NexthopMessage::parse(message.payload) else { return };
            match (nexthop.protocol == ours).then(|| nexthop.object()).flatten() {
                Some(object) => found.push((nexthop.id, object)),
                None => foreign.push(nexthop.id),
            }
        })?;
        let first_sid = |(id, object): &(NexthopId, Nexthop)| match object {
            Nexthop::Single(_, Gateway { encap: Encap::Segments { sids, .. }, .. }) => {
                Some((*id, *sids.first()?))
            }
            _ => None,
        };
        let first_sids: Vec<_> = found.iter().filter_map(first_sid).collect();
        let mut nexthops = Nexthops::new(ours, found, &foreign);
        let mut routes = Routes::new(Table(config.table()), config.metric);
        let mut left = Vec::new();
        for family in [AddressFamily::Inet, AddressFamily::Inet6, AddressFamily::Mpls] {
            netlink.dump(query::routes_of(family, Some(ours)), |message| {
                let route = RouteMessage::parse(message.payload);
                let Some(route) = route.filter(|route| route.protocol == ours) else { return };
                let own = route.own();
                let is_in_own_table =
                    matches!(route.key, RouteKey::Ip { table, .. } if table == routes.own_table());
                if is_in_own_table || !routes.services.adopt(route.key, &own, &mut nexthops) {
                    routes.set_actual(route.key, Some(own), &mut nexthops);
                    left.push(route.key);
                }
            })?;
        }
        let mut rules = Rules::default();
        for family in Family::BOTH {
            netlink.dump(query::rules(family), |message| {
                if let Some(AnyRule::Own(rule)) = decode::rule(message.payload, ours) {
                    rules.set_present(rule, true);
                }
            })?;
        }
        let mut objects = Self {
            ours,
            nexthops,
            routes,
            rules,
            early_rules: EarlyRules::default(),
            exits: Exits::new(&left)?,
            counters: Counters::new(&netlink),
            surroundings: Surroundings::default(),
            tunnel_source: left.iter().find_map(|key| tunnel_source::recorded(*key)),
            left,
            is_swept: false,
            replacement_load: BATCH,
            is_refused: false,
            netlink,
        };
        first_sids.into_iter().for_each(|(id, sid)| objects.keep_exit(id, sid));
        Ok(objects)
    }

    /// An exit SID that an earlier run left stays as long as a nexthop that starts with it, and
    /// stale service routes hold on to theirs.
    fn keep_exit(&mut self, id: NexthopId, sid: Ipv6Addr) {
        let [_, twin] = self.exit_keys(sid);
        let onward = self.routes.get(twin).and_then(|place| place.actual()?.nexthop());
        if onward.is_some() {
            self.want_exit(sid, onward);
            self.exits.attach(id, sid);
            self.want_exits_blackhole();
        }
    }

    /// The first IPv4 rule of a namespace has the kernel part its local table from its main one,
    /// route by route. This has that done before the first turn.
    pub fn prepare_own_table(&mut self) {
        let rule = Rule::Endpoints(Family::Ipv4, self.routes.own_table());
        self.rules.retain(rule);
        self.rules.add_missing(&self.netlink, self.ours);
        self.rules.release(rule);
    }

    pub fn protocol(&self) -> Protocol {
        self.ours
    }

    pub fn nexthops(&self) -> &Nexthops {
        &self.nexthops
    }

    pub fn routes(&self) -> &Routes {
        &self.routes
    }

    pub fn routes_mut(&mut self) -> &mut Routes {
        &mut self.routes
    }

    pub fn rules(&self) -> &Rules {
        &self.rules
    }

    pub fn rules_mut(&mut self) -> &mut Rules {
        &mut self.rules
    }

    /// The detours are made at once, since our lookups may need them.
    pub fn set_surroundings(&mut self, surroundings: Surroundings, detours: Vec<Detour>) {
        self.surroundings = surroundings;
        self.rules.touch();
        self.early_rules.set_detours(detours);
        self.settle_early_rules();
    }

    pub fn doubt_early_rules(&mut self) {
        self.early_rules.doubt();
    }

    fn settle_early_rules(&mut self) {
        let is_needed = Family::BOTH.map(|family| self.routes.uses_own_table(family));
        let table = self.routes.own_table();
        self.is_refused |= self.early_rules.settle(is_needed, table, &self.netlink, self.ours);
    }

    /// From now on, what nobody wants is deleted.
    pub fn sweep(&mut self) {
        self.is_swept = true;
        self.rules.touch();
    }

    fn load(&self) -> usize {
        let changes = self.nexthops.changes();
        changes.creations.len()
            + changes.evictions.len() * 4
            + changes.replacements.len() * self.replacement_load
            + self.routes.touched()
    }

    pub fn has_room(&self) -> bool {
        self.load() < BATCH
    }

    pub fn want(&mut self, key: RouteKey, owner: Owner, route: Option<Route>) {
        self.routes.want(key, owner, route, &mut self.nexthops);
    }

    /// Adds a user to the nexthop with this content.
    pub fn acquire(&mut self, object: Nexthop) -> NexthopId {
        self.nexthops.acquire(object, &self.netlink)
    }

    /// Adds a user to a nexthop, if the kernel still has it.
    pub fn reuse(&mut self, id: NexthopId) -> bool {
        self.nexthops.reuse(id, &self.netlink)
    }

    /// As [`Objects::acquire`], for SRv6 packets that are to leave by this gateway whatever their first SID.
    pub fn acquire_by_exit(&mut self, gateway: &Gateway, sids: &[Ipv6Addr]) -> NexthopId {
        let sid = self.exits.sid(gateway);
        let onward = match &gateway.encap {
            // The second header takes an exit too.
            Encap::Segments { sids, .. } => {
                self.acquire_by_exit(&Gateway { encap: Encap::None, ..*gateway }, sids)
            }
            _ => self.acquire(Nexthop::Single(Family::Ipv6, gateway.clone())),
        };
        self.want_exit(sid, Some(onward));
        self.release(onward);
        let encap = Encap::Segments { sids: [&[sid], sids].concat().into(), reduced: true };
        let neighbor = Neighbor { link: gateway.neighbor.link, via: None };
        let id = self.acquire(Nexthop::Single(Family::Ipv6, Gateway { neighbor, encap }));
        self.exits.attach(id, sid);
        self.want_exits_blackhole();
        id
    }

    fn exit_keys(&self, sid: Ipv6Addr) -> [RouteKey; 2] {
        [sid, Exits::twin(sid)].map(|it| self.routes.key(Table::LOCAL, IpAddr::from(it).into()))
    }

    fn want_exit(&mut self, sid: Ipv6Addr, onward: Option<NexthopId>) {
        let [own, twin] = self.exit_keys(sid);
        self.want(own, Owner::Dataplane, onward.map(|_| Route::CrossConnect(Exits::twin(sid))));
        self.want(twin, Owner::Dataplane, onward.map(|id| Route::Nexthop { id, source: None }));
        if onward.is_none() {
            self.want_exits_blackhole();
        }
    }

    /// A twin's route goes with its link, and its packets must not then follow a VRF's routes.
    fn want_exits_blackhole(&mut self) {
        let key = self.routes.blackhole_key(Table::LOCAL, IpNet::V6(self.exits.prefix()));
        self.want(key, Owner::Dataplane, self.exits.is_in_use().then_some(Route::Blackhole));
    }

    pub fn release(&mut self, id: NexthopId) {
        self.nexthops.release(id);
    }

    /// The kernel's refusal of a nexthop, or of what it needs.
    pub fn error(&self, id: NexthopId) -> Option<&KernelError> {
        let of_route = |key| self.route_error(key);
        let of_exit = || self.exit_keys(self.exits.of(id)?).into_iter().find_map(of_route);
        self.nexthops.error(id).or_else(of_exit)
    }

    pub fn route_error(&self, key: RouteKey) -> Option<&KernelError> {
        let place = self.routes.get(key)?;
        let of_nexthop = place.wanted()?.nexthop().and_then(|id| self.nexthops.error(id));
        of_nexthop.or(place.error())
    }

    /// Takes the group that an earlier run left at a place, if it leads to one of these members.
    pub fn adopt_group(
        &mut self,
        key: RouteKey,
        badge: Option<Badge>,
        members: &[Member],
    ) -> Option<NexthopId> {
        let id = self.routes.get(key)?.actual()?.nexthop()?;
        let is_anothers = Badge::on(id).is_some_and(|its| Some(its) != badge);
        (!is_anothers && self.nexthops.adopt(id, members)).then_some(id)
    }

    /// Gives a policy's group its members, and returns it: a new one if the old will not do.
    /// `paths` says whose packets each member carries.
    pub fn regroup(
        &mut self,
        regrouping: Regrouping,
        mut paths: Vec<(NexthopId, PlspId)>,
        may_replace: impl FnOnce() -> bool,
    ) -> NexthopId {
        let (former, wanted) = (regrouping.group, regrouping.members.clone());
        self.counters.iter().zip(former).for_each(|(it, group)| it.read(group, &self.netlink));
        let Regrouped { group, members, is_replaced } =
            self.nexthops.regroup(regrouping, may_replace, &self.netlink);
        for (&(original, _), &(copy, _)) in wanted.iter().zip(&members) {
            self.exits.of(original).into_iter().for_each(|sid| self.exits.attach(copy, sid));
            paths.iter_mut().filter(|(id, _)| *id == original).for_each(|(id, _)| *id = copy);
        }
        if let Some(counters) = &mut self.counters {
            let dropped = former.filter(|old| *old != group);
            dropped.into_iter().for_each(|old| counters.assign(old, &[]));
            match is_replaced {
                true => counters.await_replacement(group, paths),
                false => counters.assign(group, &paths),
            }
        }
        group
    }

    pub fn release_group(&mut self, group: NexthopId) {
        if let Some(counters) = &mut self.counters {
            counters.read(group, &self.netlink);
            counters.assign(group, &[]);
        }
        self.release(group);
    }

    pub fn counts_packets(&self) -> bool {
        self.counters.is_some()
    }

    pub fn packets(&self, path: PlspId) -> Option<u64> {
        Some(self.counters.as_ref()?.packets(path, &self.netlink))
    }

    pub fn forget_packets(&mut self, path: PlspId) {
        self.counters.iter_mut().for_each(|counters| counters.forget(path));
    }

    /// Makes this the outer source of SRv6, or gives up ours.
    pub fn want_tunnel_source(&mut self, address: Option<Ipv6Addr>) -> Result<(), KernelError> {
        let record = |address| tunnel_source::record(self.routes.own_table(), address);
        let (old, new) = (self.tunnel_source.map(record), address.map(record));
        old.into_iter().for_each(|key| self.want(key, Owner::Dataplane, None));
        let (Some(address), Some(key)) = (address, new) else {
            // Before the sweep, that of an earlier run may still be claimed.
            self.tunnel_source.take_if(|_| self.is_swept);
            return Ok(());
        };
        let source = TunnelSource::open()?;
        match source.get()? {
            Some(theirs) if Some(theirs) != self.tunnel_source => return Ok(()),
            present if present == Some(address) => {}
            _ => source.set(Some(address))?,
        }
        self.tunnel_source = Some(address);
        self.want(key, Owner::Dataplane, Some(Route::Throw));
        Ok(())
    }

    /// Somebody else has written or deleted a route with our protocol number. The news may be older
    /// than our last request. Returns whether it concerns a route that we have.
    pub fn handle_own_route(&mut self, key: RouteKey, route: Option<Route>) -> bool {
        let Some(actual) = self.routes.get(key).and_then(Place::actual) else { return false };
        match route {
            Some(route) if route == *actual => return false,
            Some(_) => self.routes.set_actual(key, Some(Route::Other), &mut self.nexthops),
            None => {}
        }
        self.routes.doubt(key, Doubt::Missing);
        true
    }

    /// Somebody else has made, changed or deleted a nexthop. Returns whether it was ours.
    pub fn handle_nexthop(&mut self, nexthop: &NexthopMessage, exists: bool) -> bool {
        if exists && nexthop.protocol != self.ours {
            self.nexthops.avoid(nexthop.id);
        }
        let is_ours = self.nexthops.get(nexthop.id).is_some();
        if is_ours {
            self.nexthops.doubt();
        }
        is_ours
    }

    /// A link has changed, and may have taken nexthops with it.
    pub fn doubt_nexthops(&mut self) {
        self.nexthops.doubt();
    }

    /// Has what no policy owns written again, in case it has gone.
    pub fn audit(&mut self) {
        self.routes.unowned().into_iter().for_each(|key| self.routes.doubt(key, Doubt::Missing));
        self.routes.doubt_unclaimed();
        self.rules.doubt();
        self.early_rules.doubt();
    }

    pub fn is_refused(&self) -> bool {
        self.is_refused
    }

    pub fn retry(&mut self) {
        if std::mem::take(&mut self.is_refused) {
            self.routes.unowned().into_iter().for_each(|key| self.routes.touch(key));
            self.routes.services.review();
            self.early_rules.doubt();
            self.rules.touch();
        }
    }
}
