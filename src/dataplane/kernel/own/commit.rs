//! Tells the kernel what has changed, in an order in which no packet meets a half-made state.

use std::time::{Duration, Instant};

use super::routes::Doubt;
use super::tunnel_source::{self, TunnelSource};
use super::{BATCH, Objects, Spot};
use crate::dataplane::kernel::netlink::encode::{self, Existing};
use crate::dataplane::kernel::netlink::route::RouteMessage;
use crate::dataplane::kernel::netlink::{KernelError, Request, query};
use crate::dataplane::kernel::object::{Family, Nexthop, NexthopId, Route, RouteKey, Rule, Table};
use crate::dataplane::kernel::settings;

/// About how long the replacements of one commit may take together.
const REPLACING: Duration = Duration::from_millis(2);
/// How many unused nexthops a commit deletes, if it makes fewer changes than that.
const DELETIONS: usize = 64;

/// What a request is about.
enum Subject {
    Creation(NexthopId),
    Replacement(NexthopId, Nexthop),
    Deletion(NexthopId),
    Route(RouteKey, Option<Route>),
    /// A route that is probably there already.
    Restoration(RouteKey),
    /// The deletion of a contested route, before it is written again.
    Clearance(RouteKey),
}

type Batch = Vec<(Subject, Request)>;

/// Longer prefixes come first and go last, so that a route round a policy outlasts the policy's.
/// A route comes before the blackhole behind it.
fn turn_of(key: RouteKey, is_wanted: bool) -> impl Ord {
    let (length, metric) = match key {
        RouteKey::Ip { prefix, metric, .. } => (i16::from(prefix.prefix_len()), metric),
        RouteKey::Label(_) => (-1, 0),
    };
    (!is_wanted, if is_wanted { -length } else { length }, metric)
}

impl Objects {
    pub fn has_work(&self) -> bool {
        self.load() > 0
            || self.routes.services.has_work()
            || self.rules.is_touched()
            || self.is_swept && (self.nexthops.has_garbage() || !self.left.is_empty())
    }

    /// Returns the routes that have gone, or have begun or ceased to stand back. `stands_back` is for
    /// service routes.
    pub fn commit(&mut self, stands_back: impl Fn(Spot) -> bool) -> Vec<RouteKey> {
        while self.is_swept
            && self.has_room()
            && let Some(key) = self.left.pop()
        {
            self.routes.touch(key);
        }
        self.require_rules();
        self.is_refused |= self.rules.add_missing(&self.netlink, self.ours);

        let changes = self.nexthops.take_changes();
        let mut batch = Batch::new();
        for id in changes.creations {
            let object = self.nexthops.get(id);
            let request = object.map(|it| encode::nexthop(id, it, Existing::Refuse, self.ours));
            batch.extend(request.map(|request| (Subject::Creation(id), request)));
        }
        for id in changes.evictions {
            batch.push((Subject::Deletion(id), encode::delete_nexthop(id)));
        }
        let mut keys: Vec<_> = self.routes.take_touched().collect();
        let is_wanted = |key| self.routes.get(key).is_some_and(|place| place.wanted().is_some());
        keys.sort_by_cached_key(|key| turn_of(*key, is_wanted(*key)));
        keys.into_iter().for_each(|key| self.write_route(key, &mut batch));
        let count = batch.len() + changes.replacements.len();
        let mut vacated = self.send(batch);
        self.replace_groups(changes.replacements);
        if self.routes.services.has_work() {
            let written = self.routes.services.commit(
                (&self.netlink, self.ours),
                &mut self.nexthops,
                stands_back,
            );
            self.is_refused |= written.is_refused;
            vacated.extend(written.changed);
            self.announce_loss(written.vanished);
        }

        // Under load, garbage has to go as fast as it is made.
        self.collect_garbage(count.max(DELETIONS));
        self.require_rules();
        self.is_refused |= self.rules.add_missing(&self.netlink, self.ours);
        self.rules.delete_unused(self.is_swept, &self.netlink, self.ours);
        vacated
    }

    /// With `nexthop_compat_mode=0` zebra 10 never learns that these went with their group, and
    /// keeps its own routes back for them. So one comes and goes in each place.
    fn announce_loss(&self, mut vanished: Vec<RouteKey>) {
        let own = self.routes.own_table();
        vanished.retain(
            |key| matches!(key, RouteKey::Ip { table, .. } if ![own, Table::LOCAL].contains(table)),
        );
        if vanished.is_empty() || settings::announces_group_routes() {
            return;
        }
        let come_and_go = |key| {
            let stand_in = encode::route(key, &Route::Blackhole, Existing::Refuse, self.ours);
            [stand_in, encode::delete_route(key, self.ours)]
        };
        self.netlink.change(&vanished.into_iter().flat_map(come_and_go).collect::<Vec<_>>());
    }

    fn require_rules(&mut self) {
        for family in Family::BOTH {
            let is_needed = self.routes.uses_own_table(family);
            self.rules.require(Rule::Endpoints(family, self.routes.own_table()), is_needed);
            self.rules.require(Rule::PassVrfs(family), is_needed && self.surroundings.has_vrfs);
        }
        self.settle_early_rules();
        let is_needed = self.exits.is_in_use() && !self.surroundings.is_local_first;
        self.rules.require(Rule::Exits(self.exits.prefix()), is_needed);
    }

