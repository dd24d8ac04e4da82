//! The classes of service routes, and the policy that each enters.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::num::NonZeroU32;
use std::sync::Arc;

use super::{Color, ColorOnly};
use crate::lsp::PolicyKey;
use crate::map::Map;
use crate::policy::Policies;

/// A route keeps this many of its highest colours.
const COLORS: usize = 16;
const LEAST: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);

/// What the routes of a class have in common.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Intent {
    pub next_hop: IpAddr,
    /// Highest first, and never empty.
    pub colors: Box<[Color]>,
}

/// A policy that a route could enter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Match {
    Policy(PolicyKey),
    AnyEndpoint(NonZeroU32),
}

/// A colour, and a next hop that some route has with it.
pub type Demand = (NonZeroU32, IpAddr);

impl Intent {
    /// `None` without a colour.
    pub fn new(next_hop: IpAddr, colors: &[Color]) -> Option<Self> {
        let mut colors = colors.to_vec();
        colors.sort_unstable_by(|a, b| b.cmp(a));
        colors.dedup_by_key(|color| color.value);
        colors.truncate(COLORS);
        let next_hop = next_hop.to_canonical();
        (!colors.is_empty()).then(|| Self { next_hop, colors: colors.into() })
    }

    /// Best first (RFC 9256 8.8.1 and 8.8.2).
    pub fn matches(&self) -> impl Iterator<Item = Match> {
        let mut nulls = [LEAST, Ipv6Addr::UNSPECIFIED.into()];
        nulls.rotate_left(self.next_hop.is_ipv6().into());
        self.colors.iter().flat_map(move |&Color { value, color_only }| {
            let nulls = nulls.into_iter().filter(move |_| color_only != ColorOnly::No);
            let named = [self.next_hop].into_iter().chain(nulls);
            let named = named.map(move |end| Match::Policy(PolicyKey::colored(end, value)));
            named.chain((color_only == ColorOnly::AnyEndpoint).then_some(Match::AnyEndpoint(value)))
        })
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClassId(u32);

pub struct Class {
    pub intent: Arc<Intent>,
    pub policy: Option<PolicyKey>,
    routes: usize,
}

#[derive(Default)]
pub struct Classes {
    classes: Map<ClassId, Class>,
    by_intent: Map<Arc<Intent>, ClassId>,
    by_demand: BTreeSet<(Demand, ClassId)>,
    color_only: BTreeSet<(NonZeroU32, ClassId)>,
    /// The policies that take traffic, for the colours that some class takes with any endpoint.
    endpoints: BTreeMap<NonZeroU32, BTreeSet<IpAddr>>,
    /// How many routes each policy has.
    entering: BTreeMap<PolicyKey, usize>,
    /// Those that may have to choose another policy.
    doubted: BTreeSet<ClassId>,
    /// The demands that may have come or gone.
    changed: BTreeSet<Demand>,
    last_id: ClassId,
}

impl Classes {
    pub fn get(&self, id: ClassId) -> Option<&Class> {
        self.classes.get(&id)
    }

    pub fn entering(&self, policy: PolicyKey) -> usize {
        self.entering.get(&policy).copied().unwrap_or(0)
    }

    pub fn entering_any(&self) -> usize {
        self.entering.values().sum()
    }

    /// Adds a route to the class with this intent, which is made if there is none.
    pub fn join(&mut self, intent: &Intent, policies: &Policies) -> ClassId {
        let known = self.by_intent.get(intent).copied();
        let id = known.unwrap_or_else(|| self.create(intent.clone(), policies));
        self.count(id, 1);
        id
    }

    pub fn leave(&mut self, id: ClassId) {
        if self.count(id, -1) > 0 {
            return;
        }
        let Some(Class { intent, .. }) = self.classes.remove(&id) else { return };
        self.by_intent.remove(&intent);
        for color in intent.colors.iter().map(|color| color.value) {
            self.by_demand.remove(&((color, intent.next_hop), id));
            self.changed.insert((color, intent.next_hop));
            self.color_only.remove(&(color, id));
            if self.taking_others(color).next().is_none() {
                self.endpoints.remove(&color);
            }
        }
    }

    fn create(&mut self, intent: Intent, policies: &Policies) -> ClassId {
        let id = loop {
            self.last_id.0 = self.last_id.0.wrapping_add(1);
            if !self.classes.contains_key(&self.last_id) {
                break self.last_id;
            }
        };
        for &Color { value, color_only } in &intent.colors {
            self.by_demand.insert(((value, intent.next_hop), id));
            self.changed.insert((value, intent.next_hop));
            self.color_only.extend((color_only != ColorOnly::No).then_some((value, id)));
        }
        let (policy, intent) = (self.choose(&intent, policies), Arc::new(intent));
        self.by_intent.insert(intent.clone(), id);
        self.classes.insert(id, Class { intent, policy, routes: 0 });
        id
    }

    /// Returns how many routes the class then has.
    fn count(&mut self, id: ClassId, change: isize) -> usize {
        let Some(class) = self.classes.get_mut(&id) else { return 0 };
        class.routes = class.routes.saturating_add_signed(change);
        let (routes, policy) = (class.routes, class.policy);
        self.count_entering(policy, change);
        routes
    }

    fn count_entering(&mut self, policy: Option<PolicyKey>, change: isize) {
        let Some(policy) = policy else { return };
        let count = self.entering.entry(policy).or_default();
        *count = count.saturating_add_signed(change);
        if *count == 0 {
            self.entering.remove(&policy);
        }
    }

    fn choose(&mut self, intent: &Intent, policies: &Policies) -> Option<PolicyKey> {
        intent.matches().find_map(|candidate| match candidate {
            Match::Policy(key) => policies.takes_traffic(key).then_some(key),
            Match::AnyEndpoint(color) => {
                let endpoints = self.endpoints.entry(color).or_insert_with(|| {
                    let colored = policies.after(None).filter(|key| key.color() == Some(color));
                    let taking = colored.filter(|key| policies.takes_traffic(*key));
                    taking.map(PolicyKey::endpoint).collect()
                });
                // IPv4 sorts first.
                let is_ipv6 = intent.next_hop.is_ipv6();
                let least = if is_ipv6 { Ipv6Addr::UNSPECIFIED.into() } else { LEAST };
                let endpoint = endpoints.range(least..).next().or(endpoints.first())?;
                Some(PolicyKey::colored(*endpoint, color))
            }
        })
    }

    fn with(&self, demand: Demand) -> impl Iterator<Item = ClassId> {
        let entries = self.by_demand.range((demand, ClassId(0))..=(demand, ClassId(u32::MAX)));
        entries.map(|(_, id)| *id)
    }

    /// The classes that take a policy of this colour whose endpoint is not their next hop.
    fn taking_others(&self, color: NonZeroU32) -> impl Iterator<Item = ClassId> {
        self.color_only.range((color, ClassId(0))..=(color, ClassId(u32::MAX))).map(|(_, id)| *id)
    }

    /// A policy has begun or ceased to take traffic.
    pub fn handle_policy(&mut self, key: PolicyKey, takes_traffic: bool) {
        let Some(color) = key.color() else { return };
        match self.endpoints.get_mut(&color) {
            Some(endpoints) if takes_traffic => _ = endpoints.insert(key.endpoint()),
            Some(endpoints) => _ = endpoints.remove(&key.endpoint()),
            None => {}
        }
        let concerned = self.with((color, key.endpoint())).chain(self.taking_others(color));
        let concerned: Vec<_> = concerned.collect();
        self.doubted.extend(concerned);
    }

    pub fn doubt_all(&mut self) {
        self.endpoints.clear();
        self.doubted.extend(self.by_demand.iter().map(|(_, id)| *id));
    }

    pub fn has_doubts(&self) -> bool {
        !self.doubted.is_empty()
    }

    /// Has one doubted class choose again. Returns it if it has chosen otherwise.
    pub fn review_next(&mut self, policies: &Policies) -> Option<ClassId> {
        let id = self.doubted.pop_first()?;
        let policy = self.choose(&self.get(id)?.intent.clone(), policies);
        let class = self.classes.get_mut(&id).filter(|class| class.policy != policy)?;
        let (former, routes) = (std::mem::replace(&mut class.policy, policy), class.routes);
        self.count_entering(former, -routes.cast_signed());
        self.count_entering(policy, routes.cast_signed());
        Some(id)
    }

    pub fn has_demand(&self, demand: Demand) -> bool {
        self.with(demand).next().is_some()
    }

    pub fn demands(&self) -> impl Iterator<Item = Demand> {
        self.by_demand.iter().map(|(demand, _)| *demand)
    }

    pub fn poll_changed_demand(&mut self) -> Option<Demand> {
        self.changed.pop_first()
    }
}
