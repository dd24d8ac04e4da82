//! Which tables packets are led to by others' rules, and whether IPv6 is forwarded at all.

use ipnet::IpNet;

use crate::dataplane::kernel::netlink::decode::{self, AnyRule, ForeignRule};
use crate::dataplane::kernel::netlink::{KernelError, Netlink, query};
use crate::dataplane::kernel::object::{Family, Protocol, Rule, RulePriority, Table};

pub struct Tables {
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
            place => drop(place.map(|place| self.rules.swap_remove(place))),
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
        };
        self.rules.iter().any(is_it)
    }

    /// The priority just before a rule that takes every packet to the main table ahead of ours, as
    /// wg-quick's does.
    pub fn before_main(&self, family: Family) -> Option<RulePriority> {
        let to_main = self.rules.iter().filter(|it| (it.family, it.table) == (family, Table::MAIN));
        let first = to_main.filter(|rule| rule.is_for_all).map(|rule| rule.priority).min()?;
        first.checked_sub(1).filter(|priority| *priority < Rule::ENDPOINTS_PRIORITY)
    }

    /// Whether some IPv6 packets are looked up in a table of their own.
    pub fn divides_ipv6(&self) -> bool {
        let usual = [libc::RT_TABLE_UNSPEC, libc::RT_TABLE_DEFAULT].map(|id| Table(id.into()));
        let is_usual = |table| [Table::LOCAL, Table::MAIN].contains(table) || usual.contains(table);
        self.rules.iter().any(|rule| rule.family == Family::Ipv6 && !is_usual(&rule.table))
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