    fn write_route(&mut self, key: RouteKey, batch: &mut Batch) {
        let doubt = self.routes.take_doubt(key);
        let Some(place) = self.routes.get(key) else { return };
        let wanted = place.wanted().cloned();
        let is_unchanged = wanted.as_ref() == place.actual();
        // What was in the way may be a route of ours that we have lost track of.
        let is_contested = doubt == Some(Doubt::Contested)
            || place.error().is_some_and(|error| error.errno == libc::EEXIST)
            || matches!(key, RouteKey::Ip { metric, .. } if place.rival() == Some(metric));
        let mut is_there = place.actual().is_some_and(|actual| {
            let is_gone = actual.nexthop().is_some_and(|id| self.nexthops.is_gone(id));
            is_unchanged || wanted.is_none() || !is_gone
        });
        match key {
            // A label's replacement or deletion matches any protocol's route.
            RouteKey::Label(label) if is_there && (!is_unchanged || doubt.is_some()) => {
                let protocol = |payload: &[u8]| Some(RouteMessage::parse(payload)?.protocol);
                is_there = self.netlink.ask(query::label_route(label), protocol) == Ok(self.ours);
            }
            RouteKey::Ip { .. } if is_contested => {
                batch.push((Subject::Clearance(key), encode::delete_route(key, self.ours)));
                is_there = false;
            }
            _ => {}
        }
        if !is_there {
            self.routes.set_actual(key, None, &mut self.nexthops);
        }
        let Some(route) = wanted else {
            let deletion = || (Subject::Route(key, None), encode::delete_route(key, self.ours));
            return batch.extend(is_there.then(deletion));
        };
        let existing = if is_there && !is_unchanged { Existing::Replace } else { Existing::Refuse };
        let request = encode::route(key, &route, existing, self.ours);
        if is_there && is_unchanged {
            // A refusal was of another route, which is no longer wanted.
            self.routes.set_actual(key, Some(route), &mut self.nexthops);
            batch.extend(doubt.map(|_| (Subject::Restoration(key), request)));
        } else {
            batch.push((Subject::Route(key, Some(route)), request));
        }
    }

    /// Each replacement waits for a grace period. With `net.ipv4.nexthop_compat_mode=1` it also has
    /// the kernel walk every IPv4 table, so how many fit a turn can only be measured.
    fn replace_groups(&mut self, replacements: Vec<(NexthopId, Nexthop)>) {
        let count = replacements.len() as u32;
        if count == 0 {
            return;
        }
        let start = Instant::now();
        let replacement = |(id, object)| {
            // A group that has just gone with its link would come back without its routes.
            let request = encode::nexthop(id, &object, Existing::Require, self.ours);
            (Subject::Replacement(id, object), request)
        };
        self.send(replacements.into_iter().map(replacement).collect());
        let share = (start.elapsed() / count).div_duration_f64(REPLACING);
        self.replacement_load = ((share * BATCH as f64) as usize).clamp(4, BATCH);
    }

    fn collect_garbage(&mut self, quota: usize) {
        let mut batch = Batch::new();
        for _ in 0..quota {
            if !self.is_swept || !self.nexthops.has_garbage() {
                break;
            }
            let Some((id, is_there)) = self.nexthops.collect() else { continue };
            batch.extend(is_there.then(|| (Subject::Deletion(id), encode::delete_nexthop(id))));
            self.exits.detach(id).into_iter().for_each(|sid| self.want_exit(sid, None));
        }
        self.send(batch);
    }

    fn send(&mut self, batch: Batch) -> Vec<RouteKey> {
        let (subjects, requests): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
        let mut refusals = self.netlink.change(&requests);
        let (mut deleted, mut vanished) = (Vec::new(), Vec::new());
        for (index, subject) in subjects.into_iter().enumerate() {
            let refusal = refusals.remove(&index);
            if let Subject::Route(key, None) = subject {
                deleted.push(key);
                vanished.extend(refusal.as_ref().filter(|it| it.is_absent()).map(|_| key));
            }
            self.handle_outcome(subject, refusal);
        }
        self.announce_loss(vanished);
        for address in deleted.iter().filter_map(|key| tunnel_source::recorded(*key)) {
            if let Err(error) = TunnelSource::unset(address) {
                log::warn!("the kernel would not unset the SRv6 tunnel source: {error}");
            }
        }
        deleted
    }

    fn handle_outcome(&mut self, subject: Subject, refusal: Option<KernelError>) {
        match (subject, refusal) {
            (Subject::Creation(id), Some(error)) => {
                if error.errno == libc::EEXIST {
                    self.nexthops.avoid(id);
                }
                self.nexthops.handle_refused_creation(id, error)
            }
            (Subject::Replacement(id, object), error) => {
                self.counters.iter_mut().for_each(|it| it.handle_replacement(id, error.is_none()));
                self.nexthops.handle_replacement(id, object, error)
            }
            (Subject::Deletion(id), Some(error)) if !error.is_absent() => {
                log::warn!("the kernel would not delete nexthop {}: {error}", id.0)
            }
            (Subject::Route(key, route), None) => {
                self.routes.set_actual(key, route, &mut self.nexthops)
            }
            (Subject::Route(key, None) | Subject::Clearance(key), Some(error)) => {
                if !error.is_absent() {
                    log::warn!("the kernel would not delete {key}: {error}");
                }
                self.routes.set_actual(key, None, &mut self.nexthops);
            }
            (Subject::Restoration(_), Some(error)) if error.errno == libc::EEXIST => {}
            (Subject::Restoration(key), Some(error)) => {
                self.routes.set_actual(key, None, &mut self.nexthops);
                self.handle_refusal(key, error)
            }
            (Subject::Route(key, Some(_)), Some(error)) => self.handle_refusal(key, error),
            _ => {}
        }
    }

    fn handle_refusal(&mut self, key: RouteKey, error: KernelError) {
        self.is_refused |= error.errno != libc::EEXIST;
        self.routes.handle_refusal(key, error);
    }
}
