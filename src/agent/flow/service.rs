//! Service routes, from their source to the data plane.

use std::net::IpAddr;
use std::time::Instant;

use ipnet::IpNet;

use super::operate::OperationError;
use crate::agent::Agent;
use crate::config::LspConfig;
use crate::event::Event;
use crate::lsp::{Place, PolicyKey};
use crate::policy::service::{Color, Family, Intent, ServiceOrder, ServiceRoute};

const LOCAL_TABLE: u32 = 255;

fn is_unicast(address: IpAddr) -> bool {
    !address.is_multicast() && address != IpAddr::from([255; 4])
}

impl Agent {
    /// Adds a route, or replaces the one with its table and prefix.
    pub fn set_service_route(&mut self, route: &ServiceRoute) -> Result<(), OperationError> {
        let intent = Intent::new(route.next_hop, &route.colors);
        self.set_service((route.table, route.prefix), intent.as_ref())
    }

    /// The same for a source that has many routes with one intent. Without one, the route goes.
    pub fn set_service(
        &mut self,
        place @ (_, prefix): Place,
        intent: Option<&Intent>,
    ) -> Result<(), OperationError> {
        let Some(intent) = intent else {
            self.services.remove(place);
            return Ok(());
        };
        if let Some(why) = self.objection_to(place, intent) {
            let reason = format!("{prefix} cannot be a service route: {why}");
            return Err(OperationError::Refused(reason));
        }
        let limit = self.config.limits.service_routes;
        // Stale routes must not keep out those that are to replace them.
        let room = if self.services.is_holding() { 2 * limit } else { limit };
        if self.services.set(place, intent, room, &self.policies) {
            return Ok(());
        }
        Err(OperationError::Refused(format!(
            "{prefix} is left to the routing table: there are {limit} service routes, as many as \
             limits.service-routes allows"
        )))
    }

    pub fn remove_service_route(&mut self, place: Place) {
        self.services.remove(place);
    }

    fn objection_to(&self, (table, prefix): Place, intent: &Intent) -> Option<&'static str> {
        let is_link_local = matches!(prefix, IpNet::V6(it) if it.addr().is_unicast_link_local());
        let objections = [
            (
                [0, LOCAL_TABLE, self.config.kernel.table()].contains(&table),
                "its table is reserved",
            ),
            (prefix != prefix.trunc(), "it has host bits set"),
            (!is_unicast(prefix.addr()) || is_link_local, "it is no global unicast prefix"),
            (
                !is_unicast(intent.next_hop) || intent.next_hop.is_unspecified(),
                "its next hop is no unicast address",
            ),
        ];
        objections.into_iter().find_map(|(holds, why)| holds.then_some(why))
    }

    /// Whether a source that can wait should go on.
    pub fn takes_service_routes(&self) -> bool {
        self.startup.is_over() && self.services.has_room()
    }

    /// Their source is lost. They stay in force until a sweep, or for `timers.stale-routes`.
    pub fn hold_service_routes(&mut self, now: Instant) {
        self.services.hold(now + self.config.timers.stale_routes.0);
    }

    /// What an earlier run left is stale from the start.
    pub fn hold_left_routes(&mut self, now: Instant) {
        if !self.services.is_holding() {
            self.hold_service_routes(now);
        }
    }

    /// Before the first turn: the policies that are stored, and those that are configured.
    pub fn known_policies(&self) -> Vec<PolicyKey> {
        let of_table = |lsp: &LspConfig| Some(PolicyKey::colored(lsp.endpoint?, lsp.color?));
        self.policies.after(None).chain(self.config.lsps.iter().filter_map(of_table)).collect()
    }

    /// Takes routes that an earlier run left. All that is known of each is the policy that it entered.
    pub fn restore_service_routes(&mut self, left: impl Iterator<Item = (Place, PolicyKey)>) {
        for (place, policy) in left.take(self.config.limits.service_routes) {
            let color = policy.color().map(Color::from);
            if let Some(intent) = Intent::new(policy.endpoint(), color.as_slice()) {
                self.services.restore(place, &intent, &self.policies);
            }
        }
    }

    /// Their source has given all that it has of a family.
    pub fn sweep_service_routes(&mut self, family: Family) {
        self.services.sweep(family);
    }

    /// Whether routes choose among the policies that are about to be steered, or those that have been.
    pub(super) fn foresee_policies(&mut self, is_foreseeing: bool) {
        if self.policies.foresee(is_foreseeing) {
            self.services.classes_mut().doubt_all();
        }
    }

    pub fn poll_service_order(&mut self) -> Option<ServiceOrder> {
        self.startup.may_serve().then(|| self.services.poll_order(&self.policies))?
    }

    pub(in crate::agent) fn advance_services(&mut self) -> bool {
        while let Some(family) = self.services.lapse(self.now) {
            let notice = format!("timers.stale-routes is over: stale {family} service routes go");
            self.events.push(Event::notice(notice));
        }
        self.startup.may_serve() && self.services.advance(&self.policies)
    }
}
