//! What follows from the configuration together with the router's VRFs, rules and settings.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};

use super::object::{Family, Table};
use super::own::Surroundings;
use super::path::{ExitUse, Paths};
use super::router::Router;
use crate::config::Config;

#[derive(Default)]
pub struct Arrangement {
    /// Each with the device that its session is bound to. BGP's peer counts as one.
    pces: Vec<(IpAddr, Option<String>)>,
    /// The tables that are steered in, other than the main one.
    tables: BTreeSet<Table>,
    ipv6_address: Option<Ipv6Addr>,
    is_doubted: bool,
    /// What is in force.
    sessions: Vec<(IpAddr, Table)>,
    tunnel_source: Option<Ipv6Addr>,
    has_srv6: bool,
}

impl Arrangement {
    pub fn configure(&mut self, config: &Config) {
        let pces = config.pces.iter().map(|pce| (pce.address.to_canonical(), pce.device.clone()));
        self.pces = pces.chain(config.bgp.iter().map(|bgp| (bgp.address, None))).collect();
        let tables = config.steering.rules.iter().filter_map(|rule| Some(Table(rule.table?.get())));
        self.tables = tables.filter(|table| *table != Table::MAIN).collect();
        let ipv6 = |address: &IpAddr| if let IpAddr::V6(it) = address { Some(*it) } else { None };
        self.ipv6_address = config.addresses.iter().find_map(ipv6);
        self.doubt();
    }

    /// A link, an address, a rule or a setting has changed.
    pub fn doubt(&mut self) {
        self.is_doubted = true;
    }

    pub fn apply(&mut self, paths: &mut Paths, router: &mut Router) {
        let has_srv6 = paths.has_srv6();
        let is_doubted = std::mem::take(&mut self.is_doubted);
        if is_doubted | (std::mem::replace(&mut self.has_srv6, has_srv6) != has_srv6) {
            self.apply_tunnel_source(router);
        }
        if !is_doubted {
            return;
        }
        let (links, tables) = (router.underlay.links(), router.underlay.tables());
        let session = |(address, device): &(IpAddr, Option<String>)| {
            let link = device.as_deref().and_then(|name| links.named(name));
            (*address, link.map_or(Table::MAIN, |link| links.table_of(link)))
        };
        let sessions: Vec<_> = self.pces.iter().map(session).collect();
        router.guards.set_sessions(&self.sessions, &sessions);
        self.sessions = sessions;

        // An exit SID costs reduced encapsulation its saving, but without one customers mix.
        let exits = match links.has_vrfs() || !self.tables.is_empty() || tables.divides_ipv6() {
            _ if !tables.forwards_ipv6() => ExitUse::Impossible,
            true => ExitUse::Always,
            false => ExitUse::WhereNeeded,
        };
        if paths.hints_mut().set_exits(exits) && has_srv6 {
            paths.suspect_all();
        }
        router.guards.set_by_exit(exits == ExitUse::Always);
        let (has_vrfs, is_local_first) = (links.has_vrfs(), tables.is_local_first());
        let ours = router.objects.protocol();
        let detours = Family::BOTH.map(|family| tables.detours(family, has_vrfs, ours)).concat();
        router.objects.set_surroundings(Surroundings { has_vrfs, is_local_first }, detours);
    }

    fn apply_tunnel_source(&mut self, router: &mut Router) {
        let is_own = |address: &Ipv6Addr| router.underlay.links().has_address((*address).into());
        let wanted = self.ipv6_address.filter(|address| self.has_srv6 && is_own(address));
        if std::mem::replace(&mut self.tunnel_source, wanted) != wanted
            && let Err(error) = router.objects.want_tunnel_source(wanted)
        {
            log::warn!("the kernel would not take `addresses` as the SRv6 tunnel source: {error}");
        }
    }
}
