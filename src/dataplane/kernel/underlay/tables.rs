//! Which tables packets are led to by others' rules, and whether IPv6 is forwarded at all.

use ipnet::IpNet;

use crate::dataplane::kernel::netlink::decode::{self, AnyRule, ForeignRule};
use crate::dataplane::kernel::netlink::{KernelError, Netlink, query};
use crate::dataplane::kernel::object::{Detour, Family, Protocol, Rule, Selector, Table};

pub struct Tables {
    /// Those of one priority are in the kernel's order.
    rules: Vec<ForeignRule>,
    forwards_ipv6: bool,
}

impl Tables {
    pub fn read(netlink: &Netlink, ours: Protocol) -> Result<Self, KernelError> {
        let mut tables = Self { rules: Vec::new(), forwards_ipv6: false };
        for family in Family::BOTH {
            netlink.dump(query::rules(family), |message| {
                if let Some(AnyRule::Foreign(rule)) = decode::rule(message.payload, ours) {
                    tables.rules.push(rule);
                }
            })?;
        }
        netlink.dump(query::netconfs(Family::Ipv6), |message| {
            if let Some(settings) = decode::netconf(message.payload) {
                tables.note(&settings);
            }
        })?;
        Ok(tables)
    }

    pub fn set_rule(&mut self, rule: ForeignRule, exists: bool) {
        match self.rules.iter().position(|known| *known == rule) {
            _ if exists => self.rules.push(rule),
            place => drop(place.map(|place| self.rules.remove(place))),
        }
    }

    /// Takes IPv6 settings, and returns whether they are news.
    pub fn note(&mut self, settings: &decode::Netconf) -> bool {
        let forwards = settings.forwarding.filter(|_| settings.link.is_none());
        forwards.is_some_and(|new| std::mem::replace(&mut self.forwards_ipv6, new) != new)
    }

    pub fn forwards_ipv6(&self) -> bool {
        self.forwards_ipv6
    }

    /// Whether the local table comes before a VRF's, as it does unless somebody moves its rule.
    pub fn is_local_first(&self) -> bool {
        let is_it = |rule: &ForeignRule| {
            (rule.family, rule.priority, rule.table) == (Family::Ipv6, 0, Table::LOCAL)
                && rule.selector.is_for_all()
        };
        self.rules.iter().any(is_it)
    }

    /// What is to be done about the rules that come before ours, and lead packets to the main table
    /// or take our lookups for their mark.
    pub fn detours(&self, family: Family, has_vrfs: bool, ours: Protocol) -> Vec<Detour> {
        let mut rules: Vec<_> = self.rules.iter().filter(|rule| rule.family == family).collect();
        rules.sort_by_key(|rule| rule.priority);
        let (mut detours, mut resume) = (Vec::new(), None);
        for peers in rules.chunk_by(|a, b| a.priority == b.priority).rev() {
            let priority = peers[0].priority;
            let takes_lookups = peers.iter().any(|it| it.selector.singles_out(ours.lookup_mark()));
            let lookups_resume = resume.filter(|_| takes_lookups);
            resume = if takes_lookups { resume } else { Some(priority) };
            let count = peers.iter().rposition(|rule| rule.leads_to_main).map_or(0, |it| it + 1);
            if !(1..=Rule::ENDPOINTS_PRIORITY).contains(&priority)
                || count == 0 && lookups_resume.is_none()
            {
                continue;
            }
            let vrfs = (has_vrfs && count > 0).then(|| (Selector::of_vrfs(family), false));
            let theirs = peers[..count].iter().map(|it| (it.selector.clone(), it.leads_to_main));
            let theirs = vrfs.into_iter().chain(theirs).collect();
            detours.push(Detour { family, priority: priority - 1, lookups_resume, theirs });
        }
        detours
    }

    /// Whether some IPv6 packets are looked up in a table of their own, or in none.
    pub fn divides_ipv6(&self) -> bool {
        let usual = [libc::RT_TABLE_UNSPEC, libc::RT_TABLE_DEFAULT].map(|id| Table(id.into()));
        let is_usual = |table| [Table::LOCAL, Table::MAIN].contains(table) || usual.contains(table);
        let mut rules = self.rules.iter().filter(|rule| rule.family == Family::Ipv6);
        rules.any(|rule| rule.rejects || !is_usual(&rule.table))
    }

    /// Whether this node's own packets, without a mark, are looked up in a table.
    pub fn serves_own_packets(
        &self,
        table: Table,
        family: Family,
        is_own: impl Fn(IpNet) -> bool,
    ) -> bool {
        let mut rules = self.rules.iter().filter(|it| (it.table, it.family) == (table, family));
        rules.any(|rule| !rule.is_selective && rule.source.is_none_or(&is_own))
    }
}
