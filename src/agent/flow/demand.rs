//! On-demand LSPs: one for each listed colour and next hop that a service route has (RFC 9256 8.5).

use std::net::IpAddr;
use std::time::Instant;

use crate::agent::Agent;
use crate::agent::part::queue::Task;
use crate::event::Event;
use crate::lsp::{Author, Definition, Lsp, Origin};
use crate::policy::service::Demand;

impl Agent {
    /// One piece of that work, if there is any.
    pub(in crate::agent) fn next_demand(&mut self) -> bool {
        let changed = self.services.classes_mut().poll_changed_demand();
        if let Some(demand) = changed.or_else(|| self.demands.pop_due()) {
            self.review_demand(demand);
        } else if !self.services.is_holding()
            && let Some(demand) = self.demands.pop_expired(self.now)
        {
            self.end_demand(demand);
        } else {
            return false;
        }
        true
    }

    /// No grace period ends while the routes that need the LSP may yet come back.
    pub(in crate::agent) fn demands_deadline(&self) -> Option<Instant> {
        self.services.deadline().or(self.demands.deadline())
    }

    /// `None` if the colour is not listed, or no path could lead to the next hop.
    fn definition_for(&self, demand @ (_, next_hop): Demand) -> Option<Result<Definition, String>> {
        let is_link_local = matches!(next_hop, IpAddr::V6(it) if it.is_unicast_link_local());
        let is_own = next_hop.is_loopback() || self.config.addresses.contains(&next_hop);
        let is_far = !is_link_local && !is_own && !next_hop.is_unspecified();
        let table = self.config.on_demand_lsp(demand).filter(|_| is_far)?;
        let definition = Definition::new(&table, &self.config).map_err(|fault| fault.to_string());
        Some(definition.and_then(|definition| match self.own.get(&definition.name) {
            Some(other) if other.author != Author::Demand => Err("another has its name".into()),
            _ => Ok(Definition { author: Author::Demand, ..definition }),
        }))
    }

    fn review_demand(&mut self, demand @ (color, next_hop): Demand) {
        let is_needed = self.services.classes().has_demand(demand);
        let limit = self.config.limits.on_demand_lsps;
        let why = match is_needed.then(|| self.definition_for(demand)).flatten() {
            None => return self.demands.release(demand, self.now + self.config.timers.on_demand.0),
            Some(Err(why)) => why,
            Some(Ok(definition)) if self.demands.is_met(demand) || self.demands.count() < limit => {
                return self.meet_demand(demand, definition);
            }
            Some(Ok(_)) if !self.demands.wait(demand) => return,
            Some(Ok(_)) => format!("there are {limit}, as many as limits.on-demand-lsps allows"),
        };
        let notice = format!("color {color} to {next_hop} gets no on-demand LSP: {why}");
        self.events.push(Event::notice(notice));
    }

    fn meet_demand(&mut self, demand: Demand, definition: Definition) {
        self.demands.meet(demand);
        if self.own.get(&definition.name) != Some(&definition) {
            self.queue.push(Task::Define(definition.name.clone()));
            self.own.insert(definition);
        }
    }

    /// Lock or not.
    fn end_demand(&mut self, demand: Demand) {
        let name = crate::config::on_demand_name(demand).as_str().into();
        if self.own.get(&name).is_some_and(|definition| definition.author == Author::Demand) {
            self.own.remove(&name);
            self.queue.push(Task::Undefine(name));
        }
    }

    /// A stored on-demand LSP stays until its routes have had the time to come back.
    pub(super) fn restore_demand(&mut self, lsp: &Lsp) {
        let is_on_demand = matches!(lsp.origin, Origin::Local { author: Author::Demand, .. });
        let color = lsp.policy().and_then(|policy| policy.color()).filter(|_| is_on_demand);
        let Some(demand) = color.map(|color| (color, lsp.spec.endpoint)) else { return };
        if let Some(Ok(definition)) = self.definition_for(demand) {
            self.meet_demand(demand, definition);
            self.demands.release(demand, self.now + self.config.timers.on_demand.0);
            self.hold_left_routes(self.now);
        }
    }
}
