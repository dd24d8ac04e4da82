//! Our routes and rules: what policies want in each place, and what the kernel has there.

use std::collections::BTreeMap;

use foldhash::HashSet;

use super::netlink::KernelError;
use super::nexthops::Nexthops;
use super::object::{Route, RouteKey};
use crate::lsp::PolicyKey;
use crate::map::Map;

#[derive(Default)]
pub struct Routes {
    places: Map<RouteKey, Place>,
    by_policy: Map<PolicyKey, Box<[RouteKey]>>,
    /// Places to look at in this round.
    touched: HashSet<RouteKey>,
}

#[derive(Default)]
pub struct Place {
    /// The last one counts. There are several while a prefix passes from one policy to another,
    /// and for a rule that policies share.
    wanted: Vec<(PolicyKey, Route)>,
    pub actual: Option<Route>,
    pub error: Option<Box<KernelError>>,
}

impl Place {
    pub fn wanted(&self) -> Option<&Route> {
        self.wanted.last().map(|(_, route)| route)
    }

    pub fn owners(&self) -> impl Iterator<Item = PolicyKey> {
        self.wanted.iter().map(|(policy, _)| *policy)
    }
}

impl Routes {
    pub fn get(&self, key: RouteKey) -> Option<&Place> {
        self.places.get(&key)
    }

    pub fn keys_of(&self, policy: PolicyKey) -> &[RouteKey] {
        self.by_policy.get(&policy).map_or(&[], |keys| keys)
    }

    pub fn policies(&self) -> impl Iterator<Item = PolicyKey> {
        self.by_policy.keys().copied()
    }

    /// Replaces what a policy wants. The new routes' nexthops must already count them as users.
    pub fn want(
        &mut self,
        policy: PolicyKey,
        routes: Vec<(RouteKey, Route)>,
        nexthops: &mut Nexthops,
    ) {
        for key in self.by_policy.remove(&policy).unwrap_or_default() {
            self.touched.insert(key);
            let wanted = &mut self.places.get_or_default(key).wanted;
            let withdrawn = wanted.extract_if(.., |(owner, _)| *owner == policy);
            withdrawn.filter_map(|(_, route)| route.nexthop()).for_each(|id| nexthops.release(id));
        }
        if !routes.is_empty() {
            let mut keys: Vec<_> = routes.iter().map(|(key, _)| *key).collect();
            keys.sort_unstable();
            keys.dedup();
            self.by_policy.insert(policy, keys.into());
        }
        for (key, route) in routes {
            self.touched.insert(key);
            let wanted = &mut self.places.get_or_default(key).wanted;
            wanted.reserve_exact(1);
            wanted.push((policy, route));
        }
    }

    pub fn touch(&mut self, key: RouteKey) {
        self.touched.insert(key);
    }

    pub fn touched(&self) -> usize {
        self.touched.len()
    }

    pub fn take_touched(&mut self) -> impl Iterator<Item = RouteKey> + use<> {
        std::mem::take(&mut self.touched).into_iter()
    }

    /// The places that hold a route that no policy wants.
    pub fn stale(&self) -> Vec<RouteKey> {
        self.places
            .iter()
            .filter(|(_, place)| place.wanted.is_empty())
            .map(|(key, _)| *key)
            .collect()
    }

    pub fn set_actual(&mut self, key: RouteKey, actual: Option<Route>, nexthops: &mut Nexthops) {
        actual.iter().filter_map(Route::nexthop).for_each(|id| nexthops.retain(id));
        let place = self.places.get_or_default(key);
        place.error = None;
        let old = std::mem::replace(&mut place.actual, actual);
        old.iter().filter_map(Route::nexthop).for_each(|id| nexthops.release(id));
        if place.actual.is_none() && place.wanted.is_empty() {
            self.places.remove(&key);
        }
    }

    pub fn handle_refusal(&mut self, key: RouteKey, error: KernelError) {
        if let Some(place) = self.places.get_mut(&key) {
            place.error = Some(Box::new(error));
        }
    }

    /// Brings the table in line with a dump of the routes that have our protocol number.
    pub fn reconcile(&mut self, found: BTreeMap<RouteKey, Route>, nexthops: &mut Nexthops) {
        let missing: Vec<_> =
            self.places.keys().filter(|key| !found.contains_key(key)).copied().collect();
        missing.into_iter().for_each(|key| self.set_actual(key, None, nexthops));
        found.into_iter().for_each(|(key, route)| self.set_actual(key, Some(route), nexthops));
    }
}
