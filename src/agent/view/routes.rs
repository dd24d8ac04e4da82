//! The service routes, and why each enters its policy or none.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::Serialize;

use crate::agent::Agent;
use crate::lsp::{Place, PolicyKey};
use crate::policy::service::{Color, Held, Match};

/// One service route.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RouteView {
    pub table: u32,
    pub prefix: IpNet,
    pub next_hop: IpAddr,
    /// Highest first.
    pub colors: Vec<Color>,
    /// The policy that it enters.
    #[serde(serialize_with = "by_name")]
    pub policy: Option<PolicyKey>,
    /// Whether its source was lost, and has not given it again.
    pub stale: bool,
    /// Each policy that it could enter, best first, until one that it does.
    pub reasons: Vec<String>,
    /// The kernel's routes for it, as `ip` would show them.
    pub kernel: Vec<String>,
}

fn by_name<S: serde::Serializer>(key: &Option<PolicyKey>, out: S) -> Result<S::Ok, S::Error> {
    key.map(|key| key.to_string()).serialize(out)
}

/// How many there are of service routes, and of the LSPs that they have brought.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ServiceCounts {
    pub routes: usize,
    /// Those whose colours have a policy.
    pub steered: usize,
    /// Turned away at `limits.service-routes`, since the start.
    pub refused: u64,
    /// Whether some may be stale.
    pub holding: bool,
    pub on_demand_lsps: usize,
    /// Those that `limits.on-demand-lsps` has no room for.
    pub on_demand_waiting: usize,
}

impl Agent {
    pub fn service_counts(&self) -> ServiceCounts {
        ServiceCounts {
            routes: self.services.count(),
            steered: self.services.classes().entering_any(),
            refused: self.services.refused(),
            holding: self.services.is_holding(),
            on_demand_lsps: self.demands.count(),
            on_demand_waiting: self.demands.count_waiting(),
        }
    }

    pub fn service_route(&self, place: Place) -> Option<RouteView> {
        self.services.get(place).map(|held| self.route_view(&held))
    }

    /// The places after `cursor`, each with the policy that its colours choose.
    pub fn service_places(
        &self,
        cursor: Option<Place>,
    ) -> impl Iterator<Item = (Place, Option<PolicyKey>)> {
        self.services.after(cursor).map(|held| (held.place, held.policy))
    }

    fn route_view(&self, held: &Held) -> RouteView {
        let (table, prefix) = held.place;
        let configured = self.policies.steered_into(held.place);
        let reasons = match configured {
            Some(policy) => vec![format!("the configuration steers it into {policy}")],
            None => self.reasons(held),
        };
        RouteView {
            table,
            prefix,
            next_hop: held.intent.next_hop,
            colors: held.intent.colors.to_vec(),
            policy: held.policy.filter(|_| configured.is_none()),
            stale: held.is_stale,
            reasons,
            kernel: Vec::new(),
        }
    }

    fn reasons(&self, held: &Held) -> Vec<String> {
        let is_chosen = |candidate: &Match| match *candidate {
            Match::Policy(key) => held.policy == Some(key),
            Match::AnyEndpoint(color) => held.policy.and_then(PolicyKey::color) == Some(color),
        };
        let passed = held.intent.matches().take_while(|candidate| !is_chosen(candidate));
        let why_not = |candidate| match candidate {
            Match::AnyEndpoint(color) => format!("no policy of color {color} is valid"),
            Match::Policy(key) => format!("{key} {}", self.why_invalid(key)),
        };
        let verdict = match held.policy.and_then(|key| Some((key, self.policies.in_force(key)?))) {
            Some((key, it)) if it.is_dropping => format!("{key} is invalid, and drops its traffic"),
            Some((key, _)) => format!("{key} is valid"),
            None => "it follows the routing table".into(),
        };
        passed.map(why_not).chain([verdict]).collect()
    }

    fn why_invalid(&self, key: PolicyKey) -> String {
        let best = self.policies.candidates(key).next().and_then(|rank| self.lsps.get(rank.lsp));
        match best {
            Some(lsp) => {
                format!("is not valid; \"{}\": {}", lsp.name, self.reason(lsp).unwrap_or_default())
            }
            None if key.color().is_some_and(|it| self.demands.is_waiting((it, key.endpoint()))) => {
                "does not exist, since limits.on-demand-lsps is reached".into()
            }
            None => "does not exist".into(),
        }
    }
}
