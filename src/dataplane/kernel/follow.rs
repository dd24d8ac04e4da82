//! Tells each part what an announcement of the kernel's means for it.

use std::collections::VecDeque;
use std::io;

use ipnet::IpNet;
use rtnetlink::packet_core::NLM_F_REPLACE;

use super::arrangement::Arrangement;
use super::netlink::Message;
use super::netlink::attribute::{family, nexthop};
use super::netlink::decode::{self, AnyRule, NexthopMessage};
use super::netlink::query::RTM_NEWNETCONF;
use super::netlink::route::RouteMessage;
use super::object::{Family, RouteKey, Table, is_host_route};
use super::own::Doubt;
use super::path::Paths;
use super::probes::Probes;
use super::router::Router;
use super::settings;
use super::steer::Policies;
use super::underlay::Watch;
use crate::policy::Feedback;

/// The parts, borrowed for one step.
pub struct Follower<'a> {
    pub router: &'a mut Router,
    pub paths: &'a mut Paths,
    pub policies: &'a mut Policies,
    pub arrangement: &'a mut Arrangement,
    pub probes: &'a mut Probes,
    pub feedback: &'a mut VecDeque<Feedback>,
}

impl Follower<'_> {
    pub fn take(&mut self, message: &Message) {
        let Message { kind, payload, .. } = *message;
        match kind {
            libc::RTM_NEWROUTE | libc::RTM_DELROUTE => self.route(message),
            libc::RTM_NEWLINK | libc::RTM_DELLINK => self.link(payload, kind == libc::RTM_NEWLINK),
            libc::RTM_NEWADDR | libc::RTM_DELADDR => {
                self.address(payload, kind == libc::RTM_NEWADDR)
            }
            libc::RTM_NEWRULE | libc::RTM_DELRULE => self.rule(payload, kind == libc::RTM_NEWRULE),
            nexthop::NEW | nexthop::DELETE => self.nexthop(payload, kind == nexthop::NEW),
            libc::RTM_NEWNEIGH | libc::RTM_DELNEIGH => {
                let Some((neighbor, state)) = decode::neighbor(payload) else { return };
                // An entry that somebody flushes is announced as failed.
                let is_kernels = kind == libc::RTM_NEWNEIGH && message.port == 0;
                self.router.underlay.handle_neighbor(neighbor, is_kernels.then_some(state));
            }
            RTM_NEWNETCONF => self.settings(payload),
            _ => {}
        }
    }

    fn link(&mut self, payload: &[u8], exists: bool) {
        let Some((index, link)) = decode::link(payload) else { return };
        let is_loopback = link.is_loopback;
        if !self.router.underlay.handle_link(index, exists.then_some(link)) {
            return;
        }
        self.router.objects.doubt_nexthops();
        self.router.objects.routes_mut().services.review_withheld();
        self.policies.disturb_troubled();
        self.arrangement.doubt();
        let links = self.router.underlay.links();
        if links.is_live(index) && settings::hides_routes_without_carrier(&links.name(index)) {
            self.doubt_rivals();
        }
        // IPv6 routes that lead to no link are the loopback's.
        if is_loopback {
            self.audit();
        }
    }

    fn address(&mut self, payload: &[u8], exists: bool) {
        let Some(address) = decode::address(payload) else { return };
        self.router.underlay.handle_address(address, exists);
        self.probes.doubt_addresses();
        self.arrangement.doubt();
        if !exists {
            self.policies.handle_lost_address(address.local);
            self.policies.disturb_troubled();
            self.router.objects.audit();
            self.router.objects.routes_mut().services.review_withheld();
        }
    }

    fn rule(&mut self, payload: &[u8], exists: bool) {
        match decode::rule(payload, self.router.objects.protocol()) {
            Some(AnyRule::Foreign(rule)) => {
                self.router.underlay.handle_rule(rule, exists);
                self.router.objects.doubt_early_rules();
                self.arrangement.doubt();
            }
            Some(AnyRule::Early(_)) => {
                self.router.note_meddling();
                self.router.underlay.doubt_answers();
                self.router.objects.doubt_early_rules();
                self.arrangement.doubt();
            }
            Some(AnyRule::Own(rule)) if !exists && self.router.objects.rules().is_present(rule) => {
                self.router.note_meddling();
                self.router.objects.rules_mut().set_present(rule, false);
            }
            _ => {}
        }
    }

    fn nexthop(&mut self, payload: &[u8], exists: bool) {
        let Some(nexthop) = NexthopMessage::parse(payload) else { return };
        self.router.underlay.handle_nexthop(nexthop.id);
        // The routes that rest on it are null routes now.
        if exists && nexthop.is_blackhole() {
            self.router.seek_superior_routes();
        }
        if self.router.objects.handle_nexthop(&nexthop, exists) {
            self.router.note_meddling();
            self.paths.suspect_all();
            self.audit();
        } else if !exists {
            self.policies.disturb_troubled();
            self.router.objects.routes_mut().services.review_withheld();
        }
    }

    fn settings(&mut self, payload: &[u8]) {
        let Some(settings) = decode::netconf(payload) else { return };
        // A new link announces all its settings, and has no name for us yet.
        let is_change = settings.forwarding.is_none();
        match payload.first().copied().and_then(family) {
            Some(Family::Ipv6) if self.router.underlay.handle_ipv6_settings(&settings) => {
                self.arrangement.doubt()
            }
            Some(_) if is_change && settings.ignore_routes_with_linkdown.is_some() => {
                self.router.underlay.doubt_answers();
                self.router.objects.routes_mut().services.review_withheld();
                self.policies.disturb_troubled();
                self.doubt_rivals();
            }
            Some(Family::Ipv4) if is_change && settings.rp_filter.is_some() => {
                let warning = settings::rp_filter(&self.router.underlay.strict_links());
                warning.iter().for_each(|warning| log::warn!("{warning}"));
            }
            _ => {}
        }
    }

    fn route(&mut self, message: &Message) {
        let Some(route) = RouteMessage::parse(message.payload) else { return };
        let (key, exists) = (route.key, message.kind == libc::RTM_NEWROUTE);
        let Router { underlay, objects, .. } = self.router;
        // The kernel itself deletes a service route only with its group, which we notice.
        let is_contested = message.port != 0 && objects.routes_mut().services.contest(key);
        if route.protocol == objects.protocol() {
            if is_contested {
                return self.router.note_meddling();
            }
            if objects.handle_own_route(key, exists.then(|| route.own())) {
                self.policies.disturb_place(key, objects.routes());
                // The kernel itself deletes IPv6 routes with their link.
                if message.port != 0 {
                    self.router.note_meddling();
                }
            }
            return;
        }
        if objects.routes().get(key).is_some() {
            objects.routes_mut().doubt(key, Doubt::Contested);
            self.policies.disturb_place(key, objects.routes());
        }
        match key {
            RouteKey::Label(label) => {
                underlay.handle_label(label, exists);
                self.feedback.push_back(Feedback::ForeignLabel(label, exists));
            }
            RouteKey::Ip { table, prefix, metric } => {
                let is_replacement = message.flags & NLM_F_REPLACE != 0;
                if prefix.addr().is_ipv4() && !is_replacement {
                    underlay.census_mut().note(exists);
                }
                match exists {
                    true => underlay.null_routes_mut().handle_new(&route, is_replacement),
                    false => underlay.null_routes_mut().handle_deletion(&route),
                }
                let is_superior = exists && route.protocol.outranks_bgp();
                objects.routes_mut().services.handle_foreign((table, prefix), is_superior);
                if metric <= objects.routes().metric() {
                    self.rival(table, prefix);
                }
                self.prefix(table, prefix, route.source.is_some() || !exists);
            }
        }
    }

    /// A route that would win over one of ours has come or gone.
    fn rival(&mut self, table: Table, prefix: IpNet) {
        let routes = self.router.objects.routes_mut();
        for key in [routes.key(table, prefix), routes.blackhole_key(table, prefix)] {
            routes.forget_rival(key);
            self.policies.disturb_place(key, routes);
        }
        if table == Table::MAIN && is_host_route(prefix) {
            self.policies.disturb_host(prefix.addr(), routes);
        }
    }

    /// Others' routes without a carrier may count again, which is not announced.
    fn doubt_rivals(&mut self) {
        self.policies.doubt_rivals();
        self.router.seek_superior_routes();
    }

    /// `has_source` is whether the route that now counts may have a preferred source.
    fn prefix(&mut self, table: Table, prefix: IpNet, has_source: bool) {
        self.router.underlay.handle_prefix(table, prefix);
        if table == Table::MAIN {
            self.policies.handle_underlay(prefix, has_source);
        }
    }

    /// What our routes hid in these places may now show.
    pub fn uncover(&mut self, vacated: Vec<RouteKey>) {
        for key in vacated {
            if let RouteKey::Ip { table, prefix, .. } = key
                && table != self.router.objects.routes().own_table()
            {
                self.router.guards.disturb_within(prefix);
                self.prefix(table, prefix, true);
            }
        }
    }

    fn audit(&mut self) {
        self.router.objects.audit();
        self.router.objects.routes_mut().services.review_withheld();
        self.router.guards.disturb_all();
        self.policies.audit();
    }

    /// Makes good the loss of announcements of routes and neighbours.
    pub fn lost_routes(&mut self) {
        log::info!("netlink notifications were lost; reading the kernel's tables afresh");
        self.router.underlay.handle_lost_routes();
        self.router.underlay.census_mut().note_flood();
        self.router.seek_superior_routes();
        self.audit();
    }

    /// The same for the rest.
    pub fn lost_topology(&mut self) -> io::Result<()> {
        self.probes.doubt_addresses();
        self.router.underlay.read_afresh()?;
        self.router.objects.doubt_nexthops();
        self.paths.suspect_all();
        self.arrangement.doubt();
        self.lost_routes();
        Ok(())
    }

    /// Reads on in a table that is being scanned. Returns whether there is one.
    pub fn scan(&mut self) -> io::Result<bool> {
        let Router { underlay, objects, .. } = self.router;
        let routes = objects.routes_mut();
        let mut outranked = Vec::new();
        let is_busy = underlay.scan_some(|theirs| {
            let RouteKey::Ip { table, prefix, metric } = theirs.key else { return };
            let spot = (table, prefix);
            if theirs.protocol.outranks_bgp() && routes.services.actual(spot).next().is_some() {
                if theirs.rejects() {
                    routes.services.handle_foreign(spot, true);
                } else if theirs.kind == libc::RTN_UNICAST {
                    outranked.push(spot);
                }
            }
            for key in [routes.key(table, prefix), routes.blackhole_key(table, prefix)] {
                if metric <= routes.metric()
                    && routes.get(key).is_some_and(|it| it.rival().is_none())
                {
                    routes.set_rival(key, Some(metric));
                    self.policies.disturb_place(key, routes);
                }
            }
        })?;
        // Ours goes for a lookup to judge. Where none can, it would go and come back at each scan.
        outranked.retain(|&spot @ (table, prefix)| {
            // No lookup can tell until our blackhole has gone.
            let is_dropped = !routes.services.forwards(spot);
            is_dropped && underlay.can_look_in(table) || underlay.route_at(table, prefix).is_some()
        });
        outranked.into_iter().for_each(|spot| routes.services.handle_foreign(spot, true));
        if underlay.null_routes_mut().take_news() {
            routes.services.review_withheld();
        }
        self.feedback.extend(underlay.take_foreign_labels().map(Feedback::ForeignLabels));
        Ok(is_busy)
    }

    /// Passes on what has changed in the underlay and among the guards. Returns whether there was
    /// anything.
    pub fn spread(&mut self) -> bool {
        let Router { underlay, objects, guards, .. } = self.router;
        let is_busy = underlay.refresh_some(objects.routes()) | underlay.census_mut().count_some();
        self.policies.disturb_served(objects.routes_mut().services.take_changed());
        let (watches, addresses) = (underlay.take_changed(), guards.take_changed());
        if !addresses.is_empty() || watches.iter().any(|it| matches!(it, Watch::Address(..))) {
            objects.routes_mut().services.review_withheld();
        }
        for watch in &watches {
            self.paths.suspect(*watch);
            match watch {
                Watch::Address(address, _) => guards.disturb_within((*address).into()),
                Watch::Neighbor(_) => guards.disturb_all(),
                Watch::Label(_) | Watch::LinkNames => {}
            }
        }
        addresses.iter().for_each(|address| self.policies.disturb_host(*address, objects.routes()));
        is_busy || !watches.is_empty() || !addresses.is_empty()
    }
}
